"""Where a new service transformer could be connected for a bus."""

import math
from collections import defaultdict, deque
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from grideco.compiler.feeders.feeder import Branch, Bus, Feeder
from grideco.compiler.network.network import GROUND, ROOT_3, Port
from grideco.spec.scenario.upgrades import LOW_VOLTAGE_KV, ServiceSpec

_ONE_LEVEL = 1.1  # nominal voltages within this ratio are one level


class Primaries:
    """A feeder's buses as seen from its source."""

    def __init__(self, feeder: Feeder) -> None:
        self._feeder = feeder

    def needs_service(self, bus: Bus) -> bool:
        """Whether the bus is above 1 kV, line to line."""
        return round(ROOT_3 * self.volts(bus)) > 1e3 * LOW_VOLTAGE_KV

    def primary_of(self, bus: Bus) -> Bus | None:
        """The bus itself above 1 kV, or else the far side of the transformer that feeds it."""
        if self.needs_service(bus):
            return bus
        at = next((self._owner[node] for node in bus.nodes.values() if node in self._owner), None)
        while at is not None and (at := self._upstream.get(at)) is not None:
            if self.volts(self._feeder.buses[at]) > _ONE_LEVEL * self.volts(bus):
                return self._feeder.buses[at]
        return None

    def bus_of(self, node: int) -> Bus | None:
        """None unless the node is a live phase."""
        return self._feeder.buses[self._owner[node]] if node in self._owner else None

    def rank(self, node: int) -> int:
        """A number for a node's bus, which is larger than that of any on its way to the source."""
        return self._ranks.get(self._owner.get(node, ""), -1)

    @cached_property
    def _ranks(self) -> dict[str, int]:
        return {bus: rank for rank, bus in enumerate(self._upstream)}

    def branches_to(self, node: int) -> list[Branch]:
        """From a node's bus back to the source, with all that are in parallel."""
        chain, at = dict[str, int](), self._owner.get(node)
        while at is not None:
            chain[at], at = len(chain), self._upstream.get(at)
        steps = {
            branch: min(ends)
            for branch in self._feeder.branches
            if len(ends := {chain[end] for end in self._ends(branch) if end in chain}) > 1
        }
        return sorted(steps, key=steps.__getitem__)

    def fittings(self, bus: Bus, spec: ServiceSpec) -> Iterator[tuple[str, tuple[Port, ...], str]]:
        """Each way to connect a service to a primary: its terminal, coils and phases."""
        ports = [each.port for each in bus.connections]
        if not ports or ROOT_3 * self.volts(bus) <= _ONE_LEVEL * 1e3 * spec.kv:
            return
        if spec.phases == 1:
            for port, phase in ((each.port, each.phase) for each in bus.connections):
                opposite = Port(port.negative, port.positive, port.base_volts)
                yield self.terminal(bus, *port[:2]), (port, opposite), phase
            return
        if len(ports) != 3 or not bus.nodes.keys() >= set("ABC"):
            return
        a, b, c = nodes = [bus.nodes[phase] for phase in "ABC"]
        volts, bases = ports[0].base_volts, self._feeder.network.base_volts[nodes]
        if not all(math.isclose(each, bases[0]) for each in bases):  # a high-leg delta
            return
        if len(bus.connections[0].phase) == 1:
            yield self.terminal(bus, *nodes, ports[0].negative), tuple(ports), "ABC"
        else:
            coils = Port(a, c, volts), Port(b, a, volts), Port(c, b, volts)
            yield self.terminal(bus, *nodes), coils, "ABC"

    def terminal(self, bus: Bus, *nodes: int) -> str:
        """Those nodes of a bus as OpenDSS names them."""
        names = self._feeder.addresses.nodes
        conductors = ("0" if node == GROUND else names[node].rpartition(".")[2] for node in nodes)
        return ".".join([bus.connections[0].terminal.partition(".")[0], *conductors])

    def _ends(self, branch: Branch) -> list[str]:
        buses = (self._feeder.buses.get(name.casefold()) for name in branch.buses)
        return [self._owner[min(bus.nodes.values())] for bus in buses if bus and bus.nodes]

    def volts(self, bus: Bus) -> float:
        """The highest nominal voltage of a bus, to ground."""
        return float(self._feeder.network.base_volts[list(bus.nodes.values())].max(initial=0))

    @cached_property
    def _owner(self) -> dict[int, str]:
        """The bus of each live node. A child shares the nodes of its parent, which comes first."""
        buses = reversed(list(self._feeder.buses.items()))
        return {node: key for key, bus in buses for node in bus.nodes.values()}

    @cached_property
    def _upstream(self) -> dict[str, str | None]:
        """The next bus on the way with the fewest branches to a source."""
        feeder, owner, links = self._feeder, self._owner, defaultdict[str, list[str]](list)
        for branch in feeder.branches:
            for end in (ends := self._ends(branch)):
                links[end] += ends
        sources = np.flatnonzero(feeder.network.source_current).tolist()
        upstream: dict[str, str | None] = {owner[node]: None for node in sources if node in owner}
        queue = deque(upstream)
        while queue:
            for neighbour in links[at := queue.popleft()]:
                if neighbour not in upstream:
                    upstream[neighbour] = at
                    queue.append(neighbour)
        return upstream
