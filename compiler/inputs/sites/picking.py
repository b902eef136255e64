"""Picking candidate sites from a feeder, by transformer headroom and by capacity."""

from collections.abc import Sequence
from dataclasses import replace

from grideco.compiler.feeders.feeder import Feeder
from grideco.compiler.inputs.sites.headroom import Headroom, headrooms, rank_key
from grideco.compiler.inputs.sites.hosts import Host, load_hosts, service_hosts, spare_hosts
from grideco.compiler.inputs.sites.locations import locate_hosts
from grideco.compiler.inputs.sites.poles import pole_turns, unpicked_poles
from grideco.compiler.inputs.sites.shortlist import shortlist
from grideco.compiler.model.decisions.options import list_options, smallest_charger
from grideco.spec import InputError, Scenario
from grideco.spec.diagnostics import naming
from grideco.spec.sites.table import Site


def pick_sites(scenario: Scenario, feeder: Feeder, warnings: list[str]) -> list[Site]:
    """Up to `candidates.count` sites, the best first. Raises InputError."""
    spec = scenario.candidates
    blank = Site("", "", None, spec.min_chargers, spec.max_chargers, spec.site_cost)
    hosts = services = service_hosts(feeder)
    if not (services and spec.poles):
        hosts = services + load_hosts(feeder, primary_only=bool(services))
    hosts = hosts or spare_hosts(feeder, ())
    if not hosts:
        cause = f"{feeder.path.name} has no energised bus that a charger could use"
        remedy = "Check the source's bus and phases; `grideco powerflow` lists the voltages."
        raise InputError(scenario.fault(("candidates", "source"), cause, remedy))
    sites = _sites_at(scenario, feeder, hosts, blank, warnings)
    room = _best_headrooms(scenario, feeder, sites)
    turns = pole_turns(scenario, sites, warnings) if spec.poles else [(0, s) for s in sites]
    if not any(_has_room(scenario, site, room[site.bus]) for _, site in turns):
        most = max(room[site.bus].kw or 0.0 for _, site in turns)
        cause = f"no site's transformer has room for its fewest chargers; the most is {most:g} kW"
        if spec.poles:
            remedy = "Lower min_chargers or charger.kw, or raise limits.transformer_loading."
            raise InputError(scenario.fault(("candidates", "source"), cause, remedy))
        warnings.append(cause)
        if primaries := spare_hosts(feeder, services):
            sites = _sites_at(scenario, feeder, primaries, blank, warnings)
            room, turns = _best_headrooms(scenario, feeder, sites), [(0, site) for site in sites]
    # Every transformer's nearest pole comes before any transformer's second.
    turns.sort(key=lambda pair: (pair[0], rank_key(room[pair[1].bus]), pair[1].name))
    # Where none has room, the run itself then says what is full.
    fitting = [pair for pair in turns if _has_room(scenario, pair[1], room[pair[1].bus])] or turns
    picked = shortlist(scenario, feeder, fitting, room, is_bound=_is_bound(scenario))
    if spec.poles:
        warnings += unpicked_poles(scenario, [site for _, site in turns], picked)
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
    scenario: Scenario, feeder: Feeder, hosts: Sequence[Host], blank: Site, warnings: list[str]
) -> list[Site]:
    places = locate_hosts(scenario, feeder, hosts)
    must_be_placed = scenario.service_radius_m > 0 or scenario.candidates.poles is not None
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
