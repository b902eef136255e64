import json

import pytest

from grideco.compiler.plan.compile import compile_scenario
from grideco.runtime import execute
from grideco.spec import load_scenario
from tests.spec.helpers import assert_one_fault, faults_of, write
from tests.support.examples import EXAMPLES, study_of

RICH, POOR, FAR = "060014001001000", "060014001002000", "060014002001000"
CENSUS = (
    "{source: census, tables: [acs.csv], total_ports: 6, capacity: room, alpha: 1, "
    "equity_score: poor}"
)


def town(folder, blocks=(RICH, POOR), room=(8, 8, 0)):
    """The cheap site is in the rich block, and the allocation fills the poor one first."""
    rows = zip((RICH, POOR, FAR), (0.1, 0.6, 0.5), room, strict=True)
    write(folder / "acs.csv", "GEOID,poor,room\n" + "".join(f"{a},{b},{c}\n" for a, b, c in rows))
    write(
        folder / "sites.csv",
        "site,bus,phase,max,cost,lat,lon,block,block_demand\n"
        f"Hilltop,main,C,8,10000,44.0,-100.0,{blocks[0]},0\n"
        f"Flats,shop,C,8,20000,44.002,-99.996,{blocks[1]},5.5\n",
    )
    write(
        folder / "s.yaml",
        f"feeder: {{path: {json.dumps(str(EXAMPLES / 'small' / 'feeder.dss'))}}}\n"
        f"demand: {CENSUS}\ncosts: {{budget: 80000, per_charger: 8600}}\n"
        "service_radius_m: 10\npriority: {method: uniform}\ncandidates: {path: sites.csv}\n",
    )
    return folder / "s.yaml"


def run(path, *overrides):
    return execute(compile_scenario(load_scenario(path, overrides)))


def needs(path, *overrides):
    found = study_of(path, *overrides).needs
    return {at.name: (at.chargers, at.unenforced, sorted(at.sites)) for at in found}


@pytest.mark.parametrize("source", ["census", "candidates"])
def test_a_block_that_is_passed_over_is_shown_and_can_be_enforced(tmp_path, source):
    path = town(tmp_path)
    result = run(path, f"demand.source={source}")
    assert [(at.name, at.need, at.chargers, at.enforced) for at in result.zones] == [
        (RICH, 0, 8, False),
        (POOR, 6, 0, False),
    ]
    assert f"{POOR} gets 0 of 6" in result.warnings[-1]
    assert "demand.zones" in result.warnings[-1]

    fair = run(path, f"demand.source={source}", "demand.zones=blocks")
    assert fair.status == "optimal"
    assert [(at.site, at.chargers, at.zone) for at in fair.stations] == [("Flats", 6, POOR)]
    assert not any("demand.zones" in warning for warning in fair.warnings)


def test_an_area_with_no_site_counts_toward_the_total_with_a_warning(tmp_path):
    result = run(town(tmp_path, room=(8, 4, 8)), "demand.blocks=all", "demand.zones=blocks")
    assert [(at.need, at.enforced) for at in result.zones] == [(0, True), (4, True), (2, False)]
    assert result.chargers == 6
    assert f"{FAR} needs 2" in result.warnings[-1]


@pytest.mark.parametrize("blocks", [(RICH, POOR), (RICH[1:], f"1000000US{POOR}")])
def test_blocks_add_up_to_their_groups_and_tracts(tmp_path, blocks):
    path = town(tmp_path, blocks, room=(8, 4, 0))
    assert needs(path, "demand.zones=block_groups") == {
        RICH[:12]: (2, None, [0]),
        POOR[:12]: (4, None, [1]),
    }
    assert needs(path, "demand.zones=tracts") == {RICH[:11]: (6, None, [0, 1])}


def test_a_site_that_names_only_its_tract_serves_all_of_it(tmp_path):
    path = town(tmp_path, (RICH, POOR[:11]), room=(8, 4, 0))
    assert needs(path) == {RICH[:11]: (0, 6, [0, 1])}


def test_a_site_with_no_id_lies_in_the_shape_around_it(tmp_path):
    path = town(tmp_path, (RICH, ""))
    ring = [[-99.998, 44.001], [-99.99, 44.001], [-99.99, 44.01], [-99.998, 44.01]]
    shape = {"type": "Polygon", "coordinates": [[*ring, ring[0]]]}
    features = [{"type": "Feature", "properties": {"GEOID": POOR}, "geometry": shape}]
    write(tmp_path / "g.geojson", json.dumps({"type": "FeatureCollection", "features": features}))
    assert needs(path, "demand.geometry=g.geojson", "demand.zones=blocks")[POOR] == (6, None, [1])


def test_by_zone_sets_one_blocks_need(tmp_path):
    path = town(tmp_path)
    assert needs(path, f"demand.by_zone={{'{POOR[1:]}': 3}}") == {
        RICH: (0, 0, [0]),
        POOR: (3, None, [1]),
    }
    assert needs(path, "demand.zones=blocks", f"demand.by_zone.{POOR}=0")[POOR][0] == 0


def test_zones_need_blocks_and_tracts_need_census_ids(tmp_path):
    path = town(tmp_path, ("north", "south"))
    faults = faults_of(study_of, path, "demand.source=candidates", "demand.zones=tracts")
    assert_one_fault(faults, "not the ids of census tracts")
    faults = faults_of(load_scenario, path, ["demand={chargers: 2, zones: blocks}"])
    assert_one_fault(faults, "a fixed demand has no blocks")
    assert load_scenario(path, ["demand.zones=blocks", "demand.chargers=2"]).demand.zones is None
