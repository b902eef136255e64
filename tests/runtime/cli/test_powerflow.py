import csv

import pytest

from grideco.runtime.cli.app import run_command_line
from tests.compiler.feeders.opendss.circuits import SOURCE, node_volts, run_opendss, write

CONDUCTORS = {"A": "1", "B": "2", "C": "3", "1": "1", "2": "2"}
SCENARIO = """\
feeder: {path: feeder.dss, load_scale: 3}
candidates: {path: sites.csv}
demand: {chargers: 1}
costs: {budget: 1000, per_charger: 1}
service_radius_m: 0
"""


def powerflow(source, out, *options):
    assert run_command_line(["powerflow", str(source), "--out", str(out), *options]) == 0
    with out.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def assert_matches(rows, dss):
    theirs = node_volts(dss)
    ours = {f"{row['bus'].lower()}.{CONDUCTORS[row['phase']]}": row for row in rows if row["phase"]}
    assert ours.keys() == theirs.keys()
    for name, row in ours.items():
        volts = complex(float(row["real"]), float(row["imag"]))
        assert abs(volts - theirs[name]) <= 1e-6 * abs(volts)
        assert 0.85 < float(row["pu"]) < 1.1 or volts == float(row["pu"]) == 0


@pytest.mark.parametrize(
    "master",
    [
        "13Bus/IEEE13Nodeckt.dss",
        "34Bus/ieee34Mod1.dss",
        "37Bus/ieee37.dss",
        "123Bus/IEEE123Master.dss",
        "8500-Node/Master.dss",
        "ckt5/Master_ckt5.dss",
    ],
)
def test_public_feeders_agree_with_opendss(shared, tmp_path, master):
    path = shared / "data/opendss" / master
    assert_matches(powerflow(path, tmp_path / "v.csv"), run_opendss(path))


def test_a_scenario_gives_its_own_base_case(tmp_path):
    feeder = write(tmp_path, SOURCE)
    write(tmp_path, "", "sites.csv")
    scenario = write(tmp_path, SCENARIO, "s.yaml")
    rows = powerflow(scenario, tmp_path / "v.csv", "--set", "feeder.load_scale=2")
    assert list(rows[0]) == ["bus", "phase", "real", "imag", "pu"]
    assert_matches(rows, run_opendss(feeder, "Set loadmult=2"))


def test_a_bad_pin_names_the_scenarios_line(tmp_path, capsys):
    write(tmp_path, SOURCE)
    write(tmp_path, "", "sites.csv")
    scenario = write(tmp_path, SCENARIO.replace("load_scale: 3", "taps: {r: {A: 1}}"), "s.yaml")
    assert run_command_line(["powerflow", str(scenario)]) == 2
    assert "s.yaml:1" in capsys.readouterr().err


def test_dead_buses_have_rows_of_zero(tmp_path):
    text = "New Line.a bus1=Mid.2 bus2=Cut.2 phases=1\nOpen Line.a 1\n"
    text += "New Line.b bus1=Mid bus2=Unbuilt enabled=no"
    rows = powerflow(write(tmp_path, SOURCE + text), tmp_path / "v.csv")
    dead = [(row["bus"], row["phase"]) for row in rows if float(row["pu"]) == 0]
    assert dead == [("Cut", "B"), ("Unbuilt", "")]


def test_an_input_is_never_overwritten(tmp_path):
    coordinates = write(tmp_path, "Mid,1,2", "xy.csv")
    feeder = write(tmp_path, SOURCE + "BusCoords xy.csv")
    assert run_command_line(["powerflow", str(feeder), "--out", str(coordinates)]) == 2
    assert coordinates.read_text() == "Mid,1,2"
