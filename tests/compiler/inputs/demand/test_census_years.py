"""Sites whose block ids are of another census than the tables."""

import pytest

from grideco.compiler.inputs.demand.census import census_demand
from grideco.spec.scenario.load import load_demand_study
from grideco.spec.sites.table import Site
from tests.spec.helpers import write

TRACTS = "GEOID,need,WKT\n" + "".join(
    f'46999000{k}00,{need},"POLYGON(({k} 44,{k + 1} 44,{k + 1} 45,{k} 45,{k} 44))"\n'
    for k, need in ((1, 0.9), (2, 0.5), (3, 0.1))
)
STUDY = (
    "candidates: {path: tracts.csv}\ndemand: {source: census, tables: [tracts.csv], "
    "total_ports: 12, capacity: 8, equity_score: need, demand_score: 1 - need}\n"
)


@pytest.mark.parametrize(
    ("block", "lon", "chargers", "words"),
    [
        ("469990001011004", 1.5, 12, "placed by their coordinates: 469990001011004"),
        ("469990001011004", None, 4, "and add no demand"),
        ("469990003001004", 1.5, 4, "outside the area that their block id names: North"),
    ],
)
def test_an_id_of_another_census_year(tmp_path, block, lon, chargers, words):
    write(tmp_path / "tracts.csv", TRACTS)
    sites = [
        Site("North", "a", None, 1, 10, 0, 44.5, lon, block=block),
        Site("South", "b", None, 1, 10, 0, 44.5, 2.5, block="469990002001002"),
    ]
    demand = census_demand(load_demand_study(write(tmp_path / "s.yaml", STUDY)), sites)
    (warning,) = (each for each in demand.warnings if "census year" in each)
    assert demand.chargers == chargers and words in warning and "one level" not in warning
