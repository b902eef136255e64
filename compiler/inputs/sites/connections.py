"""Giving a bus to each site that has only a place."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from grideco.compiler.feeders.feeder import Feeder
from grideco.compiler.feeders.primaries import Primaries
from grideco.compiler.inputs.sites.distances import Neighbours, Placed, are_comparable
from grideco.compiler.inputs.sites.hosts import Host, load_hosts, service_hosts, spare_hosts
from grideco.compiler.inputs.sites.locations import place_of, why_unplaced
from grideco.spec import Fault, InputError, Scenario
from grideco.spec.diagnostics import listed, naming
from grideco.spec.io.tables.places import Place
from grideco.spec.scenario.siting import ChargerTypeSpec
from grideco.spec.sites.table import BALANCED, Site, left_out

_HIGHEST_PRIMARY_VOLTS = 25_000.0  # to ground; above it is transmission
# The codes of faults after which the other feeders of a territory may still be planned.
NO_SITE, NO_PLACES = "no_site", "no_places"


@dataclass(frozen=True)
class _Supply:
    """A transformer that is there, or one that can be bought."""

    kva: float  # inf where it has no rating
    phases: int


@dataclass(frozen=True)
class _Tap:
    """A bus where a site could be connected."""

    bus: str
    place: Place
    phases: frozenset[frozenset[str]]  # of each of its connections
    own: _Supply | None  # None where a service must be bought
    for_sale: tuple[_Supply, ...]


def connect_sites(
    scenario: Scenario,
    feeder: Feeder,
    places: Mapping[str, Place],
    sites: Sequence[Site],
    warnings: list[str],
) -> list[Site]:
    """The sites, where each that had no bus has one or is left out. Raises InputError."""
    loose = [site for site in sites if not site.bus]
    if not loose:
        return list(sites)
    taps = list(_taps(scenario, feeder, places, warnings))
    if not taps:
        fault = why_unplaced(scenario, feeder, places, "give each site its bus")
        raise InputError(replace(fault, code=NO_PLACES))
    refuse_unlike_places(scenario, "path", loose[0], taps[0].place)
    reach = scenario.candidates.connection_distance_m
    neighbours, connected = Neighbours([tap.place for tap in taps]), dict[str, Site]()
    far, unsuited = list[tuple[float, str]](), list[str]()
    for site in loose:
        near = neighbours.around(site, reach)
        metres, best = max(near, key=lambda pair: _merit(scenario, site, taps[pair[1]]))
        if metres > reach:
            far.append((metres, site.name + " and its built chargers" * bool(site.existing)))
        elif not _merit(scenario, site, taps[best])[0]:
            unsuited.append(site.name)
        else:
            connected[site.name] = replace(site, bus=taps[best].bus, connection_m=round(metres, 1))
    # Built chargers within reach are most likely on this feeder, so their load must not be lost.
    cause = "it has chargers, but no service in reach could supply them"
    if built := [site for site in loose if site.existing and site.name in unsuited]:
        raise InputError(site.fault(cause, "Give its bus.") for site in built)
    if not connected and len(loose) == len(sites):
        raise InputError(replace(_none_connected(scenario, far, unsuited), code=NO_SITE))
    kind = "a service or a primary" if scenario.upgrades.services else "a service"
    warnings += left_out(
        f"more than {reach:g} m (candidates.connection_distance_m) from {kind}",
        [f"{name} ({metres:,.0f} m)" for metres, name in sorted(far)],
    )
    warnings += left_out(f"with no supply of enough phases and kVA within {reach:g} m", unsuited)
    return [connected.get(at.name, at) for at in sites if at.bus or at.name in connected]


def refuse_unlike_places(scenario: Scenario, key: str, site: Site, bus: Placed) -> None:
    """Check that a distance can be taken between the site and the bus. Raises InputError."""
    if are_comparable(site, bus):
        return
    cause = "of the sites and the buses, one is in degrees and the other in x and y"
    whose = "the feeder in feeder.crs" if bus.lat is None else "the sites in candidates.crs"
    remedy = f"They need the same kind of coordinates. Give the system of {whose}, like EPSG:2285."
    raise InputError(scenario.fault(("candidates", key), cause, remedy))


def _none_connected(
    scenario: Scenario, far: Sequence[tuple[float, str]], unsuited: Sequence[str]
) -> Fault:
    if unsuited:
        cause = f"nothing in reach has the phases and the kVA for a station at {listed(unsuited)}"
        remedy = "List upgrades.services that can be bought, or raise connection_distance_m."
    else:
        metres, name = min(far)
        cause = f"the nearest site, {name}, is {metres:,.0f} m from where it could be connected"
        remedy = "Check feeder.crs and the sites' coordinates, or raise connection_distance_m."
    return scenario.fault(("candidates", "path"), cause, remedy)


def _merit(scenario: Scenario, site: Site, tap: _Tap) -> tuple[int, bool]:
    """How many types of charger the tap can supply here, and whether its service is there."""
    if site.phase not in (None, BALANCED) and frozenset(site.phase or "") not in tap.phases:
        return 0, False
    if site.existing and tap.own is None:  # built chargers are not waiting for a new service
        return 0, False

    def suits(supply: _Supply, charger: ChargerTypeSpec) -> bool:
        fewest = max(charger.min_per_site, site.minimum)
        needs_three = charger.three_phase or site.phase == BALANCED
        is_large = supply.kva >= fewest * charger.kw / charger.power_factor
        return is_large and (supply.phases == 3 or not needs_three)

    supplies = [*filter(None, [tap.own]), *tap.for_sale]
    types = scenario.charger_types
    return sum(any(suits(at, each) for at in supplies) for each in types), tap.own is not None


def _taps(
    scenario: Scenario, feeder: Feeder, places: Mapping[str, Place], warnings: list[str]
) -> Iterator[_Tap]:
    catalogue, primaries = scenario.upgrades.services, Primaries(feeder)
    kva: dict[str, float] = {}
    for quantity, rating in zip(feeder.windings.labels, feeder.windings.kva.tolist(), strict=True):
        kva[quantity.element] = kva.get(quantity.element, 0.0) + rating
    lost = []
    for host in _hosts(feeder, primaries, can_buy=bool(catalogue)):
        if (place := place_of(host, places)) is None:
            lost.append(host.bus.name)
            continue
        bus, primary = host.bus, primaries.primary_of(host.bus) if catalogue else None
        own = _Supply(
            sum(kva.get(at, 0) for at in host.transformers) or np.inf, len(bus.connections)
        )
        yield _Tap(
            bus.name,
            place,
            frozenset(frozenset(each.phase) for each in bus.connections),
            None if catalogue and primaries.needs_service(bus) else own,
            tuple(
                _Supply(spec.kva, spec.phases)
                for spec in catalogue
                if primary and any(primaries.fittings(primary, spec))
            ),
        )
    if lost:
        warnings.append(
            f"No site is connected to {len(lost):,} of the buses that could take one, since they "
            "have no coordinates: " + naming("bus_with_no_place", lost, 5) + "."
        )


def _hosts(feeder: Feeder, primaries: Primaries, *, can_buy: bool) -> list[Host]:
    """The services, with loads in their place where the model draws few, and the primary."""
    hosts = service_hosts(feeder)
    loads = load_hosts(feeder, primary_only=False)
    high = [host for host in loads if primaries.needs_service(host.bus)]
    low = [host for host in loads if not primaries.needs_service(host.bus)]
    # Under one transformer, the model is of a low-voltage network, whose mains take the chargers.
    hosts = hosts + low * (len(hosts) <= 1) + high * (len(high) > len(hosts))
    if can_buy:
        volts, is_source = feeder.network.base_volts, feeder.network.source_current != 0
        for bus in feeder.buses.values():
            nodes = list(bus.nodes.values())
            is_primary = bus.connections and primaries.needs_service(bus)
            is_distribution = is_primary and volts[nodes[0]] < _HIGHEST_PRIMARY_VOLTS
            if is_distribution and not is_source[nodes].any():
                hosts.append(Host(bus))
    unique = {host.bus.name: host for host in reversed(hosts or spare_hosts(feeder, ()))}
    return list(unique.values())[::-1]
