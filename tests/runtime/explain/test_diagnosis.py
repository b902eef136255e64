import json
import math
import threading
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import Phase, given, settings

from grideco.compiler.model.rules.spacing import distances_m
from grideco.runtime.checks.verification.verify import stations_of, verify_plan
from grideco.runtime.cli.app import run_command_line
from grideco.runtime.execution import solve as execution
from grideco.runtime.explain.time_limit import RefutedProofError
from grideco.runtime.explain.what_if import WhatIf
from tests.runtime.explain.support import counts_of, run
from tests.support.effort import examples
from tests.support.enumeration import allowed_plans, enumerate_plans
from tests.support.examples import SMALL, copy_small, study_of
from tests.support.random_cases import cases


def closest_pair_m(study, counts):
    sites = [study.sites[site] for site in study.problem.siting.site[counts > 0]]
    return min((d for k, row in enumerate(distances_m(sites)) for d in row[:k]), default=math.inf)


def check_against_enumeration(path, *overrides, beyond=1):
    """Ask for `beyond` more chargers than fit. Returns the diagnosis."""
    rules = study_of(path, *overrides, "demand.chargers=0").problem.siting
    free = study_of(path, *overrides, "demand.chargers=0", "service_radius_m=0", "costs.budget=1e9")
    plans = enumerate_plans(free.problem)
    most = max(counts.sum() for counts in plans if rules.allows(counts))
    demand = int(most + beyond)
    result, study = run(*overrides, f"demand.chargers={demand}", path=path)
    found, siting = result.diagnosis, study.problem.siting
    assert result.status == "infeasible" and result.explanation is None and not found.omitted
    assert (found.max_chargers, found.max_chargers_bound, found.proven) == (most, most, True)
    assert counts_of(study, found.stations).tolist() in plans.tolist()
    assert counts_of(study, found.stations).sum() == most
    assert all(reason.obstacles for reason in found.limited_by)
    budget, radius, grid = found.remedies

    rich = replace(siting, budget=math.inf)
    assert budget.value == min((rich.cost(z) for z in plans if rich.allows(z)), default=None)
    dense = replace(siting, cliques=free.problem.siting.cliques)
    apart = max((closest_pair_m(study, z) for z in plans if dense.allows(z)), default=None)
    assert radius.value == (None if apart is None else math.ceil(apart / 2) - 1)
    for remedy, key in ((budget, "costs.budget"), (radius, "service_radius_m")):
        assert remedy.outcome == ("cannot" if remedy.value is None else "meets_demand")
        if remedy.value is not None:
            changed = study_of(
                path, *overrides, f"demand.chargers={demand}", f"{key}={remedy.value}"
            )
            assert verify_plan(
                changed, stations_of(changed, counts_of(study, remedy.stations))
            ).passed
            assert remedy.is_least_change

    assert (grid.outcome == "cannot") == (next(allowed_plans(siting), None) is None)
    if grid.outcome == "meets_demand":
        counts = counts_of(study, grid.stations)
        assert siting.allows(counts)
        for point in study.problem.points:
            voltage = point.power_flow(counts)
            labels = np.array(point.limits.quantities.labels)[point.limits.excess(voltage) > 2e-6]
            listed = {(at.element, at.phase) for at in grid.elements if at.snapshot == point.name}
            assert {(each.element, each.phase) for each in labels} <= listed
    return found


@settings(max_examples=examples(12), phases=[Phase.generate])
@given(case=cases(most_plans=250))
def test_a_diagnosis_matches_enumeration(tmp_path_factory, case):
    path = case.write(tmp_path_factory.mktemp("case"))
    check_against_enumeration(path, beyond=1 + case.seed % 2)


@pytest.mark.parametrize(
    ("overrides", "outcomes"),
    [
        ((), ["cannot", "meets_demand", "meets_demand"]),
        (("costs.budget=90000",), ["meets_demand", "cannot", "cannot"]),
        (
            ("costs.budget=140000", "priority.method=grid_impact"),
            ["meets_demand", "cannot", "meets_demand"],
        ),
        (("costs.budget=0",), ["meets_demand", "cannot", "cannot"]),
    ],
)
def test_each_kind_of_change_on_the_small_example(overrides, outcomes):
    found = check_against_enumeration(SMALL, *overrides)
    assert [each.outcome for each in found.remedies] == outcomes


def test_the_named_transformer_and_its_loading_do_meet_the_demand():
    grid = run("demand.chargers=12")[0].diagnosis.remedies[2]
    assert [(each.element, each.phase) for each in grid.elements] == [("shop", "B")]
    assert "transformer 'shop' may carry 104.0%" in grid.message
    assert run("demand.chargers=12", "limits.transformer_loading=1.04")[0].status == "optimal"


def test_prices_too_fine_to_resolve_give_a_range(tmp_path):
    path = copy_small(tmp_path, "School,main,C,2,6,250000.37,44,-100")
    budget = run("demand.chargers=5", "costs.budget=260000", path=path)[0].diagnosis.remedies[0]
    assert (budget.value, budget.is_least_change) == (293_001, False)
    assert "293,000 is too little" in budget.message


def test_too_little_parking_is_said_and_nothing_is_suggested():
    found = run("demand.chargers=1000")[0].diagnosis
    assert found.max_chargers == 11 and "parking for only 31" in found.message
    assert {each.outcome for each in found.remedies} == {"cannot"}


@pytest.mark.parametrize("strategy", ["s-miblp", "miblp"])
def test_the_other_strategies_get_the_same_diagnosis(strategy):
    result, _ = run("demand.chargers=12", f"solver.strategy={strategy}")
    assert result.diagnosis == run("demand.chargers=12")[0].diagnosis


def test_an_interrupted_count_is_a_range_and_not_a_proof():
    interrupt = threading.Event()

    def listener(progress):
        if progress.note.startswith("the most chargers:"):
            interrupt.set()

    result, _ = run("demand.chargers=20", listener=listener, interrupt=interrupt)
    found = result.diagnosis
    assert (result.status, result.stopped_by) == ("infeasible", "proven")
    assert found.max_chargers < 11 <= found.max_chargers_bound < 20
    assert not found.proven and "not proven" in found.message
    assert not found.remedies and found.omitted


@pytest.mark.parametrize(("searches", "outcome"), [(0, "unknown"), (1, "meets_demand")])
def test_a_remedy_that_runs_out_of_time_is_not_called_least(monkeypatch, searches, outcome):
    find_any, seconds = WhatIf.find_any, [60] * searches
    monkeypatch.setattr(
        WhatIf, "find_any", lambda *given: find_any(*given[:2], seconds.pop() if seconds else 0)
    )
    budget = run("demand.chargers=11", "costs.budget=140000")[0].diagnosis.remedies[0]
    assert (budget.outcome, budget.is_least_change) == (outcome, False)
    assert "time ran out" in budget.message


def test_a_false_proof_of_infeasibility_is_never_diagnosed(monkeypatch):
    monkeypatch.setattr(execution, "run_strategy", lambda _, search: search.tighten(-math.inf))
    with pytest.raises(RefutedProofError):
        run()


def test_the_pinned_residential_case(shared, tmp_path, capsys):
    path = shared / "cases" / "residential-pinned-infeasible.yaml"
    assert run_command_line(["run", str(path), "--out", str(tmp_path)]) == 3
    found = json.loads((tmp_path / "result.json").read_text())["diagnosis"]
    most = run("demand.chargers=0", path=path)[0].chargers
    assert found["proven"] and found["max_chargers"] == most
    assert [each["outcome"] for each in found["remedies"]] == ["cannot", "cannot", "meets_demand"]
    assert f"At most {most} chargers" in capsys.readouterr().out
