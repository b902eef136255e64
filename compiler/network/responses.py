"""How thousands of chargers move thousands of ports, without a number for each pair.

The factors write that response as a sum over their pivots, each of which gathers the currents
behind one branch. A pivot with few chargers' ports behind it, such as a service transformer's,
adds only a few entries, which are kept exactly. Through the other pivots, the ports of one street
all move alike, so a hull for each family is close.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from grideco.compiler.arrays import Complexes, Floats, Integers, Sparse
from grideco.compiler.network.core import Core, real_form
from grideco.compiler.network.factors import Factors
from grideco.compiler.network.families import Families, random_mixes

FEW_PORTS = 6
BLOCK_PIVOTS = 256


class PortResponse(NamedTuple):
    """What each column of currents does to the ports' voltages, along and then across each phasor.

    That is `local`, if there is one, plus something within `half` of its family's `middle`.
    """

    middle: Floats  # (2·families, columns)
    half: Floats
    local: Sparse | None = None  # (2·ports, columns)
    at_chargers: Complexes | None = None  # (columns, columns): the whole of it, at their own ports

    @classmethod
    def of(cls, response: Complexes, families: Families) -> "PortResponse":
        """Given the whole of it, as (ports, columns) in each port's own frame."""
        hulls = [families.hull(part) for part in (response.real, response.imag)]
        return cls(*np.concatenate(hulls, axis=1))


class SplitResponse:
    """For currents that are drawn at the ports `drawing`, given real factors of the core."""

    def __init__(
        self, core: Core, factors: Factors, port_voltage: Complexes, drawing: Integers
    ) -> None:
        frame = sparse.diags_array(-np.exp(-1j * np.angle(port_voltage)))
        count = len(port_voltage)
        reading = real_form(frame @ core.incidence)[np.arange(2 * count).reshape(-1, 2).T.ravel()]
        is_drawing = sparse.diags_array(1.0 * np.isin(np.arange(count), drawing))
        spreading, gathering = factors.split_inverse(
            reading, real_form(core.spread @ is_drawing), 1
        )
        is_local = np.diff(gathering.indptr) <= 2 * FEW_PORTS
        self._local = sparse.csr_array(spreading[is_local].T @ gathering[is_local])
        self._spreading, self._gathering = spreading[~is_local], gathering[~is_local]

    def families(self, most: int) -> Families:
        """The ports, grouped by how much of each of the other pivots they see."""
        sizes = abs(self._gathering).sum(axis=1)
        mixes = random_mixes(sparse.diags_array(sizes, shape=(len(sizes), len(sizes))))
        along, across = np.split((self._spreading.T @ mixes).toarray(), 2)
        return Families(along + 1j * across, to_scale=True, most=most)

    def to(self, currents: Sparse, families: Families) -> PortResponse:
        """|(A − Ā)·R| ≤ |A − Ā|·|R|, where A spreads, R gathers, and Ā is a family's middle."""
        columns = _parts(currents)
        gathered = self._gathering @ columns
        middle, half = np.zeros((2, 2 * len(families.counts), columns.shape[1]))
        for first in range(0, gathered.shape[0], BLOCK_PIVOTS):
            block = slice(first, first + BLOCK_PIVOTS)
            along, across = np.split(self._spreading[block].toarray().T, 2)
            hull = PortResponse.of(along + 1j * across, families)
            middle += hull.middle @ gathered[block]
            half += hull.half @ abs(gathered[block])
        return PortResponse(middle, half, self._local @ columns)


def _parts(currents: Sparse) -> Sparse:
    """With rows that alternate between the real and the imaginary parts."""
    return sparse.csr_array(real_form(currents)[:, ::2])
