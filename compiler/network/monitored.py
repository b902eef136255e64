"""The voltages and currents that limits apply to."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from grideco.compiler.arrays import Complexes, Floats, Integers, Sparse

QuantityKind = str  # the name of a kind of limit, as model/limits/kinds.py declares it


@dataclass(frozen=True)
class Quantity:
    """What one row measures."""

    kind: QuantityKind
    element: str  # the bus, transformer or line, in the user's spelling
    phase: str  # "A", "AB" across two phases, "1", "2" or "12" on a split-phase service


@dataclass(frozen=True, eq=False)
class Quantities:
    """Phasors that are linear in the node voltages, scaled so that 1 is nominal or the rating."""

    labels: tuple[Quantity, ...]
    rows: Sparse  # (quantities, nodes), complex

    @cached_property
    def kinds(self) -> NDArray[np.str_]:
        return np.array([label.kind for label in self.labels], dtype=str)

    @cached_property
    def by_kind(self) -> tuple[Integers, list[Integers]]:
        """A number for each quantity's kind, and the quantities of each of those."""
        names, number = np.unique(self.kinds, return_inverse=True)
        return number, [np.flatnonzero(number == each) for each in range(len(names))]

    def read(self, voltage: Complexes) -> Floats:
        """Each quantity's magnitude."""
        return np.asarray(np.abs(self.rows @ voltage))
