"""`grideco connect` against plain OpenDSS."""

import csv
import json
from itertools import pairwise
from random import Random

import pytest

from benchmarks.bisection import PlainFeeder
from grideco.runtime import connect, map_capacity
from grideco.runtime.cli.app import run_command_line
from tests.runtime.connection.support import (
    OPEN_CAPACITOR,
    REGULATOR,
    ask,
    edits_of,
    feeder_text,
    plain_voltages,
    write_case,
)

LOW, HIGH = 0.95 - 1e-6, 1.05 + 1e-6


@pytest.mark.parametrize(
    ("kind", "extra", "source", "kw", "words"),
    [
        ("capacitors", "", "pu=1.045", 900, "a switched capacitor"),
        ("regulators", "", "pu=1.045", 1000, "a regulator"),
        ("conductors", "", "pu=1.045", 1500, "km of big"),
        ("setting_cost", OPEN_CAPACITOR, "pu=1.045", 900, "close capacitor old"),
        ("setting_cost", REGULATOR, "pu=1.045", 900, "raise the set point"),
        ("setting_cost", "", "pu=1.03", 500, "raise the substation"),
    ],
)
def test_each_kind_of_support_holds_in_plain_opendss(tmp_path, kind, extra, source, kw, words):
    answer = ask(write_case(tmp_path, kind, extra=extra, source=source), "n8", kw)
    feeder, upgrade = tmp_path / "rural.dss", answer["upgrade"]
    assert plain_voltages(feeder, (), [("n8", answer["firm_kw"])])[0] >= LOW
    assert plain_voltages(feeder, (), [("n8", 1.01 * answer["firm_kw"])])[0] < LOW
    assert any(words in name for name in upgrade["projects"])
    prices = {each["name"]: each["cost"] for each in answer["proposed_projects"]}
    assert upgrade["cost"] == pytest.approx(sum(prices[name] for name in upgrade["projects"]))
    steps = [(each["cost"], each["kw"]) for each in answer["steps"]]
    assert (steps[0], steps[-1]) == ((0, answer["firm_kw"]), (upgrade["cost"], kw))
    assert all(a < b for column in zip(*steps, strict=True) for a, b in pairwise(column))
    for each in answer["steps"]:
        edits = edits_of(answer, each["projects"])
        assert plain_voltages(feeder, edits, [("n8", each["kw"])])[0] >= LOW
        # Nothing that is bought does harm with no load at the bus, even in a light hour.
        assert max(plain_voltages(feeder, edits, (), at)[1] for at in (1, 0.6, 0.25)) <= HIGH
    written = plain_voltages(feeder, [f'Redirect "{tmp_path / "out" / "connection.dss"}"'])
    edits = edits_of(answer, upgrade["projects"])
    assert written == pytest.approx(plain_voltages(feeder, edits, [("n8", kw)]), abs=1e-6)


def test_one_span_fewer_would_not_do(tmp_path):
    answer = ask(write_case(tmp_path, "conductors"), "n8", 1500)
    edits = edits_of(answer, answer["upgrade"]["projects"])
    # The spans are alike, and the first carry the most, so the same less the last is next best.
    assert plain_voltages(tmp_path / "rural.dss", edits[:-1], [("n8", 1500)])[0] < LOW
    assert answer["upgrade"]["cost"] == pytest.approx(150_000 * (len(edits) - 1))


def test_measures_are_combined_where_none_does_alone(tmp_path):
    answer = ask(write_case(tmp_path, "regulators", "capacitors", "conductors"), "n8", 2600)
    names = answer["upgrade"]["projects"]
    assert len(names) > 1
    low, high = plain_voltages(tmp_path / "rural.dss", edits_of(answer, names), [("n8", 2600)])
    assert LOW <= low < high <= HIGH


def test_with_no_upgrade_it_names_what_remains(tmp_path, capsys):
    answer = ask(write_case(tmp_path, "capacitors"), "n8", 9000)
    last, shown = answer["steps"][-1], capsys.readouterr().out
    assert answer["upgrade"] is None
    assert (last["limited_by"], last["element"]) == ("voltage_min", "n8")
    assert last["kw"] > answer["firm_kw"]
    assert len(shown.splitlines()) <= 10
    assert "Low voltage at n8" in shown
    assert "Low voltage at n8" in (tmp_path / "out/connection.html").read_text(encoding="utf-8")
    assert "this is the firm" in (tmp_path / "out/connection.dss").read_text()


def test_a_load_that_fits_costs_nothing_and_a_bare_feeder_gets_prices(tmp_path):
    (feeder := tmp_path / "rural.dss").write_text(feeder_text(REGULATOR))
    small, large = connect(feeder, "N8", 50), connect(feeder, "n8", 2000)
    assert (small.firm_kw, small.limited_by, small.upgrade.cost) == (50, "nothing", 0)
    assert large.upgrade.cost > 0
    assert any("placeholders" in each for each in large.warnings)
    [free] = map_capacity(feeder, buses=["n8"], free_controls=True).buses
    assert large.acting_kw == pytest.approx(free.kw, rel=0.005)
    assert large.acting_kw > 1.05 * large.firm_kw


def test_the_scenarios_own_project_is_searched_too(tmp_path):
    own = {"name": "mine", "cost": 7, "edits": ["Edit Vsource.source pu=1.045"]}
    path = write_case(tmp_path, source="pu=1.03", upgrades={"projects": [own]})
    assert ask(path, "n8", 500)["upgrade"] == {"cost": 7, "replacements": [], "projects": ["mine"]}


@pytest.mark.parametrize(
    ("bus", "kw", "words"),
    [
        ("n88", "0", ["no bus 'n88'", "'n8'", "0 kW cannot be studied"]),
        ("n8", "-5", ["Generation is not studied"]),
        ("n8", "nan", ["cannot be studied"]),
        ("n8.1.2.3", "5", ["Leave out the phases"]),
        ("lost", "5", ["'lost' has no energised phase"]),
    ],
)
def test_bad_requests_are_refused_with_all_their_faults(tmp_path, capsys, bus, kw, words):
    path = write_case(tmp_path, extra="New Line.cut bus1=n8 bus2=lost\nOpen Line.cut 1\n")
    out = tmp_path / "out"
    assert (
        run_command_line(["connect", str(path), "--bus", bus, "--kw", kw, "--out", str(out)]) == 2
    )
    shown = capsys.readouterr().err
    assert all(each in shown for each in words)
    assert not (out / "connection.json").exists()


def test_an_item_for_another_voltage_is_named_and_not_used(tmp_path):
    item = {"name": "big", "kvar": 900, "cost": 1, "kv": 34.5}
    answer = ask(
        write_case(tmp_path, upgrades={"voltage_support": {"capacitors": [item]}}), "n8", 900
    )
    assert answer["upgrade"] is None
    assert any("capacitors.0: this is for 34.5 kV" in each for each in answer["warnings"])


def test_an_edited_answer_is_not_overwritten(tmp_path):
    ask(path := write_case(tmp_path), "n8", 10)
    (tmp_path / "out/connection.dss").write_text("! mine")
    words = ["connect", str(path), "--bus", "n8", "--kw", "20", "--out", str(tmp_path / "out")]
    assert run_command_line(words) == 2
    assert ask(path, "n8", 20, "--force")["kw"] == 20


def test_the_stated_answer_on_mainstreet(shared):
    answer = connect(shared / "targets/mainstreet.yaml", "mall", 600)
    assert answer.firm_kw == pytest.approx(112.6, rel=0.01)
    assert [each.cost for each in answer.steps] == pytest.approx([0, 18_000, 24_000, 84_000])


def test_a_closed_capacitor_may_warm_an_overloaded_transformer_a_little(shared):
    answer = connect(shared / "targets/prices.yaml", "63639", 1500)
    assert (answer.firm_kw, answer.upgrade.cost) == (pytest.approx(850, rel=0.01), 2000)


def plan_case(tmp_path, *kinds, **keys):
    (tmp_path / "sites.csv").write_text(
        "site,bus,min,max,cost\nFar,n8,1,20,1000\nMid,n5,1,2,1000\n"
    )
    plan = {
        "candidates": {"path": "sites.csv"},
        "chargers": [{"name": "fast", "kw": 100, "cost": 10_000}],
        "service_radius_m": 0,
        "priority": {"method": "uniform"},
    }
    path, out = write_case(tmp_path, *kinds, **plan, **keys), tmp_path / "plan"
    assert run_command_line(["run", str(path), "--out", str(out)]) == 0
    return path, out, json.loads((out / "result.json").read_bytes())


def test_a_run_buys_support_to_meet_its_demand_and_its_files_verify(tmp_path):
    path, out, result = plan_case(
        tmp_path, "capacitors", "regulators", demand={"chargers": 9}, objective="least_cost"
    )
    assert (result["status"], result["cost"]) == ("optimal", 90_000 + 1000 + 15_000)
    loads = [(each["bus"], each["kw"]) for each in result["stations"]]
    edits = edits_of(result, result["projects"])
    assert plain_voltages(tmp_path / "rural.dss", edits, loads)[0] >= LOW
    assert any("best among those" in each for each in result["assumptions"])
    for name in ("result.json", "stations.csv"):
        assert run_command_line(["verify", str(path), str(out / name)]) == 0
    # Listed as the scenario's own, the proposals give the same answer.
    again = plan_case(
        tmp_path,
        demand={"chargers": 9},
        objective="least_cost",
        upgrades={"projects": result["proposed_projects"]},
    )[2]
    assert (again["cost"], again["projects"]) == (result["cost"], result["projects"])


@pytest.mark.parametrize("kind", ["capacitors", "conductors"])
def test_a_run_spends_what_is_left_of_its_budget_on_more_chargers(tmp_path, kind):
    keys = {"demand": {"chargers": 0}, "costs": {"budget": 350_000}}
    without, result = (plan_case(tmp_path, *kinds, **keys)[2] for kinds in ((), (kind,)))
    assert result["chargers"] > without["chargers"]
    assert without["explanation"]["reliefs"]
    assert not result["explanation"]["reliefs"]


def test_nothing_is_proposed_where_no_voltage_binds(tmp_path):
    result = plan_case(tmp_path, "capacitors", demand={"chargers": 2}, objective="least_cost")[2]
    assert result["proposed_projects"] == []


def test_each_hourly_limit_is_just_under_bisection(tmp_path):
    random, rows = Random(1), ["time,load_scale"]
    loads = {
        (month, day, hour): round(random.uniform(0.3, 1.0), 3)
        for month, day in ((1, 30), (1, 31), (2, 1))
        for hour in range(0, 24, 2)
    }
    rows += (f"2025-{m:02}-{d:02} {h:02}:00,{load}" for (m, d, h), load in loads.items())
    (tmp_path / "load.csv").write_text("\n".join(rows))
    answer = ask(
        write_case(tmp_path, "conductors", extra=REGULATOR, profile={"path": "load.csv"}),
        "n8",
        850,
    )
    with (tmp_path / "out/schedule.csv").open() as file:
        ours = {(int(at["month"]), int(at["hour"])): float(at["kw"]) for at in csv.DictReader(file)}
    theirs = {}
    for (month, _, hour), load in loads.items():
        plain = PlainFeeder([f'Redirect "{tmp_path / "rural.dss"}"', f"Set loadmult={load}"])
        theirs[month, hour] = min(theirs.get((month, hour), 850), plain.bisect("n8", 1e-4)[0])
    assert ours.keys() == theirs.keys()
    assert all(0.99 * theirs[cell] <= ours[cell] <= theirs[cell] for cell in ours)
    by_row = [ours[month, hour] for month, _, hour in loads]
    assert 0 < answer["limited_hours"] == 2 * sum(kw < 850 for kw in by_row) < 2 * len(by_row)
    assert answer["energy_share"] == pytest.approx(sum(by_row) / len(by_row) / 850)
    assert answer["firm_kw"] == pytest.approx(min(by_row), rel=0.004)
    edits = edits_of(answer, answer["upgrade"]["projects"])
    for load in sorted(loads.values())[::-6]:
        assert plain_voltages(tmp_path / "rural.dss", edits, [("n8", 850)], load)[0] >= LOW
    ask(write_case(tmp_path), "n8", 10)
    assert not (tmp_path / "out/schedule.csv").exists()
