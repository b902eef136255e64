"""Of more sites than may be picked, those whose capacity best fills their parking."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

from grideco.compiler.feeders.feeder import Feeder
from grideco.compiler.feeders.primaries import Primaries
from grideco.compiler.hosting_capacity.capacity import Capacity, capacities
from grideco.compiler.inputs.sites.headroom import Headroom
from grideco.compiler.model.decisions.options import list_options, smallest_charger
from grideco.compiler.model.operating_points.feeders import snapshot_specs
from grideco.compiler.model.operating_points.snapshots import build_snapshot
from grideco.spec import Scenario
from grideco.spec.sites.table import Site

_HEADROOM_MARGIN = 1.25  # a site is taken to have less capacity than this many times its headroom


def shortlist(
    scenario: Scenario,
    feeder: Feeder,
    ranked: Sequence[tuple[int, Site]],
    headroom: Mapping[str, Headroom],
    *,
    is_bound: bool,
) -> list[Site]:
    """These sites, each after its turn, with the `candidates.count` to keep first.

    Their order stands unless capacity tells them apart, and capacity is worked out only for those
    that could be kept. `is_bound` says whether a transformer's headroom limits its site.
    """
    count, sites = scenario.candidates.count, [site for _, site in ranked]
    if len(sites) <= count:
        return sites
    powers = [charger.kw for charger in scenario.charger_types]
    charger_kw, most_kw = smallest_charger(scenario).kw, max(powers)
    known: dict[str, float] = {}  # kW, by bus

    def merit(position: int) -> tuple[bool, int, bool, float]:
        """The least is the best. Until a site's capacity is known, that is at its most."""
        (turn, site), spare = ranked[position], headroom[sites[position].bus].kw
        most_possible = (
            _HEADROOM_MARGIN * spare + charger_kw if is_bound and spare is not None else math.inf
        )
        kw = known.get(site.bus, most_possible)
        chargers = math.inf if kw >= site.maximum * most_kw else kw // charger_kw
        return chargers < site.minimum, turn, spare is None, -chargers

    ceiling, batch = max(site.maximum for site in sites) * most_kw, count
    while True:
        order = sorted(range(len(sites)), key=merit)
        if all(sites[position].bus in known for position in order[:count]):
            return [sites[position] for position in sorted(order[:count]) + sorted(order[count:])]
        unknown = [sites[position] for position in order if sites[position].bus not in known]
        known |= _capacities(scenario, feeder, unknown[:batch], ceiling)
        batch *= 4


def _capacities(
    scenario: Scenario, feeder: Feeder, sites: Sequence[Site], ceiling: float
) -> dict[str, float]:
    """By bus, on its best connection. Where services can be bought, its primary's count too."""
    supplies = {(site.bus, site.bus): site for site in sites}
    primaries = Primaries(feeder)
    for site in sites if scenario.upgrades.services else ():
        if primary := primaries.primary_of(feeder.buses[site.bus.casefold()]):
            supplies[site.bus, primary.name] = replace(site, bus=primary.name)
    options = list_options(scenario, feeder, list(supplies.values()), [])
    snapshot = build_snapshot(scenario, snapshot_specs(scenario)[0], feeder, options)
    found = capacities(snapshot, options, [Capacity(ceiling)] * len(options))
    buses = [bus for bus, _ in supplies]
    best = dict.fromkeys(buses, 0.0)
    for option, capacity in zip(options, found, strict=True):
        best[buses[option.site]] = max(best[buses[option.site]], capacity.held_kw)
    return best
