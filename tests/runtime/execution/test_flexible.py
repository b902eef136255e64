"""Stations that turn down in a window of hours."""

import csv

import pytest

from grideco.compiler import compile_scenario
from grideco.runtime import execute, map_capacity
from grideco.runtime.cli.app import run_command_line
from grideco.runtime.output.report.report import report_page
from grideco.spec import InputError, load_scenario
from tests.runtime.checks.stress.support import SHOP, evenly, plain, write_case
from tests.runtime.output.report.support import Page

SITES = [("Lot", "shop", 60), ("Yard", "a", 5)]
EVENING = {"share": 0.25, "months": [7], "hours": [18, 19], "cost": 5000, "worth": 0.9}
LOADS = {"07-14 17:00": 0.5, "07-14 17:30": 0.6, "07-14 18:00": 1, "07-14 18:30": 0.95}


def scenario(folder, flexible=EVENING, **keys):
    rows = "".join(f"2026-{time},{load}\n" for time, load in LOADS.items())
    (folder / "day.csv").write_text("time,load_scale\n" + rows)
    keys = {"profile": {"path": "day.csv"}, "priority": {"method": "uniform"}} | keys
    return write_case(folder, SHOP, SITES, flexible=flexible, **keys)


def run(path):
    return execute(compile_scenario(load_scenario(path)))


def loading(load_scale, chargers):
    dss = plain(SHOP.replace("kw=200", f"kw={200 * load_scale}"), evenly("shop", chargers), kv=0.48)
    dss.Circuit.SetActiveElement("Transformer.t1")
    return dss.CktElement.CurrentsMagAng()[8] * 0.48 * 3**0.5 / 300


def test_only_the_station_that_gains_by_it_is_flexible(tmp_path):
    result = run(scenario(tmp_path))
    lot, yard = result.stations
    assert (result.status, lot.chargers, lot.flexible, yard.flexible) == (
        "optimal",
        23,
        True,
        False,
    )
    assert loading(0.6, 23) < 1 < loading(0.6, 24) and loading(1, 23 * 0.25) < 1
    assert result.objective == pytest.approx((23 * 0.9 + 5) / 2)
    assert (result.cost, lot.costs.flexible) == (28 * 1000 + 5000, 5000)
    # Two rows of half an hour lie in the window.
    assert (lot.cap_kw, lot.forgone_kwh) == pytest.approx((0.25 * lot.kw, 0.75 * lot.kw))
    text = Page(report_page(result)).text
    assert "18:00 to 20:00 in July" in text and "41.4" in text and "124 kWh" in text


@pytest.mark.parametrize("objective", ["most_chargers", "least_cost"])
def test_no_station_is_flexible_for_nothing(tmp_path, objective):
    keys = {"objective": objective, "demand": {"chargers": 28}}
    result = run(scenario(tmp_path, {"share": 0, "hours": [18]}, **keys))
    assert [(each.chargers, each.flexible) for each in result.stations] == [(23, True), (5, False)]


def test_a_price_or_a_loss_of_worth_can_keep_it_firm(tmp_path):
    for terms in ({"cost": 10**7}, {"worth": 0.5}):
        lot, _ = run(scenario(tmp_path, EVENING | terms)).stations
        assert (lot.chargers, lot.flexible, lot.cap_kw) == (12, False, None)


def test_a_row_that_runs_past_the_window_is_firm(tmp_path):
    path = scenario(tmp_path, {"share": 0.25, "hours": [12, 13, 14, 15, 16]})
    (tmp_path / "day.csv").write_text("time,load_scale\n08:00,0.5\n12:00,0.6\n16:00,1\n")
    lot, _ = run(path).stations
    assert (lot.chargers, lot.flexible) == (12, False)


def test_months_are_refused_for_a_day_that_stands_for_all(tmp_path):
    path = scenario(tmp_path, EVENING | {"months": [12, 1, 2]})
    (tmp_path / "day.csv").write_text("time,load_scale\n17:00,0.6\n18:00,1\n19:00,0.9\n")
    with pytest.raises(InputError, match="stands for every month"):
        run(path)


def test_snapshots_are_firm(tmp_path):
    lot, _ = run(scenario(tmp_path, snapshots=[{"name": "peak"}])).stations
    assert (lot.chargers, lot.flexible) == (12, False)


def test_a_new_service_is_sized_for_the_hours_outside_the_window(tmp_path):
    pad = {"name": "pad", "kva": 30, "phases": 3, "kv": 0.48, "z_percent": 2, "x_r": 3, "cost": 1}
    project = {"name": "bank", "cost": 1, "transformer": "t1", "kva": 301}
    upgrades = {"services": [pad], "projects": [project]}
    assert run(scenario(tmp_path, upgrades=upgrades)).stations[1].chargers == 4
    always = run(scenario(tmp_path, {"share": 0.5}, upgrades=upgrades)).stations[1]
    assert (always.chargers, always.flexible) == (5, True)


@pytest.mark.parametrize("name", ["result.json", "stations.csv", "stations.geojson"])
def test_verify_reads_our_own_files(tmp_path, name):
    path, out = str(scenario(tmp_path)), tmp_path / "out"
    assert run_command_line(["run", path, "--out", str(out)]) == 0
    assert run_command_line(["verify", path, str(out / name)]) == 0
    assert run_command_line(["verify", path, str(out / name), "--set", "flexible.share=0.6"]) == 1
    assert run_command_line(["verify", path, str(out / name), "--set", "flexible=null"]) == 2


@pytest.mark.parametrize(
    ("text", "code"),
    [
        ("site,chargers,Flexible\nLot,23,Yes", 0),
        ("site,chargers,flexible\nLot,23,TRUE\nYard,5,", 0),
        ("site,chargers,flexible\nLot,23,no", 1),
        ("site,chargers\nLot,23", 1),
        ("site,chargers,flexible\nLot,23,maybe", 2),
        ("site,chargers,flexible,cap_kw\nLot,23,yes,100", 2),
    ],
)
def test_verify_reads_a_table(tmp_path, text, code):
    (tmp_path / "plan.csv").write_text(text + "\n")
    assert run_command_line(["verify", str(scenario(tmp_path)), str(tmp_path / "plan.csv")]) == code


def test_capacity_gives_the_firm_and_the_flexible_load(tmp_path):
    [row] = map_capacity(scenario(tmp_path), buses="shop").buses
    assert loading(0.6, row.kw / 7.2) == pytest.approx(1, abs=0.005)
    assert loading(1, row.firm_kw / 7.2) == pytest.approx(1, abs=0.005)


def test_a_matrix_names_the_flexible_sites(tmp_path):
    words = ["matrix", str(scenario(tmp_path)), "--vary", "flexible.worth=0.5,1", "--out"]
    assert run_command_line([*words, str(tmp_path / "out")]) == 0
    with (tmp_path / "out" / "summary.csv").open(encoding="utf-8-sig") as table:
        assert [row["flexible_sites"] for row in csv.DictReader(table)] == ["", "Lot"]


@pytest.mark.parametrize(
    ("keys", "key", "words"),
    [
        ({"flexible": EVENING | {"months": [1]}}, "months", "rows start in the months 7"),
        ({"flexible": EVENING | {"hours": [3]}}, "hours", "rows start in the hours 17, 18"),
        ({"flexible": EVENING | {"hours": [24]}}, "- 24", "at most 23"),
        ({"flexible": EVENING | {"months": [0]}}, "- 0", "at least 1"),
        ({"flexible": EVENING | {"hours": "16-20"}}, "hours", "Give a list"),
        ({"flexible": EVENING | {"share": 30}}, "share", "It is a ratio"),
        ({"flexible": {"hours": [18]}}, "flexible", "this key is missing"),
        ({"profile": None}, "flexible", "there is no profile"),
        ({"controls": "free"}, "controls", "Choose frozen or acting"),
        ({"generation": "off"}, "generation", "Choose as_given or any"),
        ({"controls": "acting", "solver": {"strategy": "miblp"}}, "controls", "miblp strategy"),
    ],
)
def test_bad_input_is_refused_with_its_line(tmp_path, keys, key, words):
    with pytest.raises(InputError) as raised:
        compile_scenario(load_scenario(path := scenario(tmp_path, **keys)))
    [fault] = raised.value.faults
    assert fault.file == path and key in path.read_text().splitlines()[fault.line - 1]
    assert words in f"{fault.cause} {fault.remedy}"
