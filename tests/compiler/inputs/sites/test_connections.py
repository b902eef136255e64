import json

import numpy as np
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st
from pyproj import Geod

from grideco.compiler.inputs.sites.distances import Neighbours
from grideco.compiler.study.inputs import read_inputs
from grideco.spec import load_scenario
from grideco.spec.io.tables.places import Place
from grideco.spec.sites.table import Site
from tests.spec.helpers import assert_one_fault, faults_of, write
from tests.support.examples import EXAMPLES

GEOD = Geod(ellps="WGS84")
# Along y = 0: a 15 kVA pole-top unit on phase B, a bare primary bus, and a three-phase pad.
FEEDER = """\
New Circuit.street bus1=source basekv=12.47
New Line.a bus1=source bus2=p1 length=0.1
New Line.b bus1=p1 bus2=p2 length=0.1
New Line.c bus1=p2 bus2=p3 length=0.1
New Transformer.pole phases=1 windings=3 buses=[p1.2 home.1.0 home.0.2] kvs=[7.2 0.12 0.12]
~ kvas=[15 15 15] xhl=2 xht=2 xlt=1.3
New Transformer.pad phases=3 buses=[p3 shop] kvs=[12.47 0.48] kvas=[300 300]
New Load.shop bus1=shop kv=0.48 kw=30
Set VoltageBases=[12.47 0.48 0.208]
CalcVoltageBases
SetBusXY source x=500 y=0
SetBusXY p1 x=1000 y=0
SetBusXY p2 x=1500 y=0
SetBusXY p3 x=1080 y=0
"""
SCENARIO = """\
version: 2
feeder: {path: feeder.dss}
candidates: {path: lots.csv, coordinate_unit: m}
demand: {chargers: 0}
costs: {budget: 1000000, per_charger: 8600}
service_radius_m: 0
"""
SERVICE = (
    "upgrades.services=[{name: p, kva: 500, phases: 3, kv: 0.48, z_percent: 4, x_r: 2, cost: 1}]"
)
FAST = "chargers=[{name: fast, kw: 10, cost: 1, three_phase: true}]"


def connect(folder, lots, *overrides, feeder=FEEDER):
    write(folder / "feeder.dss", feeder)
    write(folder / "lots.csv", lots)
    sites = read_inputs(load_scenario(write(folder / "s.yaml", SCENARIO), overrides)).sites
    return {at.name: (at.bus, at.connection_m) for at in sites.sites}, " ".join(sites.warnings)


def test_the_nearest_service_with_the_phases_and_the_kva(tmp_path):
    lots = "name,min,phase,x,y\nsmall,1,,1010,0\nlarge,3,,1010,0\nthree,1,ABC,1010,0\n"
    lots += "on a,1,A,1010,0\nhuge,50,,1010,0\nbare,1,,1490,0\n"
    found, said = connect(tmp_path, lots, "candidates.max_chargers=60")
    shop = ("shop", 70)
    assert found == {"small": ("home", 10), "large": shop, "three": shop, "on a": shop}
    assert "left out: bare (410 m)" in said and "left out: huge" in said
    assert connect(tmp_path, "name,x,y\na,1010,0\n", FAST)[0] == {"a": shop}


def test_the_primary_where_services_can_be_bought(tmp_path):
    lots = "name,min,x,y\nbare,1,1490,0\nhuge,50,1070,0\nsubstation,1,500,0\n"
    found, said = connect(tmp_path, lots, SERVICE, "candidates.max_chargers=60")
    assert found == {"bare": ("p2", 10), "huge": ("shop", 10)} and "left out: substation" in said


def test_loads_stand_for_services_in_a_model_that_draws_few(tmp_path):
    loads = "".join(f"New Load.{bus} bus1={bus} kv=12.47 kw=9\n" for bus in ("p1", "p2", "p3"))
    found, said = connect(tmp_path, "name,x,y\na,1490,0\n", feeder=FEEDER + loads)
    assert found == {"a": ("p2", 10)} and "cover a new transformer" in said


def test_a_given_bus_stays_and_a_lot_is_measured_from_its_edge(tmp_path):
    long = shapely.box(1100, -5, 1900, 5).wkt
    lots = f'name,bus,max,cost,WKT\ngiven,p2,1,1,POINT (1000 0)\nlong,,1,1,"{long}"\n'
    assert connect(tmp_path, lots)[0] == {"given": ("p2", None), "long": ("shop", 20)}


def test_built_chargers_are_never_lost_for_want_of_a_place(tmp_path):
    lots = "name,existing,x,y\na,0,1010,0\nb,2,,\n"
    assert_one_fault(faults_of(connect, tmp_path, lots), "it has chargers", 3)
    lots = "name,existing,x,y\na,0,1010,0\nb,2,1490,0\n"
    assert_one_fault(faults_of(connect, tmp_path, lots, SERVICE), "Give its bus", 3)
    assert "b and its built chargers (410 m)" in connect(tmp_path, lots)[1]


@settings(max_examples=30, derandomize=True, deadline=None)
@given(st.floats(-180, 180), st.floats(-55, 75), st.integers(0, 1000), st.booleans())
def test_distances_are_the_geodesics(lon, lat, seed, is_lot):
    random = np.random.default_rng(seed)

    def scattered(count, metres):
        turns, lengths = random.uniform(0, 360, count), random.uniform(0, metres, count)
        return np.array(GEOD.fwd([lon] * count, [lat] * count, turns, lengths)[:2]).T

    buses, edge, outline = scattered(12, 900), np.array([[lon, lat]]), None
    if is_lot and abs(lon) < 179:  # a lot that is drawn as a line, with points every 0.2 m
        outline = shapely.LineString([*scattered(1, 200), (lon, lat), *scattered(1, 200)])
        edge = shapely.get_coordinates(shapely.segmentize(outline, 2e-6))
    true = [
        GEOD.inv(*edge.T.tolist(), [x] * len(edge), [y] * len(edge))[2] for x, y in buses.tolist()
    ]
    true = [min(each) for each in true]
    site = Site("s", "", None, 1, 1, 0, lat, lon, outline=outline)
    found = Neighbours([Place(y, x) for x, y in buses]).around(site, 300)
    expected = [k for k in np.argsort(true) if true[k] <= 300] or [np.argmin(true)]
    assert [k for _, k in found] == expected
    assert [metres for metres, _ in found] == pytest.approx([true[k] for k in expected], abs=0.1)


def test_the_example_layer_has_no_buses_and_one_lot_out_of_reach():
    scenario = load_scenario(EXAMPLES / "lots.yaml")
    features = json.loads(scenario.candidates.path.read_text())["features"]
    assert not any("bus" in each["properties"] for each in features)
    sites = read_inputs(scenario).sites
    assert len(sites.sites) == len(features) - 1 and "Fairground lot" in sites.warnings[0]
