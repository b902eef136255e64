"""Real feeders, against the answers of an independent solver."""

import json
from random import Random

import numpy as np
import pytest

from grideco.compiler import compile_scenario
from grideco.compiler.feeders.load import load_feeder
from grideco.compiler.plan.compile import models_of
from grideco.runtime import execute
from grideco.runtime.checks.verification.verify import stations_of, verify_plan
from grideco.spec import InputError, load_scenario
from tests.support.examples import SMALL

PAPER_CASES = [
    f"{place}-{connection}-{weights}"
    for place in ("downtown", "residential")
    for connection in ("balanced", "single-phase")
    for weights in ("uniform", "grid-impact")
]
OTHER_CASES = [
    "residential-pinned-infeasible",
    "residential-pinned-wide",
    "small",
    "suburb-pinned",
    "overloaded-today",
]


@pytest.mark.parametrize("name", PAPER_CASES + OTHER_CASES)
def test_a_case_has_its_expected_answer(shared, name):
    expected = json.loads((shared / "cases" / "expected.json").read_text())[name]
    plan = compile_scenario(load_scenario(shared / "cases" / f"{name}.yaml"))
    result = execute(plan)
    assert result.status == expected["status"]
    for figure in expected.keys() & {"chargers", "objective"}:
        assert expected[figure][0] <= getattr(result, figure) <= expected[figure][1]
    if name == "overloaded-today":  # its range also admits plans on phases that have no unit
        assert result.chargers == 17
    if "feasible_plan" in expected:
        study = models_of(plan).study
        siting = study.problem.siting
        assert expected["feasible_plan"].keys() <= set(siting.names)
        counts = np.array([expected["feasible_plan"].get(option, 0) for option in siting.names])
        assert verify_plan(study, stations_of(study, counts)).passed
        assert result.bound >= siting.objective(counts) * (1 - 1e-12)


@pytest.mark.parametrize(
    "feeder",
    [
        "13Bus/IEEE13Nodeckt.dss",
        "34Bus/ieee34Mod1.dss",
        "37Bus/ieee37.dss",
        "123Bus/IEEE123Master.dss",
    ],
)
def test_existing_violations_in_all_three_modes(shared, tmp_path, feeder):
    path = shared / "data" / "opendss" / feeder
    buses = [bus.name for bus in load_feeder(path).buses.values() if bus.connections]
    rows = [f"{bus},8,1000" for bus in Random(0).sample(buses, 3)]
    (tmp_path / "sites.csv").write_text("\n".join(["bus,max,cost", *rows]))
    overrides = [
        f"feeder.path={path}",
        f"candidates.path={tmp_path / 'sites.csv'}",
        "service_radius_m=0",
        "demand.chargers=0",
        "limits={voltage_min: 0.99, voltage_max: 1.04}",
    ]

    def run(mode):
        scenario = load_scenario(SMALL, [*overrides, f"limits.existing_violations={mode}"])
        return execute(compile_scenario(scenario))

    held, ignored = run("hold"), run("ignore")
    assert held.status == ignored.status == "optimal"
    assert len(held.held_limits) == len(ignored.ignored_limits) > 0
    assert held.chargers <= ignored.chargers
    with pytest.raises(InputError, match="with no chargers"):
        run("error")
