"""Small feeders, treated with the methods that are kept for large ones."""

from contextlib import contextmanager

import pytest

from grideco.compiler.network import core, factors, families, impedance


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
        yield patch
