"""What the feeders' parts of a plan add up to, and the check of the rules that span them."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence

from grideco.compiler.model.decisions.options import Option
from grideco.compiler.study.study import Elsewhere
from grideco.compiler.territory.territory import Territory
from grideco.runtime.checks.verification.siting import shared_violations, substation_violations
from grideco.runtime.execution.describe import zone_and_area
from grideco.runtime.result.models import Station, SubstationUse
from grideco.runtime.result.verification import Violation
from grideco.spec import Scenario
from grideco.spec.diagnostics import listed, quoted
from grideco.spec.scenario.siting import site_key
from grideco.spec.scenario.territory import SubstationSpec


def chargers_of(territory: Territory, stations: Sequence[Station]) -> dict[Option, int]:
    """By type and by the territory's site. These options have no connection."""
    number = {site.name: k for k, site in enumerate(territory.sites)}
    types = {each.name: each for each in territory.scenario.charger_types}
    found = Counter[Option]()
    for at in stations:
        for name, count in at.by_type.items():
            found[Option(number[at.site], at.bus, (), types[name])] += count
    return dict(found)


def with_zones(territory: Territory, stations: Sequence[Station]) -> tuple[Station, ...]:
    """A feeder knows nothing of the territory's zones and census areas."""
    number, needs = {site.name: k for k, site in enumerate(territory.sites)}, territory.wants.needs
    return tuple(at.model_copy(update=zone_and_area(needs, number[at.site])) for at in stations)


def added_kw(scenario: Scenario, stations: Sequence[Station]) -> float:
    """The nameplate power of the new chargers."""
    return math.fsum(
        each.kw * (at.by_type.get(each.name, 0) - at.existing.get(each.name, 0))
        for at in stations
        for each in scenario.charger_types
    )


def substation_uses(scenario: Scenario, stations: Sequence[Station]) -> Iterator[SubstationUse]:
    """Of those that the scenario lists, or else of those that its feeders name."""
    named = {site_key(name): name for each in scenario.feeders[::-1] if (name := each.substation)}
    for spec in scenario.substations or [SubstationSpec(name=at) for at in [*named.values()][::-1]]:
        key = site_key(spec.name)
        own = {each.name for each in scenario.feeders if site_key(each.substation or "") == key}
        kw = added_kw(scenario, [at for at in stations if at.feeder in own])
        yield SubstationUse(name=spec.name, spare_kw=spec.spare_kw, new_kw=round(kw, 9))


def territory_violations(
    territory: Territory, stations: Sequence[Station], grid_cost: float
) -> Iterator[Violation]:
    """From the stations themselves, and not from the master problem's rows."""
    scenario, cost = territory.scenario, math.fsum(at.cost for at in stations)
    feeders: dict[str, set[str | None]] = {}
    for at in stations:
        feeders.setdefault(at.site, set()).add(at.feeder)
    for site, own in feeders.items():
        if len(own) > 1:
            message = f"the site {quoted(site)} opens on {listed(sorted(map(quoted, own)))}"
            yield Violation(
                rule="spacing", message=f"{message}, but holds one station", element=site
            )
    chargers = chargers_of(territory, stations)
    yield from shared_violations(
        scenario, territory.sites, territory.wants, chargers, cost, grid_cost, Elsewhere()
    )
    for spec, use in zip(scenario.substations, substation_uses(scenario, stations), strict=False):
        yield from substation_violations(spec, use.new_kw)
