"""The network's nodes, ports, buses and branches, and what each is called."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain, combinations

import numpy as np

from grideco.compiler.feeders.feeder import Branch, BranchKind, Bus, Conductor, Connection
from grideco.compiler.feeders.opendss.engine.controls import LETTERS
from grideco.compiler.feeders.opendss.engine.engine import Engine
from grideco.compiler.feeders.opendss.extract.levels import Levels, coils_by_phase
from grideco.compiler.feeders.opendss.extract.parts import Parts
from grideco.compiler.feeders.opendss.extract.phase_loads import PhaseLoad
from grideco.compiler.feeders.opendss.script.names import Names
from grideco.compiler.feeders.script import FeederScript
from grideco.compiler.network.monitored import Quantity, QuantityKind
from grideco.compiler.network.network import GROUND, Port

_IDLE_BASE_VOLTS = 1e3  # scales a bus with nothing live, which no limit reads
_KINDS: dict[str, BranchKind] = {
    "line": "line",
    "reactor": "reactor",
    "capacitor": "capacitor",
    "fault": "switch",
}


class NodeMap:
    """Maps OpenDSS's nodes to the network's, which has only those that a source reaches.

    Arguments are OpenDSS's node numbers; ports and buses hold the network's.
    """

    def __init__(self, parts: Parts, loads: list[PhaseLoad], levels: Levels, names: Names) -> None:
        self.levels, self.names, buses = levels, names, parts.bus_names
        self.kept = parts.coupled_to_a_source([one.nodes for one in loads])
        index = np.full(len(parts.node_names) + 1, GROUND)
        index[self.kept] = np.arange(len(self.kept))
        self.index: list[int] = index.tolist()
        split = [name.rpartition(".") for name in parts.node_names]
        self._bus = [buses[bus] for bus, _, _ in split]
        spelling = {bus: names.bus(bus) for bus in buses.values()}
        self.bus_names = [spelling[bus] for bus in self._bus]  # the user's, for each node
        self._conductor = [conductor for _, _, conductor in split] + ["0"]
        self.members: dict[str, list[int]] = defaultdict(list)
        for node in sorted(range(len(split)), key=lambda node: int(self._conductor[node])):
            self.members[self._bus[node]].append(node)
        # Each node's phase or leg.
        self.labels = [LETTERS.get(conductor, "N") for conductor in self._conductor]
        self._base = [1.0] * len(split)
        self._live: dict[str, list[int]] = {}
        for bus in buses.values():
            self._describe(bus)
        self.base_volts = np.array(self._base)[self.kept]
        self.node_names = tuple(
            f"{self.bus_names[node]}.{self._conductor[node]}" for node in self.kept.tolist()
        )
        self.monitored: dict[Port, Quantity] = {}

    def is_absent(self, node: int) -> bool:
        """Whether the node is a phase with no supply, at a bus that has others."""
        if self.labels[node] not in LETTERS.values():
            return False
        live = self._live[self._bus[node]]
        return bool(live) and node not in live

    def quantity(self, first: int, second: int) -> Port | None:
        """The port across two nodes, from now on under the limits; None if it is not energised."""
        volts = self.levels.volts(first, second)
        if not volts:
            return None
        live = sorted(
            (node for node in (first, second) if self.levels.level(node)),
            key=self.labels.__getitem__,
        )
        positive = live[0]
        port = Port(self.index[positive], self.index[first + second - positive], volts)
        if port not in self.monitored:
            phase = self._pair_label(live)
            if len(live) == 1 and port.negative != GROUND:
                phase += "N"
            self.monitored[port] = Quantity("voltage", self.bus_names[positive], phase)
        return port

    def bus(self, name: str, xy: tuple[float, float] | None) -> Bus:
        """Describe an OpenDSS bus, and put its voltages under the limits."""
        live, members = self._live.get(name, []), self.members.get(name, [])
        connections = []
        for phase, first, second in self._places(live, members):
            if port := self.quantity(first, second):
                terminal = f"{name}.{self._conductor[first]}.{self._conductor[second]}"
                connections.append(Connection(phase, port, terminal))
        idle = {
            self.labels[node]: self.index[node] if self.index[node] != GROUND else None
            for node in members
            if node not in live
        }
        nodes = {self.labels[node]: self.index[node] for node in live}
        connections.sort(key=lambda one: one.phase)
        return Bus(self.names.bus(name), nodes, tuple(connections), xy, idle)

    def _describe(self, bus: str) -> None:
        """Find the bus's live nodes, and give each of its nodes a label and a base."""
        members, levels = self.members[bus], self.levels
        live = [node for node in members if levels.level(node)]
        # A phase that is open upstream floats on back-feed, and is no supply.
        self._live[bus] = live = [node for node in live if not levels.is_floating(node)] or live
        volts = [levels.volts(node) for node in members]
        for node, own in zip(members, volts, strict=True):
            self._base[node] = own or max(volts) or _IDLE_BASE_VOLTS
            if node in live and self.labels[node] == "N":
                self.labels[node] = self._conductor[node]
            elif node not in live and levels.is_earthed_neutral(node):
                self.labels[node] = "N"
        neutrals = [node for node in members if self.labels[node] == "N"]
        for node in neutrals[1:]:
            self.labels[node] += self._conductor[node]
        if self._is_split_phase(live):
            for node in live:
                self.labels[node] = self._conductor[node]

    def _is_split_phase(self, live: list[int]) -> bool:
        """One or both legs of a centre tap, or of two transformers in opposition."""
        if len(live) == 2 and not self.levels.is_floating(live[0]):
            return self.levels.volts(*live) == 2 * self._base[live[0]] == 2 * self._base[live[1]]
        return 0 < len(live) <= 2 and all(map(self.levels.is_leg, live))

    def _places(self, live: list[int], members: list[int]) -> list[tuple[str, int, int]]:
        """Where chargers go: a phase's name and two nodes. Each phase or leg is monitored here."""
        levels = self.levels
        pairs = ((self._pair_label(list(pair)), *pair) for pair in combinations(live, 2))
        if not live or levels.is_floating(live[0]):
            return list(pairs)
        neutral = next((node for node in members if levels.is_earthed_neutral(node)), GROUND)
        level, is_split = levels.level(live[0]), self._is_split_phase(live)
        for node in live:  # a primary neutral's few volts to earth would be a large share of a leg
            self.quantity(node, neutral if is_split else GROUND)
        if level and is_split:
            primary = self._pair_label([node for node in level.primary if levels.level(node)])
            return [(primary, live[0], live[1] if len(live) == 2 else neutral)]
        bases = [self._base[node] for node in live]
        if max(bases) > 1.5 * min(bases):  # a high-leg delta
            return list(pairs)
        return [(self.labels[node], node, neutral) for node in live]

    def _pair_label(self, nodes: list[int]) -> str:
        label = "".join(sorted(self.labels[node] for node in nodes))
        return "CA" if label == "AC" else label


def name_buses(engine: Engine, script: FeederScript, node_map: NodeMap) -> dict[str, Bus]:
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
                    own.setdefault(key, Bus(node_map.names.bus(key), {}, (), places.get(key)))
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
    engine: Engine, parts: Parts, node_map: NodeMap, regulators: set[str]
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
        phases = [[node for _, coil, _ in coils for node in coil] for coils in coils_by_phase(unit)]
        shown = "regulator" if unit.name in regulators else "transformer"
        found.append((unit.name, shown, "transformer", phases, ends))
    branches: dict[tuple[str, BranchKind, tuple[str, ...]], list[Conductor]] = {}
    for full_name, shown, limited_as, phases, nodes in found:
        buses = tuple(dict.fromkeys(node_map.bus_names[node] for node in nodes if node != GROUND))
        if len(buses) > 1:
            name = node_map.names.element(full_name)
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
        if node_map.bus_names[near] != node_map.bus_names[far]:
            yield node_map.index[near], node_map.index[far]
