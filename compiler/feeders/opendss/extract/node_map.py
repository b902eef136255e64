"""The network's nodes, buses and ports, and what each is called."""

from collections import defaultdict
from collections.abc import Mapping
from itertools import combinations

import numpy as np

from grideco.compiler.feeders.feeder import Bus, Connection
from grideco.compiler.feeders.opendss.engine.controls import LETTERS
from grideco.compiler.feeders.opendss.extract.levels import Levels
from grideco.compiler.feeders.opendss.extract.parts import Parts
from grideco.compiler.feeders.opendss.extract.phase_loads import PhaseLoad
from grideco.compiler.feeders.opendss.script.names import Names
from grideco.compiler.network.monitored import Quantity
from grideco.compiler.network.network import GROUND, Port

_IDLE_BASE_VOLTS = 1e3  # scales a bus with nothing live, which no limit reads


class NodeMap:
    """Maps OpenDSS's nodes to the network's, which has only those that a source reaches.

    Arguments are OpenDSS's node numbers; ports and buses hold the network's.
    """

    def __init__(
        self,
        parts: Parts,
        loads: list[PhaseLoad],
        levels: Levels,
        names: Names,
        buses: Mapping[str, str],
    ) -> None:
        self.levels, self._names = levels, names
        self.kept = parts.coupled_to_a_source([one.nodes for one in loads])
        index = np.full(len(parts.node_names) + 1, GROUND)
        index[self.kept] = np.arange(len(self.kept))
        self.index: list[int] = index.tolist()
        split = [name.rpartition(".") for name in parts.node_names]
        self._bus = [buses[bus] for bus, _, _ in split]
        spelling = {bus: names.bus(bus) for bus in buses.values()}
        self._bus_name = [spelling[bus] for bus in self._bus]
        self._conductor = [conductor for _, _, conductor in split] + ["0"]
        self.members: dict[str, list[int]] = defaultdict(list)
        for node in sorted(range(len(split)), key=lambda node: int(self._conductor[node])):
            self.members[self._bus[node]].append(node)
        self._label = [LETTERS.get(conductor, "N") for conductor in self._conductor]
        self._base = [1.0] * len(split)
        self._live: dict[str, list[int]] = {}
        for bus in buses.values():
            self._describe(bus)
        self.base_volts = np.array(self._base)[self.kept]
        self.node_names = tuple(
            f"{self.bus_name(node)}.{self._conductor[node]}" for node in self.kept.tolist()
        )
        self.monitored: dict[Port, Quantity] = {}

    def bus_name(self, node: int) -> str:
        """The user's name for the node's bus."""
        return self._bus_name[node]

    def label(self, node: int) -> str:
        """The node's phase or leg."""
        return self._label[node]

    def is_absent(self, node: int) -> bool:
        """Whether the node is a phase with no supply, at a bus that has others."""
        if self._label[node] not in LETTERS.values():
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
            key=self._label.__getitem__,
        )
        positive = live[0]
        port = Port(self.index[positive], self.index[first + second - positive], volts)
        if port not in self.monitored:
            phase = self._pair_label(live)
            if len(live) == 1 and port.negative != GROUND:
                phase += "N"
            self.monitored[port] = Quantity("voltage", self.bus_name(positive), phase)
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
            self._label[node]: self.index[node] if self.index[node] != GROUND else None
            for node in members
            if node not in live
        }
        nodes = {self._label[node]: self.index[node] for node in live}
        return Bus(
            self._names.bus(name),
            nodes,
            tuple(sorted(connections, key=lambda one: one.phase)),
            xy,
            idle,
        )

    def _describe(self, bus: str) -> None:
        """Find the bus's live nodes, and give each of its nodes a label and a base."""
        members, levels = self.members[bus], self.levels
        live = [node for node in members if levels.level(node)]
        # A phase that is open upstream floats on back-feed, and is no supply.
        self._live[bus] = live = [node for node in live if not levels.is_floating(node)] or live
        volts = [levels.volts(node) for node in members]
        for node, own in zip(members, volts, strict=True):
            self._base[node] = own or max(volts) or _IDLE_BASE_VOLTS
            if node in live and self._label[node] == "N":
                self._label[node] = self._conductor[node]
            elif node not in live and levels.is_earthed_neutral(node):
                self._label[node] = "N"
        neutrals = [node for node in members if self._label[node] == "N"]
        for node in neutrals[1:]:
            self._label[node] += self._conductor[node]
        if self._is_split_phase(live):
            for node in live:
                self._label[node] = self._conductor[node]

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
        return [(self._label[node], node, neutral) for node in live]

    def _pair_label(self, nodes: list[int]) -> str:
        label = "".join(sorted(self._label[node] for node in nodes))
        return "CA" if label == "AC" else label
