"""A plan is read whole or refused, in every format."""

import csv
import io
import json
from pathlib import Path

import openpyxl
import pyogrio.raw
import pytest

from grideco.compiler.study.build import build_problem
from grideco.runtime.checks.verification.matching import (
    match_projects,
    match_stations,
    wrong_figures,
)
from grideco.runtime.checks.verification.plan_file import read_plan_file
from grideco.spec import InputError, load_scenario
from tests.support.examples import SMALL, copy_depot, copy_small

RELEASED = Path(__file__).parents[3] / "released"
PLAN = {("School", "C", "charger"): 6, ("Market", "B", "charger"): 5}
MIXED = {("Shop", "ABC", "level2"): 2, ("Yard", "ABC", "level2"): 3, ("Yard", "ABC", "fast"): 2}


@pytest.fixture(scope="module")
def small():
    return build_problem(load_scenario(SMALL))


@pytest.fixture(scope="module")
def depot(tmp_path_factory):
    sites = "site,bus,min,max,cost,existing_level2", "Shop,shop,1,12,0,2", "Yard,farm,1,10,0,"
    path = copy_depot(tmp_path_factory.mktemp("depot"), *sites)
    return build_problem(load_scenario(path, ["demand={chargers: 1}"]))


def understood(study, path):
    """The chargers by site, phases and type, or the causes of the refusal."""
    try:
        plan = read_plan_file(path, study.scenario, study.sites)
        match_projects(study.scenario, plan.projects, path)
        stations = match_stations(study, plan)
        if faults := wrong_figures(study, plan):
            raise InputError(faults)
    except InputError as error:
        return "\n".join(fault.cause for fault in error.faults)
    return {
        (study.sites[at.site].name, at.phases, at.charger.name): n for at, n in stations.items()
    }


def saved(folder, text, suffix):
    """The table `text`, whose rows end at a slash, in the format of `suffix`."""
    path, text = folder / f"plan.{suffix}", text.replace(" / ", "\n")
    header, *rows = csv.reader(io.StringIO(text))
    rows = [[float(at) if at.replace(".", "", 1).isdigit() else at for at in row] for row in rows]
    records = [dict(zip(header, row, strict=False)) for row in rows]
    point = {"type": "Point", "coordinates": [0, 0]}
    features = [{"type": "Feature", "geometry": point, "properties": each} for each in records]
    layer = json.dumps({"type": "FeatureCollection", "features": features})
    if suffix == "xlsx":
        book = openpyxl.Workbook()
        for row in (header, *rows):
            book.active.append(row)
        book.save(path)
    elif suffix in ("gpkg", "shp"):
        about, _, shapes, values = pyogrio.raw.read(layer.encode())
        names = [name[:10] if suffix == "shp" else name for name in about["fields"]]
        pyogrio.raw.write(path, shapes, values, names, geometry_type="Point", crs="EPSG:4326")
    else:
        texts = {"csv": text, "geojson": layer, "json": json.dumps({"stations": records})}
        path.write_text(texts[suffix], "utf-8")
    return path


FORMATS = pytest.mark.parametrize("suffix", ["csv", "xlsx", "json", "geojson", "gpkg"])


@FORMATS
@pytest.mark.parametrize(
    "text",
    [
        "site,phase,chargers / School,3,6.0 / Market,2.0,5",
        "Number,site,ports,kw,owner / 1,School,6,43.2,City / 2,Market,5,7.2,Grocer",
        "site,chargers,kw,notes / School,6,43,2 bays / Market,5,36, / Total,11,79.2,",
        "site,count / School,6 / Total,6 / Market,5 / Total,5 / Grand total,11",
    ],
)
def test_a_plan_as_people_write_it(tmp_path, small, text, suffix):
    assert understood(small, saved(tmp_path, text, suffix)) == PLAN


@FORMATS
@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("site,chargers,type / School,6,fast", "no type 'fast'"),
        ("site,chargers,chargers_fast / School,6,6", "no type 'fast'"),
        ("site,chargers,service / School,6,pad", "no service 'pad'"),
        ("site,chargers,projects / School,6,new line", "no project 'new line'"),
        ("site,chargers,kw / School,6,300", "draw 43.2 kW"),
        ("site,chargers,existing / School,6,2", "0 such existing chargers, not 2"),
        ("site,chargers,qty / School,6,7", "mean the same thing but differ"),
        ("site,chargers,number / School,6,7", "might change the plan"),
        ("site,chargers,extra / School,6,4", "might change the plan"),
        ("site,chargers,keep / School,6,N", "might change the plan"),
        ("site,chargers,connection / School,6,ABC", "might change the plan"),
        ("site,name,chargers / School,Market,6", "might change the plan"),
        ("site,chargers / School,6 / School,0", "listed twice"),
        ("site,chargers / School,6 / Total,11", "add up to 6 chargers, not 11"),
        ("site,chargers,kw / School,6,43.2 / Total,6,300", "add up to 43.2 kW"),
        ("site,phase,chargers / School,C,6 / Total,A,6", "as a station would"),
        ("site,phase,chargers / School,1 phase,6", "no such phase"),
    ],
)
def test_nothing_that_might_change_the_plan_is_skipped(tmp_path, small, text, cause, suffix):
    assert cause in understood(small, saved(tmp_path, text, suffix))


@pytest.mark.parametrize("suffix", ["csv", "geojson", "shp"])
@pytest.mark.parametrize(
    ("text", "right"),
    [
        ("site,type,chargers,service / Yard,Level 2,3,Pad 500 / Yard,FAST,2,pad-500", MIXED),
        ("site,phases,chargers_level2,chargers_fast,service / Yard,1.2.3,3.0,2,pad-500", MIXED),
        ("site,chargers,chargers_level2,chargers_fast / Yard,4,30.0,4", "add up to 34 chargers"),
        ("site,type,chargers,chargers_level2 / Shop,fast,6,6", "'fast' contradicts"),
        ("site,chargers_level2,chargers_fast / Shop,4,#N/A", "has no value"),
        ("site,chargers_level2,chargers_fast / Yard,,", "has no value"),
        ("site,chargers_level2,fast / Shop,4,2", "might change the plan"),
        ("site,chargers_level2,service / Yard,0,pad-500", "a service but no chargers"),
        ("site,chargers_level2,service / Shop,2,pad-500", "gets no new chargers"),
        ("site,chargers_level2,phase / Shop,2,B", "gets no new chargers"),
    ],
)
def test_types_and_services(tmp_path, depot, text, right, suffix):
    found = understood(depot, saved(tmp_path, text, suffix))
    assert right in found if isinstance(right, str) else found == right


@pytest.mark.parametrize(
    ("above", "below", "is_refused"),
    [
        ("Plan for Market Street\nExported;2024-01-05", "Prepared by the city", False),
        ("", "site;chargers", False),
        ("Library;15", "", True),
        ("Libary;15", "", True),
        ("", "Library annex,A,9", True),
        ("", "# Library 9", True),
        ("", "and 9 at the library", True),
    ],
)
def test_a_line_outside_the_table(tmp_path, small, above, below, is_refused):
    (path := tmp_path / "plan.csv").write_text(
        f"{above}\nsite;chargers\nSchool;6\nMarket;5\n{below}"
    )
    found = understood(small, path)
    assert "outside the table" in found if is_refused else found == PLAN


@pytest.mark.parametrize("state", ["visible", "hidden"])
@pytest.mark.parametrize(("row", "is_refused"), [(("Library", 9), True), (("Years", 9), False)])
def test_another_sheet(tmp_path, small, row, is_refused, state):
    path = saved(tmp_path, "site,chargers / School,6 / Market,5", "xlsx")
    book = openpyxl.load_workbook(path)
    book.create_sheet("More").append(row)
    book["More"].sheet_state = state
    book.save(path)
    found = understood(small, path)
    assert "sheet 'More'" in found if is_refused else found == PLAN


@pytest.mark.parametrize(
    ("station", "top", "cause"),
    [
        (', "by_type": {"charger": 8}', "", "add up to 8 chargers, not 6"),
        (', "by_type": [8]', "", "might change the plan"),
        (', "chargers": 7', "", "given twice"),
        ("", ', "chargers": 7', "add up to 6 chargers, not 7"),
        ("", ', "Projects": ["new line"]', "'Projects' is not read"),
        ("", ', "features": []', "one list of stations"),
    ],
)
def test_an_edited_result(tmp_path, small, station, top, cause):
    path = tmp_path / "result.json"
    path.write_text(f'{{"stations": [{{"site": "School", "chargers": 6{station}}}]{top}}}')
    assert cause in understood(small, path)


@pytest.mark.parametrize(
    "folder", sorted(RELEASED.glob("*/interface.txt")), ids=lambda p: p.parent.name
)
def test_the_files_of_every_release_agree(tmp_path, folder):
    folder = folder.parent
    study = build_problem(load_scenario(folder / "scenario.yaml"))
    book = saved(tmp_path, (folder / "stations.csv").read_text("utf-8-sig"), "xlsx")
    names = "optimal.json", "stations.csv", "stations.geojson"
    first, *others = (understood(study, path) for path in (book, *(folder / at for at in names)))
    assert sum(first.values()) == 11 and others == [first] * 3


def test_names_that_a_spreadsheet_or_a_reader_would_change(tmp_path):
    sites = (f"{name},main,A,1,9,0,44,-100" for name in ("007", "Total", "''=x"))
    study = build_problem(load_scenario(copy_small(tmp_path, *sites)))
    found = understood(study, saved(tmp_path, "site,chargers / '=x,1 / 007,2 / Total,3", "json"))
    assert {key[0]: count for key, count in found.items()} == {"'=x": 1, "007": 2, "Total": 3}


def test_the_demand_and_the_objective_are_shown_as_a_run_shows_them(tmp_path, grideco):
    path = copy_small(tmp_path)
    (tmp_path / "sites.csv").write_text(
        "site,bus,max,cost,block,demand\nNorth,main,2,0,north,6\nSouth,shop,6,0,south,1\n"
    )
    words = "--set", f"candidates.path={tmp_path / 'sites.csv'}", "--set", "service_radius_m=0"
    words += "--set", "demand={source: candidates}", "--set", "priority.method=grid_impact"
    code, ran = grideco("run", path, *words, "--out", tmp_path, "--verbose")
    passed, shown = grideco("verify", path, tmp_path / "result.json", *words)
    objective = json.loads((tmp_path / "result.json").read_text())["objective"]
    assert code == passed == 0 and f"Objective {objective:.6g}" in " ".join(shown.split())
    lines = [line for line in ran.splitlines() if line.startswith("block") or "gets 2 of 6" in line]
    assert len(lines) == 3 and set(lines) <= set(shown.splitlines())


@pytest.mark.parametrize(("chargers", "code"), [(6, 2), (7, 1)])
def test_a_wrong_kw_never_passes_and_hides_no_violation(tmp_path, grideco, chargers, code):
    plan = saved(tmp_path, f"site,chargers,kw / School,{chargers},300 / Market,5,36", "csv")
    found, shown = grideco("verify", SMALL, plan)
    assert found == code and "plan.csv:2: kw is 300" in shown
