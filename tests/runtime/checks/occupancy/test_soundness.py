"""Each bound behind a certificate or a continuity argument holds at sampled power flows."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis.strategies import integers

from grideco.compiler.model.problem import UPPER, Limits
from grideco.compiler.network.load_model_bounds import PortModels
from grideco.compiler.network.monitored import Quantities, Quantity
from grideco.compiler.network.powerflow import PowerFlowError
from grideco.runtime.checks.occupancy.certificate import counterexample, deadline, tolerances
from grideco.runtime.checks.occupancy.enclosure import Enclosure
from grideco.runtime.checks.occupancy.jumps import Jumps
from grideco.runtime.checks.occupancy.linear import Linearisation, worst_vertices
from grideco.runtime.search import continuity
from grideco.runtime.search.state import Search
from tests.runtime.checks.occupancy.support import (
    oversized,
    partial_occupancies,
    safe_case,
    safe_cases,
)
from tests.runtime.cuts.support import cut_sides, in_sectors, projected
from tests.support.effort import examples
from tests.support.enumeration import corners_of, enumerate_plans


@given(integers(0, 2**32))
def test_the_worst_vertex_of_a_linear_model_is_found_or_bounded(seed):
    random = np.random.default_rng(seed)
    phasor, generators = (random.normal(size=(*shape, 2)) @ [1, 1j] for shape in ((6,), (6, 5)))
    quantities = Quantities((Quantity("voltage", "", ""),) * 6, np.eye(6))
    limits = Limits(quantities, np.full(6, 0.5), np.ones(6), np.arange(6)).with_angle(0.3, phasor)
    vertices = phasor + np.array(list(itertools.product((-1, 1), repeat=5))) @ generators.T
    worst = worst_vertices(limits, phasor, generators, -100.0)
    true = limits.excesses(vertices).max(axis=0)[worst.side, worst.quantity]
    assert len(true) == 24 and np.all(worst.excess >= true - 1e-12)
    assert worst.excess[worst.side == UPPER] == pytest.approx(true[worst.side == UPPER])


def assert_enclosure_holds(case):
    problem = case.study().problem
    jumps, counts = Jumps.of(problem.points[0]), problem.siting.maximum
    point, sizes = jumps.continuous, np.append(counts, np.ones(len(jumps)))
    found = Enclosure(Linearisation(point, sizes / 2, point.power_flow(sizes / 2)), sizes / 2)
    if found.error is None or (errors := found.slope_errors(np.arange(len(found.phasor)))) is None:
        return False
    for drawn in partial_occupancies(sizes, case.seed, 12):
        exact = Linearisation(point, drawn, point.power_flow(drawn))
        linear = found.phasor + found.generators @ (2 * drawn / sizes - 1)
        assert np.all(np.abs(exact.phasor - linear) <= found.error)
        derivative = exact.responses(found.stations) * sizes / 2
        assert np.all(np.abs(derivative - found.generators) <= errors + 1e-9)
    return True


@settings(max_examples=examples(40))
@given(safe_cases(edges=True))
def test_an_enclosure_holds_the_power_flow_and_its_derivative(case):
    assert_enclosure_holds(case)


@pytest.mark.parametrize(
    ("owner", "term", "nothing"),
    [
        (Enclosure, "_spread", lambda _, w: 0 * w),
        (PortModels, "linear_change", lambda _, low, *__: 0 * low),
    ],
)
def test_the_check_fails_without_a_term(monkeypatch, owner, term, nothing):
    cases = [safe_case(seed, edges=True) for seed in range(6)]
    assert sum(map(assert_enclosure_holds, cases)) >= 4
    monkeypatch.setattr(owner, term, nothing)
    with pytest.raises(AssertionError):
        sum(map(assert_enclosure_holds, cases))


@given(safe_cases(load_models=(4,), edges=True))
def test_a_crossed_jump_is_a_station_switched_on(case):
    problem = case.study().problem
    point, counts = problem.points[0].within_limits, problem.siting.maximum
    jumps = Jumps.of(point)
    try:
        voltage = point.power_flow(counts)
    except PowerFlowError:
        return
    crossed = jumps.past_edge(point.limits.quantities.read(voltage)[jumps.quantity]) > 0
    switched = jumps.continuous.power_flow(np.append(counts, crossed))
    # Across the ports, since rounding alone sets an ungrounded secondary's voltage to earth.
    assert point.network.incidence @ (switched - voltage) == pytest.approx(0, abs=1e-9)


@settings(max_examples=examples(30))
@given(safe_cases(), integers(0, 2**32))
def test_a_limit_just_inside_a_sampled_reading_is_never_certified(case, seed):
    """Whether that occupancy is the worst or not, and at a corner or between them."""
    problem = replace(case, binding="none", edges=False, screens=()).study().problem
    point, counts, random = problem.points[0], problem.siting.maximum, np.random.default_rng(seed)
    readings = np.array(
        [
            point.limits.quantities.read(point.power_flow(at))
            for at in partial_occupancies(counts, seed)
        ]
    )
    quantity, free = random.integers(readings.shape[1]), point.limits
    lower, upper = np.minimum(free.lower, 0.5), np.full(len(free.upper), 20.0)
    if seed % 2 and lower[quantity]:
        lower[quantity] = readings[:, quantity].min() + 1.01 * tolerances(free)[quantity]
    else:
        upper[quantity] = max(
            readings[:, quantity].max() - 1.01 * tolerances(free)[quantity], 1e-12
        )
    point = replace(point, limits=replace(free, lower=lower, upper=upper))
    if readings[:, quantity].max() > 1e-2:
        assert counterexample(point, counts, deadline(60)).breaks(point.limits)


def assert_continuity_holds(problem):
    problem = replace(problem, siting=replace(problem.siting, demand=0))
    plans, siting, proven = enumerate_plans(problem), problem.siting, 0
    largest = plans[np.argsort(-plans.sum(axis=1))[:12]]
    for point in projected(problem).points:
        if found := continuity.safe_sectors(point, siting, siting.maximum, Search(problem)):
            sectors, cuts = found
            assert np.all(cut_sides(cuts, plans) <= 0)
            for corner in (at for plan in largest for at in corners_of(plan)):
                assert in_sectors(sectors, point.network.incidence @ point.power_flow(corner))
            proven += 1
    return proven


@pytest.mark.parametrize("change", [oversized, lambda problem: problem])
@settings(max_examples=examples(12))
@given(case=safe_cases(sites=2, binding="voltage"))
def test_the_continuity_argument_loses_no_safe_plan(case, change):
    assert_continuity_holds(change(case.study().problem))


def test_the_check_fails_if_the_new_sectors_need_not_lie_inside_the_assumed(monkeypatch):
    cases = (
        safe_case(seed, sites=1, binding="voltage", connection="balanced") for seed in range(4)
    )
    problems = [oversized(case.study().problem, power=0.1) for case in cases]
    assert all(map(assert_continuity_holds, problems))
    with monkeypatch.context() as patch:  # a first step that overshoots loses no sectors
        patch.setattr(continuity, "FIRST_INFLATION", 1e6)
        assert all(map(assert_continuity_holds, problems))
    monkeypatch.setattr(continuity, "is_inside", lambda *_: True)
    with pytest.raises(AssertionError):
        list(map(assert_continuity_holds, problems))
