"""Kron elimination: the limited phasors as affine functions of the ports' currents."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from grideco.compiler.algebra.intervals import image
from grideco.compiler.algebra.program import Box, Program
from grideco.compiler.arrays import Floats, Integers
from grideco.compiler.passes.equations.point import PointModel
from grideco.spec.diagnostics import Fault, InputError

MOST_PORTS = 1500
COLUMNS_AT_ONCE = 128
SMALLEST_ERROR = 1e-9  # pu, or a share of a rating
ERROR_FACTOR = 10


@dataclass(frozen=True, eq=False)
class Elimination:
    """Each phasor's deviation is constant + transfer · I, to within `error`."""

    currents: Integers  # the positions of I
    transfer: Floats  # (2·phasors, currents)
    constant: Floats
    error: Floats

    def range_over(self, box: Box) -> Box:
        """The deviations that the currents in `box` can cause."""
        lower, upper = image(self.transfer, box.take(self.currents))
        return Box(self.constant + lower - self.error, self.constant + upper + self.error)


def eliminate(program: Program, snapshot: PointModel) -> Elimination:
    """Solve Kirchhoff's current law for the node voltages, and substitute them.

    What is left holds impedances only, so a closed switch gives a tiny entry and not a huge one.
    """
    layout, ports = snapshot.layout, len(snapshot.scale)
    if ports > MOST_PORTS:
        cause = (
            f"this feeder has {ports:,} places with a load or a charger, and the bilinear "
            f"strategies take at most {MOST_PORTS:,}"
        )
        raise InputError(Fault(cause, "Set solver.strategy to projected, which has no such limit."))
    kcl = program.matrix[layout.kcl]
    admittance, drawn = sparse.csc_array(kcl[:, layout.voltage]), kcl[:, layout.current]
    readings = -program.matrix[layout.reading][:, layout.voltage]
    factors = splu(admittance, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0.1)

    source = program.sides.lower[layout.kcl, None]
    sides = sparse.hstack([sparse.csr_array(source), -drawn], format="csc")
    solved = np.empty((len(layout.phasor), sides.shape[1]))
    correction = np.zeros(len(layout.phasor))
    for start in range(0, sides.shape[1], COLUMNS_AT_ONCE):
        side = sides[:, start : start + COLUMNS_AT_ONCE].toarray()
        voltage = factors.solve(side)
        solved[:, start : start + COLUMNS_AT_ONCE] = readings @ voltage
        # One step of refinement shows the size of the rounding, for currents of size 1.
        correction += np.abs(readings @ factors.solve(side - admittance @ voltage)).sum(axis=1)
    constant = solved[:, 0] + program.sides.lower[layout.reading]
    error = SMALLEST_ERROR + ERROR_FACTOR * correction
    return Elimination(layout.current, solved[:, 1:], constant, error)
