"""Types, services, zones, existing chargers and least cost, from a scenario to its result."""

import tempfile
from pathlib import Path

import pytest
from hypothesis import given, settings, strategies

from tests.runtime.explain.support import run
from tests.support.examples import DEPOT, NO_PROJECTS, copy_depot, copy_small
from tests.support.plain_stations import Station, StationCase

STRATEGIES = ["projected", "s-miblp", "miblp"]
MIXED = "demand={chargers: 14, by_type: {fast: 2}, by_zone: {country: 4}}"


def depot(*overrides, path=DEPOT, **options):
    return run(NO_PROJECTS, *overrides, path=path, **options)[0]


def plan_of(result):
    return {each.site: (each.by_type, each.service) for each in result.stations}


@pytest.mark.parametrize("strategy", STRATEGIES)
def test_the_depot_buys_what_its_demand_needs(strategy):
    result = depot("demand={chargers: 12}", f"solver.strategy={strategy}")
    assert (result.status, result.objective, result.cost) == ("optimal", 133_000, 133_000)
    assert plan_of(result) == {"Shop": ({"level2": 12}, "pad-150")}
    assert dict(result.stations[0].costs) == {
        "site": 15_000,
        "chargers": 103_200,
        "service": 14_800,
        "flexible": 0,
    }

    result = depot(MIXED, f"solver.strategy={strategy}")
    assert (result.status, result.objective) == ("optimal", 388_800)
    assert result.bound == pytest.approx(388_800, rel=1e-6)
    country, town = result.zones  # plans of equal cost share the chargers out differently
    assert [(each.name, each.need) for each in result.zones] == [("country", 4), ("town", 0)]
    assert country.chargers == sum(at.chargers for at in result.stations if at.zone == "country")
    assert country.chargers >= 4 and country.chargers + town.chargers == 14
    assert [(each.need, each.chargers) for each in result.types] == [(0, 12), (2, 2)]


def test_a_cost_falls_towards_its_bound_and_needs_no_budget():
    heard = []
    result = depot(MIXED, "costs=null", listener=heard.append)
    assert result.objective == 388_800 and result.gap == 0
    for moments in (heard, result.history):
        found = [now for now in moments if now.incumbent is not None]
        assert found and all(0 <= now.bound <= 388_800 <= now.incumbent for now in found)
    why = result.explanation
    assert why.grid_cost.objective_without_limits == 383_000 and why.bottleneck is None
    shop, yard = why.stations
    assert not shop.obstacles and "the demand is met without it" in shop.message
    assert {each.rule for each in yard.obstacles} == {"parking", "voltage", "transformer"}


def left_out(explanation):
    """Besides the hours of a profile that it always leaves out."""
    return [each for each in explanation.omitted if "critical hours only" not in each]


def check_against_enumeration(seed, strategy, **fixed):
    case = StationCase(seed, **fixed)
    with tempfile.TemporaryDirectory() as folder:
        result, _ = run(f"solver.strategy={strategy}", path=case.write(Path(folder)))
    best, price = case.best_and_price()
    assert result.status == ("infeasible" if best is None else "optimal")
    if best is None:
        assert result.diagnosis.proven and not left_out(result.diagnosis)
        return result
    plan = []
    for at in result.stations:
        site, built = case.sites[at.site], at.existing.get("slow", 0)
        new = at.by_type.get("slow", 0) - built, at.by_type.get("fast", 0)
        is_across = site["bus"] == "mill" and not (at.service or "").startswith("pad")
        phases = (at.phases,) if len(at.phases) < 3 else ("AB", "BC", "CA") if is_across else "ABC"
        plan += [Station(at.site, tuple(phases), at.service, new)] * any(new)
        plan += [Station(at.site, case.own_phases(site)[0], None, (built, 0), True)] * built
    taken = plan, result.projects
    assert case.score(*taken) == best and case.is_allowed(*taken) and case.holds(*taken)
    if case.scenario["objective"] == "most_chargers":
        assert sum(each.cost for each in result.view.projects) == price
    assert not left_out(result.explanation)
    return result


@pytest.mark.parametrize("occupancy", ["full", "any"])
@pytest.mark.parametrize("objective", ["most_chargers", "least_cost"])
@pytest.mark.parametrize("strategy", STRATEGIES)
def test_the_best_plan_is_that_of_enumeration_in_opendss(strategy, objective, occupancy):
    @settings(max_examples=4 if strategy == "projected" else 2)
    @given(strategies.integers(0, 2**32))
    def check(seed):
        check_against_enumeration(
            f"{strategy} {objective} {seed}", strategy, objective=objective, occupancy=occupancy
        )

    check()


def test_of_two_services_that_hold_the_cheaper_is_bought():
    rich = "objective=most_chargers", "demand={chargers: 0}", "chargers.fast.worth=0.5"
    result = depot(*rich)
    assert plan_of(result) == {
        "Shop": ({"level2": 12}, "pad-150"),
        "Yard": ({"level2": 10}, "pad-150"),
    }


def with_existing(folder, *rows):
    path = copy_small(folder)
    lines = ["site,bus,phase,min,max,cost,lat,lon,existing", *rows]
    (folder / "small" / "sites.csv").write_text("\n".join(lines) + "\n")
    return path


def test_existing_chargers_stay_cost_nothing_and_keep_a_neighbour_shut(tmp_path):
    rows = "Old,shop,C,4,4,9000,44.002,-99.996,4", "New,shop,C,1,20,30000,44.00205,-99.996,"
    path = with_existing(tmp_path, *rows)
    result, _ = run("demand.chargers=4", "service_radius_m=10", path=path)
    assert (result.status, result.cost) == ("optimal", 0)
    assert [(at.site, at.chargers, at.existing) for at in result.stations] == [
        ("Old", 4, {"charger": 4})
    ]
    [unused] = result.explanation.unused_sites
    assert [each.rule for each in unused.obstacles] == ["spacing"] and unused.swap is None

    # They load the transformer, so with no spacing the neighbour gets only what is left.
    beside, _ = run("demand.chargers=4", "service_radius_m=0", path=path)
    alone, _ = run("demand.chargers=4", path=with_existing(tmp_path / "alone", rows[1]))
    assert beside.chargers == alone.chargers > 4
    diagnosis = run("demand.chargers=5", "service_radius_m=10", path=path)[0].diagnosis
    assert diagnosis.max_chargers == 4 and diagnosis.remedies[1].value == 2


def test_a_feeder_that_its_existing_chargers_overload_says_so(tmp_path):
    result, _ = run(
        "demand.chargers=0",
        "limits.existing_violations=ease",
        path=with_existing(tmp_path, "Old,shop,C,1,20,0,44,-99,14"),
    )
    found = result.diagnosis
    assert result.status == "infeasible" and not found.stations and not found.omitted
    assert "transformer" in {each.rule for each in found.existing_violations}
    assert found.message.startswith("With the existing chargers alone")
    assert [each.outcome for each in found.remedies] == ["cannot", "cannot", "meets_demand"]


def test_the_part_of_a_demand_that_cannot_be_met_is_named():
    found = depot().diagnosis
    assert [(at.name, at.max_chargers, at.max_chargers_bound) for at in found.shortfalls] == [
        ("fast", 3, 3)
    ]
    assert depot("demand.by_type.fast=3").status == "optimal"
    assert [each.element for each in found.remedies[2].elements] == ["main"] * 3

    found = depot(MIXED, "costs.budget=380000").diagnosis
    assert not found.shortfalls and "not all of them together" in found.message
    assert (found.remedies[0].value, found.remedies[0].is_least_change) == (388_800, True)


def test_a_site_that_no_service_fits_is_named_and_explained(tmp_path):
    path = copy_depot(tmp_path, "site,bus,min,max,cost", "Shop,shop,1,12,0", "Yard,farm,300,400,0")
    result = depot("demand={chargers: 2}", path=path)
    [warning] = result.warnings
    assert "depot_sites.csv:3: no listed service fits the site 'Yard'" in warning
    assert [each.obstacles[0].rule for each in result.explanation.unused_sites] == ["service"]
