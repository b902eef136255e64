"""The siting rules, checked from the sites themselves and not from the optimiser's rows."""

import math
from collections import Counter
from collections.abc import Iterator, Mapping

from grideco.compiler.problem.options import Option
from grideco.compiler.problem.spacing import distances_m
from grideco.compiler.study.study import Study
from grideco.runtime.result.verification import Rule, Violation
from grideco.spec.sites import BALANCED, Site
from grideco.spec.spelling import counted, quoted


def siting_violations(study: Study, stations: Mapping[Option, int]) -> Iterator[Violation]:
    """Every rule that is broken by opening each of `stations` with that many chargers."""
    scenario = study.scenario
    for option, chargers in stations.items():
        yield from _station_violations(study, option, chargers)

    uses = Counter(option.site for option in stations)
    for number, count in uses.items():
        if count > 1:
            cause = f"opens {count} times, but a site holds one station"
            yield _at_site("phase", study.sites[number], cause, count, 1)

    opened = [study.sites[number] for number in uses]
    apart = 2 * scenario.service_radius_m
    for first, distances in enumerate(distances_m(opened)):
        for other, distance in zip(opened[:first], distances.tolist(), strict=False):
            if distance <= apart:
                cause = (
                    f"is {distance:,.0f} m from {quoted(other.name)}, and open sites must be more "
                    f"than {apart:,g} m apart"
                )
                yield _at_site("spacing", opened[first], cause, distance, apart)

    cost, budget = cost_of(study, stations), scenario.costs.budget or 0.0
    if cost > budget and not math.isclose(cost, budget, rel_tol=1e-11):
        message = f"the plan costs {cost:,.2f}, above the budget of {budget:,.2f}"
        yield Violation(rule="budget", message=message, value=cost, limit=budget)

    chargers, demand = sum(stations.values()), study.demand.chargers
    if chargers < demand:
        message = (
            f"the plan has {counted(chargers, 'charger')}, fewer than the demand of {demand:,}"
        )
        yield Violation(rule="demand", message=message, value=chargers, limit=demand)


def cost_of(study: Study, stations: Mapping[Option, int]) -> float:
    """The price of the sites and their chargers."""
    sites = math.fsum(study.sites[number].cost for number in {each.site for each in stations})
    return sites + study.scenario.charger_types[0].cost * sum(stations.values())


def _station_violations(study: Study, option: Option, chargers: int) -> Iterator[Violation]:
    site = study.sites[option.site]
    if chargers > site.maximum:
        cause = f"has {counted(chargers, 'charger')}, above its maximum of {site.maximum}"
        yield _at_site("parking", site, cause, chargers, site.maximum)
    elif chargers < site.minimum:
        cause = f"has {counted(chargers, 'charger')}, below its minimum of {site.minimum}"
        yield _at_site("parking", site, cause, chargers, site.minimum)

    offered = study.snapshots[0].feeder.buses[site.bus.casefold()].connections
    used = set(option.connections)
    if study.scenario.candidates.connection == "balanced" or site.phase == BALANCED:
        if used != set(offered):
            yield _at_site("phase", site, f"is on {option.phases}, not on every phase of its bus")
    elif len(used) != 1 or not used <= set(offered):
        yield _at_site("phase", site, f"is on {option.phases}, not on one phase of its bus")
    elif site.phase and sorted(site.phase) != sorted(option.phases):
        yield _at_site("phase", site, f"is on {option.phases}, but is pinned to {site.phase}")


def _at_site(
    rule: Rule, site: Site, cause: str, value: float | None = None, limit: float | None = None
) -> Violation:
    message = f"the site {quoted(site.name)} {cause}"
    return Violation(rule=rule, message=message, element=site.name, value=value, limit=limit)
