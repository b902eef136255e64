"""What each release wrote and offered still works. A folder here is named by its commit.

Its files were written by that commit, in a folder that the plan and results call /studies/town.
"""

import csv
import json
import re
import shutil
from pathlib import Path

import pytest
import yaml

from grideco.compiler import compile_scenario, load_plan
from grideco.runtime import Result, execute, map_capacity
from grideco.runtime.cli.app import run_command_line
from grideco.spec import load_scenario
from tests.released.interface import interface

RELEASES = sorted(path.parent for path in Path(__file__).parent.glob("*/interface.txt"))


@pytest.fixture(params=RELEASES, ids=lambda folder: folder.name)
def town(request, tmp_path):
    folder = shutil.copytree(request.param, tmp_path.resolve() / "town")
    for path in folder.glob("*.json"):
        text = path.read_text("utf-8").replace("/studies/town", folder.as_posix())
        path.write_text(text, "utf-8")
    return folder


def stored(path):
    return json.loads(path.read_text("utf-8"))


def lost(old, new, key=""):
    """The keys of `old` that `new` lacks or has changed."""
    if isinstance(old, dict) and isinstance(new, dict):
        pairs = [(name, value, new.get(name, ...)) for name, value in old.items()]
    elif isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        pairs = zip(range(len(old)), old, new, strict=True)
    else:
        return [] if old == new else [key]
    return [each for name, was, now in pairs for each in lost(was, now, f"{key}.{name}")]


def assert_same_answer(result, released):
    now = result.model_dump(mode="json")
    for key in ("status", "chargers", "cost", "stations", "scope", "snapshots", "scenario"):
        assert lost(released[key], now[key], key) == []
    for key in released.keys() & {"projects", "types", "zones"}:
        assert lost(released[key], now[key], key) == []
    assert result.objective == pytest.approx(released["objective"])


def test_no_name_command_flag_or_key_has_gone(town):
    released = (town / "interface.txt").read_text("utf-8").splitlines()
    assert "flag grideco run --set" in released
    assert sorted(set(released) - set(interface())) == []


def test_the_scenario_keeps_its_defaults_and_its_answer(town):
    result = execute(compile_scenario(load_scenario(town / "scenario.yaml")))
    assert_same_answer(result, stored(town / "optimal.json"))


def test_the_plan_opens_whole_and_runs(town):
    plan = load_plan(town / "plan.json")
    assert lost(stored(town / "plan.json"), plan.model_dump(mode="json")) == []
    assert_same_answer(execute(plan), stored(town / "optimal.json"))


def test_the_plan_takes_an_override(town):
    words = [
        "run",
        str(town / "plan.json"),
        "--set",
        "demand.chargers=20",
        "--out",
        str(town / "o"),
    ]
    assert run_command_line(words) == 3
    result = Result.model_validate(stored(town / "o" / "result.json"))
    released = stored(town / "infeasible.json")
    assert_same_answer(result, released)
    assert result.diagnosis.max_chargers == released["diagnosis"]["max_chargers"]


@pytest.mark.parametrize(
    ("name", "headline"),
    [
        ("optimal", "<h1>Build 11 chargers at 2 stations"),
        ("infeasible", "<h1>No plan can (place 20|meet the demand)"),
    ],
)
def test_a_result_opens_whole_and_rebuilds_its_report(town, name, headline):
    path = town / f"{name}.json"
    result = Result.model_validate_json(path.read_bytes())
    assert lost(stored(path), result.model_dump(mode="json")) == []
    assert run_command_line(["report", str(path)]) == 0
    assert re.search(headline, (town / "report.html").read_text("utf-8"))


def test_its_untouched_stations_files_are_not_taken_for_edited(town):
    (town / "optimal.json").rename(town / "result.json")
    assert (town / "stations.csv").is_file()
    assert run_command_line(["run", str(town / "scenario.yaml"), "--out", str(town)]) == 0


def test_a_result_is_a_plan_to_verify(town):
    assert (
        run_command_line(["verify", str(town / "scenario.yaml"), str(town / "optimal.json")]) == 0
    )


def test_the_matrix_runs_every_combination(town):
    assert run_command_line(["matrix", str(town / "matrix.yaml"), "--out", str(town / "out")]) == 0
    results = [stored(path) for path in town.glob("out/runs/*/result.json")]
    [entry] = yaml.safe_load((town / "matrix.yaml").read_text("utf-8"))["scenarios"]
    budgets = sorted(each["scenario"]["costs"]["budget"] for each in results)
    assert budgets == entry["vary"]["costs.budget"]
    assert {each["chargers"] for each in results} == {stored(town / "optimal.json")["chargers"]}


@pytest.mark.parametrize(
    "town", [each for each in RELEASES if (each / "capacity.csv").exists()], indirect=True
)
def test_the_capacity_map_keeps_its_columns_and_figures(town):
    def rows(path):
        return list(csv.DictReader(path.read_text("utf-8-sig").splitlines()))

    scenario, released = str(town / "scenario.yaml"), rows(town / "capacity.csv")
    assert run_command_line(["capacity", scenario, "--out", str(town / "map")]) == 0
    now = rows(town / "map" / "capacity.csv")
    assert lost(released, now) == []
    assert list(now[0])[: len(released[0])] == list(released[0])
    assert lost(stored(town / "capacity.geojson"), stored(town / "map" / "capacity.geojson")) == []
    buses = map_capacity(scenario).buses
    assert [{key: str(getattr(bus, key)) for key in released[0]} for bus in buses] == released
