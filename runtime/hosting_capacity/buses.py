"""Which of a feeder's buses get a capacity."""

from collections.abc import Collection, Sequence
from fnmatch import fnmatchcase
from typing import get_args

from grideco.compiler.feeders.feeder import Bus, Feeder
from grideco.compiler.inputs.sites.hosts import SERVICE_VOLTS, service_hosts
from grideco.runtime.hosting_capacity.models import BusLevel
from grideco.spec import Fault, InputError
from grideco.spec.diagnostics import listed, naming, quoted, suggestion

NO_BUS = "no_bus"  # the code of a fault that another feeder of a territory need not have
_MOST_SUGGESTIONS = 20  # each compares a name with every bus of the feeder


def choose_buses(
    feeder: Feeder, names: Sequence[str], levels: Collection[str], warnings: list[str]
) -> list[tuple[Bus, BusLevel]]:
    """The buses that match a name and a level, in the feeder's order. Raises InputError."""
    asked = _named(feeder, names) if names else list(feeder.buses.values())
    if unknown := [level for level in levels if level not in get_args(BusLevel)]:
        cause = f"there is no level {listed(map(quoted, unknown))}"
        raise InputError(Fault(cause, f"The levels are {listed(get_args(BusLevel))}."))
    services = {host.bus.name for host in service_hosts(feeder)}

    def level_of(bus: Bus) -> BusLevel:
        if feeder.network.base_volts[next(iter(bus.nodes.values()))] >= SERVICE_VOLTS:
            return "primary"
        return "service" if bus.name in services else "secondary"

    live = [(bus, level_of(bus)) for bus in asked if bus.connections]
    dead = [bus.name for bus in asked if not bus.connections]
    if not live:
        cause = f"no energised phase that a charger could use is at {listed(dead, 5)}"
        remedy = "Choose other buses; `grideco powerflow` lists their voltages."
        raise InputError(Fault(cause, remedy, feeder.path))
    if dead:
        warnings.append(
            f"{len(dead):,} of {len(asked):,} buses have no energised phase that a charger could "
            "use, and are left out: " + naming("not_energised", dead, 5)
        )
    if chosen := [(bus, level) for bus, level in live if not levels or level in levels]:
        return chosen
    remedy = f"Choose {' or '.join(sorted({level for _, level in live}))}."
    cause = f"none of the buses is {' or '.join(levels)}"
    raise InputError(Fault(cause, remedy, feeder.path, code=NO_BUS))


def _named(feeder: Feeder, names: Sequence[str]) -> list[Bus]:
    """The buses that match these names or patterns. A bus's own name is never read as either."""
    keys, faults = set[str](), list[Fault]()
    for given in names:
        parts = [given] if given.casefold() in feeder.buses else given.split(",")
        for part in [part.strip() for part in parts if part.strip()] or [given]:
            if (wanted := part.casefold()) in feeder.buses:
                keys.add(wanted)
            elif found := {key for key in feeder.buses if fnmatchcase(key, wanted)}:
                keys |= found
            else:
                spellings = (bus.name for bus in feeder.buses.values())
                hint = suggestion(part, spellings) if len(faults) < _MOST_SUGGESTIONS else ""
                remedy = f"{hint}`grideco powerflow` lists the buses."
                cause = f"there is no bus {quoted(part)}"
                faults.append(Fault(cause, remedy, feeder.path, code=NO_BUS, offenders=(part,)))
    if faults:
        raise InputError(faults)
    return [bus for key, bus in feeder.buses.items() if key in keys]


def one_bus(feeder: Feeder, name: str) -> Bus:
    """The bus of that very name, if a load can sit there. Raises InputError."""
    if (bus := feeder.buses.get(name.strip().casefold())) is None:
        hint = suggestion(name, (each.name for each in feeder.buses.values()), most=3)
        phases = "Leave out the phases: the load uses all that the bus has. " * ("." in name)
        remedy = f"{hint}{phases}`grideco powerflow` lists the buses."
        raise InputError(Fault(f"there is no bus {quoted(name)}", remedy, feeder.path))
    if not bus.connections:
        cause = f"the bus {quoted(bus.name)} has no energised phase that a load could use"
        remedy = "Choose another bus, or close the switch that feeds it."
        raise InputError(Fault(cause, remedy, feeder.path))
    return bus
