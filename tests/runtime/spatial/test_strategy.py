import json
import sys
import threading
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings

from grideco.compiler.algebra.program import Box
from grideco.compiler.passes import project
from grideco.compiler.passes.reduction import condense
from grideco.runtime.search.state import Search, UnsoundBoundError
from grideco.runtime.search.tree import solve as solve_projected
from grideco.runtime.spatial import scip, strategy
from grideco.runtime.spatial.backend import Task, load_solver, supervise
from grideco.runtime.spatial.final import solve_globally, with_room
from grideco.spec import InputError
from grideco.spec.scenario.solving import SolverSpec
from tests.support.bilinear import deviation_of, require, run
from tests.support.effort import examples
from tests.support.enumeration import best_objective, enumerate_plans
from tests.support.examples import SMALL, study_of
from tests.support.random_cases import Case, cases

MODULES = {"scip": "pyscipopt", "gurobi": "gurobipy"}
STRATEGIES = ("miblp", "s-miblp")
WITHIN_FREE_LICENCE = {"services": ("split_phase",), "snapshots": 0, "sites": 2, "edges": False}


def assert_proves(search, best):
    assert search.is_proven
    if best is None:
        assert search.counts is None
    else:
        assert search.value == pytest.approx(best, rel=1e-6)
        assert search.bound >= best * (1 - 1e-12)


@pytest.mark.usefixtures("unaided")
class TestWithoutRepair:
    @settings(max_examples=examples(15))
    @given(cases(most_plans=100))
    def test_all_three_strategies_agree_with_enumeration(self, case):
        problem = case.study().problem
        best = best_objective(problem)
        for name in STRATEGIES:
            assert_proves(run(problem, name, sbt={"max_rounds": 2})[0], best)
        search = Search(problem)
        solve_projected(project.apply(problem), SolverSpec(), search)
        assert_proves(search, best)

    @settings(max_examples=8)
    @given(cases(most_plans=100, **WITHIN_FREE_LICENCE))
    def test_gurobi_agrees_with_enumeration(self, case):
        require("gurobipy")
        problem = case.study().problem
        for name in STRATEGIES:
            search, details = run(problem, name, backend="gurobi", sbt={"max_rounds": 1})
            assert_proves(search, best_objective(problem))
            assert details["solve"]["backend"] in ("gurobi", None)

    @pytest.mark.parametrize("backend", ["scip", "gurobi"])
    def test_a_plan_that_fails_by_less_than_the_solvers_tolerance_is_refused(self, backend):
        require(MODULES[backend])
        traits = {"connection": "balanced", "priority": "grid_impact", "binding": "voltage"}
        problem = Case.from_seed(2, most_plans=100, **traits, **WITHIN_FREE_LICENCE).study().problem
        plans, (point,) = enumerate_plans(problem), problem.points
        plan = plans[np.argmax(plans @ problem.siting.weight)]
        reading = point.limits.quantities.read(point.power_flow(plan))
        port = point.limits.port_quantity[np.argmin(reading[point.limits.port_quantity])]
        lower = point.limits.lower.copy()
        lower[port] = reading[port] + 3e-9
        limits = replace(point.limits, lower=lower)
        tighter = replace(problem, points=(replace(point, limits=limits),))
        assert best_objective(tighter) < problem.siting.objective(plan)
        assert_proves(run(tighter, "miblp", backend=backend)[0], best_objective(tighter))

    @pytest.mark.parametrize("name", STRATEGIES)
    def test_an_optimum_far_below_the_largest_weight_is_proven(self, small, name):
        siting = small.siting
        is_dear = siting.site == 0
        weight = np.where(is_dear, 1.0, 1e-12 * (1 + np.arange(len(siting)) / 10))
        cost = siting.opening_cost + is_dear * siting.budget
        problem = replace(small, siting=replace(siting, weight=weight, opening_cost=cost, demand=0))
        search, best = run(problem, name)[0], best_objective(problem)
        assert search.is_proven
        assert search.value / best == pytest.approx(1, rel=1e-6)

    @pytest.mark.parametrize("name", STRATEGIES)
    @pytest.mark.parametrize(("demand", "best"), [(0, 0.0), (1, None)])
    def test_with_no_money_only_the_empty_plan_is_left(self, small, name, demand, best):
        problem = replace(small, siting=replace(small.siting, budget=0.0, demand=demand))
        assert_proves(run(problem, name)[0], best)


@pytest.mark.parametrize("backend", ["scip", "gurobi"])
@settings(max_examples=examples(20))
@given(cases(most_plans=30, **WITHIN_FREE_LICENCE))
def test_no_solver_finds_a_feasible_plan_infeasible_once_its_counts_are_fixed(backend, case):
    require(MODULES[backend])
    problem = case.study().problem
    program = with_room(condense.apply(deviation_of(problem)).program)
    for plan in enumerate_plans(problem)[-3:].astype(float):
        box = program.box.within(np.arange(len(plan)), Box(plan, plan))
        solver = load_solver(backend, Task(replace(program, box=box), threads=1))
        status = supervise(solver, lambda status: status.nodes > 0)
        assert status.bound >= problem.siting.objective(plan) - 1e-9


@pytest.mark.parametrize("has_ipopt", [True, False])
def test_the_details_name_the_incumbents_source_and_each_rounds_box(small, monkeypatch, has_ipopt):
    if has_ipopt:
        require("cyipopt")
    monkeypatch.setattr(strategy, "has_ipopt", lambda: has_ipopt)
    notes = []
    search, details = run(
        small, "s-miblp", Search(small, listener=lambda now: notes.append(now.note))
    )
    assert search.is_proven and search.counts.sum() == 11
    assert json.loads(json.dumps(details, allow_nan=False)) == details
    assert details["incumbent"]["source"] == ("ipopt" if has_ipopt else "power-flow repair")
    assert details["incumbent"]["objective"] > 0
    rounds = details["sbt"]["rounds"]
    assert rounds[-1]["max_width_pu"] < details["sbt"]["first_box"]["max_width_pu"]
    assert sum("done: box width" in note for note in notes) == len(rounds)


@pytest.mark.parametrize("stage", ["incumbent", "sbt", "solve"])
def test_an_interrupt_leaves_a_true_bound(small, stage):
    search = Search(small, listener=lambda now: now.stage == stage and search.interrupt.set())
    run(small, "s-miblp", search)
    assert search.bound >= 11 * small.siting.weight[0] * (1 - 1e-12)
    assert stage == "solve" or not search.is_proven


def test_a_bound_below_a_verified_plan_is_a_fault(small, monkeypatch):
    read = scip.Scip._read_bound

    def read_too_low(solver):
        read(solver)
        solver.status.bound *= 0.9

    monkeypatch.setattr(scip.Scip, "_read_bound", read_too_low)
    with pytest.raises(UnsoundBoundError):
        run(small, "miblp")


def test_a_box_that_has_lost_the_incumbent_is_a_fault(small):
    search, model = Search(small), condense.apply(deviation_of(small))
    search.offer(enumerate_plans(small)[0])
    box = model.box.within(model.source.filtered, Box(0.0, 0.0))
    with pytest.raises(UnsoundBoundError, match="misses the solver's model"):
        solve_globally(replace(model, box=box), SolverSpec(), search)


def test_a_fault_inside_the_solvers_callback_is_raised(small, monkeypatch):
    monkeypatch.setattr(scip.FeasibilityCheck, "accepts", lambda feasibility, counts: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        run(small, "miblp")


def test_a_missing_solver_is_named_with_its_remedy(small, monkeypatch):
    monkeypatch.setitem(sys.modules, "grideco.runtime.spatial.gurobi", None)
    with pytest.raises(InputError, match=r"(?s)Gurobi is not installed.*pip install gurobipy"):
        run(small, "s-miblp", backend="gurobi")


def test_a_licence_that_is_too_small_is_refused_and_never_picked():
    require("gurobipy")
    problem = Case.from_seed(24, most_plans=200).study().problem
    assert run(problem, "miblp")[1]["solve"]["backend"] == "scip"
    try:
        run(problem, "miblp", backend="gurobi")
    except InputError as error:
        assert "licence is too small" in str(error) and "solver.backend to scip" in str(error)
    else:
        pytest.skip("this Gurobi licence has no size limit")


def test_a_solver_s_power_flows_run_on_the_caller_s_thread(monkeypatch):
    threads, offer = [], Search.offer

    def watched(search, counts):
        threads.append((threading.current_thread(), search))
        return offer(search, counts)

    monkeypatch.setattr(Search, "offer", watched)
    search, details = run(study_of(SMALL).problem, "miblp")
    assert search.is_proven and details["solve"]["solves"]
    assert sum(each is not search for _, each in threads) > 1
    assert {thread for thread, _ in threads} == {threading.current_thread()}
