"""Buses and branches by the user's names."""

from dataclasses import replace

from grideco.compiler.feeders.feeder import Branch, BranchKind, Bus
from grideco.compiler.feeders.opendss.controls import LETTERS
from grideco.compiler.feeders.opendss.engine import Engine
from grideco.compiler.feeders.opendss.layout import Layout
from grideco.compiler.feeders.opendss.names import Names
from grideco.compiler.feeders.opendss.parts import Parts
from grideco.compiler.feeders.script import FeederScript
from grideco.compiler.network.network import GROUND

_KINDS: dict[str, BranchKind] = {
    "line": "line",
    "reactor": "reactor",
    "capacitor": "capacitor",
    "fault": "switch",
}


def name_buses(
    engine: Engine, script: FeederScript, layout: Layout, names: Names
) -> dict[str, Bus]:
    """Every bus that the user's files name, dead or alive, by its case-folded name."""
    places = {**engine.coordinates(), **script.coordinates}
    own = {
        name.casefold(): layout.bus(name, places.get(name.casefold())) for name in layout.members
    }
    if not script.buses:
        for kind in ("line", "transformer", "load"):
            for terminals in engine.elements(kind, enabled=False).bus_names():
                for key in (terminal.partition(".")[0].casefold() for terminal in terminals):
                    own.setdefault(key, Bus(names.bus(key), {}, (), places.get(key)))
        return own
    buses = {}
    for name, shared in script.buses.items():
        key = shared.casefold()
        bus = replace(own.get(key) or Bus(name, {}, (), places.get(key)), name=name)
        buses[name.casefold()] = (
            _restricted(bus, script.phases[name]) if name in script.phases else bus
        )
    return buses


def _restricted(bus: Bus, phases: str) -> Bus:
    """A child node that has only some of its parent's phases."""
    absent = set(LETTERS.values()) - set(phases)
    return replace(
        bus,
        nodes={phase: node for phase, node in bus.nodes.items() if phase not in absent},
        connections=tuple(one for one in bus.connections if absent.isdisjoint(one.phase)),
        idle={phase: node for phase, node in bus.idle.items() if phase not in absent},
    )


def name_branches(
    engine: Engine, parts: Parts, layout: Layout, names: Names, regulators: set[str]
) -> tuple[Branch, ...]:
    """Every closed element between two buses. One that is built of several is listed once."""
    lines = engine.elements("line")
    switches = set(lines.where(lines.integers("switch") != 0).full_names)
    found: list[tuple[str, BranchKind, list[int]]] = []
    for kind, drawn_as in _KINDS.items():
        for part in parts.by_kind[kind]:
            ends = [node for _, *pair in part.conductors() for node in pair]
            found.append((part.name, "switch" if part.name in switches else drawn_as, ends))
    for unit in parts.transformers:
        ends = [node for one in unit.windings for coil in one.coils if coil for node in coil]
        found.append((unit.name, "regulator" if unit.name in regulators else "transformer", ends))
    branches: dict[Branch, None] = {}
    for name, kind_name, nodes in found:
        buses = tuple(dict.fromkeys(layout.bus_name(node) for node in nodes if node != GROUND))
        if len(buses) > 1:
            branches[Branch(names.element(name), kind_name, buses)] = None
    return tuple(branches)
