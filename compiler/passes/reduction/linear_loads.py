"""Eliminating the loads' ports too, once the box is narrow enough for them to be nearly linear.

That leaves the bilinear equations at the chargers' ports alone. All quantities are per unit.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from grideco.compiler.algebra.envelopes import linearise
from grideco.compiler.algebra.intervals import OUTWARD, image
from grideco.compiler.algebra.program import Box, sparse_from
from grideco.compiler.algebra.separation import separate
from grideco.compiler.arrays import Flags, Floats, Sparse
from grideco.compiler.passes.decompose import Deviation
from grideco.compiler.passes.equations.point import Positions
from grideco.compiler.passes.reduction.elimination import Elimination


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
