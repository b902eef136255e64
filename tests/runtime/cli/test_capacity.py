import csv
import json

import pytest

from grideco.runtime import map_capacity
from grideco.runtime.cli.app import run_command_line
from tests.compiler.inputs.sites.town import FEEDER, town
from tests.spec.helpers import write
from tests.support.examples import SMALL

MAPPED = "".join(
    f"SetBusXY bus={bus} x={-100 - number / 1e3} y=44\n"
    for number, bus in enumerate(["src", "p1", "p2"])
)
ODD_BUS = "=1+<b>é"
ODD = f'New Line.odd bus1=Plant bus2="{ODD_BUS}"\nNew Line.cut bus1=p2 bus2=lost enabled=no\n'


def capacity(source, *words):
    return run_command_line(["capacity", str(source), "--out", "out", *words])


def table():
    with open("out/capacity.csv", encoding="utf-8-sig", newline="") as file:  # noqa: PTH123
        return {row["bus"]: row for row in csv.DictReader(file)}


@pytest.fixture
def feeder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return write(tmp_path / "town.dss", FEEDER)


def test_a_bare_feeder_gets_its_three_files(feeder, tmp_path, capsys):
    write(feeder, FEEDER.replace("Set Volt", ODD + "Set Volt") + MAPPED)
    assert capacity(feeder) == 0
    rows = table()
    assert [*rows["Shop"]][:5] == ["bus", "phases", "kw", "limited_by", "element"]
    assert {bus: (row["phases"], row["level"]) for bus, row in rows.items()} == {
        **dict.fromkeys(["src", "p1", "p2", "Plant", f"'{ODD_BUS}"], ("ABC", "primary")),
        **dict.fromkeys(["Shop", "Mill"], ("ABC", "service")),
        "Home": ("B", "service"),
        "Barn": ("A", "service"),
    }
    assert (rows["Home"]["limited_by"], rows["Home"]["element"]) == ("transformer_loading", "split")
    features = json.loads((tmp_path / "out/capacity.geojson").read_bytes())["features"]
    places = {each["properties"]["bus"]: each["geometry"] for each in features}
    assert places["Shop"] == places["p1"] == {"type": "Point", "coordinates": [-100.001, 44]}
    assert places[ODD_BUS] is None
    assert [each["properties"]["kw"] for each in features] == [
        float(r["kw"]) for r in rows.values()
    ]
    page = (tmp_path / "out/capacity.html").read_text(encoding="utf-8")
    assert "=1+&lt;b&gt;é" in page and "<b>" not in page and "simulated" not in page.lower()
    warnings = capsys.readouterr().err
    assert "left out: lost" in warnings and "3 of 9 buses have no coordinates" in warnings


def test_a_scenario_needs_only_its_grid_and_every_snapshot_counts(feeder, tmp_path):
    def kw(text):
        assert capacity(write(tmp_path / "s.yaml", f"feeder: {{path: town.dss}}\n{text}")) == 0
        return {bus: (float(row["kw"]), row["snapshot"]) for bus, row in table().items()}

    night, peak = "{name: night, load_scale: 0.2}", "{name: peak, charger_share: 0.8}"
    alone = [kw(f"snapshots: [{each}]") for each in (night, peak)]
    together = kw(f"snapshots: [{night}, {{name: shut, charger_share: 0}}, {peak}]")
    assert {name for _, name in together.values()} == {"night", "peak"}
    for bus, (most, name) in together.items():
        least, when = min(each[bus] for each in alone)
        assert (most, name) == (pytest.approx(least, rel=0.004, abs=0.1), when)
    full = kw("costs: {budget: 1}\ncandidates: {coordinate_unit: ft}")["Shop"][0]
    assert alone[1]["Shop"][0] == pytest.approx(full / 0.8, rel=0.004)
    assert kw("chargers: [{name: a, kw: 9, power_factor: 0.7, cost: 1}]")["Shop"][0] < 0.8 * full


def test_a_profile_gives_what_its_rows_give_as_snapshots(feeder, tmp_path, capsys):
    """Nobody charges at the peak, and hardly anybody at the lightest hour."""
    rows = [(1.0, 0), (0.2, 0.1), (0.7, 1), (0.5, 0.4), (0.7, 1), (0.9, 0.3), (0.4, 0.9)]
    lines = (f"2026-07-01 0{hour}:00,{load},{share}\n" for hour, (load, share) in enumerate(rows))
    write(tmp_path / "day.csv", "time,load_scale,charger_share\n" + "".join(lines))
    listed = [
        {"name": f"s{k}", "load_scale": a, "charger_share": b} for k, (a, b) in enumerate(rows)
    ]

    def kw(*words):
        assert capacity(feeder, *words) == 0
        return {bus: float(row["kw"]) for bus, row in table().items()}

    every = kw("--set", f"snapshots={json.dumps(listed)}")
    assert kw("--set", "profile.path=day.csv") == pytest.approx(every, rel=0.004, abs=0.1)
    assert "in every hour" in capsys.readouterr().out
    assert kw("--set", "profile.path=day.csv", "--hours", "3")["Shop"] == every["Shop"]
    assert table()["Shop"]["snapshot"] == "2026-07-01 02:00"
    words = "Only the hardest 3 of the profile"
    assert words in capsys.readouterr().out
    assert words in (tmp_path / "out/capacity.html").read_text(encoding="utf-8")
    assert (table()["Shop"]["hours_tried"], table()["Shop"]["hours_untried"]) == ("3", "3")
    scenario = write(tmp_path / "s.yaml", "feeder: {path: town.dss}\nprofile: {path: day.csv}")
    for hours in (3, 9):
        warnings = map_capacity(scenario, buses="Shop", hours=hours).warnings
        assert any("Only the hardest" in warning for warning in warnings) == (hours == 3)


def test_existing_chargers_are_not_left_out_silently(feeder, tmp_path, capsys):
    write(tmp_path / "sites.csv", "site,bus,max,cost,existing\nLot,Shop,9,0,4\nYard,Mill,9,0,\n")
    assert capacity(feeder, "--set", "candidates.path=sites.csv") == 0
    assert "the existing chargers at Lot are not" in capsys.readouterr().err


def test_a_bare_feeder_has_the_defaults_of_version_2(feeder):
    assert map_capacity(feeder).scenario.limits.existing_violations == "ease"
    assert capacity(feeder, "--set", "limits.voltage_step=0.001") == 0
    assert table()["Shop"]["limited_by"] == "voltage_step"


def test_buses_are_chosen_by_name_pattern_and_level(feeder):
    everything = {row.bus: row.kw for row in map_capacity(feeder).buses}
    assert capacity(feeder, "--bus", "P?", "--bus", "shop, mill") == 0
    chosen = {bus: float(row["kw"]) for bus, row in table().items()}
    assert chosen == {bus: everything[bus] for bus in ("p1", "p2", "Shop", "Mill")}
    assert capacity(feeder, "--level", "service", "--bus", "*o*") == 0
    assert [*table()] == ["Shop", "Home"]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--bus", "shopp", "--bus", "x*"], "Did you mean 'Shop'"),
        (["--level", "secondary"], "Choose primary or service"),
        (["--set", "limits.voltage_mni=1"], "--set limits.voltage_mni=1"),
        (["--set", "limits.existing_violations=error"], "on transformer 'full'"),
        (["--out", "town.dss"], "it is a file"),
    ],
)
def test_bad_input_writes_nothing(feeder, tmp_path, capsys, words, message):
    assert capacity(feeder, *words) == 2
    assert message in capsys.readouterr().err
    assert not list(tmp_path.glob("out/*"))


def test_an_edited_file_is_replaced_only_by_force(feeder, tmp_path):
    assert capacity(feeder) == capacity(feeder, "--bus", "Shop") == 0
    before = (tmp_path / "out/capacity.csv").read_bytes()
    edited = write(tmp_path / "out/capacity.html", "mine")
    assert capacity(feeder) == 2
    assert (edited.read_text(), (tmp_path / "out/capacity.csv").read_bytes()) == ("mine", before)
    assert capacity(feeder, "--force") == 0 and len(table()) == 8


def test_free_controls_say_that_they_are_simulated(feeder, tmp_path, capsys):
    assert capacity(SMALL, "--controls", "free", "--level", "service") == 0
    assert {row["controls"] for row in table().values()} == {"free (simulated)"}
    assert "simulated" in capsys.readouterr().out
    assert "Simulated" in (tmp_path / "out/capacity.html").read_text(encoding="utf-8")


def test_the_ranked_candidates_have_the_same_capacities(feeder, tmp_path):
    path = town(tmp_path, "candidates.connection=balanced").files[0]
    words = ["--set", "candidates.connection=balanced"]
    assert run_command_line(["candidates", str(path), *words]) == capacity(path) == 0
    with (tmp_path / "out/candidates.csv").open(encoding="utf-8-sig", newline="") as file:
        ranked = [(float(row["capacity_kw"]), row["bus"]) for row in csv.DictReader(file)]
    assert ranked == sorted(((float(table()[bus]["kw"]), bus) for _, bus in ranked), reverse=True)
