"""The siting rules, checked from the sites themselves and not from the optimiser's rows."""

import math
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence

from grideco.compiler.feeders.primaries import Primaries
from grideco.compiler.model.decisions.assets import Purchases
from grideco.compiler.model.decisions.options import Option, group_by
from grideco.compiler.model.decisions.stations import flexibility_cost, weights_from, worth_of
from grideco.compiler.model.rules.spacing import distances_m
from grideco.compiler.study.build import price_of
from grideco.compiler.study.choices import chosen_sites
from grideco.compiler.study.inputs import Wants
from grideco.compiler.study.study import Elsewhere, Study
from grideco.runtime.checks.verification.people import people_served
from grideco.runtime.result.explanation import Replacement
from grideco.runtime.result.verification import Violation
from grideco.spec import Scenario
from grideco.spec.diagnostics import counted, quoted
from grideco.spec.scenario.territory import SubstationSpec
from grideco.spec.sites.table import BALANCED, Site


def siting_violations(
    study: Study, stations: Mapping[Option, int], bought: Purchases = ()
) -> Iterator[Violation]:
    """Every rule that is broken by opening each of `stations` with that many chargers."""
    scenario = study.scenario
    new = {option: count for option, count in stations.items() if not option.is_existing}
    for station in by_station(new):
        yield from _station_violations(study, station)

    built = {(at.site, at.charger.name): count for at, count in stations.items() if at.is_existing}
    for number, site in enumerate(study.sites):
        for name, count in site.existing:
            if (kept := built.get((number, name), 0)) != count:
                cause = f"has {counted(count, 'existing charger')}, not {kept:,}"
                yield _at_site("parking", site, cause, kept, count)

    for number, count in Counter(next(iter(each)).site for each in by_station(new)).items():
        if count > 1:
            cause = f"opens {count} times, but a site holds one station"
            yield _at_site("phase", study.sites[number], cause, count, 1)

    for number in chosen_sites(scenario, study.sites, "exclude"):
        if any(option.site == number for option in new):
            yield _at_site("excluded", study.sites[number], "is in candidates.exclude")
    yield from _replacement_violations(study, stations, bought)
    rest = study.elsewhere or Elsewhere()
    own = sum(costs_of(study, stations)), grid_work_cost(study, bought)
    yield from shared_violations(scenario, study.sites, study.inputs.wants, stations, *own, rest)
    if rest.substation:
        yield from substation_violations(rest.substation, rest.kw + new_kw(stations))


def shared_violations(
    scenario: Scenario,
    sites: Sequence[Site],
    wants: Wants,
    stations: Mapping[Option, int],
    station_cost: float,
    grid_cost: float,
    rest: Elsewhere,
) -> Iterator[Violation]:
    """Of the rules that need no feeder: required sites, spacing, the budgets and the demand."""
    for number in chosen_sites(scenario, sites, "require"):
        if all(option.site != number for option in stations):
            yield _at_site("demand", sites[number], "is in candidates.require, but is shut")

    own = [sites[number] for number in dict.fromkeys(each.site for each in stations)]
    opened, apart = [*own, *rest.open_sites], 2 * scenario.service_radius_m
    for first, (site, distances) in enumerate(zip(own, distances_m(opened), strict=False)):
        for k in (*range(first), *range(len(own), len(opened))):
            if opened[k].name == site.name:
                yield _at_site("spacing", site, "has its station on another feeder")
            elif distances[k] <= apart and not (opened[k].existing and site.existing):
                cause = (
                    f"is {distances[k]:,.0f} m from {quoted(opened[k].name)}, and open sites must "
                    f"be more than {apart:,g} m apart"
                )
                yield _at_site("spacing", site, cause, float(distances[k]), apart)

    station_cost, grid_cost = station_cost + rest.station_cost, grid_cost + rest.grid_cost
    bills = {"budget": ("the plan costs", station_cost + grid_cost)}
    if scenario.costs.utility_budget is not None:
        bills["budget"] = "the stations cost", station_cost
        bills["utility_budget"] = "the work on the grid costs", grid_cost
    for key, (subject, cost) in bills.items():
        if _is_over(cost, budget := getattr(scenario.costs, key)):
            message = f"{subject} {cost:,.2f}, above the {key.replace('_', ' ')} of {budget:,.2f}"
            yield Violation(rule=key, message=message, value=cost, limit=budget)

    demands: list[tuple[int, int, str, str | None]] = [
        (sum(stations.values()), wants.demand.chargers, "", None),
        *(
            (need.placed(stations), need.chargers, f" {need.scope}", need.name)
            for need in wants.needs
            if need.chargers
        ),
    ]
    for chargers, demand, scope, part in demands:
        if chargers < demand:
            has = f"the plan has {counted(chargers, 'charger')}{scope}"
            message = f"{has}, fewer than the demand of {demand:,}"
            yield Violation(
                rule="demand", message=message, element=part, value=chargers, limit=demand
            )


def substation_violations(spec: SubstationSpec, kw: float) -> Iterator[Violation]:
    """`kw` is that of the new chargers on all its feeders."""
    if _is_over(kw, spec.spare_kw):
        message = (
            f"the new chargers at the substation {quoted(spec.name)} have {kw:,.1f} kW, above its "
            f"spare {spec.spare_kw:,.1f} kW"
        )
        yield Violation(
            rule="substation", message=message, element=spec.name, value=kw, limit=spec.spare_kw
        )


def _is_over(total: float, limit: float | None) -> bool:
    return limit is not None and total > limit and not math.isclose(total, limit, rel_tol=1e-11)


def new_kw(stations: Mapping[Option, int]) -> float:
    """The nameplate power of the chargers that a plan adds."""
    return math.fsum(at.charger.kw * count for at, count in stations.items() if not at.is_existing)


def by_station(stations: Mapping[Option, int]) -> list[dict[Option, int]]:
    """A plan's options by station. Existing chargers go with the first new one at their site."""
    options = list(stations)
    first = {at.site: at.station for at in reversed(options) if not at.is_existing}
    groups = group_by(
        first.get(at.site, at.site) if at.is_existing else at.station for at in options
    )
    return [{options[k]: stations[options[k]] for k in members} for members in groups.values()]


def supply_of(station: Mapping[Option, int]) -> Option:
    """An option with a station's connection and service: a new one, if it has any."""
    return min(station, key=lambda option: option.is_existing)


def count_by_type(stations: Mapping[Option, int]) -> dict[str, int]:
    counts = Counter[str]()
    for option, count in stations.items():
        counts[option.charger.name] += count
    return dict(counts)


def costs_of(study: Study, stations: Mapping[Option, int]) -> tuple[float, float, float, float]:
    """The price of the sites, and of their chargers, services and flexible connections.

    What exists is free.
    """
    new = {option: count for option, count in stations.items() if not option.is_existing}
    price = {charger.name: charger.cost for charger in study.scenario.charger_types}
    return (
        math.fsum(study.sites[number].cost for number in {each.site for each in new}),
        math.fsum(price[name] * count for name, count in count_by_type(new).items()),
        math.fsum(service.spec.cost for service in {each.service for each in new} if service),
        math.fsum({each.station: flexibility_cost(study.scenario, each) for each in new}.values()),
    )


def describe_replacements(study: Study, bought: Purchases) -> tuple[Replacement, ...]:
    return tuple(
        Replacement(element=at.plate.name, kind=at.kind, item=at.offer.item, cost=at.cost)
        for at in study.replaced(bought)
    )


def grid_work_cost(study: Study, bought: Purchases) -> float:
    """The price of these replacements, and of the projects that the study has built."""
    return price_of(study.projects) + math.fsum(each.cost for each in study.replaced(bought))


def cost_of(study: Study, stations: Mapping[Option, int], bought: Purchases = ()) -> float:
    """What the plan costs, whoever pays."""
    return sum(costs_of(study, stations)) + grid_work_cost(study, bought)


def budgeted_cost(study: Study, stations: Mapping[Option, int], bought: Purchases) -> float:
    """The part of that which `costs.budget` pays for."""
    is_shared = study.scenario.costs.utility_budget is not None
    return sum(costs_of(study, stations)) if is_shared else cost_of(study, stations, bought)


def objective_of(study: Study, stations: Mapping[Option, int], bought: Purchases = ()) -> float:
    """What a run would report for this plan."""
    if study.scenario.objective == "least_cost":
        return cost_of(study, stations, bought)
    if study.scenario.is_for_people:
        return people_served(study.scenario, study.inputs.wants, stations)
    weights = weights_from(study.inputs.places, [*stations]) @ study.place_priorities.weight
    return float(weights @ [worth_of(study.scenario, at) * count for at, count in stations.items()])


def _replacement_violations(
    study: Study, stations: Mapping[Option, int], bought: Purchases
) -> Iterator[Violation]:
    for number, _ in bought:
        assert study.assets is not None
        name, is_service = study.assets.all[number].plates[0].name, study.assets.is_service[number]
        if study.assets.fed_by(stations)[number] == is_service:
            message = f"{quoted(name)} is replaced, but feeds no new station"
            if is_service:
                message = f"the service of {quoted(name)} is rebuilt, but feeds a station"
            yield Violation(rule="replacement", message=message, element=name)


def _station_violations(study: Study, station: Mapping[Option, int]) -> Iterator[Violation]:
    option = next(iter(station))
    site = study.sites[option.site]
    chargers = sum(station.values()) + site.existing_total
    if chargers > site.maximum:
        cause = f"has {counted(chargers, 'charger')}, above its maximum of {site.maximum}"
        yield _at_site("parking", site, cause, chargers, site.maximum)
    elif chargers < site.minimum:
        cause = f"has {counted(chargers, 'charger')}, below its minimum of {site.minimum}"
        yield _at_site("parking", site, cause, chargers, site.minimum)

    for charger, added in ((each.charger, count) for each, count in station.items()):
        name, count = quoted(charger.name), added + dict(site.existing).get(charger.name, 0)
        if count < (fewest := charger.min_per_site):
            cause = (
                f"has {counted(count, f'{name} charger')}, below that type's minimum of {fewest}"
            )
            yield _at_site("parking", site, cause, count, fewest)
        if charger.three_phase and len(option.connections) < 3:
            yield _at_site("phase", site, f"is on {option.phases}, but {name} needs three phases")

    feeder = study.snapshots[0].feeder
    bus = feeder.buses[site.bus.casefold()]
    must_buy = study.scenario.upgrades.services and Primaries(feeder).needs_service(bus)
    if must_buy and not option.service:
        yield _at_site("service", site, "is above 1 kV, and buys no service")

    offered, used = (option.service or bus).connections, set(option.connections)
    is_balanced = study.scenario.candidates.connection == "balanced" or site.phase == BALANCED
    if is_balanced and not (option.service and len(offered) == 1):
        if used != set(offered):
            yield _at_site("phase", site, f"is on {option.phases}, not on every phase of its bus")
    elif len(used) != 1 or not used <= set(offered):
        yield _at_site("phase", site, f"is on {option.phases}, not on one phase of its bus")
    elif site.phase and sorted(site.phase) != sorted(option.phases):
        yield _at_site("phase", site, f"is on {option.phases}, but is pinned to {site.phase}")


def _at_site(
    rule: str, site: Site, cause: str, value: float | None = None, limit: float | None = None
) -> Violation:
    message = f"the site {quoted(site.name)} {cause}"
    return Violation(rule=rule, message=message, element=site.name, value=value, limit=limit)
