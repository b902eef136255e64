"""The GIS layers of a plan, as GDAL reads them."""

import json

import pyogrio.raw
import pyproj
import pytest
import shapely

from grideco.runtime import execute
from grideco.spec import load_scenario
from tests.support.examples import EXAMPLES, SHOP_NETWORK, SHOP_SCENARIO

PLACES = {"source": (1_270_000, 220_000), "mall": (1_273_000, 221_000)}  # state-plane feet


def layer(path):
    about, _, shapes, columns = pyogrio.raw.read(path)
    assert about["crs"] == "EPSG:4326"
    rows = [dict(zip(about["fields"], row, strict=True)) for row in zip(*columns, strict=True)]
    return [row | {"shape": at} for row, at in zip(rows, shapely.from_wkb(shapes), strict=True)]


def plan_in(folder, **overrides):
    places = "".join(f"SetBusXY {bus} {x} {y}\n" for bus, (x, y) in PLACES.items())
    network = SHOP_NETWORK.replace("x0=1.3", "x0=1.3 normamps=5") + "MakeBusList\n" + places
    (folder / "feeder.dss").write_text(network)
    (folder / "sites.csv").write_text("site,bus,max,cost\nShop,shop,60,0\n")
    (folder / "s.yaml").write_text(SHOP_SCENARIO)
    lines = [{"name": "big", "amps": 50, "cost_per_km": 1000}]
    keys = {"version": 3, "upgrades.replacements.lines": lines} | overrides
    result = execute(load_scenario(folder / "s.yaml", keys))
    result.write(folder / "out")
    return result


def test_lines_upgrades_and_limits_lie_where_the_feeder_does(tmp_path):
    result = plan_in(tmp_path, **{"feeder.crs": "EPSG:2285"})
    to_degrees = pyproj.Transformer.from_crs(2285, 4326, always_xy=True).transform
    source, mall = (shapely.Point(to_degrees(*at)) for at in PLACES.values())
    [line] = layer(tmp_path / "out" / "feeder.geojson")
    assert line["shape"].equals_exact(shapely.LineString([source, mall]), 1e-6)
    assert (line["name"], line["rating_amps"], line["upgrade"]) == ("main", 50, "Line.main (big)")
    amps = result.stations[0].kw / 0.985 / 12.47 / 3**0.5
    assert line["loading"] == pytest.approx(amps / 50, rel=0.03) and not line["binds"]
    [work] = layer(tmp_path / "out" / "upgrades.geojson")
    assert (work["kind"], work["cost"]) == ("replacement", 1000)
    assert work["shape"].distance(mall) < 1e-6
    [limit] = (each for each in layer(tmp_path / "out" / "limits.geojson") if each["binds"])
    assert (limit["element"], limit["kind"], limit["sites"]) == ("shop", "transformer", "Shop")
    assert limit["shape"].distance(mall) < 1e-6


def test_coordinates_of_no_known_system_are_never_passed_off_as_degrees(tmp_path):
    plan_in(tmp_path)
    for name in ("feeder", "upgrades", "limits"):
        features = json.loads((tmp_path / "out" / f"{name}.geojson").read_text())["features"]
        assert features and all(each["geometry"] is None for each in features)


def test_a_territory_has_one_layer_with_the_lines_of_all_its_feeders(tmp_path):
    result = execute(load_scenario(EXAMPLES / "territory.yaml", {"solver.workers": 1}))
    result.write(tmp_path)
    lines = layer(tmp_path / "feeder.geojson")
    assert {each["feeder"] for each in lines if each["shape"]} == {"river", "ridge", "highway"}
    assert len(lines) == len(result.table("lines")) and len(repr(result)) < 2000
