"""Plans with types and services, on their way out to files and back in to `verify`."""

import json

import numpy as np
import opendssdirect
import pytest

from tests.support.examples import NO_PROJECTS, copy_depot
from tests.support.plain_stations import StationCase

SITES = (
    "site,bus,min,max,cost,zone,existing_level2",
    "Shop,shop,1,12,15000,town,2",
    "Yard,farm,1,10,30000,country,",
)
SETTINGS = "--set", NO_PROJECTS, "--set", "demand={chargers: 14, by_type: {fast: 2}}"


def test_a_run_s_own_files_are_verified(tmp_path, grideco):
    path, out = copy_depot(tmp_path, *SITES), tmp_path / "out"
    assert grideco("run", path, *SETTINGS, "--set", "costs.budget=null", "--out", out)[0] == 0
    result = json.loads((out / "result.json").read_text())
    for name in ("result.json", "stations.csv"):
        code, shown = grideco("verify", path, out / name, *SETTINGS)
        assert code == 0 and f"{result['cost']:,.0f} of" in shown and "warning" not in shown
    features = json.loads((out / "stations.geojson").read_text())["features"]
    for station, cells in zip(
        result["stations"], (at["properties"] for at in features), strict=True
    ):
        assert (cells["service"], cells["zone"]) == (station["service"], station["zone"])
        assert cells["chargers_fast"] == station["by_type"].get("fast", 0)
        assert cells["existing_level2"] == station["existing"].get("level2", 0)


@pytest.mark.parametrize(
    ("rows", "code", "words"),
    [
        ("Shop,level2,4,\nYard,level2,8,pad-500\nYard,FAST,2,pad-500", 0, "371,600"),
        ("Shop,level2,4,\nYard,level2,8,pad-150\nYard,fast,2,pad-150", 1, "'pad-150 at Yard'"),
        ("Yard,level2,1,", 1, "above 1 kV, and buys no service"),
        ("Yard,fast,1,pad-500", 1, "below that type's minimum of 2"),
        ("Yard,level2,1,pad-500", 1, "0 chargers of the type 'fast', fewer than the demand of 2"),
        ("Yard,level2,1,pad-150\nYard,fast,2,pad-500", 1, "opens 2 times"),
        ("Shop,level2,1,", 2, "plan.csv:2: the site 'Shop' has 2 such chargers already"),
        ("Yard,fats,2,pad-500", 2, "Did you mean 'fast'"),
        ("Yard,,2,pad-500", 2, "no type of charger is given"),
        ("Yard,fast,2,pad-501", 2, "Did you mean 'pad-500'"),
    ],
)
def test_a_typed_table_has_a_row_for_each_type(tmp_path, grideco, rows, code, words):
    (tmp_path / "plan.csv").write_text(f"Site,Type,Chargers,Service\n{rows}\n")
    found, shown = grideco("verify", copy_depot(tmp_path, *SITES), tmp_path / "plan.csv", *SETTINGS)
    assert found == code and words in " ".join(shown.split())


def test_stations_dss_builds_the_services_in_plain_opendss(tmp_path, grideco):
    case = StationCase(0, buses=["mill", "lane", "shop"], connection="balanced", occupancy="full")
    case.scenario |= {"objective": "most_chargers", "service_radius_m": 0, "snapshots": []}
    case.scenario |= {"costs": {"budget": 1e6}, "demand": {"by_zone": {"Z1": 1}}}
    assert grideco("run", case.write(tmp_path), "--out", tmp_path / "out")[0] == 0
    result = json.loads((tmp_path / "out" / "result.json").read_text())
    assert {at["service"][:3] for at in result["stations"] if at["service"]} == {"pad", "pol"}

    engine = opendssdirect.NewContext()
    built = case.feeder + "Solve\n" + (tmp_path / "out" / "stations.dss").read_text() + "Solve\n"
    engine.Text.Commands(built)
    assert engine.Solution.Converged()
    for number, station in enumerate(result["stations"], 1):
        loads = (load for load in engine.Loads if load.Name().startswith(f"ev_{number}_"))
        assert sum(load.kW() for load in loads) == pytest.approx(station["kw"])
        assert (f"ev_{number}_service" in engine.Transformers.AllNames()) == bool(
            station["service"]
        )
    names, voltages = engine.Circuit.AllNodeNames(), np.array(engine.Circuit.AllBusMagPu())
    lowest = result["verification"]["lowest_voltage"]
    assert " at " in lowest["element"]
    assert voltages[[name.startswith("ev_") for name in names]].min() == pytest.approx(
        lowest["value"], abs=2e-4
    )

    # The feeder with this plan built can be studied again, and the names stay apart.
    (tmp_path / "feeder.dss").write_text(built)
    again = "--set", "demand={chargers: 0}", "--out", tmp_path / "again"
    assert grideco("run", tmp_path / "scenario.yaml", *again)[0] == 0
    assert "Transformer.evx_1_service" in (tmp_path / "again" / "stations.dss").read_text()
