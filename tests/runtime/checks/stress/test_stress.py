"""The stress tests find what plain OpenDSS finds, and a failure stands beside the status."""

import itertools
import json
import threading

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from grideco.compiler import compile_scenario, load_plan
from grideco.runtime import execute, map_capacity
from grideco.runtime.cli.app import run_command_line
from grideco.runtime.output.report.report import report_page
from grideco.spec import load_scenario
from tests.runtime.checks.stress.support import (
    REGULATED,
    SHOP,
    WIRE,
    evenly,
    plain,
    plan_for,
    stress_tests,
    voltages,
    write_case,
)

COMPENSATED = (
    REGULATED.format(volts=122)
    + f"New Line.main bus1=head bus2=lot length=0.6 {WIRE}\n"
    + "New Load.homes bus1=lot kv=4.16 kw=2400 pf=0.9\n"
)
RADIAL = (
    "Clear\nNew Circuit.c basekv=4.16 pu=1.02 bus1=src r1=0.01 x1=0.05 r0=0.01 x0=0.05\n"
    f"New Line.main bus1=src bus2=lot length=2 {WIRE} normamps=900\n"
    "New Load.homes bus1=lot kv=4.16 kw=300 pf=0.95\n"
)
PV = "New PVSystem.Roof bus1=shop phases=3 kv=0.48 kva=150 pmpp=150 irradiance=1"
UNITS = {
    "PVSystem.Roof": PV,
    "Generator.Gas": "New Generator.Gas bus1=shop kv=0.48 kw=150 pf=1",
    "Generator.Even": "New Generator.Even bus1=shop kv=0.48 kw=150 pf=1 balanced=yes",
    "Storage.Cell": "New Storage.Cell bus1=shop kv=0.48 kwrated=150 kva=150 state=discharging",
    "Load.Net": "New Load.Net bus1=shop kv=0.48 kw=-150 kvar=0",
}
LOT = [("Lot", "shop", 40)]


@pytest.mark.parametrize(("most", "holds"), [(175, True), (176, False), (300, False)])
def test_a_compensator_that_lifts_the_head_too_far_fails(tmp_path, most, holds):
    result = plan_for(tmp_path, COMPENSATED, [("Lot", "lot", most)])
    test = stress_tests(result)["controls_acting"]
    highest = voltages(plain(COMPENSATED, evenly("lot", most))).max()
    assert (result.status, result.chargers) == ("optimal", most)
    assert test.holds is holds is bool(highest <= 1.05)
    if not holds:
        assert (test.worst.element, test.worst.value) == ("head", pytest.approx(highest, abs=1e-5))
        assert test.message in result.warnings


def test_one_station_alone_can_be_the_worst_once_the_controls_act(tmp_path):
    feeder = REGULATED.format(volts=120) + (
        f"New Line.east bus1=head bus2=east length=0.5 {WIRE}\n"
        f"New Line.west bus1=head bus2=west length=1.5 {WIRE}\n"
        "New Load.homes bus1=east kv=4.16 kw=2000 pf=0.9\n"
        "New Capacitor.c1 bus1=west kv=4.16 kvar=580\n"
    )
    result = plan_for(tmp_path, feeder, [("East", "east", 150), ("West", "west", 80)])
    worst, [free] = stress_tests(result)["controls_acting"].worst, result.explanation.free_controls
    assert voltages(plain(feeder, evenly("east", 150) | evenly("west", 80))).max() < 1.05
    assert worst.in_use == free.violations[0].in_use == ("East",) and not free.passed
    assert worst.value == pytest.approx(voltages(plain(feeder, evenly("east", 150))).max(), 1e-5)


def test_a_pinned_regulator_stays_while_a_capacitor_acts(tmp_path):
    switched = (
        "New Capacitor.bank bus1=lot kv=4.16 kvar=30\nNew CapControl.bank capacitor=bank "
        "element=Line.main type=voltage ptratio=20 on=100 off=140\n"
    )
    sites, pins = [("Lot", "lot", 250)], {"taps": {"reg": dict.fromkeys("ABC", 7)}}
    result = plan_for(tmp_path, COMPENSATED + switched, sites, feeder_keys=pins)
    assert stress_tests(result)["controls_acting"].holds
    assert not result.explanation.free_controls[0].passed  # which frees the pinned ones too
    alone = plan_for(tmp_path, COMPENSATED, sites, feeder_keys=pins)
    assert "controls_acting" not in stress_tests(alone)


def test_a_capacitor_that_hunts_under_the_load_fails(tmp_path):
    feeder = RADIAL + (
        "New Capacitor.bank bus1=lot kv=4.16 kvar=300 states=[0]\nNew CapControl.bank "
        "capacitor=bank element=Line.main terminal=2 type=voltage ptratio=20 on=118 off=118.5 "
        "deadtime=0\n"
    )
    test = stress_tests(plan_for(tmp_path, feeder, [("Lot", "lot", 60)]))["controls_acting"]
    assert test.holds is False and "hunt without settling" in test.message


@pytest.mark.parametrize(("most", "holds"), [(63, True), (64, False), (90, False)])
def test_each_phase_of_a_station_fills_and_empties_by_itself(tmp_path, most, holds):
    result = plan_for(tmp_path, RADIAL, [("Lot", "lot", most)])
    [(name, test)] = stress_tests(result).items()
    assert (name, test.holds, result.chargers) == ("one_phase", holds, most)
    assert any("draws equally from each" in each for each in result.assumptions)
    if most == 90:
        assert test.worst.value == pytest.approx(0.9280, abs=1e-4)


@settings(max_examples=8)
@given(st.integers(4, 40), st.integers(4, 40), st.floats(0.3, 1), st.integers(0, 60))
def test_uneven_phases_agree_with_every_corner_in_opendss(tmp_path_factory, near, far, miles, kw):
    feeder = RADIAL + (
        f"New Line.spur bus1=lot bus2=end length={miles} {WIRE}\n"
        f"New Load.farm bus1=end.2 phases=1 kv=2.4018 kw={kw} pf=0.9 vminpu=0.5\n"
    )
    sites = [("lot", "lot", near), ("end", "end", far)]
    limits = {"existing_violations": "error", "voltage_min": 0.94}
    result = plan_for(tmp_path_factory.mktemp("case"), feeder, sites, limits=limits)
    phases = {f"{at.bus}.{k}": -(-at.chargers // 3) for at in result.stations for k in (1, 2, 3)}
    dss, excess = plain(feeder, phases), -np.inf
    for corner in itertools.product((0, 1), repeat=len(phases)):
        for number, (count, is_on) in enumerate(zip(phases.values(), corner, strict=True)):
            dss.Command(f"Edit Load.ev{number} kw={7.2 * count * is_on} pf=0.985")
        dss.Command("Solve")
        excess = max(excess, 0.94 - voltages(dss).min(), voltages(dss).max() - 1.05)
    test = stress_tests(result)["one_phase"]
    assert test.holds is bool(excess <= 1e-6)
    assert abs(test.worst.value - test.worst.limit) == pytest.approx(abs(excess), abs=1e-5)


def test_three_phase_chargers_and_a_fixed_capacitor_need_no_test(tmp_path):
    fast = {"name": "fast", "kw": 50, "cost": 1, "three_phase": True}
    feeder = RADIAL + "New Capacitor.bank bus1=lot kv=4.16 kvar=100\n"
    result = plan_for(tmp_path, feeder, [("Lot", "lot", 4)], chargers=[fast], costs={"budget": 9})
    assert (result.chargers, result.stress_tests) == (4, ())
    assert "however the stations are used" in report_page(result)


def test_uneven_phases_load_a_new_service(tmp_path):
    pad = {"name": "pad", "kva": 75, "phases": 3, "kv": 0.48, "z_percent": 2, "x_r": 2, "cost": 1}
    feeder, upgrades = SHOP.replace("kw=200", "kw=285"), {"services": [pad]}
    result = plan_for(tmp_path, feeder, [("Lot", "shop", 10)], upgrades=upgrades)
    worst = stress_tests(result)["one_phase"].worst
    assert (result.chargers, worst.element) == (10, "pad at Lot")
    assert worst.value == pytest.approx(4 * 7.2 / 0.985 / 25, rel=0.03)


@pytest.mark.parametrize("unit", UNITS)
def test_a_plan_that_leans_on_generation_fails_without_it(tmp_path, unit):
    result = plan_for(tmp_path, f"{SHOP}{UNITS[unit]}\n", LOT)
    test, dss = stress_tests(result)["generation_off"], plain(SHOP, evenly("shop", 32), kv=0.48)
    dss.Circuit.SetActiveElement("Transformer.t1")
    loading = dss.CktElement.CurrentsMagAng()[8] / (300 / 0.48 / 3**0.5)
    assert (result.chargers, test.holds, test.worst.element) == (32, False, "t1")
    assert test.worst.value == pytest.approx(loading, rel=1e-4)
    assert any(f"150.0 kW of generation from {unit}:" in each for each in result.warnings)
    assert result.explanation.load_growth.survives > 0  # so the unit is on again afterwards


@pytest.mark.parametrize(("most", "holds"), [(12, True), (13, False)])
def test_a_plan_that_needs_no_generation_holds(tmp_path, most, holds):
    result = plan_for(tmp_path, f"{SHOP}{PV}\n", [("Lot", "shop", most)])
    assert stress_tests(result)["generation_off"].holds is holds


def test_a_capacity_map_names_the_generation_that_it_counts_on(tmp_path):
    path = write_case(tmp_path, f"{SHOP}{PV}\n", LOT)
    assert "150.0 kW of generation from PVSystem.Roof" in str(map_capacity(path).warnings)
    night = [{"name": "noon"}, {"name": "night", "generation_scale": 0}]
    path = write_case(tmp_path, f"{SHOP}{PV}\n", LOT, snapshots=night)
    assert "generation" not in str(map_capacity(path).warnings)


def test_the_case_with_no_generation_eases_its_own_violations(tmp_path):
    """At night the transformer is overloaded, but not by chargers that are upstream of it."""
    feeder = SHOP.replace("kw=200", "kw=330") + PV + "\n"
    result = plan_for(tmp_path, feeder, [("Lot", "a", 9)])
    test, [caution] = stress_tests(result)["generation_off"], result.cautions
    assert test.holds and test.worst.limit > 1.1
    assert (caution.kind, caution.elements) == ("no_generation", ("t1",))
    assert "PVSystem.Roof" in report_page(result).partition("</header>")[0]
    strict = plan_for(tmp_path, feeder, [("Lot", "a", 9)], limits={"existing_violations": "error"})
    assert stress_tests(strict)["generation_off"].holds is False


def test_the_worst_corner_is_sought_again_with_the_generation_off(tmp_path):
    """With the sun up, the lowest voltage is on another lateral."""
    feeder = (
        "Clear\nNew Circuit.c basekv=4.16 pu=1.0 bus1=src r1=0.001 x1=0.005 r0=0.001 x0=0.005\n"
        f"New Line.main bus1=src bus2=lot length=1 {WIRE}\n"
        f"New Line.other bus1=src bus2=far length=1 {WIRE}\n"
        "New Load.far bus1=far kv=4.16 kw=1500 pf=.95\nNew Load.h bus1=lot kv=4.16 kw=900 pf=.95\n"
    )
    path = write_case(tmp_path, feeder + "New PVSystem.pv bus1=lot kv=4.16 kva=900 pmpp=900\n", [])
    rows = "A,lot,A,20,0\nB,lot,B,20,0\nC,lot,C,20,0\nFar,far,A,2,0\n"
    (tmp_path / "sites.csv").write_text("site,bus,phase,max,cost\n" + rows)
    scenario = load_scenario(path, ["candidates.connection=single_phase"])
    test = stress_tests(execute(compile_scenario(scenario)))["generation_off"]
    pairs = itertools.combinations((1, 2, 3), 2)
    lowest = min(voltages(plain(feeder, {f"lot.{at}": 20 for at in pair})).min() for pair in pairs)
    assert test.holds is False and test.worst.value == pytest.approx(lowest, abs=2e-4)


def test_a_current_source_counts_as_generation(tmp_path):
    result = plan_for(tmp_path, SHOP + "New Isource.Roof bus1=shop amps=150 angle=0\n", LOT)
    test = stress_tests(result)["generation_off"]
    assert test.holds is False and "kW of generation from Isource.Roof" in test.message


@pytest.mark.parametrize(
    ("unit", "snapshot", "is_tested"),
    [
        ("PVSystem.Roof", {}, True),
        ("PVSystem.Roof", {"generation_scale": 1}, False),
        ("PVSystem.Roof", {"generation_scale": 0.5}, False),
        ("PVSystem.Roof", {"generation_scale": 0.5, "firm_generation": False}, True),
        ("Storage.Cell", {"generation_scale": 0}, True),
        ("Load.Net", {"generation_scale": 0}, True),
    ],
)
def test_a_written_scale_vouches_for_what_it_scales(tmp_path, unit, snapshot, is_tested):
    snapshots = [{"name": "noon"} | snapshot]
    path = write_case(tmp_path, f"{SHOP}{UNITS[unit]}\n", LOT, snapshots=snapshots)
    assert run_command_line(["compile", str(path), "--out", str(tmp_path)]) == 0
    result = execute(load_plan(tmp_path / "plan.json"))
    assert ("generation_off" in stress_tests(result)) is is_tested


@pytest.mark.parametrize(
    ("unit", "column", "is_tested"),
    [("PVSystem.Roof", "", True), ("PVSystem.Roof", ",1", False), ("Storage.Cell", ",0", True)],
)
def test_a_profiles_column_vouches_for_pv_alone(tmp_path, unit, column, is_tested):
    heading = "time,kW" + ",generation_scale" * bool(column)
    (tmp_path / "load.csv").write_text(f"{heading}\n20:00,150{column}\n21:00,200{column}\n")
    result = plan_for(tmp_path, f"{SHOP}{UNITS[unit]}\n", LOT, profile={"path": "load.csv"})
    test = stress_tests(result).get("generation_off")
    assert (test is not None) is is_tested
    assert test is None or (test.holds is False and test.worst.snapshot.endswith("21:00"))


def test_a_units_own_shape_vouches_for_it_but_not_for_a_battery(tmp_path):
    feeder = (
        f"{SHOP}New Loadshape.day npts=2 interval=1 mult=[0.2 0.3]\n{PV} yearly=day\n"
        f"{UNITS['Storage.Cell']}\n"
    )
    result = plan_for(tmp_path, feeder, LOT, profile={"source": "feeder"})
    test = stress_tests(result)["generation_off"]
    assert test.holds is False and "from Storage.Cell:" in test.message


def test_a_failed_test_stands_beside_the_status_and_only_strict_fails_on_it(tmp_path, capsys):
    path, out = str(write_case(tmp_path, RADIAL, [("Lot", "lot", 90)])), tmp_path / "out"
    assert run_command_line(["run", path, "--out", str(out)]) == 0
    lines = capsys.readouterr().out.splitlines()
    [at] = (number for number, line in enumerate(lines) if line.startswith("Status"))
    assert "optimal" in lines[at] and lines[at].endswith("but it fails 1 stress test")
    assert lines[at + 1].startswith("FAILED TEST") and "0.9280 pu" in lines[at + 1]
    page = (out / "report.html").read_text("utf-8")
    assert "0.9280 pu" in page.partition("</header>")[0]
    assert "however the stations are used" not in page + "".join(lines)
    [test] = json.loads((out / "result.json").read_text("utf-8"))["stress_tests"]
    assert (test["name"], test["holds"], test["worst"]["element"]) == ("one_phase", False, "lot")

    check = ["verify", path, str(out / "stations.csv")]
    assert run_command_line(check) == 0
    assert "but it fails 1 stress test" in capsys.readouterr().out
    assert run_command_line([*check, "--strict"]) == 1
    (tmp_path / "fewer.csv").write_text("site,chargers\nLot,63\n")
    assert run_command_line(["verify", path, str(tmp_path / "fewer.csv"), "--strict"]) == 0


def test_a_test_that_was_interrupted_is_not_said_to_hold(tmp_path):
    interrupt, path = threading.Event(), write_case(tmp_path, RADIAL, [("Lot", "lot", 30)])

    def listener(now):
        if now.stage == "stress":
            interrupt.set()

    result = execute(compile_scenario(load_scenario(path)), listener=listener, interrupt=interrupt)
    assert [each.holds for each in result.stress_tests] == [None]
    assert "has 1 unfinished stress test" in report_page(result)
