import json
import re

import numpy as np
import pytest

from grideco.compiler.inputs.demand.city import read_city
from grideco.compiler.inputs.demand.total import feeder_demand
from grideco.spec.scenario.load import load_demand_study
from grideco.spec.sites.table import Site
from tests.spec.helpers import assert_one_fault, faults_of, write

A, B, C = "06001000100", "06001000200", "06001000300"
PEOPLE = f"""\
GEOID,homes,poor,rich,renters
{A},1000,100,500,0
{B},2000,1000,200,800
{C},500,150,150,NA
"""
SPLIT = PEOPLE.replace("GEOID", "state,county,tract").replace("06001", "06,001,")
LONG = "GEOID,variable,estimate,moe\n" + "".join(
    f"{cells[0]},{name},{cells[k]},{k}\n"
    for k, name in enumerate(("homes", "poor", "rich", "renters"), start=1)
    for cells in (line.split(",") for line in PEOPLE.splitlines()[1:])
)
KERBS = f"tract,kerb\n{C},4\n{B},5.9\n{A},20\n"
STUDY = """\
demand:
  source: census
  tables: [people.csv, kerbs.csv]
  households: homes
  ports_per_1000_households: 3
  capacity: kerb
  indicators:
    high_income: rich / homes
    low_income: poor / homes
    no_off_street_parking: renters
"""


def square(west, size=1.0):
    return [[west, 40], [west + size, 40], [west + size, 40 + size], [west, 40 + size], [west, 40]]


def polygon(*rings):
    return {"type": "Polygon", "coordinates": rings}


@pytest.fixture
def study(tmp_path):
    features = [
        {
            "type": "Feature",
            "properties": {"GEOID10": block, "land": 2},
            "geometry": polygon(square(k)),
        }
        for k, block in enumerate((A, B, C))
    ]
    write(tmp_path / "g.geojson", json.dumps({"type": "FeatureCollection", "features": features}))

    def load(*overrides, people=PEOPLE, kerbs=KERBS):
        write(tmp_path / "people.csv", people)
        write(tmp_path / "kerbs.csv", kerbs)
        path = write(tmp_path / "study.yaml", STUDY)
        return load_demand_study(path, [f"demand.{override}" for override in overrides])

    return load


def ports(study, sites=()):
    return {block.id: block.ports for block in feeder_demand(study, sites).blocks}


def test_scores_and_allocation_worked_by_hand(study):
    city = read_city(study())
    assert city.demand_score == pytest.approx([1, 0, 0.5])
    assert city.equity_score == pytest.approx([0, 1, 0.5])  # C has only low_income to go on
    assert city.total_ports == 11  # 10.5 rounds up
    assert city.ports(0.85).tolist() == [2, 5, 4]
    assert city.ports(0).tolist() == [11, 0, 0]
    warnings = " ".join(city.warnings)
    assert "demand_score: vehicle_density, ev_adoption" in warnings
    assert f"no_off_street_parking has no value in 1 of 3 blocks ({C})" in warnings


def test_ties_go_to_the_lowest_id_in_any_row_order(study):
    header, *rows = PEOPLE.splitlines()
    overrides = ("indicators={}", "demand_score=1", "equity_score=1", "capacity=4")
    for order in (rows, rows[::-1]):
        assert ports(study(*overrides, people="\n".join([header, *order]))) == {A: 4, B: 4, C: 3}


@pytest.mark.parametrize(
    "people",
    [
        PEOPLE.replace("renters\n", "renters,\nGeography,Total,Poor,Rich,Renters,\n")
        .replace("\n0", "\n1400000US0")
        .replace("GEOID", "GEO_ID"),
        *(PEOPLE.replace("NA", blank) for blank in ("null", "-666666666", "-999", "(X)", "")),
        PEOPLE.replace("\n0", "\n"),
        PEOPLE.replace("homes", " Homes").replace("2000", '"2,000+"'),
        "Table 1\n\n" + PEOPLE.replace(",", ";") + "Total;3500;1250;850;800\n",
        PEOPLE.replace("\n0", "\n14000US0"),
        PEOPLE.replace("\n06001", "\nG0600010").replace("GEOID", "GISJOIN"),
        PEOPLE + "06001,3500,1250,850,800\n6,9000,2000,900,900\n",
        PEOPLE + "16000US0653000,3500,1250,850,800\n0100000US,9000,2000,900,900\n",
        SPLIT,
        SPLIT.replace("06,001,000", "6,1,") + "Total,,,3500,1250,850,800\n",
        re.sub(r"06,001,000(\d)", r"CA,6001,\1.", SPLIT),
        json.dumps([line.split(",") for line in SPLIT.splitlines()]).replace('"NA"', "null"),
        LONG,
        LONG.replace("poor", "Poor", 1),
    ],
)
def test_each_form_gives_the_clean_allocation(study, people):
    clean, city = read_city(study()), read_city(study(people=people))
    assert (city.keys, city.total_ports) == (clean.keys, clean.total_ports)
    assert np.array_equal(city.equity_score, clean.equity_score)
    assert np.array_equal(city.ports(0.85), clean.ports(0.85))


@pytest.mark.parametrize(
    ("overrides", "files", "words"),
    [
        (["capacity=kerbs"], {}, "Did you mean 'kerb'"),
        (["capacity=1"], {}, "can take 3 ports, but there are 11"),
        (["capacity=__import__('os')"], {}, "not a formula"),
        (["alpha=0", "indicators.high_income=null"], {}, "tells the blocks apart"),
        (["blocks=[06001000900]"], {}, "census years"),
        (["service_area=g.geojson"], {}, "no shapes"),
        (["geometry=people.csv"], {}, "has no shapes"),
        ([], {"people": PEOPLE.replace("800", "-1")}, "-1 is negative"),
        ([], {"people": PEOPLE.replace("800", "many")}, "column 'renters': 'many' is not"),
        ([], {"people": PEOPLE.replace(B, A)}, "repeated"),
        ([], {"people": PEOPLE.replace(B, "6.001E+09")}, "rounded the ids"),
        ([], {"kerbs": KERBS.replace("tract", "place")}, "id: COLUMN"),
        ([], {"kerbs": KERBS.replace("00,", "001,")}, "tracts and the others of block groups"),
        ([], {"kerbs": f"tract,kerb,poor\n{A},20,7\n"}, "`people:poor`"),
        ([], {"people": LONG + f"{A},poor,7,1\n"}, "'poor' is repeated for this block"),
        ([], {"people": SPLIT.replace("000200", "two")}, "not the parts of a census id"),
        ([], {"kerbs": "tract,block group,kerb\n100,1,4\n"}, "Add state and county"),
        ([], {"kerbs": '[["tract","kerb"],\n["1"]]'}, "not a list of 2 values"),
        (
            [],
            {"people": PEOPLE.replace("06001", "09110"), "kerbs": KERBS.replace("06001", "9003")},
            "Connecticut",
        ),
    ],
)
def test_faults(study, overrides, files, words):
    assert_one_fault(faults_of(lambda: ports(study(*overrides, **files))), words)


def test_a_column_may_be_chosen_by_its_file_or_come_from_the_geometry(study):
    kerbs = f"tract,homes\n{A},1\n{B},2\n{C},3\n"
    overrides = ("geometry=g.geojson", "households=people:homes", "capacity=kerbs:homes * land")
    city = read_city(study(*overrides, "indicators={minority: poor}", kerbs=kerbs))
    assert (city.capacity.tolist(), city.total_ports) == ([2, 4, 6], 11)


def test_ids_that_do_not_join_are_counted_and_explained(study):
    demand = feeder_demand(study(kerbs=KERBS.replace(C, "06001000301")), ())
    assert [block.ports for block in demand.blocks] == [6, 5, 0]
    assert "kerbs.csv lacks 1 of the 3 blocks" in demand.warnings[0]
    assert "census years" in demand.warnings[0]


def test_the_feeders_blocks_by_list_or_by_candidates(study):
    assert ports(study(f"blocks=[{A}, 1400000US{C}]")) == {A: 2, C: 4}
    inside_a = Site("s", "n", None, 1, 1, 0, block=A + "1001")
    rounded_in_c = Site("t", "n", None, 1, 1, 0, lat=40.5, lon=2.5, block="6.001E+13")
    demand = feeder_demand(
        study("blocks=candidates", "geometry=g.geojson"), [inside_a, rounded_in_c]
    )
    assert [(b.id, b.lon, b.lat) for b in demand.blocks] == [(A, 0.5, 40.5), (C, 2.5, 40.5)]
    assert demand.chargers == 6
    assert "overstates" in demand.warnings[-1]


def test_a_listed_tract_takes_in_its_blocks(study):
    files = {"people": PEOPLE, "kerbs": KERBS}
    for block in (A, B, C):
        files = {name: text.replace(block, block + "1001") for name, text in files.items()}
    assert ports(study(f"blocks=[{B}]", **files)) == {B + "1001": 5}


def test_a_service_area_takes_the_centres_inside_it_but_not_in_its_holes(study, tmp_path):
    hole = [[1.2, 40.2], [1.8, 40.2], [1.8, 40.8], [1.2, 40.8], [1.2, 40.2]]
    area = write(tmp_path / "area.geojson", json.dumps(polygon(square(0, 2.6), hole)))
    served = study("geometry=g.geojson", "service_area=area.geojson")
    assert ports(served) == {A: 2, C: 4}
    assert area in feeder_demand(served, ()).files
    for shape, words in [
        (polygon(square(500_000)), "WGS 84"),
        (polygon(square(0)[:-1]), "malformed"),
        (polygon([[None, 40], *square(0)]), "malformed"),
        (polygon(square(50)), "no block has its centre"),
        ({"type": "Point", "coordinates": [0, 40]}, "no polygon"),
        ([], "no GeoJSON features"),
    ]:
        write(area, json.dumps(shape))
        assert_one_fault(faults_of(ports, served), words)


def test_points_in_a_table_stand_in_for_shapes(study, tmp_path):
    write(tmp_path / "area.geojson", json.dumps(polygon(square(1))))
    kerbs = f"tract,kerb,lat,lon\n{C},4,40.5,2.5\n{B},5,40.5,1.5\n{A},20,,\n"
    demand = feeder_demand(study("service_area=area.geojson", kerbs=kerbs), ())
    assert [(block.id, block.ports) for block in demand.blocks] == [(B, 5)]
    assert f"no shape ({A})" in demand.warnings[-1]


@pytest.mark.parametrize(("inner", "outer"), [("1", ""), ("1001", ""), ("1001", "1")])
@pytest.mark.parametrize("state", ["06", "6", "53"])
def test_a_total_among_its_blocks_is_skipped_and_named(study, state, inner, outer):
    blocks = [state + block[2:] + inner for block in (A, B)]
    total = state + A[2:] + outer
    rows = "".join(f"{block},1000,{k},5,0\n" for k, block in enumerate([total, *blocks]))
    people = "GEOID,homes,poor,rich,renters\n" + rows
    city = read_city(study("tables=[people.csv]", "capacity=9", people=people))
    assert (city.ids, city.total_ports) == (blocks, 6)
    assert "people.csv:2: skipped the totals" in city.warnings[0] and total in city.warnings[0]


def test_a_later_table_may_hold_finer_areas_too(study):
    assert ports(study(kerbs=KERBS + f"{A}1,3\n")) == {A: 2, B: 5, C: 4}


def test_a_bad_value_in_a_long_table_is_placed_on_its_own_line(study):
    faults = faults_of(read_city, study(people=LONG.replace("rich,200", "rich,x")))
    assert_one_fault(faults, "column 'rich': 'x' is not a number", 9)


def test_the_census_apis_own_json(study, shared):
    path = shared / "data/gis/cb_2014_06_tract_B01003.json"
    keys = ("households=B01003_001E", "capacity=999", "indicators={minority: B01003_001E}")
    city = read_city(study(f"tables=[{path}]", *keys))
    _, *rows = json.loads(path.read_text())
    assert city.ids == ["".join(row[1:]) for row in rows]
    assert city.total_ports == round(sum(int(row[0]) for row in rows) * 0.003)
