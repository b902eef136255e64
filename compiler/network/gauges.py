"""The voltages and currents that limits apply to."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from grideco.compiler.arrays import Complexes, Floats, Sparse

GaugeKind = Literal["voltage", "transformer", "line"]


@dataclass(frozen=True)
class Gauge:
    """What one row measures."""

    kind: GaugeKind
    element: str  # the bus, transformer or line, in the user's spelling
    phase: str  # "A", "AB" across two phases, "1", "2" or "12" on a split-phase service


@dataclass(frozen=True, eq=False)
class Gauges:
    """Phasors that are linear in the node voltages, scaled so that 1 is nominal or the rating."""

    labels: tuple[Gauge, ...]
    rows: Sparse  # (gauges, nodes), complex

    def read(self, voltage: Complexes) -> Floats:
        """Each gauge's magnitude."""
        return np.asarray(np.abs(self.rows @ voltage))
