"""The linear elements of a circuit, in volts, amperes and siemens."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from grideco.compiler.arrays import Complexes, Integers, Sparse
from grideco.compiler.feeders.opendss.engine.engine import Engine
from grideco.compiler.network.network import GROUND

_DELTA = 1  # OpenDSS's number for the connection


@dataclass(frozen=True)
class Winding:
    """One terminal of a transformer."""

    coils: tuple[tuple[int, int] | None, ...]  # each phase's two nodes; None where it is open
    volts: float  # rated, across one coil
    kva: float
    is_star: bool  # several phases in wye


@dataclass(frozen=True, eq=False)
class Transformer:
    """A transformer or an autotransformer."""

    name: str  # "class.name"
    windings: tuple[Winding, ...]
    nodes: Integers  # (windings, conductors)
    admittance: Complexes
    delta_turn: int = 1  # a delta's coil runs from its phase to the one this much further on

    @cached_property
    def is_centre_tapped(self) -> bool:
        """Whether the second and third windings are the two halves of one split-phase secondary."""
        if self.nodes.shape != (3, 2) or self.windings[1].volts != self.windings[2].volts:
            return False
        (first, middle), (other_middle, last) = self.nodes[1:].tolist()
        return bool(first != other_middle and (middle == other_middle) != (first == last))


def read_transformers(engine: Engine) -> list[Transformer]:
    """Every transformer that is enabled."""
    found = []
    for kind in ("transformer", "autotrans"):
        units = engine.elements(kind)
        wiring = zip(
            units.nodes(), units.admittances(), units.integers("leadlag") == 0, strict=True
        )
        for plate, (nodes, admittance, lags) in zip(units.nameplates(), wiring, strict=True):
            name, phases, kvs, kvas, conns = plate
            # A delta turns whichever way gives the low side its 30° of lag or lead.
            high_is_delta = conns[0 if kvs[0] >= kvs[1] else 1] == _DELTA
            turn = -1 if conns[0] != conns[1] and high_is_delta == lags else 1
            # An open conductor keeps only its diagonal entry.
            closed = ((admittance != 0).sum(axis=1) > 1).reshape(nodes.shape).tolist()
            windings = []
            for at, terminal in enumerate(nodes.tolist()):
                is_star = conns[at] != _DELTA and phases > 1
                ends = _far_ends(kind, phases, conns[at] == _DELTA, turn)
                coils = [
                    (terminal[near], terminal[far])
                    if closed[at][near] and closed[at][far]
                    else None
                    for near, far in enumerate(ends)
                ]
                if kind == "autotrans" and at == 0:  # rated from its line end to the common neutral
                    coils = [(terminal[near], int(nodes[1, far])) for near, far in enumerate(ends)]
                volts = 1e3 * float(kvs[at]) / (math.sqrt(3) if is_star and phases < 4 else 1)
                windings.append(Winding(tuple(coils), volts, float(kvas[at]), is_star))
            found.append(Transformer(name, tuple(windings), nodes, admittance, turn))
    return found


def _far_ends(kind: str, phases: int, is_delta: bool, turn: int) -> list[int]:
    """The conductor at the far end of each phase's coil."""
    if is_delta and phases > 1:
        return [(phase + turn) % max(phases, 3) for phase in range(phases)]
    return [phases + phase * (kind == "autotrans") for phase in range(phases)]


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
    bus_names: dict[str, str]  # case-folded -> OpenDSS's own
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
    buses, other_hertz = engine.bus_names(), _stated_at(engine, hertz)
    return Parts(node_names, buses, by_kind, transformers, admittance, hertz, other_hertz)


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
