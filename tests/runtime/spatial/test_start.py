"""What the paper's strategies take from the default one, and that they can do without it."""

from dataclasses import replace

import numpy as np
import pytest

from grideco.compiler.algebra.program import Box
from grideco.compiler.passes.reduction import condense
from grideco.runtime.checks.occupancy.patterns import Pattern
from grideco.runtime.cuts.region import Region
from grideco.runtime.search.state import Search, UnsoundBoundError
from grideco.runtime.spatial import backend, feasibility, start, strategy
from grideco.runtime.spatial.final import solve_globally
from grideco.runtime.spatial.tightening import box_widths
from grideco.spec.scenario.solving import SolverSpec
from tests.runtime.checks.occupancy.support import (
    assert_is_the_safe_optimum,
    oversized,
    safe_case,
    solved,
)
from tests.runtime.checks.occupancy.test_optimum import by_the_papers_method
from tests.support.bilinear import deviation_of, flows, run
from tests.support.enumeration import best_objective, enumerate_plans


def first_box(problem):
    """The first snapshot has patterns before the others join, as when an hour is added."""
    first = Search(replace(problem, points=problem.points[:1]))
    first.grid.patterns.append(Pattern(0, np.arange(len(problem.siting)) % 2.0))
    search = Search(problem, grid=first.grid.extended(problem))
    most = start.offer_first_plans(search)
    deviation = deviation_of(search.grid.relaxation)
    return search, deviation, start.continuity_box(deviation, most, search)


@pytest.mark.parametrize(("seed", "snapshots"), [(1, 0), (2, 2), (3, 0), (5, 2)])
def test_the_first_box_holds_every_safe_plan_under_every_pattern(seed, snapshots):
    problem = safe_case(seed, most_plans=100, edges=False, snapshots=snapshots).study().problem
    search, deviation, box = first_box(problem)
    plans = enumerate_plans(problem)
    assert len(plans) and search.counts is not None
    for plan in plans:
        assert box.excess(deviation.point_of(plan, flows(search.grid.relaxation, plan))) < 1e-9


def test_it_is_narrow_where_the_limits_alone_leave_any_angle():
    _, deviation, box = first_box(oversized(safe_case(1, edges=False).study().problem))
    wide, narrow = (box_widths(condense.apply(deviation, known)) for known in (None, box))
    assert narrow["max_width_pu"] < wide["max_width_pu"] / 5


def test_a_first_box_that_loses_a_safe_incumbent_is_a_fault(monkeypatch):
    def too_small(model, most, search):
        return model.program.box.within(model.filtered, Box(0.0, 0.0))

    monkeypatch.setattr(strategy, "continuity_box", too_small)
    with pytest.raises(UnsoundBoundError):
        run(safe_case(1, edges=False).study().problem, "miblp")


@pytest.mark.usefixtures("unaided")
class TestUnaided:
    @pytest.mark.parametrize("seed", [1, 2, 7])
    def test_s_miblp_agrees_with_the_default_strategy_with_no_bound_of_it(self, seed, monkeypatch):
        problem = safe_case(seed, most_plans=100, edges=False).study().problem
        default = solved(problem)
        monkeypatch.setattr(start, "most_alone", lambda search, most: most)
        monkeypatch.setattr(start, "safe_sectors", lambda *_: None)
        monkeypatch.delattr(Region, "maximise")  # every bound of the default strategy needs it
        search = by_the_papers_method(problem, "s-miblp", sbt={"max_rounds": 1})
        assert_is_the_safe_optimum(search)
        assert search.value == pytest.approx(default.value, rel=2e-6)

    def test_the_exact_loads_return_when_the_linearised_ones_let_plans_in(self, monkeypatch):
        problem = safe_case(2, occupancy="full", most_plans=100, edges=False).study().problem
        linear = condense.apply(deviation_of(problem)).with_linear_loads()
        assert linear.has_linear_loads
        for elimination in linear.eliminations:
            elimination.error[:] = 1.0
        checked, check = [], feasibility.FeasibilityCheck.__init__
        monkeypatch.setattr(feasibility, "MOST_REFUSALS", 0)
        monkeypatch.setattr(backend, "POLL_SECONDS", 1e-4)  # so it looks after every power flow
        monkeypatch.setattr(
            feasibility.FeasibilityCheck,
            "__init__",
            lambda self, model, search: checked.append(model) or check(self, model, search),
        )
        search = Search(problem)
        solve_globally(linear, SolverSpec(), search)
        assert search.is_proven and np.isclose(search.value, best_objective(problem))
        assert checked[0].has_linear_loads and not checked[-1].has_linear_loads
