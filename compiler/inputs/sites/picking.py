"""Picking candidate sites from a feeder or among its poles, by headroom and by capacity."""

import math
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

from grideco.compiler.feeders.feeder import Feeder
from grideco.compiler.feeders.primaries import Primaries
from grideco.compiler.hosting_capacity.capacity import Capacity, capacities
from grideco.compiler.inputs.sites.connections import NO_SITE, refuse_unlike_places
from grideco.compiler.inputs.sites.distances import Neighbours, is_placed
from grideco.compiler.inputs.sites.headroom import Headroom, headrooms, rank_key
from grideco.compiler.inputs.sites.hosts import Host, load_hosts, service_hosts, spare_hosts
from grideco.compiler.inputs.sites.locations import locate_hosts
from grideco.compiler.model.decisions.assets import Assets
from grideco.compiler.model.decisions.options import list_options, smallest_charger
from grideco.compiler.model.operating_points.conditions import snapshot_conditions
from grideco.compiler.model.operating_points.snapshots import build_snapshot
from grideco.spec import InputError, Scenario
from grideco.spec.diagnostics import naming, raise_faults
from grideco.spec.sites.table import Site, left_out, read_candidates

_HEADROOM_MARGIN = 1.25  # a site is taken to have less capacity than this many times its headroom


def pick_sites(scenario: Scenario, feeder: Feeder, warnings: list[str]) -> list[Site]:
    """Up to `candidates.count` sites, the best first. Raises InputError."""
    spec = scenario.candidates
    hosts = services = service_hosts(feeder)
    if not (services and spec.poles):
        hosts = services + load_hosts(feeder, primary_only=bool(services))
    hosts = hosts or spare_hosts(feeder, ())
    if not hosts:
        cause = f"{feeder.path.name} has no energised bus that a charger could use"
        remedy = "Check the source's bus and phases; `grideco powerflow` lists the voltages."
        raise InputError(scenario.fault(("candidates", "source"), cause, remedy))
    sites = _sites_at(scenario, feeder, hosts, warnings)
    room = _best_headrooms(scenario, feeder, sites)
    turns = _pole_turns(scenario, sites, warnings) if spec.poles else [(0, s) for s in sites]
    if not any(_has_room(scenario, site, room[site.bus]) for _, site in turns):
        most = max(room[site.bus].kw or 0.0 for _, site in turns)
        cause = f"no site's transformer has room for its fewest chargers; the most is {most:g} kW"
        if spec.poles:
            remedy = "Lower min_chargers or charger.kw, or raise limits.transformer_loading."
            raise InputError(scenario.fault(("candidates", "source"), cause, remedy))
        warnings.append(cause)
        if primaries := spare_hosts(feeder, services):
            sites = _sites_at(scenario, feeder, primaries, warnings)
            room, turns = _best_headrooms(scenario, feeder, sites), [(0, site) for site in sites]
    # Every transformer's nearest pole comes before any transformer's second.
    turns.sort(key=lambda pair: (pair[0], rank_key(room[pair[1].bus]), pair[1].name))
    # Where none has room, the run itself then says what is full.
    fitting = [pair for pair in turns if _has_room(scenario, pair[1], room[pair[1].bus])] or turns
    picked = _shortlist(scenario, feeder, fitting, room)
    if spec.poles:
        warnings += _unpicked_poles(scenario, [site for _, site in turns], picked)
    del picked[spec.count :]
    bare = [site.name for site in picked if room[site.bus].kw is None]
    if bare and not scenario.upgrades.services:
        warnings.append(
            f"The feeder has no rated service transformer for {len(bare)} of the {len(picked)} "
            "sites ("
            + naming("on_primary", bare, 5)
            + "). Their cost should cover a new transformer."
        )
    return picked


def _sites_at(
    scenario: Scenario, feeder: Feeder, hosts: Sequence[Host], warnings: list[str]
) -> list[Site]:
    spec, places = scenario.candidates, locate_hosts(scenario, feeder, hosts)
    blank = Site("", "", None, spec.min_chargers, spec.max_chargers, spec.site_cost)
    must_be_placed = scenario.service_radius_m > 0 or spec.poles is not None
    lost = [host.bus.name for host, place in zip(hosts, places, strict=True) if place is None]
    if lost and must_be_placed:
        warnings.append(
            f"{len(lost):,} of {len(hosts):,} possible sites have no coordinates, and are left "
            "out: " + naming("sites_left_out", lost, 5) + "."
        )
    return [
        replace(blank, name=host.bus.name, bus=host.bus.name, **(vars(place) if place else {}))
        for host, place in zip(hosts, places, strict=True)
        if place or not must_be_placed
    ]


def _best_headrooms(
    scenario: Scenario, feeder: Feeder, sites: Sequence[Site]
) -> dict[str, Headroom]:
    options = list_options(scenario, feeder, sites, [])
    best: dict[str, Headroom] = {}
    for option, headroom in zip(options, headrooms(scenario, feeder, options), strict=True):
        best[option.bus] = min(best.get(option.bus, headroom), headroom, key=rank_key)
    return best


def _is_bound(scenario: Scenario) -> bool:
    """Whether a site can have no more than its present transformer's headroom."""
    return scenario.limits.transformer_loading is not None and not scenario.upgrades.services


def _has_room(scenario: Scenario, site: Site, headroom: Headroom) -> bool:
    kw = headroom.kw if _is_bound(scenario) else None
    fits = kw is None or kw >= site.minimum * smallest_charger(scenario).kw
    return fits and site.minimum <= site.maximum


def _pole_turns(
    scenario: Scenario, hosts: Sequence[Site], warnings: list[str]
) -> list[tuple[int, Site]]:
    """Each pole in reach, on the bus of its nearest host, after how many nearer poles it has."""
    table = read_candidates(scenario.candidates, scenario.crs)
    raise_faults(table.faults)
    warnings += table.warnings
    warnings += left_out("with no coordinates", [p.name for p in table.sites if not is_placed(p)])
    poles, reach = list(filter(is_placed, table.sites)), scenario.candidates.pole_distance_m
    refuse_unlike_places(scenario, "poles", poles[0], hosts[0])
    neighbours = Neighbours(hosts)
    nearest = sorted(
        ((*neighbours.around(pole, 0)[0], pole) for pole in poles), key=lambda each: each[0]
    )
    if nearest[0][0] > reach:
        cause = f"the nearest pole is {nearest[0][0]:,.0f} m from a service transformer"
        remedy = "Check both sets of coordinates and their unit, or raise pole_distance_m."
        fault = scenario.fault(("candidates", "poles"), cause, remedy)
        raise InputError(replace(fault, code=NO_SITE))
    far = [pole.name for metres, _, pole in nearest if metres > reach]
    warnings += left_out(f"more than {reach:g} m from any service transformer", far)
    seen: Counter[int] = Counter()
    matched = []
    for metres, host, pole in nearest[: len(poles) - len(far)]:
        connected = replace(pole, bus=hosts[host].bus, connection_m=round(metres, 1))
        matched.append((seen[host], connected))
        seen[host] += 1
    return matched


def _unpicked_poles(
    scenario: Scenario, ranked: Sequence[Site], fitting: Sequence[Site]
) -> Iterator[str]:
    """Warnings that name the poles with no room, and the `fitting` ones beyond the count."""
    names, count = {site.name for site in fitting}, scenario.candidates.count
    full = [site.name for site in ranked if site.name not in names]
    yield from left_out("with no room for a station", full)
    yield from left_out(
        f"beyond the first {count:,}",
        [site.name for site in fitting[count:]],
        "The plan weighs only candidates.count sites. To weigh all, raise it, or give the table as "
        "candidates.path.",
    )


def _shortlist(
    scenario: Scenario,
    feeder: Feeder,
    ranked: Sequence[tuple[int, Site]],
    headroom: Mapping[str, Headroom],
) -> list[Site]:
    """These sites, each after its turn, with the `candidates.count` to keep first.

    Their order stands unless capacity tells them apart, and capacity is worked out only for those
    that could be kept.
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
        most_possible = math.inf
        if spare is not None and _is_bound(scenario):
            most_possible = _HEADROOM_MARGIN * spare + charger_kw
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
    snapshot = build_snapshot(scenario, snapshot_conditions(scenario)[0], feeder, options)
    found = capacities(
        snapshot,
        options,
        [Capacity(ceiling)] * len(options),
        assets=Assets.as_built(scenario, feeder),
    )
    buses = [bus for bus, _ in supplies]
    best = dict.fromkeys(buses, 0.0)
    for option, capacity in zip(options, found, strict=True):
        best[buses[option.site]] = max(best[buses[option.site]], capacity.held_kw)
    return best
