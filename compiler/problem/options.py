"""The ways in which each site can be connected to the feeder."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from grideco.compiler.feeders.feeder import Bus, Connection, Feeder
from grideco.compiler.network.network import POWER_BASE_VA
from grideco.spec import Fault, Scenario
from grideco.spec.sites import BALANCED, Site
from grideco.spec.spelling import listed, quoted, suggestion

OPTION_LIMIT = 6_000  # the search holds dense options-by-options arrays: about 5 GB at this size
_MOST_SUGGESTIONS = 20  # each compares a name with every bus of the feeder


@dataclass(frozen=True)
class Option:
    """One way to open a site. Its connections share each charger's power equally."""

    site: int  # the position in the list of sites
    bus: str  # in the feeder's spelling
    connections: tuple[Connection, ...]

    @property
    def phases(self) -> str:
        """Such as "A", "CA" across two phases, or "ABC" for a balanced station."""
        if len(self.connections) == 1:
            return self.connections[0].phase
        return "".join(sorted({letter for each in self.connections for letter in each.phase}))


def charger_power_pu(scenario: Scenario) -> complex:
    """What one charger draws."""
    charger = scenario.charger
    return charger.kw * 1e3 / POWER_BASE_VA * complex(1, math.tan(math.acos(charger.power_factor)))


def connected_loads(
    stations: Mapping[Option, float], charger_pu: complex
) -> list[tuple[Connection, complex]]:
    """The power (VA) at each connection, given each option's chargers."""
    return [
        (connection, charger_pu * POWER_BASE_VA * chargers / len(option.connections))
        for option, chargers in stations.items()
        for connection in option.connections
    ]


def list_options(
    scenario: Scenario, feeder: Feeder, sites: Sequence[Site], faults: list[Fault]
) -> tuple[Option, ...]:
    """Every option, site by site. A site that cannot be connected adds to `faults`."""
    options: list[Option] = []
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
            options.append(Option(number, bus.name, bus.connections))
        elif usable := [each for each in bus.connections if _suits(each, site)]:
            options += (Option(number, bus.name, (each,)) for each in usable)
        else:
            faults.append(_missing_phase(site, bus))
    return tuple(options)


def _suits(connection: Connection, site: Site) -> bool:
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


def _missing_phase(site: Site, bus: Bus) -> Fault:
    for phase in bus.no_unit:
        if set(phase) == set(site.phase or ""):
            return _no_unit(site, bus, phase)
    present = listed(connection.phase for connection in bus.connections)
    return site.fault(
        f"a charger cannot be on phase {site.phase} at the bus {quoted(bus.name)}",
        f"Write one of {present}, or leave the phase empty to let the plan choose.",
    )
