"""Plans under `controls: acting`, and how failures rule plans out."""

import itertools
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from benchmarks.cases import IEEE_34, IEEE_123
from benchmarks.survival import IEEE_13, STRICTER, failing_occupancies, initial_scenario
from grideco.compiler import compile_scenario
from grideco.compiler.model.operating_points.conditions import Conditions
from grideco.runtime import execute, map_capacity
from grideco.runtime.checks.occupancy.failures import Failure
from grideco.runtime.cli.app import run_command_line
from grideco.runtime.cuts.box import CountBox
from grideco.runtime.cuts.cuts import Cuts
from grideco.runtime.cuts.region import Region
from grideco.runtime.output.report.report import report_page
from grideco.runtime.search import node
from grideco.runtime.search.integer_points import solve_milp
from grideco.runtime.search.state import Search
from grideco.spec import load_scenario
from tests.runtime.checks.stress.support import (
    REGULATED,
    WIRE,
    evenly,
    plain,
    plan_for,
    stress_tests,
    voltages,
    write_case,
)
from tests.support.examples import study_of

FEEDER = f"""{REGULATED.format(volts=122)}New Line.main bus1=head bus2=lot length=0.6 {WIRE}
New Load.homes bus1=lot kv=4.16 kw=2400 pf=0.9
"""
LOT = [("Lot", "lot", 300)]


@pytest.fixture(scope="module")
def result(tmp_path_factory):
    return plan_for(tmp_path_factory.mktemp("acting"), FEEDER, LOT, controls="acting")


def test_the_plan_stops_short_of_the_tap_that_lifts_the_voltage_too_far(result):
    assert (result.status, result.chargers) == ("optimal", 175)
    highest = [voltages(plain(FEEDER, evenly("lot", count))).max() for count in (175, 176)]
    assert highest[0] < 1.05 < highest[1]
    [obstacle] = result.explanation.stations[0].obstacles
    assert obstacle.is_acting and obstacle.value == pytest.approx(highest[1], abs=1e-5)


def test_the_most_that_fit_is_found_with_a_project_on_offer(tmp_path):
    project = {"name": "wire", "cost": 100, "edits": ["Edit Line.main normamps=900"]}
    keys = {"demand": {"chargers": 200}, "upgrades": {"projects": [project]}}
    result = plan_for(tmp_path, FEEDER, LOT, controls="acting", **keys)
    assert result.status == "infeasible" and "At most 175" in result.model_dump_json()


def test_the_result_says_what_is_simulated_and_how_often(result):
    controls = result.controls
    assert "controls_acting" not in stress_tests(result)
    assert controls.holds and controls.occupancies >= 175 and controls.hours_untried is None
    assert f"not proven: OpenDSS settled them at {controls.occupancies} occ" in controls.message
    assert f"{controls.occupancies} simulations</a>, which is no proof" in report_page(result)


def test_without_the_key_the_failed_test_names_it(tmp_path):
    frozen = plan_for(tmp_path, FEEDER, LOT)
    assert frozen.chargers == 300 and frozen.controls is None
    assert "Write 'controls: acting'" in stress_tests(frozen)["controls_acting"].message


def test_a_pinned_regulator_stays(tmp_path, result):
    pins = {"taps": result.snapshots[0].taps}
    pinned = plan_for(tmp_path, FEEDER, LOT, controls="acting", feeder_keys=pins)
    assert pinned.chargers == 300 and pinned.controls.occupancies == 0


def test_controls_that_hunt_fail(tmp_path):
    """The capacitor lifts the voltage past the setting at which it opens again."""
    feeder = f"""Clear
New Circuit.c basekv=4.16 pu=1.02 bus1=src r1=0.001 x1=0.005 r0=0.001 x0=0.005
New Line.main bus1=src bus2=lot length=1 {WIRE}
New Capacitor.c bus1=lot kv=4.16 kvar=600 states=[0]
New CapControl.c capacitor=c element=Line.main terminal=2 type=voltage ptratio=20 on=121 off=122
"""
    found = plan_for(tmp_path, feeder, LOT, controls="acting")
    sensed = [
        voltages(plain(feeder.rpartition("New Cap")[0], evenly("lot", found.chargers + more)))
        for more in (0, 1)
    ]
    assert sensed[0].min() > 121 * 20 / (4160 / math.sqrt(3)) > sensed[1].min()
    assert [each.rule for each in found.explanation.stations[0].obstacles] == ["hunting"]


def test_a_demand_that_only_acting_controls_bar_is_diagnosed(tmp_path):
    found = plan_for(tmp_path, FEEDER, LOT, controls="acting", demand={"chargers": 200})
    assert found.status == "infeasible" and not found.diagnosis.omitted
    assert (found.diagnosis.max_chargers, found.diagnosis.proven) == (175, True)


def test_a_search_that_stalls_ends_with_a_true_gap(tmp_path, monkeypatch):
    monkeypatch.setattr(node, "MANY_FAILURES", 20)
    monkeypatch.setattr(node, "DIVE", 3)
    sites = [(f"Lot {number}", "lot", 60) for number in range(6)]
    keys = {"priority": {"method": "uniform"}, "solver": {"time_limit_s": 60}}
    found = plan_for(tmp_path, FEEDER, sites, controls="acting", **keys)
    assert (found.status, found.stopped_by, found.chargers) == ("feasible", "solver", 175)
    assert found.bound > found.objective
    assert "too_many_failures" in [each.code for each in found.notices]


@pytest.mark.parametrize(("chargers", "code"), [(175, 0), (176, 1)])
def test_verify_follows_the_key(tmp_path, capsys, chargers, code):
    path = write_case(tmp_path, FEEDER, LOT, controls="acting")
    (tmp_path / "plan.csv").write_text(f"site,chargers\nLot,{chargers}\n")
    assert run_command_line(["verify", str(path), str(tmp_path / "plan.csv")]) == code
    assert ("once the controls act (regulator" in capsys.readouterr().out) == bool(code)


def test_capacity_follows_the_key(tmp_path):
    path = write_case(tmp_path, FEEDER, LOT, controls="acting")
    [row] = map_capacity(path, buses="lot").buses
    assert (row.controls, row.limited_by) == ("acting (simulated)", "voltage_max")
    assert 0.99 * 175 * 7.2 < row.kw < 176 * 7.2


@pytest.mark.parametrize(("name", "gap"), [(IEEE_13, 0.8), (IEEE_34, 0), (IEEE_123, 0)])
def test_init_s_plan_survives_random_occupancies_in_plain_opendss(shared, tmp_path, name, gap):
    feeder = shared / "data" / "opendss" / name
    settings = [*STRICTER, f"solver.gap={gap}", "candidates.count=4"]
    found = execute(compile_scenario(load_scenario(initial_scenario(feeder, tmp_path), settings)))
    assert found.chargers and not failing_occupancies(feeder, found.model_dump())


@pytest.fixture(scope="module")
def three_sites(tmp_path_factory):
    sites = [("A", "lot", 4), ("B", "lot", 3), ("C", "head", 5)]
    return study_of(write_case(tmp_path_factory.mktemp("sites"), FEEDER, sites)).problem


counts = st.tuples(st.integers(0, 4), st.integers(0, 3), st.integers(0, 5)).map(np.array)


@given(st.lists(counts.filter(np.any), min_size=1, max_size=25), st.booleans(), st.integers(0, 3))
def test_the_milp_finds_the_best_plan_that_no_failure_rules_out(three_sites, loads, is_full, split):
    search, siting = Search(three_sites), three_sites.siting
    loads = [*loads, siting.maximum]
    for load in loads:
        search.grid.failures.add(
            Failure(1.0 * load, Conditions("base"), ()), load if is_full else None
        )
    for box in CountBox.whole(siting).split(0, split):
        plans = map(np.array, itertools.product(*map(range, box.low, box.most + 1)))
        left = [
            siting.objective(plan)
            for plan in plans
            if not any((plan == load if is_full else plan >= load).all() for load in loads)
        ]
        found = solve_milp(Region(siting, box, Cuts.none(3), -math.inf), 0, search, 10**6)
        assert found.bound == pytest.approx(max(left, default=-math.inf))
