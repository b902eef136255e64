"""Which column holds what, and what its cells mean."""

import json

import pytest

from grideco.spec import load_scenario
from grideco.spec.scenario.siting import CandidatesSpec
from grideco.spec.sites.fields import COLUMNS
from grideco.spec.sites.table import read_candidates
from tests.spec.helpers import assert_one_fault, write

STATIONS = (
    "Station Name,Latitude,Longitude,ID,Access Code,EV Level2 EVSE Num\n"
    "Garage,44.0002,-100,101,public,4\nGarage,44.0002,-100,102,private,3\n"
)


@pytest.fixture
def read(tmp_path):
    def read(text, types=(), **columns):
        path = write(tmp_path / "sites.txt", text)
        return read_candidates(
            CandidatesSpec(path=path, columns=columns), None, types=types, weighted=True
        )

    return read


def layer(*rows):
    point = {"type": "Point", "coordinates": [-100, 44]}
    features = [{"type": "Feature", "geometry": point, "properties": row} for row in rows]
    return json.dumps({"type": "FeatureCollection", "features": features})


@pytest.mark.parametrize("axes", [("lat", "lon"), ("x", "y")])
def test_every_column_can_be_given_another_heading(read, axes):
    cells = {"site": "Mill", "bus": "b", "phase": "A", "min": 2, "max": 9, "cost": 5, "block": 7}
    cells |= {"demand": 3, "zone": "N", "existing": 1, "connection_m": 8, "weight": 2}
    cells |= {"feeder": "north"}
    assert {*cells, "lat", "lon", "x", "y"} == {column.key for column in COLUMNS.values()}
    cells |= dict.fromkeys(axes, 44)
    row = ",".join(map(str, cells.values()))
    names = {key: f"F{k}" for k, key in enumerate(cells)}
    usual, renamed = (",".join(each) + f"\n{row}\n" for each in (cells, names.values()))
    assert not (table := read(renamed, **names)).faults
    assert table.sites == read(usual).sites and table.sites[0].connection_m == 8


def test_coordinates_that_are_named_win(read):
    (site,) = read(layer({"N": 45.5, "E": -101.5}), lat="N", lon="E").sites
    assert (site.lat, site.lon) == (45.5, -101.5)
    (site,) = read("lat,lon,X (ft),Y (ft)\n44,-100,1000,2000\n", x="X (ft)", y="Y (ft)").sites
    assert (site.lat, site.x, site.y) == (None, 304.8, 609.6)


def test_built_chargers_under_another_heading(read):
    table = read(STATIONS, existing="EV Level2 EVSE Num")
    assert [site.existing_total for site in table.sites] == [4, 3]
    table = read(STATIONS, ["Level 2", "dc"], existing_level2="EV Level2 EVSE Num")
    assert [site.existing for site in table.sites] == [(("Level 2", 4),), (("Level 2", 3),)]
    assert_one_fault(read(STATIONS, ["dc"], existing_ac="ID").faults, "names no type")
    assert_one_fault(read(STATIONS, existing_ac="ID").faults, "Write existing.")


@pytest.mark.parametrize("text", ["bus,max,cost,Existing\nb,3,1,lot\n", layer({"EXISTING": "Y"})])
def test_an_existing_column_of_words_is_left_unread(read, text):
    table = read(text)
    assert not table.faults and not table.sites[0].existing
    assert "holds no numbers" in str(table.warnings)


@pytest.mark.parametrize("heading", ["Existing", "Existing use"])
def test_an_existing_column_can_be_left_unread(read, heading):
    text = f"bus,max,cost,{heading}\nb,3,1,2 sheds\n"
    assert_one_fault(read(text, ["dc"]).faults, "set existing to null")
    assert not (table := read(text, ["dc"], existing=None)).faults and not table.sites[0].existing


def test_only_a_row_that_is_the_same_throughout_is_a_repeat(read):
    assert [site.name for site in read(STATIONS).sites] == ["Garage", "Garage (2)"]
    assert len(read(STATIONS.replace("102,private,3", "101,public,4")).sites) == 1
    assert len(read(layer({"name": "a", "OBJECTID": 1}, {"name": "a", "OBJECTID": 2})).sites) == 1


def test_a_closed_site_may_keep_its_minimum_and_have_no_cost(read):
    table = read("bus,min,max,cost\na,4,0,20000\nb,4,0,\n")
    assert not table.faults and [site.maximum for site in table.sites] == [0, 0]


@pytest.mark.parametrize(
    ("text", "cost", "is_warned_of"),
    [
        ("bus,max,cost\nb,3,€ 15.000\n", 15000, False),
        ("bus;max;cost;lat;lon\nb;3;$15,000;44,5;-100,5\n", 15000, False),
        (layer({"cost": "50.000 €", "area": "2.5"}), 50000, False),
        ("bus,max,cost\nb,3,15.000\nc,3,1.200.000\n", 15000, False),
        ("bus,max,cost\nb,3,15.000\nc,3,1200.000\n", 15, False),
        ("bus,max,cost\nb,3,1.125\n", 1.125, True),
        ("bus,max,cost\nb,3,15.000\n", None, False),
        ("bus;max;cost;lat;lon\nb;3;15.000;44.5;-100.5\n", None, False),
        ("bus;max;cost;lat;lon\nb;3;15,000;44,5;-100,5\n", None, False),
        ("bus,max,cost\nb,3,€ 15.000\nc,3,€ 2.50\n", None, False),
        (layer({"cost": "50.000"}), None, False),
    ],
)
def test_a_price_is_never_given_three_decimals_unasked(read, text, cost, is_warned_of):
    table = read(text)
    if cost is None:
        assert_one_fault(table.faults, "may mean")
    else:
        assert not table.faults and table.sites[0].cost == cost
    assert ("three decimals" in str(table.warnings)) == is_warned_of


@pytest.mark.parametrize(
    "text",
    ["bus;max;cost;lat;lon\nb;1.000;1;44.5;-100.5\n", "bus,max,cost\nb,1.000,1\nc,800,1\n"],
)
def test_a_point_that_may_separate_thousands_gets_a_warning(read, text):
    assert "'1.000' in the column 'max' is read as having three" in str(read(text).warnings)


def test_a_point_in_a_scenarios_money_and_counts(tmp_path):
    write(tmp_path / "f.dss", "")
    path = write(
        tmp_path / "s.yaml",
        "feeder: {path: f.dss}\ncandidates: {source: feeder}\ndemand: {chargers: 1}\n"
        "costs: {budget: 1.000.000, per_charger: € 8.600}\nservice_radius_m: 0\n"
        "charger: {kw: 7.200}\nlimits: {voltage_max: 1.050}\n",
    )
    scenario = load_scenario(path)
    assert (scenario.costs.budget, scenario.costs.per_charger) == (1e6, 8600)
    assert (scenario.charger.kw, scenario.limits.voltage_max) == (7.2, 1.05)
    assert not scenario._origins.warnings
    for key in ("costs.per_charger", "service_radius_m"):  # a released scenario must still open
        assert "may mean 8.6 or 8600" in load_scenario(path, [f"{key}=8.600"]).warnings[0]
    scenario = load_scenario(path, ["costs.per_charger=8.625"])
    assert scenario.costs.per_charger == 8.625 and "or 8625" in scenario._origins.warnings[0]
