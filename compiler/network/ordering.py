"""An order of elimination in few rounds, so that a whole round is one sparse product.

Each round takes buses that have at most two neighbours and do not touch each other. That removes a
fixed share of a tree, so a feeder is gone after about log(buses) rounds. The order decides how fast
and how sparse the factors are, never what they solve.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from grideco.compiler.arrays import Integers, Sparse

_CHAIN = 3  # a bus's entries in the graph: itself and two neighbours
_MESH_SLACK = 1.25  # in a mesh, a round takes buses up to this many times the least degree
_GOLDEN = (5**0.5 - 1) / 2  # its multiples break ties evenly along a chain


@dataclass(frozen=True, eq=False)
class Ordering:
    order: Integers  # the unknowns, in the order of their elimination
    starts: Integers  # each round's first position in `order`, and then its length

    @classmethod
    def of(cls, admittance: Sparse, node_names: Sequence[str]) -> "Ordering":
        numbers: dict[str, int] = {}
        bus = np.array(
            [numbers.setdefault(name.rpartition(".")[0], len(numbers)) for name in node_names]
        )
        members = sparse.csr_array((np.ones(len(bus)), (bus, np.arange(len(bus)))))
        links = abs(admittance) + sparse.eye_array(len(bus))
        rounds = _rounds(sparse.csr_array(members @ (links + links.T) @ members.T))[bus]
        return cls(np.lexsort((bus, rounds)), np.pad(np.bincount(rounds).cumsum(), (1, 0)))

    def paired(self) -> "Ordering":
        """The same order for unknowns that alternate between real and imaginary parts."""
        return Ordering((2 * self.order[:, None] + [0, 1]).ravel(), 2 * self.starts)


def _rounds(graph: Sparse) -> Integers:
    left = np.arange(graph.shape[0])
    rounds = np.zeros(len(left), dtype=np.int64)
    while len(left):
        graph.data[:] = 1
        degree = np.diff(graph.indptr)
        rank = degree + np.arange(len(left)) * _GOLDEN % 1
        is_free = degree <= max(_CHAIN, _MESH_SLACK * degree.min())
        taken = np.zeros(len(left), dtype=bool)
        while is_free.any():
            contested = np.where(is_free, rank, np.inf)[graph.indices]
            wins = is_free & (np.minimum.reduceat(contested, graph.indptr[:-1]) == rank)
            taken |= wins
            is_free &= graph @ wins == 0
        rest, left = graph[~taken], left[~taken]
        through = rest[:, taken]
        graph = rest[:, ~taken] + through @ through.T
        rounds[left] += 1
    return rounds
