"""Buses and branches by the user's names."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import chain, combinations

from grideco.compiler.feeders.feeder import Branch, BranchKind, Bus, Conductor
from grideco.compiler.feeders.opendss.engine.controls import LETTERS
from grideco.compiler.feeders.opendss.engine.engine import Engine
from grideco.compiler.feeders.opendss.extract.node_map import NodeMap
from grideco.compiler.feeders.opendss.extract.parts import Parts
from grideco.compiler.feeders.opendss.script.names import Names
from grideco.compiler.feeders.script import FeederScript
from grideco.compiler.network.monitored import QuantityKind
from grideco.compiler.network.network import GROUND

_KINDS: dict[str, BranchKind] = {
    "line": "line",
    "reactor": "reactor",
    "capacitor": "capacitor",
    "fault": "switch",
}


def name_buses(
    engine: Engine, script: FeederScript, node_map: NodeMap, names: Names
) -> dict[str, Bus]:
    """Every bus that the user's files name, dead or alive, by its case-folded name."""
    places = {**engine.coordinates(), **script.coordinates}
    own = {
        name.casefold(): node_map.bus(name, places.get(name.casefold()))
        for name in node_map.members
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
    engine: Engine, parts: Parts, node_map: NodeMap, names: Names, regulators: set[str]
) -> tuple[Branch, ...]:
    """Every closed element between two buses. One that is built of several is listed once."""
    lines = engine.elements("line")
    switches = set(lines.where(lines.integers("switch") != 0).full_names)
    # Each element's phases. A phase lists its nodes: a wire's two ends, or those of all its coils.
    found: list[tuple[str, BranchKind, QuantityKind | None, list[list[int]], list[int]]] = []
    for kind, drawn_as in _KINDS.items():
        for part in parts.by_kind[kind]:
            wires = [pair for _, *pair in part.conductors()]
            shown = "switch" if part.name in switches else drawn_as
            found.append(
                (part.name, shown, "line" if kind == "line" else None, wires, [*chain(*wires)])
            )
    for unit in parts.transformers:
        ends = [node for one in unit.windings for coil in one.coils if coil for node in coil]
        phases = [
            [node for coil in coils if coil for node in coil]
            for coils in zip(*(one.coils for one in unit.windings), strict=True)
        ]
        shown = "regulator" if unit.name in regulators else "transformer"
        found.append((unit.name, shown, "transformer", phases, ends))
    branches: dict[tuple[str, BranchKind, tuple[str, ...]], list[Conductor]] = {}
    for full_name, shown, limited_as, phases, nodes in found:
        buses = tuple(dict.fromkeys(node_map.bus_name(node) for node in nodes if node != GROUND))
        if len(buses) > 1:
            name = names.element(full_name)
            branches.setdefault((name, shown, buses), []).extend(
                Conductor(*pair, (limited_as, name) if limited_as else None)
                for phase in phases
                for pair in _live_pairs(phase, node_map)
            )
    return tuple(Branch(*key, tuple(conductors)) for key, conductors in branches.items())


def _live_pairs(nodes: list[int], node_map: NodeMap) -> Iterator[tuple[int, int]]:
    """Each two of these nodes that are live and at different buses, in the network's numbers."""
    live = [node for node in nodes if node_map.levels.level(node) and not node_map.is_absent(node)]
    for near, far in combinations(live, 2):
        if node_map.bus_name(near) != node_map.bus_name(far):
            yield node_map.index[near], node_map.index[far]
