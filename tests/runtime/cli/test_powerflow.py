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


def test_only_its_own_output_is_replaced_without_force(tmp_path, capsys):
    out = tmp_path / "v.csv"
    powerflow(write(tmp_path, SOURCE), out)
    feeder = write(tmp_path, SOURCE + "New Line.a bus1=Mid bus2=End")
    assert len(powerflow(feeder, out)) == 9
    out.write_text("my notes")
    assert run_command_line(["powerflow", str(feeder), "--out", str(out)]) == 2
    assert "--force" in capsys.readouterr().err
    assert out.read_text() == "my notes"
    assert len(powerflow(feeder, out, "--force")) == 9


def test_violations_are_listed_by_kind_against_the_scenarios_limits(tmp_path, capsys):
    assert run_command_line(["powerflow", str(write(tmp_path, SOURCE))]) == 0
    assert "No violations" in capsys.readouterr().out
    text = """\
Edit Line.Trunk normamps=40
New Transformer.Can phases=1 buses=[Mid.2 End.2] kvs=[7.2 0.24] kvas=[10 10] xhl=6 %loadloss=5
New Load.Barn bus1=End.2 phases=1 kv=0.24 kw=15
"""
    assert run_command_line(["powerflow", str(write(tmp_path, SOURCE + text))]) == 0
    below, units, lines = capsys.readouterr().out.splitlines()[-3:]
    assert "voltage below 0.9500 pu: 1 (End B 0." in below
    assert "Transformers loaded above 100.0%: 1 (Can B 1" in units
    assert "Lines loaded above 100.0%: 1 (Trunk A 107" in lines
    write(tmp_path, "", "sites.csv")
    limits = "{voltage_min: 0.8, voltage_max: 1.01, transformer_loading: null, line_loading: 2}"
    scenario = write(
        tmp_path, SCENARIO.replace(", load_scale: 3", "") + f"limits: {limits}", "s.yaml"
    )
    assert run_command_line(["powerflow", str(scenario)]) == 0
    heading, above = capsys.readouterr().out.splitlines()[-2:]
    assert heading.startswith("Violations")
    assert "voltage above 1.0100 pu: 2" in above
