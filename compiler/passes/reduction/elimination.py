"""Kron elimination: the limited phasors as affine functions of the ports' currents.

The loads' ports are eliminated too, once the box is narrow enough for them to be nearly linear.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from grideco.compiler.algebra.envelopes import linearise
from grideco.compiler.algebra.intervals import OUTWARD, image
from grideco.compiler.algebra.program import Box, Program, sparse_from
from grideco.compiler.algebra.separation import separate
from grideco.compiler.arrays import Flags, Floats, Integers, Sparse
from grideco.compiler.passes.decompose import Deviation
from grideco.compiler.passes.equations.point import PointModel, Positions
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


class LinearCurrents(NamedTuple):
    """Throughout the box, the ports' currents are I = constant + slope·ΔU, to within `error`."""

    slope: Sparse
    constant: Floats
    error: Floats
    is_decided: Flags  # false at a port whose count or piece of a load model is still open


def linear_currents(model: Deviation, box: Box) -> list[LinearCurrents]:
    """Linearise the current of every port over `box`, at each operating point.

    With each product replaced by its tangent plane and error bound, a port's own equations are
    linear: A·y = b. For any multipliers Λ, I = Λ·b + (I − Λ·A·y). Λ is chosen to leave only ΔU in
    the last term, and whatever else remains of it is bounded over the box.
    """
    program = model.port_program(box)
    is_equation = program.sides.lower == program.sides.upper
    linear = linearise(separate(program.part(np.flatnonzero(is_equation))))
    is_unknown = ~linear.integer
    is_unknown[: len(model.siting.program.objective)] = False
    for at in model.points:
        is_unknown[at.layout.voltage] = is_unknown[at.layout.phasor] = False
    unknowns, rows = np.flatnonzero(is_unknown), np.flatnonzero(linear.rows_using(is_unknown))
    matrix, sides = linear.matrix[rows], linear.sides.take(rows)
    square = sparse.csc_array(matrix[:, unknowns])
    # No two ports share an unknown, so one solve finds the multipliers of them all.
    _, port_of = connected_components(abs(square) @ abs(square).T)
    factors, found = splu(square), []
    for at in model.points:
        current, voltage = at.layout.current, at.layout.port_voltage
        each, part = np.arange(len(current)), np.arange(len(current)) % 2
        wanted = np.zeros((len(unknowns), 2))
        wanted[np.searchsorted(unknowns, current), part] = 1
        weights = factors.solve(wanted, "T")
        own = port_of[square[:, np.searchsorted(unknowns, current)].argmax(axis=0, explicit=True)]
        row, column = np.nonzero(own[:, None] == port_of)
        multipliers = sparse_from(row, column, weights[column, part[row]], (len(each), len(rows)))
        rest = sparse_from(each, current, 1, (len(each), len(is_unknown))) - multipliers @ matrix
        slope, is_open = rest[:, voltage], linear.integer & (linear.box.lower < linear.box.upper)
        is_decided = (abs(rest) @ is_open.astype(float)).reshape(-1, 2).sum(axis=1) == 0
        others = np.setdiff1d(rest.indices, voltage)
        lower, upper = np.add(
            image(multipliers, sides), image(rest[:, others], linear.box.take(others))
        )
        error = (upper - lower) / 2 + OUTWARD
        found.append(LinearCurrents(slope, (lower + upper) / 2, error, is_decided))
    return found


def without_loads(
    exact: Elimination, loads: LinearCurrents, layout: Positions, box: Box
) -> Elimination:
    """`exact` with the currents of the decided ports, J, eliminated as well.

    Putting ΔU = constant + transfer·I into J's linearisation gives M·J = offset + drive·I, over
    the other currents I. For any matrix W, transfer·J = W·(M·J) + (transfer − W·M)·J. W is chosen
    to leave only rounding in the last term, which is bounded over the box.
    """
    gone = np.repeat(loads.is_decided, 2)
    ports, slope = np.arange(len(gone)), loads.slope[gone]
    coupling = slope @ exact.transfer[ports]
    offset = loads.constant[gone] + slope @ exact.constant[ports]
    error = loads.error[gone] + abs(slope) @ exact.error[ports]
    system = np.eye(gone.sum()) - coupling[:, gone]
    weights = np.linalg.solve(system.T, exact.transfer[:, gone].T).T
    lower, upper = image(exact.transfer[:, gone] - weights @ system, box.take(layout.current[gone]))
    return Elimination(
        layout.current[~gone],
        exact.transfer[:, ~gone] + weights @ coupling[:, ~gone],
        exact.constant + weights @ offset + (lower + upper) / 2,
        exact.error + np.abs(weights) @ error + (upper - lower) / 2,
    )
