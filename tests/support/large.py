"""Small feeders, treated with the methods that are kept for large ones."""

from contextlib import contextmanager

import pytest

from grideco.compiler.model import problem
from grideco.compiler.network import core, factors, families, impedance, responses
from grideco.runtime.cuts import cutter
from grideco.runtime.search import root, start


@contextmanager
def as_if_large():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(impedance, "DENSE_ENTRIES", 0)
        patch.setattr(core, "FEWEST_NODES", 0)
        patch.setattr(factors, "SWEPT_UNKNOWNS", 0)
        patch.setattr(factors, "SWEPT_ENTRIES", 0)
        patch.setattr(factors, "SETTING_UP", 0)
        patch.setattr(factors, "BLOCK_ENTRIES", 0)
        patch.setattr(families, "LIKENESS", 2.0)  # so that unlike rows share a family
        patch.setattr(problem, "LARGE_NODES", 0)
        patch.setattr(cutter, "SPARE_OPTIONS", -1)  # so that any shut option loses its slopes
        yield patch


@contextmanager
def as_if_many_options():
    with as_if_large() as patch:
        patch.setattr(problem, "MANY_OPTIONS", 0)
        patch.setattr(problem, "MANY_PAIRS", 0)
        patch.setattr(root, "MANY_PAIRS", 20)  # so that the caps come in several blocks
        patch.setattr(responses, "FEW_PORTS", 1)  # so that neither part of a response is empty
        patch.setattr(start, "SHORTLIST", 1)
        yield patch
