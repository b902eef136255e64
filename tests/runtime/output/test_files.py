import csv
import json
import shutil
from pathlib import Path

import numpy as np
import opendssdirect
import pytest

from grideco.runtime.cli.app import run_command_line
from grideco.runtime.output import files
from grideco.spec.io.files import LOCK_FILE, MANIFEST_FILE
from grideco.spec.io.tables.write import unguarded
from tests.runtime.output.report.support import HOSTILE_NAMES, hostile_scenario, result_of
from tests.support.examples import SMALL, copy_small

ALL_FILES = {"result.json", "report.html", "stations.csv", "stations.geojson", "stations.dss"}
ALL_FILES |= {"feeder.geojson", "limits.geojson"}
GLM = """
module powerflow;
object node { name "Sub Station"; bustype SWING; phases ABCN; nominal_voltage 7200; }
object transformer_configuration {
    name can; connect_type SINGLE_PHASE_CENTER_TAPPED; install_type POLETOP; power_rating 75;
    powerB_rating 75; primary_voltage 7200; secondary_voltage 120; resistance 0.01; reactance 0.02;
}
object transformer { name pole; phases BS; from "Sub Station"; to "Kerb.1"; configuration can; }
object triplex_node { name "Kerb.1"; phases BS; nominal_voltage 120; power_12 9000+2000j; }
object triplex_meter { name Child; parent "Kerb.1"; phases BS; nominal_voltage 120; }
"""


def grideco(*words):
    return run_command_line([str(word) for word in words])


def names_in(folder):
    return {path.name for path in folder.iterdir()} - {LOCK_FILE, MANIFEST_FILE}


def rows_in(folder):
    with (folder / "stations.csv").open(encoding="utf-8-sig", newline="") as table:
        return list(csv.DictReader(table))


def solved_by_opendss(model, *scripts):
    """Each load's kW and the lowest voltage, in a plain OpenDSS with nothing of grideco's."""
    engine = opendssdirect.dss.NewContext()
    for script in (model, *scripts):
        engine.Text.Command(f'Redirect "{script}"')
        engine.Text.Command("Solve tolerance=1e-9 maxiterations=100")
    assert engine.Solution.Converged()
    kw = {load.Name(): sum(engine.CktElement.Powers()[::2]) for load in engine.Loads}
    return kw, np.min(engine.Circuit.AllBusMagPu())


def test_the_files_agree_with_the_result(tmp_path):
    assert grideco("run", SMALL, "--out", tmp_path) == 0
    assert names_in(tmp_path) == ALL_FILES
    stations = json.loads((tmp_path / "result.json").read_text())["stations"]
    features = json.loads((tmp_path / "stations.geojson").read_text())["features"]
    for station, row, feature in zip(stations, rows_in(tmp_path), features, strict=True):
        keys = ("site", "bus", "phases", "chargers", "kw", "cost", "lat", "lon")
        cells = {key: station[key] for key in keys}
        assert {key: str(value) for key, value in cells.items()}.items() <= row.items()
        assert cells.items() <= feature["properties"].items() and row["limited_by"]
        assert feature["geometry"]["coordinates"] == [station["lon"], station["lat"]]


def test_planar_sites_keep_their_metres_and_get_no_geometry(tmp_path):
    scenario = copy_small(tmp_path)
    (tmp_path / "small/sites.csv").write_text("site,bus,max,cost,x,y\nA,main,9,0,-1.5,2\n")
    options = ["--set", "candidates.coordinate_unit=km", "--set", "demand.chargers=1"]
    assert grideco("run", scenario, "--out", tmp_path / "out", *options) == 0
    (row,) = rows_in(tmp_path / "out")
    assert (float(row["x_m"]), float(row["y_m"]), row["lat"]) == (-1500, 2000, "")
    (feature,) = json.loads((tmp_path / "out/stations.geojson").read_text())["features"]
    assert feature["geometry"] is None


@pytest.mark.parametrize("connection", ["single_phase", "balanced"])
def test_a_redirect_adds_the_plan_to_the_users_model(tmp_path, connection):
    result = result_of(SMALL, f"candidates.connection={connection}", "occupancy=full")
    files.write_outputs(result, tmp_path)
    kw, lowest = solved_by_opendss(result.scenario.feeder.path, tmp_path / "stations.dss")
    assert sum(kw.values()) == pytest.approx(120 + 7.2 * result.chargers, abs=1e-4)
    assert lowest == pytest.approx(result.verification.lowest_voltage.value, abs=1e-6)


def test_a_redirect_works_after_a_converted_glm(tmp_path):
    scenario = copy_small(tmp_path, "Kerb,Child,,1,20,0,44,-100")
    (tmp_path / "town.glm").write_text(GLM)
    result = result_of(scenario, f"feeder.path={tmp_path / 'town.glm'}")
    files.write_outputs(result, tmp_path)
    assert grideco("convert", tmp_path / "town.glm", "--out", tmp_path / "town.dss") == 0
    kw, lowest = solved_by_opendss(tmp_path / "town.dss", tmp_path / "stations.dss")
    assert result.chargers == 8 and kw["ev_1_kerb_b"] == pytest.approx(8 * 7.2, abs=1e-4)
    assert lowest == pytest.approx(result.verification.lowest_voltage.value, abs=1e-5)


def test_a_second_plan_adds_to_the_first(tmp_path):
    scenario = copy_small(tmp_path, "A,main,A,1,2,0,44,-100")
    feeder = tmp_path / "small/feeder.dss"
    assert grideco("run", scenario, "--out", tmp_path / "1", "--set", "demand.chargers=1") == 0
    feeder.write_text(feeder.read_text() + "Redirect ../1/stations.dss\n")
    assert grideco("run", scenario, "--out", tmp_path / "2", "--set", "demand.chargers=1") == 0
    kw, _ = solved_by_opendss(feeder, tmp_path / "2/stations.dss")
    assert sum(kw.values()) == pytest.approx(120 + 4 * 7.2, abs=1e-4)


def test_hostile_names_stay_text_in_every_file(tmp_path, capsys):
    scenario, out = hostile_scenario(tmp_path), tmp_path / "out"
    assert grideco("run", scenario, "--out", out) == 0
    assert "\nNew Load" not in capsys.readouterr().out
    names = [each["site"] for each in json.loads((out / "result.json").read_text())["stations"]]
    assert names[0] == HOSTILE_NAMES[0] and names[1][0] == "=" and "New Load" in names[2]
    assert [unguarded(row["site"]) for row in rows_in(out)] == names
    assert not any(cell.startswith("=") for row in rows_in(out) for cell in row.values())
    kw, _ = solved_by_opendss(tmp_path / "small/feeder.dss", out / "stations.dss")
    assert sorted(kw.values()) == pytest.approx([21.6, 21.6, 21.6, 30, 90], abs=1e-4)
    assert grideco("verify", scenario, out / "stations.csv") == 0


@pytest.mark.parametrize("override", ["demand.chargers=12", "solver.time_limit_s=1e-9"])
def test_a_run_with_no_plan_leaves_none_of_an_earlier_one(tmp_path, override):
    assert grideco("run", SMALL, "--out", tmp_path) == 0
    assert grideco("run", SMALL, "--out", tmp_path, "--set", override) in (3, 4)
    assert names_in(tmp_path) == {"result.json", "report.html"}
    assert "Build 11" not in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_an_input_with_an_outputs_name_is_kept(tmp_path, capsys):
    scenario = copy_small(tmp_path)
    sites = Path(shutil.copy(tmp_path / "small/sites.csv", tmp_path / "stations.csv"))
    assert grideco("run", scenario, "--out", tmp_path, "--set", f"candidates.path={sites}") == 2
    assert "would be overwritten" in capsys.readouterr().err
    assert sites.read_bytes() == (tmp_path / "small/sites.csv").read_bytes()


def test_a_fault_in_the_page_keeps_the_result_and_no_old_page(tmp_path, monkeypatch):
    (tmp_path / "report.html").write_text("old")
    monkeypatch.setattr(files, "report_page", lambda result: 1 / 0)
    assert grideco("run", SMALL, "--out", tmp_path) == 1
    assert names_in(tmp_path) == ALL_FILES - {"report.html"}


def test_a_locked_file_is_named_and_the_others_are_written(tmp_path, monkeypatch, capsys):
    unlink = Path.unlink

    def locked(path, missing_ok=False):
        if path.name == "stations.csv":
            raise PermissionError(13, "in use")
        unlink(path, missing_ok)

    monkeypatch.setattr(Path, "unlink", locked)
    assert grideco("run", SMALL, "--out", tmp_path) == 2
    assert "stations.csv: this file is an earlier run's" in capsys.readouterr().err
    assert names_in(tmp_path) == ALL_FILES - {"stations.csv"}
