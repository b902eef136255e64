import itertools
from dataclasses import replace
from functools import partial

import numpy as np
from hypothesis import strategies

from grideco.compiler.model.problem import LIMIT_TOLERANCE
from grideco.compiler.network.powerflow import PowerFlowError
from grideco.runtime.checks.occupancy.certificate import tolerances
from grideco.runtime.search.run import run_search
from grideco.runtime.search.state import Search
from grideco.runtime.search.tree import solve
from grideco.spec.scenario.solving import SolverSpec
from tests.runtime.cuts.support import projected
from tests.support.enumeration import corners_of, enumerate_plans, worst_excess
from tests.support.random_cases import SCREENS, Case


def safe_case(seed, **fixed):
    """A case under any occupancy. Most have one-phase stations that could prop each other up."""
    drawn = {"occupancy": "any", "most_plans": 400}
    if seed % 4:
        drawn |= {"connection": "single_phase", "binding": "voltage", "sites": 3}
    if seed % 5 == 0:
        drawn["screens"] = (SCREENS[seed // 5 % 3],)
    if seed % 3 == 0:
        drawn["existing_violations"] = "ease"
    return Case.from_seed(seed, **drawn | fixed)


def safe_cases(**fixed):
    return strategies.integers(0, 2**32).map(partial(safe_case, **fixed))


def oversized(problem, power=3):
    """With no budget, and parking for over a hundred times what the feeder carries."""
    siting = replace(problem.siting, maximum=2000 * problem.siting.maximum, budget=np.inf)
    points = tuple(replace(at, charger_power=power * at.charger_power) for at in problem.points)
    return replace(problem, siting=siting, points=points)


def solved(problem, **settings):
    search = Search(problem, **settings)
    run_search(search, partial(solve, projected(problem), SolverSpec()))
    return search


def partial_occupancies(counts, seed, samples=30):
    """Inside the box, and on its faces and edges."""
    random = np.random.default_rng(seed)
    return counts * np.clip(random.uniform(-0.5, 1.5, (samples, len(counts))), 0, 1)


def assert_holds_between_corners(problem, counts, seed=0):
    for drawn in partial_occupancies(counts, seed):
        for point in (each.within_limits for each in problem.points):
            try:
                voltage = point.power_flow(drawn)
            except PowerFlowError:
                assert point.network.loads.has_jumps  # a load sits on its edge
                continue
            assert np.all(point.limits.excess(voltage) <= tolerances(point.limits))


def assert_is_the_safe_optimum(search):
    """It is certified, and a plan that is better at its corners truly fails between them."""
    problem, grid = search.problem, search.grid
    plans = enumerate_plans(problem)
    assert search.is_proven
    for better in plans[plans @ problem.siting.weight > search.value * (1 + 2e-6)]:
        whole = map(np.array, np.ndindex(*better + 1))
        between = itertools.chain((share * better for _, share in grid.patterns), whole)
        assert any(worst_excess(problem, drawn) > LIMIT_TOLERANCE for drawn in between)
    if search.counts is not None:
        assert problem.siting.allows(search.counts)
        assert all(worst_excess(problem, at) <= LIMIT_TOLERANCE for at in corners_of(search.counts))
        assert grid.is_certified(search.counts)
        assert_holds_between_corners(problem, search.counts)
