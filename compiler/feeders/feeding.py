"""Which lines and transformers feed a station.

An element feeds a station if it lies on a path of closed conductors, with no bus twice, from a
source to the station's phases. Every such path crosses the same chain of sections, each a single
span or a mesh, so each section is searched once for all the stations behind it.
"""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from grideco.compiler.feeders.feeder import Conductor, Connection, Element, Feeder
from grideco.compiler.feeders.services import Service
from grideco.compiler.network.network import GROUND

_SOURCE, _STATION = -2, -3  # stand beside the numbers of nodes and buses


class _Section(NamedTuple):
    """A biconnected component of a graph: one span, or a mesh."""

    entry: int  # the vertex through which the source reaches it
    edges: list[int]


class Feeding:
    """The elements that feed each place on a feeder. Keep one for many queries."""

    def __init__(self, feeder: Feeder) -> None:
        sources = np.flatnonzero(feeder.network.source_current).tolist()
        self._conductors = [Conductor(_SOURCE, node, None) for node in sources]
        self._conductors += (each for branch in feeder.branches for each in branch.conductors)
        self._rated = {(label.kind, label.element) for label in feeder.lines.labels}
        numbers: dict[str, int] = {}
        self._bus = {_SOURCE: _SOURCE} | {
            node: numbers.setdefault(name.rpartition(".")[0], len(numbers))
            for node, name in enumerate(feeder.addresses.nodes)
        }
        self._sections = _sections(
            [(self._bus[near], self._bus[far]) for near, far, _ in self._conductors]
        )
        self._crossed: dict[frozenset[int], tuple[list[Element], frozenset[int]]] = {}

    def elements(
        self, *connections: Connection, service: Service | None = None
    ) -> tuple[Element, ...]:
        """The lines and transformers, rated or not, that feed these connections of one bus.

        They come in order from the station to the source, but in any order within a mesh. With
        `service`, the connections are that service's, and the feeder need not have it yet.
        """
        nodes = frozenset(node for each in connections for node in each.port[:2]) - {GROUND}
        found: list[Element] = []
        if service:
            found.append(("transformer", service.name))
            nodes = frozenset(end for coil in nodes for end in service.coils[coil][:2]) - {GROUND}
        while nodes and _SOURCE not in nodes:
            if nodes not in self._crossed:
                self._crossed[nodes] = self._cross(nodes)
            elements, nodes = self._crossed[nodes]
            found += elements
        return tuple(dict.fromkeys(found))

    def is_unrated(self, elements: Iterable[Element]) -> bool:
        """Whether these elements include lines, and none of those has a rating."""
        lines = [each for each in elements if each[0] == "line"]
        return bool(lines) and self._rated.isdisjoint(lines)

    def _cross(self, nodes: frozenset[int]) -> tuple[list[Element], frozenset[int]]:
        """The elements of the last section before some nodes of a bus, and its nodes of entry.

        A conductor is on a path from the entry to those nodes just if it shares a loop with an
        added edge between the two. Where a delta winding inside a mesh joins phases, that path
        may meet a bus twice, on different phases: an element too many, never one too few.
        """
        bus = self._bus[min(nodes)]
        if bus not in self._sections:
            return [], frozenset()
        entry, edges = self._sections[bus]
        inside = [
            each
            for each in map(self._conductors.__getitem__, edges)
            if all(end in nodes or self._bus[end] != bus for end in each[:2])
        ]
        merged = {entry: _SOURCE, bus: _STATION}
        ends = [
            (merged.get(self._bus[near], near), merged.get(self._bus[far], far))
            for near, far, _ in inside
        ]
        used = [inside[at] for at in _sections([*ends, (_SOURCE, _STATION)])[_STATION].edges[:-1]]
        entries = frozenset(end for each in used for end in each[:2] if self._bus[end] == entry)
        return [each.element for each in used if each.element], entries


def _sections(edges: Sequence[tuple[int, int]]) -> dict[int, _Section]:
    """The section through which the source reaches each vertex, by Hopcroft and Tarjan's method."""
    neighbours = defaultdict[int, list[int]](list)
    for first, second in edges:
        neighbours[first].append(second)
        neighbours[second].append(first)
    rank: dict[int, int] = {}  # in the order of a depth-first search
    parent, stack = dict[int, int](), [(_SOURCE, _SOURCE)]
    while stack:
        vertex, origin = stack.pop()
        if vertex not in rank:
            rank[vertex], parent[vertex] = len(rank), origin
            stack += ((other, vertex) for other in neighbours[vertex] if other not in rank)
    order = list(rank)[1:]
    lowest = dict(rank)  # the first vertex that an edge from this one's subtree leads to
    for vertex in reversed(order):
        lowest[vertex] = min(lowest[vertex], *map(rank.__getitem__, neighbours[vertex]))
        lowest[parent[vertex]] = min(lowest[parent[vertex]], lowest[vertex])
    sections: dict[int, _Section] = {}
    for vertex in order:
        above = parent[vertex]
        sections[vertex] = _Section(above, []) if lowest[vertex] >= rank[above] else sections[above]
    for at, edge in enumerate(edges):
        if edge[0] in rank:
            sections[max(edge, key=rank.__getitem__)].edges.append(at)
    return sections
