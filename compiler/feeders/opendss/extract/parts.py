"""The linear elements of a circuit, in volts, amperes and siemens."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from grideco.compiler.arrays import Complexes, Integers, Sparse
from grideco.compiler.feeders.opendss.engine.engine import Engine
from grideco.compiler.feeders.opendss.extract.windings import Transformer, read_transformers
from grideco.compiler.network.network import GROUND


@dataclass(frozen=True, eq=False)
class Part:
    """A source, line, reactor, capacitor or fault."""

    name: str  # "class.name"
    nodes: Integers  # (terminals, conductors)
    admittance: Complexes

    def conductors(self) -> Iterator[tuple[int, int, int]]:
        """Each closed conductor from one terminal to the other: its position and its two nodes."""
        if len(self.nodes) == 2:
            through = self.admittance.diagonal(self.nodes.shape[1]).tolist()
            for position, (near, far) in enumerate(zip(*self.nodes.tolist(), strict=True)):
                if through[position]:
                    yield position, near, far


@dataclass(frozen=True, eq=False)
class Parts:
    """All that has a fixed admittance. Nodes have OpenDSS's order."""

    node_names: list[str]
    by_kind: dict[str, list[Part]]
    transformers: list[Transformer]
    admittance: Sparse
    hertz: float  # at which it is solved
    other_hertz: dict[str, float]  # of each element whose impedance is stated at another

    def coupled_to_a_source(self, links: Sequence[tuple[int, int]]) -> Integers:
        """The nodes that are not on a dead island, given other `links` between nodes."""
        others = graph([pair for pair in links if GROUND not in pair], len(self.node_names))
        _, island = connected_components(abs(self.admittance) + others, directed=False)
        fed = [
            node for part in self.by_kind["vsource"] for node in part.nodes.flat if node != GROUND
        ]
        return np.flatnonzero(np.isin(island, island[fed]))


def graph(links: Sequence[tuple[int, int]], size: int) -> Sparse:
    """The adjacency matrix of these links between `size` nodes."""
    ends = np.array(links, dtype=np.int64).reshape(-1, 2)
    return sparse.csr_array((np.ones(len(ends)), (ends[:, 0], ends[:, 1])), (size, size))


def read_parts(engine: Engine) -> Parts:
    """Take the linear elements from a solved circuit."""
    by_kind = {}
    for kind in ("vsource", "line", "reactor", "capacitor", "fault"):
        found = engine.elements(kind)
        by_kind[kind] = list(map(Part, found.full_names, found.nodes(), found.admittances()))
    node_names, transformers = engine.node_names(), read_transformers(engine)
    everything: list[Part | Transformer] = [part for parts in by_kind.values() for part in parts]
    everything += transformers
    admittance, hertz = _stamp(everything, len(node_names)), engine.call("Solution_Get_Frequency")
    return Parts(node_names, by_kind, transformers, admittance, hertz, _stated_at(engine, hertz))


def _stated_at(engine: Engine, hertz: float) -> dict[str, float]:
    """The base frequency of each element that has another than `hertz`."""
    found: dict[str, float] = {}
    for kind in ("line", "transformer", "autotrans", "reactor", "capacitor"):
        other = engine.elements(kind)
        other = other.where(other.floats("basefreq") != hertz)
        if kind == "line":  # wires on poles have their impedance worked out at any frequency
            other = other.where(other.order_set("geometry") + other.order_set("spacing") == 0)
        found |= zip(other.full_names, other.floats("basefreq").tolist(), strict=True)
    return found


def _stamp(parts: Sequence[Part | Transformer], size: int) -> Sparse:
    by_order = defaultdict(list)
    for part in parts:
        by_order[part.nodes.size].append(part)
    total = sparse.csr_array((size, size), dtype=complex)
    for alike in by_order.values():
        nodes = np.array([part.nodes.ravel() for part in alike])
        values = np.array([part.admittance for part in alike])
        rows, columns = np.broadcast_arrays(nodes[:, :, None], nodes[:, None, :])
        used = (rows != GROUND) & (columns != GROUND) & (values != 0)
        total += sparse.csr_array((values[used], (rows[used], columns[used])), shape=(size, size))
    return total
