"""From a feeder and a planner's own layers to a plan, by the command line."""

import csv
import json
import shutil
from pathlib import Path

import pytest
import shapely

from grideco.compiler import compile_scenario
from grideco.compiler.plan.hashes import check_inputs
from grideco.runtime.cli.app import run_command_line
from grideco.runtime.workers.jobs import Packer
from grideco.spec import load_scenario
from tests.spec.helpers import assert_one_fault, faults_of, write
from tests.support.examples import EXAMPLES
from tests.support.jobs import on_a_worker
from tests.support.layers import projected, write_geojson, write_layer

NORTH = "EPSG:2285"
FEET = {"source": (1257000, 230000), "main": (1270100, 230000), "shop": (1271150, 230730)}
DEGREES = {"source": (-100.05, 44), "main": (-100, 44), "shop": (-99.996, 44.002)}
SEATTLE = shapely.Point(-122.330730478, 47.622742772)  # (1271170, 230750) in NORTH
MARKET = shapely.Point(-99.9961, 44.0021)
SCENARIO = """\
feeder: {path: feeder.dss}
demand: {chargers: 0}
costs: {budget: 300000, per_charger: 8600}
service_radius_m: 10
priority: {method: uniform}
"""
AS_POLES = "{source: feeder, poles: %s, coordinate_unit: %s}"
BOTH_KEYS = pytest.mark.parametrize("key", ["{path: %s, coordinate_unit: %s}", AS_POLES])


@pytest.fixture
def cli(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def call(*words, code=0):
        found, said = run_command_line([*map(str, words)]), "".join(capsys.readouterr())
        assert found == code, said
        return said

    return call


def study(candidates, places=DEGREES, lots=None):
    commands = "".join(f"SetBusXY {bus} x={x} y={y}\n" for bus, (x, y) in places.items())
    write(Path("feeder.dss"), (EXAMPLES / "small/feeder.dss").read_text() + commands)
    if lots:
        write(Path("lots.csv"), lots)
    return write(Path("s.yaml"), f"{SCENARIO}candidates: {candidates}\n")


def result():
    return json.loads(Path("out/result.json").read_text())


def stations(*keys):
    return [tuple(station[key] for key in keys) for station in result()["stations"]]


def rows(path):
    return list(csv.DictReader(Path(path).read_text("utf-8-sig").splitlines()))


@BOTH_KEYS
@pytest.mark.parametrize("name", ["lots.csv", "lots.geojson", "lots.kml"])
def test_a_lot_with_no_bus_is_connected_and_its_length_is_shown(cli, key, name):
    path = study(key % (name, "degrees"), lots="name,max,lat,lon\nMarket lot,10,44.0021,-99.9961\n")
    if name != "lots.csv":
        write_layer(Path(name), [MARKET], {"name": ["Market lot"], "max": [10]})
    assert "14 m" in cli("run", path)
    assert stations("site", "bus", "chargers", "connection_m") == [("Market lot", "shop", 9, 13.7)]
    assert rows("out/stations.csv")[0]["connection_m"] == "13.7"
    assert "(14 m away)" in Path("out/report.html").read_text()


@BOTH_KEYS
def test_the_usual_headings_for_spaces_and_cost(cli, key):
    lots = "name,spaces,site_cost,lat,lon\nMarket lot,3,90000,44.0021,-99.9961\n"
    assert "warning" not in cli("run", study(key % ("lots.csv", "degrees"), lots=lots))
    assert stations("chargers", "cost") == [(3, 90000 + 3 * 8600)]


@BOTH_KEYS
def test_unplaced_and_repeated_rows_are_warnings(cli, key):
    lots = "name,max,lat,lon\nCity lot,4,44.0021,-99.9961\nCity lot,4,44.0025,-99.9961\n"
    lots += "City lot,4,44.0025,-99.9961\nB lot,4,44.002,\nC lot,4,0,0\nD lot,4,44.1,-99.9\n"
    said = cli("run", study(key % ("lots.csv", "degrees"), lots=lots))
    assert stations("site") == [("City lot",), ("City lot (2)",)]
    for words in ("City lot (line 4)", "(2) is line 3", "out: B lot, C lot", "out: D lot"):
        assert words in said


def test_no_lot_is_dropped_without_its_name(cli):
    lots = "".join(f"Lot {k},1,40000,{44.002 + k / 2e4},-99.996\n" for k in range(1, 11))
    lots = f"name,max,cost,lat,lon\n{lots}Free city lot,20,0,44.0026,-99.996\n"
    unspaced = ("--set", "service_radius_m=0")
    said = cli("run", study(AS_POLES % ("lots.csv", "degrees"), lots=lots), *unspaced)
    assert "left out: Free city lot" in said and "candidates.count" in said
    far = "".join(f"Far away {k},1,0,44.1,{-99.9 + k / 1e4}\n" for k in range(300))
    said = cli("run", study("{path: lots.csv}", lots=lots + far), *unspaced)
    assert result()["chargers"] == 14 and "result.json and report have the rest" in said
    assert all(f"Far away {k} (" in " ".join(result()["warnings"]) for k in range(300))


def test_degrees_that_are_said_to_be_feet_are_refused(cli):
    lots = "site,bus,max,cost,Y,X\nA,main,9,1,44.0003,-100.0004\nB,shop,9,1,44.002,-99.996\n"
    path = study("{path: lots.csv, coordinate_unit: ft}", FEET, lots)
    assert "look like longitude and latitude" in cli("run", path, code=2)
    path = study("{path: lots.csv, coordinate_unit: ft}", {}, lots)
    assert "all on one spot" in cli("candidates", path)


def test_a_site_far_from_its_bus_is_named_and_one_with_no_place_takes_its_bus(cli):
    lots = "site,bus,max,cost,lat,lon\nMarket,shop,9,1,44.202,-99.996\nSchool,main,6,1,,\n"
    said = cli("candidates", study("{path: lots.csv}", lots=lots))
    assert "Market (22.2 km)" in said and "take their bus's: School" in said


@BOTH_KEYS
def test_lots_in_degrees_meet_a_feeder_in_feet(cli, key):
    lots = f"name,max,lat,lon\nMarket lot,10,{SEATTLE.y},{SEATTLE.x}\n"
    path = study(key % ("lots.csv", "ft"), FEET, lots)
    assert "feeder.crs" in cli("run", path, code=2)
    cli("run", path, "--set", "feeder.crs=2285")
    assert stations("bus", "connection_m") == [("shop", 8.6)]  # 20·√2 feet
    assert result()["view"]["bus_unit"] == "degrees"


@pytest.mark.parametrize(
    ("crs", "places", "words"),
    [
        ("EPSG:4326", FEET, "which is in degrees"),
        ("EPSG:27700", FEET, "outside its area"),
        ("EPSG:32148", FEET, "outside its area"),  # the same zone in metres
        ("EPSG:2286", FEET, "the nearest site, a, is"),  # the next zone
        (NORTH, DEGREES, "look like longitude and latitude"),
        ("EPSG:99999", FEET, "not a known coordinate system"),
        ("state plane", FEET, "not a coordinate system"),
    ],
)
def test_a_wrong_system_is_caught(cli, crs, places, words):
    path = study("{path: lots.csv}", places, f"name,lat,lon\na,{SEATTLE.y},{SEATTLE.x}\n")
    assert words in cli("run", path, "--set", f"feeder.crs={crs}", code=2)


@pytest.mark.parametrize("crs", ["null", NORTH])
@pytest.mark.parametrize(
    ("heading", "cells"),
    [
        ("X,Y", "1271170,230750"),
        ("POINT_X,POINT_Y", "1271170,230750"),
        ("WKT", "POINT (1271170 230750)"),
    ],
)
def test_outputs_overlay_a_table_in_feet_and_read_back(cli, crs, heading, cells):
    lots, placed = f"OBJECTID,name,max,{heading}\n1,Market lot,10,{cells}\n", f"feeder.crs={crs}"
    path = study(AS_POLES % ("lots.csv", "ft"), FEET, lots)
    assert ("get no points" in cli("run", path, "--set", placed)) == (crs != NORTH)
    (feature,) = json.loads(Path("out/stations.geojson").read_text())["features"]
    point = {"type": "Point", "coordinates": pytest.approx([SEATTLE.x, SEATTLE.y], abs=1e-7, rel=0)}
    assert feature["geometry"] == (point if crs == NORTH else None)
    cli("candidates", path, "--set", placed)
    for (row,) in map(rows, ("out/stations.csv", "out/candidates.csv")):
        assert [float(row[key]) for key in ("x_ft", "y_ft", "connection_m")] == [
            1271170,
            230750,
            8.6,
        ]
        if crs != NORTH:  # as the first release wrote them
            assert [float(row["x_m"]), float(row["y_m"])] == pytest.approx([387452.616, 70332.6])
    listed = ("--set", placed, "--set", "candidates.path=out/candidates.csv")
    for plan in ("out/stations.csv", "out/stations.geojson"):
        assert "not read" not in cli("verify", path, plan, *listed)


def census(geometry):
    write(Path("acs.csv"), "GEOID,poor\n060014001001,100\n060014001002,10\n")
    shapes = [SEATTLE.buffer(0.01), shapely.Point(-122.2, 47.6).buffer(0.01)]
    write_layer(Path(geometry), shapes, {"GEOID": ["060014001001", "060014001002"]}, "EPSG:3857")
    return (
        f"demand={{source: census, tables: [acs.csv], geometry: {geometry}, total_ports: 3, "
        "capacity: 9, indicators: {low_income: poor}}"
    )


def test_sites_in_feet_find_their_census_blocks(cli):
    lots = "site,bus,max,cost,x_ft,y_ft\nMarket,shop,10,30000,1271150,230730\n"
    words = ["demand", study("{path: lots.csv}", FEET, lots), "--set", census("blocks.shp")]
    assert "x and y cannot be matched" in cli(*words, code=2)
    assert "1 block group needs 3 chargers" in cli(*words, "--set", f"feeder.crs={NORTH}")
    first = json.loads(Path("out/demand.geojson").read_text())["features"][0]["geometry"]
    assert shapely.geometry.shape(first).contains(SEATTLE)
    Path("blocks.dbf").unlink()
    assert "export GeoJSON in EPSG:4326" in cli(*words, code=2)


def test_a_shapefiles_parts_are_hashed_and_travel_with_a_job(cli, tmp_path):
    write_layer(Path("lots.shp"), [SEATTLE], {"name": ["Market lot"]}, NORTH)
    path = study("{path: lots.shp}", FEET)
    scenario = load_scenario(path, [f"feeder.crs={NORTH}", census("blocks.shp")])
    sealed = Packer().job(scenario).sealed()
    (tmp_path / "away").mkdir()
    parts = [*tmp_path.glob("lots.*"), *tmp_path.glob("blocks.*")]
    for part in parts:
        shutil.move(part, "away")
    plan = on_a_worker(sealed, tmp_path)
    assert (plan.scope.sites, plan.scope.demand) == (1, 3)
    for part in parts:
        shutil.move(tmp_path / "away" / part.name, part)
    Path("lots.cpg").unlink()
    inputs = compile_scenario(scenario).inputs
    for name, words in [("lots.prj", "has changed"), ("blocks.dbf", "has changed")]:
        content = Path(name).read_bytes()
        write(Path(name), content + b" ")
        assert_one_fault(faults_of(check_inputs, inputs), words)
        write(Path(name), content)
    write(Path("lots.cpg"), "1252")
    assert_one_fault(faults_of(check_inputs, inputs), "has appeared")


def test_init_goes_from_a_feeder_and_a_layer_to_a_scenario_that_runs(cli):
    study("{}", FEET)
    write_layer(Path("city.gpkg"), [SEATTLE.buffer(1e-5)], {"name": ["Market"]}, layer="lots")
    write_layer(Path("city.gpkg"), [SEATTLE], {"name": ["Oak"]}, layer="trees")
    words = ["init", "feeder.dss", "--lots", "city.gpkg", "--out", "study"]
    assert "--layer" in cli(*words, code=2)
    assert "--crs" in cli(*words, "--layer", "lots", code=2)
    assert "--distance" in cli(*words, "--layer", "lots", "--crs", NORTH, "--distance", 2, code=2)
    assert not Path("study").exists()
    cli(*words, "--layer", "lots", "--crs", "2285")
    cli("run", "study/scenario.yaml")
    assert stations("site", "bus") == [("Market", "shop")]
    cli("init", "feeder.dss", "--crs", NORTH)
    cli("candidates", "scenario.yaml")
    shop = rows("out/candidates.csv")[0]
    at = projected(shapely.Point(float(shop["lon"]), float(shop["lat"])), NORTH)
    assert (at.x, at.y) == pytest.approx(FEET[shop["bus"]], abs=0.01, rel=0)


def test_init_takes_the_headings_that_a_layer_needs(cli):
    study("{}")
    cells = {"name": "Market", "NUM_SPC": 3, "COST": "Free", "PHASE": 2}
    write_geojson(Path("lots.geojson"), (cells, MARKET))
    words = ["init", "feeder.dss", "--lots", "lots.geojson"]
    assert cli(*words, code=2).count("--column") == 2
    assert "The roles are" in cli(*words, "--column", "spaces=NUM_SPC", code=2)
    assert "Did you mean 'NUM_SPC'" in cli(*words, "--column", "max=NUM_SP", code=2)
    cli(*words, "--column", "max=NUM_SPC", "--column", "cost=", "--column", "phase=null")
    cli("run", "scenario.yaml")
    assert stations("site", "chargers", "cost") == [("Market", 3, 50000 + 3 * 8600)]


def test_a_layer_places_the_buses(cli):
    write_geojson(Path("buses.geojson"), ({"bus": "SHOP"}, shapely.Point(DEGREES["shop"])))
    lots = "name,lat,lon\nMarket,44.0021,-99.9961\n"
    cli("candidates", study("{path: lots.csv, coordinates: buses.geojson}", {}, lots))
    assert rows("out/candidates.csv")[0]["connection_m"] == "13.7"


def test_the_census_bureaus_zipped_shapefile_joins_its_apis_rows(cli, shared):
    folder = shared / "data/gis"
    write_geojson(Path("area.geojson"), ({}, shapely.box(-122.52, 37.70, -122.35, 37.83)))
    demand = {
        "source": "census",
        "tables": [str(folder / "cb_2014_06_tract_B01003.json")],
        "geometry": str(folder / "cb_2014_06_tract_500k.zip"),
        "service_area": "area.geojson",
        "total_ports": 5000,
        "capacity": 10,
        "alpha": 0,
        "demand_score": "B01003_001E / ALAND",
    }
    cli("demand", write(Path("d.yaml"), json.dumps({"demand": demand})))
    blocks = rows("out/demand.csv")
    served = [row["block"][:5] for row in blocks if row["in_feeder"] == "1"]
    assert len(blocks) == 8057 and served.count("06075") > 190 > 10 * served.count("06081")
