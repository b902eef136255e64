import json
import re
import threading

import numpy as np
import pytest
from hypothesis import Phase, given, settings

from grideco.compiler import compile_scenario
from grideco.compiler.plan.compile import models_of
from grideco.runtime import Result, execute
from grideco.runtime.search import tree as strategy
from grideco.spec import load_scenario
from tests.support.effort import examples
from tests.support.enumeration import best_objective
from tests.support.examples import SMALL, copy_small
from tests.support.random_cases import cases


def run(*overrides, path=SMALL, **options):
    return execute(
        compile_scenario(load_scenario(path, ["solver.time_limit_s=60", *overrides])), **options
    )


@settings(max_examples=examples(12), phases=[Phase.generate])
@given(case=cases(snapshots=2, most_plans=200))
def test_one_plan_for_all_snapshots_matches_enumeration(tmp_path_factory, case):
    plan = compile_scenario(load_scenario(case.write(tmp_path_factory.mktemp("case"))))
    result, best = execute(plan), best_objective(models_of(plan).study.problem)
    assert result.status == ("infeasible" if best is None else "optimal")
    assert result.objective == (None if best is None else pytest.approx(best, rel=2e-6))


def test_a_result_adds_up_and_survives_its_file():
    result = run("priority.method=grid_impact")
    weights = {(each.site, each.phases): each.weight for each in result.priorities}
    assert sum(weights.values()) == pytest.approx(1)
    worth = sum(weights[each.site, each.phases] * each.chargers for each in result.stations)
    assert result.objective == pytest.approx(worth)
    assert result.chargers == sum(each.chargers for each in result.stations)
    assert result.cost == sum(each.cost for each in result.stations)
    assert (result.history[-1].incumbent, result.history[-1].bound) == (
        result.objective,
        result.bound,
    )
    assert {"emit", "sbt", "verify"} <= {stage.name for stage in result.stages if stage.seconds}
    assert Result.model_validate_json(result.model_dump_json()) == result


def test_an_infeasible_result_has_no_figures_that_json_lacks():
    result = run("demand.chargers=12")
    assert (result.status, result.stopped_by) == ("infeasible", "proven")
    assert (result.objective, result.bound, result.gap) == (None, None, None)
    assert not result.stations and not result.verification.passed
    json.dumps(result.model_dump(), default=str, allow_nan=False)


@pytest.mark.parametrize("strategy_name", ["projected", "s-miblp", "miblp"])
def test_with_no_demand_and_no_money_the_empty_plan_is_optimal(strategy_name):
    result = run("demand.chargers=0", "costs.budget=0", f"solver.strategy={strategy_name}")
    assert (result.status, result.chargers, result.gap) == ("optimal", 0, 0)
    assert result.verification.passed


def test_a_site_with_no_parking_stays_shut(tmp_path):
    path = copy_small(tmp_path, "Full,main,,0,0,0,44,-100", "Open,main,C,0,3,0,45,-100")
    result = run("demand.chargers=1", path=path)
    assert [(each.site, each.chargers) for each in result.stations] == [("Open", 3)]


@pytest.mark.parametrize("mode", ["hold", "ignore"])
def test_a_result_lists_the_limits_that_moved(mode):
    result = run(
        "demand.chargers=0",
        "limits.voltage_min=0.9",
        "limits.transformer_loading=0.3",
        f"limits.existing_violations={mode}",
    )
    [moved] = result.held_limits if mode == "hold" else result.ignored_limits
    assert (moved.element, moved.phase, moved.limit) == ("shop", "B", 0.3)
    assert ("Market" in {each.site for each in result.stations}) == (mode == "ignore")
    assert ("held" if mode == "hold" else "ignored") in result.assumptions[-1]


def test_an_interrupt_before_any_plan_is_no_solution():
    interrupt = threading.Event()
    interrupt.set()
    result = run(interrupt=interrupt)
    assert (result.status, result.stopped_by) == ("no_solution", "interrupted")
    assert result.bound >= 11 / 3


def test_a_plan_without_a_proof_is_only_feasible(monkeypatch):
    def stopped_early(model, solver, search):
        search.begin("solve")
        search.offer(np.array([0, 6, 5]))
        search.tighten(4.0)
        raise KeyboardInterrupt

    monkeypatch.setattr(strategy, "solve", stopped_early)
    result = run()
    assert (result.status, result.stopped_by) == ("feasible", "interrupted")
    assert result.gap == pytest.approx(1 / 11)
    assert result.verification.passed


def test_giving_up_is_not_a_proof_and_details_become_json(monkeypatch):
    details = {"width": np.inf, "rounds": np.int64(2)}
    monkeypatch.setattr(strategy, "solve", lambda *_: details)
    result = run()
    assert (result.status, result.stopped_by) == ("no_solution", "solver")
    assert result.details == {"width": None, "rounds": 2}


def test_a_proof_that_is_out_of_reach_says_why():
    interrupt = threading.Event()

    def stop_once_solving(progress):
        if progress.stage == "solve":
            interrupt.set()

    no_limits = "limits={transformer_loading: null, line_loading: null, voltage_min: 0.3}"
    settings = no_limits, "charger.kw=300", "demand.chargers=0", "occupancy=full"
    result = run(*settings, listener=stop_once_solving, interrupt=interrupt)
    assert result.status == "feasible"
    assert result.warnings[-1] == strategy.TOO_WIDE


@pytest.mark.parametrize("occupancy", ["full", "any"])
def test_it_suggests_an_angle_limit_that_the_plan_clears(tmp_path, monkeypatch, occupancy):
    def stuck(model, solver, search):
        search.offer(np.array([10]))
        search.obstacle = strategy.TOO_WIDE

    path = copy_small(tmp_path, "Library,main,A,1,3000,0,44,-100")
    settings = "limits.voltage_min=0.5", "limits.voltage_max=1.5", f"occupancy={occupancy}"
    with monkeypatch.context() as patch:
        patch.setattr(strategy, "solve", stuck)
        [advice] = re.findall(
            r"(limits.angle_shift_deg): (\d+)", run(*settings, path=path).warnings[-2]
        )
    result = run(*settings, "=".join(advice), path=path)
    assert result.status == "optimal" and result.chargers >= 10
    assert result.explanation.stations[0].obstacles[0].rule == "angle_shift"
