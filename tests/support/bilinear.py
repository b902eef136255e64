"""Helpers for the tests of the passes and the bilinear strategies."""

import os
from importlib.util import find_spec

import pytest

from grideco.compiler.passes import decompose, emit, lift, relax
from grideco.runtime.search.state import Search
from grideco.runtime.spatial.strategy import solve
from grideco.spec.scenario.solving import SolverSpec


def require(module):
    """Skip unless an optional solver is installed. GRIDECO_REQUIRE_EXTRAS=1 fails instead."""
    if find_spec(module) is None:
        stop = pytest.fail if os.environ.get("GRIDECO_REQUIRE_EXTRAS") == "1" else pytest.skip
        stop(f"{module} is not installed")


def deviation_of(problem):
    return decompose.apply(lift.apply(emit.apply(problem)))


def flows(problem, counts):
    return [point.power_flow(counts) for point in problem.points]


def run(problem, strategy, search=None, **settings):
    """The finished search, and the strategy's details."""
    search = search or Search(problem)
    model = deviation_of(problem)
    model = relax.apply(model) if strategy == "s-miblp" else model
    return search, solve(model, SolverSpec(strategy=strategy, **settings), search)
