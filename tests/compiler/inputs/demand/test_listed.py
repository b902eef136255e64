import pytest

from grideco.compiler.inputs.demand.total import listed_demand
from grideco.spec.scenario.models import Document
from tests.spec.helpers import assert_one_fault, faults_of, read_sites, write


def demand_of(tmp_path, *cells):
    rows = "".join(f"n{number},1,1,{cell}\n" for number, cell in enumerate(cells))
    sites = read_sites(write(tmp_path / "s.csv", "bus,max,cost,block,block demand\n" + rows))
    return listed_demand(Document(), sites)


def test_each_block_counts_once(tmp_path):
    demand = demand_of(tmp_path, "01,5", "01_,5", "01,", "1,2.5")
    assert (demand.chargers, demand.warnings) == (8, ())
    assert [(block.id, block.ports) for block in demand.blocks] == [("01", 5), ("1", 2.5)]


@pytest.mark.parametrize("block", ["9.9001E+14", "990010000000000", ""])
def test_rows_are_summed_where_the_ids_are_lost(tmp_path, block):
    demand = demand_of(tmp_path, f"{block},5", f"{block},5", f"{block},1")
    assert demand.chargers == 11
    assert "summed" in demand.warnings[0]


def test_conflicting_or_absent_demand_is_refused(tmp_path):
    assert_one_fault(faults_of(demand_of, tmp_path, "a,5", "a,6"), "5 on line 2", 3)
    assert_one_fault(faults_of(demand_of, tmp_path, "a,"), "no block demand")


@pytest.mark.parametrize(
    ("name", "chargers", "warnings"),
    [
        ("test_cases/downtown/evcs_seattle_downtown.csv", 71, 1),
        ("test_cases/residential/evcs_seattle_residential.csv", 149, 1),
        ("later/residential_feeder_2.csv", 417, 0),
    ],
)
def test_the_authors_tables(shared, name, chargers, warnings):
    demand = listed_demand(Document(), read_sites(shared / "data/grid-eco" / name))
    assert (demand.chargers, len(demand.warnings)) == (chargers, warnings)
