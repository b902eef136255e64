"""An order of elimination in few rounds, so that a whole round is one sparse product.

Each round takes buses that have at most two neighbours and do not touch each other. That removes a
fixed share of a tree, so a feeder is gone after about log(buses) rounds. The order decides how fast
and how sparse the factors are, never what they solve.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from grideco.compiler.arrays import Flags, Integers, Sparse

_CHAIN = 3  # a bus's entries in the graph: itself and two neighbours
_MESH_SLACK = 1.25  # in a mesh, a round takes buses up to this many times the least degree
_GOLDEN = (5**0.5 - 1) / 2  # its multiples break ties evenly along a chain


@dataclass(frozen=True, eq=False)
class Ordering:
    order: Integers  # the unknowns, in the order of their elimination
    starts: Integers  # each round's first position in `order`, and then its length

    @classmethod
    def of(cls, admittance: Sparse, bus: Integers) -> "Ordering":
        bus = np.unique(bus, return_inverse=True)[1]
        rounds = _rounds(bus_graph(admittance, bus), None)[bus]
        order = np.lexsort((bus, rounds))
        return cls(order, np.searchsorted(rounds[order], np.arange(rounds.max() + 2)))

    def paired(self) -> "Ordering":
        """The same order for unknowns that alternate between real and imaginary parts."""
        return Ordering((2 * self.order[:, None] + np.arange(2)).ravel(), 2 * self.starts)


def bus_graph(admittance: Sparse, bus: Integers) -> Sparse:
    """(buses, buses): an entry for each bus, and for each pair that is linked."""
    entries, buses = sparse.coo_array(admittance), np.arange(bus.max() + 1)
    ends = bus[entries.row], bus[entries.col]
    pairs = np.concatenate([*ends, buses]), np.concatenate([*ends[::-1], buses])
    return sparse.csr_array((np.ones(len(pairs[0])), pairs))


def passing_buses(graph: Sparse, may_go: Flags) -> Flags:
    """Those of `may_go` that can be eliminated with no bus gaining a neighbour."""
    return _rounds(graph, may_go) >= 0


def _rounds(graph: Sparse, may_go: Flags | None) -> Integers:
    """The round of each bus, or -1 where it stays."""
    left = np.arange(graph.shape[0])
    rounds = np.full(len(left), -1)
    while len(left):
        graph.data[:] = 1
        degree = np.diff(graph.indptr)
        rank = degree + np.arange(len(left)) * _GOLDEN % 1
        if may_go is None:
            is_free = degree <= max(_CHAIN, _MESH_SLACK * degree.min())
        elif not (is_free := may_go[left] & (degree <= _CHAIN)).any():
            break
        taken = np.zeros(len(left), dtype=bool)
        while is_free.any():
            contested = np.where(is_free, rank, np.inf)[graph.indices]
            wins = is_free & (np.minimum.reduceat(contested, graph.indptr[:-1]) == rank)
            taken |= wins
            is_free &= graph @ wins == 0
        rounds[left[taken]] = rounds.max() + 1
        rest, left = graph[~taken], left[~taken]
        through = rest[:, taken]
        graph = rest[:, ~taken] + through @ through.T
    return rounds
