import csv
import json
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from shapely import box

from grideco.compiler.inputs.demand.city import read_city
from grideco.compiler.inputs.demand.residents import Residents
from grideco.runtime.cli.app import run_command_line
from grideco.spec import InputError
from grideco.spec.scenario.load import load_demand_study
from tests.runtime.people.town import FEEDER, solve

BLOCKS = """\
GEOID,homes,age<18,lat,lon
469990001001000,10,1,44.000,-100.000
469990001001001,30,6,44.001,-100.000
469990002001000,60,,44.010,-100.000
469990002001001,100,50,44.050,-100.000
"""
TRACTS = "GEOID,poor,all_homes\n46999000100,20,40\n46999000200,16,160\n"
DEMAND = """\
demand:
  source: census
  tables: [blocks.csv, tracts.csv]
  households: homes
  ports_per_1000_households: 50
  capacity: 4
  equity_score: poor / all_homes
  demand_score: homes / 100
"""
PLAN = """\
feeder: {path: town.dss}
candidates: {path: sites.csv, connection: balanced}
costs: {budget: 20000, per_charger: 1000}
service_radius_m: 0
objective: most_need_met
coverage: {groups: {poor: homes * poor / all_homes}}
"""
SITES = """\
site,bus,max,cost,lat,lon,block
Mill,mill,9,0,44.0,-100,469990001001000
Pier,pier,9,0,44.01,-100,469990002001000
"""


@pytest.fixture
def path(tmp_path):
    files = {"blocks.csv": BLOCKS, "tracts.csv": TRACTS, "town.dss": FEEDER, "sites.csv": SITES}
    outline = json.dumps(box(-100.01, 43.99, -99.99, 44.02).__geo_interface__)
    for name, text in (files | {"city.geojson": outline, "s.yaml": DEMAND + PLAN}).items():
        (tmp_path / name).write_text(text)
    return tmp_path / "s.yaml"


def city_of(path, *overrides):
    return read_city(load_demand_study(path, overrides))


def test_blocks_take_their_tracts_shares_and_divide_its_counts(path):
    city = city_of(path, "demand.households=all_homes")
    assert city.equity_score.tolist() == [0.5, 0.5, 0.1, 0.1]
    assert city.total_ports == 10
    assert any("divided equally" in each for each in city.warnings)


def test_a_boundary_leaves_blocks_out_before_the_ports_are_counted(path):
    city = city_of(path, "demand.boundary=city.geojson")
    assert (len(city.ids), city.total_ports) == (3, 5)
    # The tract that the boundary cuts keeps the part of its count that lies inside.
    assert (
        city_of(path, "demand.boundary=city.geojson", "demand.households=all_homes").total_ports
        == 6
    )


@pytest.mark.parametrize(
    ("formula", "values"),
    [
        ("min(homes, 50, 2 * homes)", [10, 30, 50, 50]),
        ("MAX(homes - 20, 0) / 10", [0, 1, 4, 8]),
        ("homes * (homes >= 30) + 1", [1, 31, 61, 101]),
        ("homes - 10 > 2 * 10", [0, 0, 1, 1]),
        ("age<18 / homes", [0.1, 0.2, math.nan, 0.5]),
        ("`age<18` != 6", [1, 0, math.nan, 1]),
        ("max(`age<18`, 2)", [2, 6, math.nan, 50]),
    ],
)
def test_formulas_compare_and_clip(path, formula, values):
    city = city_of(path, f"demand.demand_score={formula}")
    assert city.demand_score == pytest.approx(values, nan_ok=True)


def test_a_thousands_separator_is_not_taken_for_a_second_argument(path):
    with pytest.raises(InputError, match="1,000 may be one number or two"):
        city_of(path, "demand.capacity=min(homes, 1,000)")


def test_the_scores_have_one_spread_at_the_alpha_that_is_printed(path, tmp_path, capsys):
    city = city_of(path)
    alpha = city.summary.even_alpha
    assert np.std((1 - alpha) * city.demand_score) == pytest.approx(
        np.std(alpha * city.equity_score)
    )
    assert run_command_line(["demand", str(path), "--out", str(tmp_path), "--alpha", "0"]) == 0
    assert f"weigh alike at alpha {alpha:.2f}" in capsys.readouterr().out
    assert (tmp_path / "demand.html").read_text("utf-8").count("Map of the demand") == 2


def test_the_report_says_where_the_demand_came_from(path, tmp_path):
    words = (
        "--set",
        "demand.zones=tracts",
        "--set",
        "demand.blocks=all",
        "--out",
        str(tmp_path / "o"),
    )
    assert run_command_line(["run", str(path), *words]) == 0
    page = (tmp_path / "o" / "report.html").read_text("utf-8")
    for each in ("α = 0.85", "city’s 10 ports", "poor / all_homes", "; tract <bdi>46999000100"):
        assert each in page
    with (tmp_path / "o" / "stations.csv").open(encoding="utf-8-sig") as file:
        gets = {row["area"]: row["chargers"] for row in csv.DictReader(file)}
    assert gets == {"46999000100": "8", "46999000200": "2"}
    assert run_command_line(["verify", str(path), str(tmp_path / "o" / "stations.csv")]) == 0


def test_coverage_counts_the_census_blocks_by_default(path):
    everyone, poor = solve(path, "demand.alpha=1", "demand.total_ports=4").coverage
    assert (everyone.people, everyone.covered, poor.people, poor.covered) == (200, 40, 36, 20)


@given(st.floats(0, 790), st.floats(0, 390), st.booleans())
def test_a_polygons_people_are_covered_as_its_area_is(apart, edge, in_degrees):
    """Two circles, whose lens and whose segment beyond a straight edge have known areas."""
    radius, side = 400, 4000
    scale = np.array([111_195 * math.cos(math.radians(60)), 111_195]) if in_degrees else np.ones(2)

    def at(x, y):
        return np.array([x, y]) / scale + [10, 60]

    def segment(distance):
        return radius**2 * math.acos(distance / radius) - distance * math.sqrt(
            radius**2 - distance**2
        )

    shapes = np.array(
        [box(*at(-2000, -2000), *at(2000, 2000)), box(*at(-edge - side, -2000), *at(-edge, 2000))]
    )
    sites = np.array([at(0, 0), at(apart, 0)])
    people = {"all": np.array([side**2, 0.0])}
    residents = Residents(["a", "b"], shapes, in_degrees, people, sites, radius, (), ())
    both = 2 * math.pi * radius**2 - 2 * segment(apart / 2)
    assert residents.covered([0, 1])[0] * side**2 == pytest.approx(both, rel=0.002)
    assert sum(residents.by_sites.values()) == pytest.approx(both, rel=0.002)
    assert residents.by_sites.get((0, 1), 0) == pytest.approx(
        2 * segment(apart / 2), rel=0.01, abs=20
    )
    assert residents.covered([0])[1] * side**2 == pytest.approx(segment(edge), rel=0.01)
