"""The second case of each snapshot and hour, under `generation: any`."""

import numpy as np
import pytest

from grideco.compiler import compile_scenario
from grideco.runtime import execute, map_capacity
from grideco.runtime.cli.app import run_command_line
from grideco.spec import InputError, load_scenario
from tests.compiler.feeders.gridlabd import feeders as glm
from tests.compiler.feeders.gridlabd.variety import home
from tests.runtime.checks.stress.support import SHOP, plain, plan_for, stress_tests, write_case
from tests.support.examples import study_of

AT = "bus1=shop phases=3 kv=0.48"
PV = f"New PVSystem.pv {AT} kva=150 pmpp=150\n"
BATTERY = f"New Storage.b {AT} kwrated=150 kva=150 kwhrated=300 state=discharging\n"
VOLT_VAR = "New XYCurve.vv npts=2 xarray=[0.9 1.1] yarray=[0.5 -0.5]\n"
VOLT_VAR += "New InvControl.i mode=voltvar vvc_curve1=vv deltaq_factor=0.2\n"
UNITS = {
    "pv": PV,
    "pv that sets its kvar": PV.replace("pmpp=150", "pmpp=100 kvar=40"),
    "pv under volt-var": PV.replace("pmpp=150", "pmpp=100") + VOLT_VAR,
    "battery": BATTERY,
    "battery under volt-var": BATTERY.replace("kva=150", "kva=170") + VOLT_VAR,
    "dispatched battery": BATTERY + "New StorageController.s element=Line.main kwtarget=50\n",
    "generator": f"New Generator.g {AT} kw=150 pf=0.95\n",
    "generator that holds a voltage": f"New Generator.g {AT} kw=150 model=3 vpu=0.995\n",
    "negative load": f"New Load.roof {AT} kw=-150 pf=1\n",
    "current source": "New Isource.i bus1=shop amps=150\n",
}
LOT, KEY = [("Lot", "shop", 60)], {"generation": "any"}


def day(folder, column=""):
    loads = {12: "120", 21: "200", 23: "150"}
    rows = (f"2026-07-14 {hour}:00,{kw}{',0.5' * bool(column)}\n" for hour, kw in loads.items())
    (folder / "day.csv").write_text(f"time,kW{column}\n" + "".join(rows))
    return {"path": "day.csv"}


@pytest.mark.parametrize("unit", UNITS)
@pytest.mark.parametrize("has_profile", [False, True])
def test_a_unit_that_is_off_is_as_if_it_were_not_there(tmp_path, unit, has_profile):
    keys = {"profile": day(tmp_path)} if has_profile else {}
    study = study_of(write_case(tmp_path, SHOP + UNITS[unit], LOT, **keys, **KEY))
    on, off = study.snapshots[0], study.snapshots[len(study.snapshots) // 2]
    without = plain(SHOP, {}).Circuit.AllBusMagPu()
    assert off.spec.name == f"{on.spec.name}, generation off"
    assert np.abs(off.feeder.voltage) == pytest.approx(without, abs=1e-6)
    assert np.abs(on.feeder.voltage) != pytest.approx(without, abs=1e-3)
    for hour in study.hourly.hours if has_profile else ():
        block = study.hourly.block(np.array([hour]), study.options)
        alone = study.hourly.snapshot(hour, study.options).feeder.voltage
        assert block.is_regular.all() and block.voltage[:, 0] == pytest.approx(alone, abs=1e-6)


def test_solar_is_not_counted_on_at_night(tmp_path):
    leaning = plan_for(tmp_path, SHOP + PV, LOT, profile=day(tmp_path))
    assert leaning.chargers == 32
    assert "Write 'generation: any'" in stress_tests(leaning)["generation_off"].message
    result = plan_for(tmp_path, SHOP + PV, LOT, profile=day(tmp_path), **KEY)
    assert (result.status, result.chargers) == ("optimal", 12)
    assert "generation_off" not in stress_tests(result)
    assert (result.profile.rows, result.profile.distinct, result.scope.hours) == (3, 3, 3)
    assert result.profile.critical[0].name == "2026-07-14 21:00, generation off"


@pytest.mark.parametrize(("units", "chargers"), [(PV, 22), (BATTERY, 12), (PV + BATTERY, 22)])
@pytest.mark.parametrize("by", ["snapshot", "column", "shape"])
def test_output_that_is_written_stays_on_unless_it_is_storage_s(tmp_path, units, chargers, by):
    keys = {
        "snapshot": {"snapshots": [{"name": "noon", "generation_scale": 0.5}]},
        "column": {"profile": day(tmp_path, ",generation_scale")},
        "shape": {"profile": {"source": "feeder"}},
    }[by]
    if by == "shape":
        units = "New Loadshape.sun npts=3 interval=1 mult=[0.9 0.5 0.7]\n" + units
        units += "Edit PVSystem.pv daily=sun\n" if PV in units else "Edit Load.shop daily=sun\n"
        chargers = chargers if PV in units else 15  # the load then peaks at 0.9
    assert plan_for(tmp_path, SHOP + units, LOT, **keys, **KEY).chargers == chargers


def test_a_feeder_with_nothing_to_switch_off_has_no_second_case(tmp_path):
    assert len(study_of(write_case(tmp_path, SHOP, LOT, **KEY)).snapshots) == 1


def test_a_battery_that_a_project_adds_is_off_too(tmp_path):
    keys = {"upgrades": {"projects": [{"name": "battery", "cost": 1, "edits": [BATTERY.strip()]}]}}
    assert plan_for(tmp_path, SHOP, LOT, **keys).projects == ("battery",)
    result = plan_for(tmp_path, SHOP, LOT, **keys, **KEY)
    assert (result.chargers, result.projects) == (12, ())


def test_a_glm_file_s_inverter_is_off(tmp_path):
    def chargers(*units, **keys):
        feeder = glm.save(tmp_path, glm.feeder(home("triplex_meter", power_12=9000), *units))
        sites = [("Home", "home", 60)]
        path = write_case(tmp_path, "", sites, feeder_keys={"path": feeder.name}, **keys)
        return execute(compile_scenario(load_scenario(path, ["charger.kw=2"]))).chargers

    roof = glm.inverter("home", "BS", four_quadrant_control_mode="CONSTANT_PQ", P_Out=8000)
    assert chargers(roof) > chargers(roof, **KEY) == chargers() > 0


def test_a_limit_that_only_the_second_case_breaks_is_named(tmp_path):
    limits = {"existing_violations": "error", "transformer_loading": 0.5}
    with pytest.raises(InputError, match=r"above the limit of 50\.0% with generation off"):
        study_of(write_case(tmp_path, SHOP + PV, LOT, limits=limits, **KEY))


def test_verify_and_capacity_follow_the_key(tmp_path, capsys):
    path = write_case(tmp_path, SHOP + PV, LOT, **KEY)
    (tmp_path / "plan.csv").write_text("site,chargers\nLot,13\n")
    assert run_command_line(["verify", str(path), str(tmp_path / "plan.csv")]) == 1
    assert "with generation off" in capsys.readouterr().out
    found = map_capacity(path, buses="shop")
    assert found.buses[0].kw == pytest.approx(90.33, rel=0.01)
    assert not [each for each in found.warnings if "count on" in each]
