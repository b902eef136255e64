"""No sector, cut or tightened box ever excludes a feasible plan."""

import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings

from grideco.runtime.cuts import convexity, cutter, remainder
from grideco.runtime.cuts.box import CountBox, EmptyRegionError
from grideco.runtime.cuts.caps import Caps
from grideco.runtime.cuts.cuts import Cuts
from grideco.runtime.cuts.region import Region
from grideco.runtime.search import node, root
from grideco.runtime.search.target import target_of
from tests.runtime.cuts.support import cut_sides, in_box, in_sectors, projected, solved
from tests.support.effort import examples
from tests.support.enumeration import enumerate_plans
from tests.support.large import as_if_large
from tests.support.random_cases import Case, cases
from tests.support.random_feeders import LOAD_MODELS


def port_voltages(point, plans):
    voltages = [point.network.incidence @ point.power_flow(plan) for plan in plans]
    return np.reshape(voltages, (len(plans), len(point.network.ports)))


def assert_expansions_hold(case):
    """Around a random plan, bound every quantity in a random direction, and check the bound."""
    problem = case.study().problem
    problem = replace(problem, siting=replace(problem.siting, demand=0))
    plans, siting = enumerate_plans(problem), problem.siting
    random = np.random.default_rng(case.seed)
    box = CountBox.whole(siting)
    for exact, point in zip(problem.points, projected(problem).points, strict=True):
        region = Region(siting, box, Cuts.none(len(siting)), -math.inf)
        assert np.all(plans <= Caps(point).most(region))
        voltages = np.array([exact.power_flow(plan) for plan in plans])
        phasors = voltages @ point.limits.quantities.rows.T
        quantities = np.arange(phasors.shape[1])
        maker, grid = cutter.Cutter(point), cutter.GridState(point.limits)
        for centre in (random.integers(siting.maximum + 1), random.choice(plans)):
            separator, grid = maker.prepare(region, centre, grid, thoroughly=True)
            assert in_sectors(grid.sectors, voltages @ point.network.incidence.T)
            direction = np.exp(2j * np.pi * random.random(len(quantities)))
            cuts = separator.half_planes(quantities, direction, np.zeros(len(quantities)))
            assert np.all(cut_sides(cuts, plans) <= (np.conj(direction) * phasors).real)


@pytest.mark.parametrize("model", LOAD_MODELS)
@settings(max_examples=examples(5))
@given(case=cases(edges=True, most_plans=150))
def test_expansions_hold_for_every_load_model(model, case):
    assert_expansions_hold(replace(case, load_models=(model,)))


@settings(max_examples=examples(25))
@given(cases(most_plans=150))
def test_expansions_hold_with_the_methods_for_large_and_heavy_feeders(case):
    with as_if_large() as patch:
        patch.setattr(cutter, "WIDE_PU", 0.0)
        patch.setattr("grideco.compiler.network.impedance.HEAVY_LOOP_GAIN", 0.0)
        assert_expansions_hold(case)


@settings(max_examples=examples(25))
@given(cases(most_plans=300, load_models=(1,), edges=False))
def test_expansions_hold_when_every_row_relies_on_convexity(case):
    def always(self, factor, _):
        return np.stack([self._slopes(row) for row in factor], axis=1)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(convexity.Convexity, "narrow", always)
        assert_expansions_hold(case)


@pytest.mark.parametrize(
    ("term", "nothing"),
    [("constant", lambda *_: 0.0), ("slopes", lambda *_: (0.0, 0.0))],
)
def test_the_check_fails_without_a_remainder_term(monkeypatch, term, nothing):
    monkeypatch.setattr(remainder.Remainder, term, nothing)
    with pytest.raises(AssertionError):
        for seed in range(6):
            assert_expansions_hold(Case.from_seed(seed, most_plans=150))


def assert_search_keeps_plans(case, with_incumbents):
    problem = case.study().problem
    plans = enumerate_plans(problem)
    voltages = [port_voltages(point, plans) for point in problem.points]
    values = plans @ problem.siting.weight
    tighten = node.NodeSolver._cut_and_tighten

    def watched(node_solver, at):
        inside = in_box(at.box, plans)
        for grid, each in zip(at.grids, voltages, strict=True):  # a split may narrow the limits
            size, quantity = np.abs(each), grid.limits.port_quantity
            inside &= (
                (size > grid.limits.lower[quantity]) & (size <= grid.limits.upper[quantity])
            ).all(axis=1)
        try:
            tighten(node_solver, at)
        except EmptyRegionError:
            assert not np.any(inside & (values >= target_of(node_solver._search).least))
            raise
        wanted = inside & (values >= target_of(node_solver._search).least)
        kept = plans[wanted]
        rows, limits, _ = at.cuts.rows(at.box.settled(problem.siting) if len(kept) else at.box)
        assert in_box(at.box, kept).all()
        assert np.all(np.hstack([kept, kept > 0]) @ rows.T <= limits)
        assert np.all(values[wanted] <= at.bound + 1e-12)
        assert all(
            grid.sectors is None or in_sectors(grid.sectors, each[wanted])
            for grid, each in zip(at.grids, voltages, strict=True)
        )

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(node.NodeSolver, "_cut_and_tighten", watched)
        if not with_incumbents:
            patch.setattr(root, "find_first_plan", lambda *_: None)
            patch.setattr(node, "improve", lambda *_: None)
        assert solved(problem).is_proven


@pytest.mark.parametrize("with_incumbents", [False, True])
@settings(max_examples=examples(25))
@given(case=cases())
def test_no_cut_or_box_of_the_search_excludes_a_feasible_plan(case, with_incumbents):
    assert_search_keeps_plans(case, with_incumbents)
