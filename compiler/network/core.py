"""A network without the buses that only pass current on (Kron reduction), for its Jacobians."""

from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from grideco.compiler.arrays import Complexes, Integers, Sparse
from grideco.compiler.network.factors import Factors
from grideco.compiler.network.ordering import Ordering, bus_graph, passing_buses

FEWEST_NODES = 500  # with fewer, finding the core costs more than it saves


@dataclass(frozen=True, eq=False)
class Core:
    """Currents I drawn at the ports lower the core's voltages by x, where admittance·x = spread·I,
    and every node's by lift·x. That is exact, since no current is drawn at the other nodes.
    """

    admittance: Sparse
    incidence: Sparse  # (ports, core)
    lift: Sparse | None  # None where the core is the whole network
    ordering: Ordering

    @classmethod
    def of(cls, admittance: Sparse, incidence: Sparse, bus: Integers, whole: Ordering) -> "Core":
        has_port = np.bincount(bus[incidence.indices], minlength=bus.max() + 1) > 0
        if len(bus) >= FEWEST_NODES and has_port.any():
            goes = passing_buses(bus_graph(admittance, bus), ~has_port)[bus]
            gone, kept = np.flatnonzero(goes), np.flatnonzero(~goes)
            with suppress(RuntimeError):  # those buses alone may resonate
                if len(gone):
                    return cls._without(admittance, incidence, bus, gone, kept)
        return cls(admittance, incidence, None, whole)

    @classmethod
    def _without(
        cls, admittance: Sparse, incidence: Sparse, bus: Integers, gone: Integers, kept: Integers
    ) -> "Core":
        inner, across = admittance[gone][:, gone], admittance[gone][:, kept]
        factors = Factors(inner, Ordering.of(inner, bus[gone]))
        left, right = factors.split_inverse(sparse.eye_array(len(gone)), -across, 1)
        lift = sparse.vstack([sparse.eye_array(len(kept)), left.T @ right], format="csr")
        lift = lift[np.argsort(np.concatenate([kept, gone]))]
        reduced = sparse.csr_array(admittance[kept] @ lift)
        return cls(reduced, incidence[:, kept], lift, Ordering.of(reduced, bus[kept]))

    @cached_property
    def spread(self) -> Sparse:
        return sparse.csr_array(self.incidence.T)

    @cached_property
    def factors(self) -> Factors:
        return Factors(self.admittance, self.ordering, is_kept=True)

    def __getstate__(self) -> dict[str, Any]:
        # SuperLU objects cannot be pickled; a worker factorises again.
        return {key: value for key, value in vars(self).items() if key != "factors"}

    @cached_property
    def _real_parts(self) -> tuple[Sparse, Sparse, Sparse, Ordering]:
        parts = self.admittance, self.spread, self.incidence
        admittance, spread, incidence = map(real_form, parts)
        return admittance, spread, incidence, self.ordering.paired()

    def reading(self, rows: Sparse) -> Sparse:
        """Rows over the nodes as rows over the core."""
        return rows if self.lift is None else rows @ self.lift

    def lifted(self, change: Complexes) -> Complexes:
        """A change of the core's voltages as one of every node's."""
        return change if self.lift is None else np.asarray(self.lift @ change)

    def loaded(self, alpha: Complexes, beta: Complexes, *, is_kept: bool) -> Factors:
        """The real factors of the core while each port draws α·ΔU + β·conj(ΔU)."""
        admittance, spread, incidence, ordering = self._real_parts
        along, across = alpha + beta, 1j * (alpha - beta)
        values = np.column_stack([along.real, across.real, along.imag, across.imag]).ravel()
        rows = np.arange(2 * len(alpha) + 1)
        columns = (rows[:-1:2, None] + [0, 1, 0, 1]).ravel()
        loads = sparse.csr_array((values, columns, 2 * rows), shape=(2 * len(alpha),) * 2)
        return Factors(admittance + spread @ loads @ incidence, ordering, is_kept=is_kept)


def real_form(matrix: Sparse) -> Sparse:
    """A complex matrix as a real one, for vectors that alternate: Re v₀, Im v₀, Re v₁, …"""
    matrix = sparse.csr_array(matrix)
    real, imaginary = matrix.data.real, matrix.data.imag
    blocks = np.stack([real, -imaginary, imaginary, real], axis=1).reshape(-1, 2, 2)
    shape = 2 * matrix.shape[0], 2 * matrix.shape[1]
    form = sparse.bsr_array((blocks, matrix.indices, matrix.indptr), shape=shape).tocsr()
    form.eliminate_zeros()
    return form
