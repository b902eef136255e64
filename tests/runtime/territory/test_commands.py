"""Each command on a territory, as a user runs it."""

import csv
import json
import shutil

import pytest

from grideco.runtime.cli.app import run_command_line
from tests.runtime.output.report.support import Page
from tests.runtime.territory.county import solve, write
from tests.support.examples import EXAMPLES

HERE = ("--set", "solver.workers=1")


def grideco(*arguments):
    return run_command_line([*map(str, arguments)])


def rows(path):
    with path.open(newline="", encoding="utf-8-sig") as file:
        return [*csv.DictReader(file)]


@pytest.fixture(scope="module")
def example(tmp_path_factory):
    folder = tmp_path_factory.mktemp("territory")
    assert grideco("init", "--example", "territory", "--out", folder) == 0
    assert grideco("run", folder / "territory.yaml", "--out", folder / "out", *HERE) == 0
    return folder


def test_lots_find_their_feeders_and_the_page_leads_to_each(example):
    stations = rows(example / "out" / "stations.csv")
    feeders = {row["site"]: row["feeder"] for row in stations}
    assert (feeders["Library"], set(feeders.values())) == ("highway", {"river", "ridge", "highway"})
    at_elm = sum(float(row["kw"]) for row in stations if row["feeder"] != "highway")
    assert 250 - 7.2 < at_elm <= 250
    page = Page((example / "out" / "report.html").read_text("utf-8"))
    links = {at["href"] for tag, at in page.elements if tag == "a" and "by_feeder" in at["href"]}
    assert links == {f"by_feeder/{name}/report.html" for name in feeders.values()}
    assert all((example / "out" / link).is_file() for link in links)
    assert "Each feeder is solved apart" in page.text


@pytest.mark.parametrize("name", ["stations.csv", "stations.geojson", "result.json"])
def test_verify_passes_what_a_run_wrote(example, name):
    assert grideco("verify", example / "territory.yaml", example / "out" / name, *HERE) == 0


def test_verify_finds_what_only_the_feeders_together_break(example, tmp_path, capsys):
    plan = tmp_path / "plan.csv"
    plan.write_text("site,chargers\nSchool,12\nClinic,6\nGeneral store,6\nLodge,12\nLibrary,6\n")
    assert grideco("verify", example / "territory.yaml", plan, *HERE) == 1
    assert "259.2 kW" in capsys.readouterr().out
    spare = "substations=[{name: elm, spare_kw: 260}]"
    assert grideco("verify", example / "territory.yaml", plan, *HERE, "--set", spare) == 0


def test_no_capacity_is_above_its_substation_s(example, tmp_path):
    assert grideco("capacity", example / "territory.yaml", "--out", tmp_path, *HERE) == 0
    found = {(at["feeder"], at["bus"]): float(at["kw"]) for at in rows(tmp_path / "capacity.csv")}
    assert found["river", "bridge"] == found["ridge", "saddle"] == 250 < found["highway", "town"]


def test_a_census_and_its_coverage_span_the_feeders(tmp_path):
    assert grideco("init", "--example", "census", "--out", tmp_path) == 0
    (path := tmp_path / "two.yaml").write_text(
        "extends: census.yaml\nfeeder: null\ncandidates: {count: 4}\nservice_radius_m: 0\n"
        "feeders:\n  - {name: a, path: synthetic/residential.dss}\n"
        "  - {name: b, path: synthetic/residential.dss}\n"
    )
    assert grideco("run", path, "--out", tmp_path / "out", *HERE) == 0
    both = json.loads((tmp_path / "out" / "result.json").read_text())
    # The two feeders lie on the same ground, so the town's need is counted once.
    assert both["need"]["need"] == solve(tmp_path / "census.yaml", "candidates.count=4").need.need
    page = Page((tmp_path / "out" / "report.html").read_text("utf-8"))
    assert {"coverage", "demand"} <= {at.get("id") for _, at in page.elements}


def test_every_feeder_that_cannot_be_read_is_named(tmp_path, capsys):
    path = write(tmp_path)
    (tmp_path / "ash.dss").write_text("New Circuit.ash\nNew Lime.a bus1=b\n")
    (tmp_path / "cedar.dss").unlink()
    assert grideco("run", path, "--out", tmp_path / "out") == 2
    said = capsys.readouterr().err
    assert ("ash.dss:2" in said, "cedar.dss" in said, "birch" in said) == (True, True, False)
    assert not (tmp_path / "out").exists()


def test_init_takes_a_folder_with_both_formats(tmp_path):
    shutil.copytree(EXAMPLES / "territory", folder := tmp_path / "feeders")
    lots = "--lots", folder / "lots.csv", "--crs", "EPSG:4326"
    assert grideco("init", folder, *lots, "--out", tmp_path) == 0
    assert (
        grideco("candidates", tmp_path / "scenario.yaml", "--out", tmp_path / "s.csv", *HERE) == 0
    )
    feeders = sorted(row["feeder"] for row in rows(tmp_path / "s.csv"))
    assert feeders == ["ridge"] * 2 + ["river"] * 3


def test_a_shared_substation_with_no_limit_is_warned_of(tmp_path):
    assert grideco("compile", write(tmp_path), "--out", tmp_path) == 0
    warnings = json.loads((tmp_path / "plan.json").read_text())["warnings"]
    assert sum("together to these substations: elm." in each for each in warnings) == 1


@pytest.mark.parametrize("name", ["small", "highway"])
def test_a_territory_of_one_feeder_is_that_feeder_s_own_run(name):
    own = solve(path := EXAMPLES / f"{name}.yaml")
    listed = f"feeders=[{{name: only, path: {EXAMPLES / name / 'feeder.dss'}}}]"
    whole = solve(path, "feeder=null", listed, "solver.workers=1")
    assert (whole.status, whole.cost, whole.projects) == (own.status, own.cost, own.projects)
    assert whole.objective == pytest.approx(own.objective, rel=1e-9)
    assert [at.model_copy(update={"feeder": None}) for at in whole.stations] == [*own.stations]


def test_the_twin_feeders_cost_what_enumeration_finds(shared):
    result = solve(shared / "targets" / "twin.yaml", "solver.workers=1")
    assert (result.status, result.cost) == ("optimal", pytest.approx(220_000))
