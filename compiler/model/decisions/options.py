"""The ways in which each site can be connected to the feeder."""

import math
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeVar

from grideco.compiler.feeders.feeder import Bus, Connection, Feeder
from grideco.compiler.feeders.services import Service
from grideco.compiler.network.network import POWER_BASE_VA, Port
from grideco.spec import Fault, Scenario
from grideco.spec.diagnostics import listed, quoted, suggestion
from grideco.spec.scenario.siting import ChargerTypeSpec
from grideco.spec.sites.table import BALANCED, Site

OPTION_LIMIT = 6_000  # the search's linear programs grow slow beyond this
_MOST_SUGGESTIONS = 20  # each compares a name with every bus of the feeder

Key = TypeVar("Key", bound=Hashable)


@dataclass(frozen=True)
class Option:
    """One type of charger on one way to supply a site. Its connections share its power equally."""

    site: int  # the position in the list of sites
    bus: str  # the site's, in the feeder's spelling
    connections: tuple[Connection, ...]  # the bus's, or else the service's
    charger: ChargerTypeSpec
    service: Service | None = None
    is_existing: bool = False
    is_flexible: bool = False  # whether it turns down in the scenario's window of hours
    phase_of: "Option | None" = None  # the chargers that it draws for, if it is only one phase

    def __hash__(self) -> int:
        """Of the names alone, since plans look options up thousands of times."""
        return hash((self.site, self.bus, self.phases, self.charger.name, self.service is None))

    @cached_property
    def phases(self) -> str:
        """Such as "A", "CA" across two phases, or "ABC" for a balanced station."""
        if len(self.connections) == 1:
            return self.connections[0].phase
        return "".join(sorted({letter for each in self.connections for letter in each.phase}))

    @property
    def is_spread(self) -> bool:
        """Whether its chargers are one-phase ones that are shared out between phases."""
        return len(self.connections) > 1 and not self.charger.three_phase

    @cached_property
    def each_phase(self) -> tuple["Option", ...]:
        """If it is spread, an option for each phase. Existing and new chargers have the same."""
        whole = replace(self, is_existing=False)
        connections = self.connections if self.is_spread else ()
        return tuple(replace(whole, connections=(each,), phase_of=whole) for each in connections)

    @property
    def station(self) -> Hashable:
        """What the options of one station share. Each that exists already stands alone."""
        return self if self.is_existing else (self.site, self.connections, self.is_flexible)

    @property
    def identity(self) -> Hashable:
        """What it is on a feeder with any projects, which may renumber the nodes."""
        service, whole = self.service and self.service.spec, self.phase_of and self.phase_of.phases
        kind = self.is_existing, self.is_flexible
        return self.site, self.phases, whole, service, self.charger, kind

    @property
    def power_pu(self) -> complex:
        """What one charger draws."""
        return _power_pu(self.charger)

    def ports_in(self, feeder: Feeder) -> list[Port]:
        """Of its connections, in a feeder that has its service."""
        service = self.service
        return [service.port_in(feeder, at) if service else at.port for at in self.connections]


def _power_pu(charger: ChargerTypeSpec) -> complex:
    return charger.kw * 1e3 / POWER_BASE_VA * complex(1, math.tan(math.acos(charger.power_factor)))


def smallest_charger(scenario: Scenario) -> ChargerTypeSpec:
    """The type by which sites are ranked and weighed."""
    return min(scenario.charger_types, key=lambda charger: charger.kw)


def charger_power_pu(scenario: Scenario) -> complex:
    """What one of the smallest chargers draws."""
    return _power_pu(smallest_charger(scenario))


def connected_loads(stations: Mapping[Option, float]) -> list[tuple[Connection, complex]]:
    """The power (VA) at each connection, given each option's chargers in use."""
    return [
        (connection, option.power_pu * POWER_BASE_VA * chargers / len(option.connections))
        for option, chargers in stations.items()
        for connection in option.connections
    ]


def services_in(options: Iterable[Option]) -> tuple[Service, ...]:
    return tuple(dict.fromkeys(option.service for option in options if option.service))


def group_by(keys: Iterable[Key]) -> dict[Key, list[int]]:
    """The positions of each key, in the order in which the keys first come."""
    groups: dict[Key, list[int]] = {}
    for position, key in enumerate(keys):
        groups.setdefault(key, []).append(position)
    return groups


def list_options(
    scenario: Scenario, feeder: Feeder, sites: Sequence[Site], faults: list[Fault]
) -> tuple[Option, ...]:
    """The smallest charger on each site's own bus, in each way that it can be connected.

    A site that cannot be connected adds to `faults`.
    """
    options: list[Option] = []
    charger = smallest_charger(scenario)
    for number, site in enumerate(sites):
        bus = feeder.buses.get(site.bus.casefold())
        if bus is None:
            faults.append(_unknown_bus(site, feeder, suggest=len(faults) < _MOST_SUGGESTIONS))
        elif bus.no_unit and not bus.connections:
            faults.append(_no_unit(site, bus, next(iter(bus.no_unit))))
        elif not bus.connections:
            cause = f"the bus {quoted(bus.name)} has no energised phase that a charger could use"
            faults.append(
                site.fault(cause, "Choose another bus, or close the switch that feeds it.")
            )
        elif scenario.candidates.connection == "balanced" or site.phase == BALANCED:
            options.append(Option(number, bus.name, bus.connections, charger))
        elif usable := [each for each in bus.connections if suits(each, site)]:
            options += (Option(number, bus.name, (each,), charger) for each in usable)
        else:
            faults.append(missing_phase(site, bus))
    return tuple(options)


def suits(connection: Connection, site: Site) -> bool:
    """Whether a connection is on the phase that the site is pinned to, if it is."""
    return site.phase is None or set(site.phase) == set(connection.phase)


def _unknown_bus(site: Site, feeder: Feeder, suggest: bool) -> Fault:
    hint = suggestion(site.bus, (bus.name for bus in feeder.buses.values())) if suggest else ""
    remedy = f"{hint}`grideco powerflow` lists the buses."
    return site.fault(f"{feeder.path.name} has no bus {quoted(site.bus)}", remedy)


def _no_unit(site: Site, bus: Bus, phase: str) -> Fault:
    winding, others = bus.no_unit[phase], listed(each.phase for each in bus.connections)
    return site.fault(
        f"a charger on phase {phase} at the bus {quoted(bus.name)} would draw through phase "
        f"{winding.phase} of {quoted(winding.element)}, which is rated 0 kVA and so has no unit",
        f"Write one of {others}, or leave the phase empty." if others else "Choose another bus.",
    )


def missing_phase(site: Site, bus: Bus) -> Fault:
    for phase in bus.no_unit:
        if set(phase) == set(site.phase or ""):
            return _no_unit(site, bus, phase)
    present = listed(connection.phase for connection in bus.connections)
    return site.fault(
        f"a charger cannot be on phase {site.phase} at the bus {quoted(bus.name)}",
        f"Write one of {present}, or leave the phase empty to let the plan choose.",
    )
