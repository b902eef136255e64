"""Kron elimination: the limited phasors as affine functions of the ports' currents."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from grideco.compiler.algebra.program import Box, Program
from grideco.compiler.arrays import Floats
from grideco.compiler.passes.snapshot import Snapshot
from grideco.spec.diagnostics import Fault, InputError

MOST_PORTS = 1500
COLUMNS_AT_ONCE = 128
SMALLEST_ERROR = 1e-9  # pu, or a share of a rating
ERROR_FACTOR = 10


@dataclass(frozen=True, eq=False)
class Elimination:
    """Each phasor's deviation is constant + transfer · I, to within `error`."""

    transfer: Floats  # (2·phasors, 2·ports)
    constant: Floats
    error: Floats


def eliminate(program: Program, snapshot: Snapshot) -> Elimination:
    """Solve the current law of the deviation form for the node voltages, and substitute them.

    What is left holds impedances only, so a closed switch gives a tiny entry and not a huge one.
    """
    layout, ports = snapshot.layout, len(snapshot.scale)
    if ports > MOST_PORTS:
        cause = (
            f"this feeder has {ports:,} places with a load or a charger, and the bilinear "
            f"strategies take at most {MOST_PORTS:,}"
        )
        raise InputError(Fault(cause, "Set solver.strategy to projected, which has no such limit."))
    law = program.matrix[layout.current_law]
    admittance, drawn = sparse.csc_array(law[:, layout.voltage]), law[:, layout.current]
    readings = -program.matrix[layout.reading][:, layout.voltage]
    factors = splu(admittance, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0.1)

    source = program.sides.lower[layout.current_law, None]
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
    return Elimination(solved[:, 1:], constant, SMALLEST_ERROR + ERROR_FACTOR * correction)


def port_reach(
    snapshot: Snapshot, elimination: Elimination, limits: Box, most: Floats
) -> tuple[Floats, Floats]:
    """Upper bounds on |U| and |I| at each port, with at most `most` chargers of each option.

    `limits` holds each port's |U|. As |I| = |S|/|U|, it gives |I| ≤ fixed + gain·|U|, where the
    gain is 0 unless the port has no upper limit. Then |U| ≤ |W| + |Z|·|I| closes the loop.
    """
    pieces, ports = snapshot.pieces, len(snapshot.scale)
    size, exponent = np.abs(pieces.coefficients), pieces.exponents
    start, end = (side[:, None] for side in pieces.span)
    grows = np.isinf(end) & (exponent > 1) & (size > 0)
    worst = np.where(np.isfinite(end) & (exponent > 1), end, start)

    def at_ports(term: Floats) -> Floats:
        of_load = np.zeros(len(snapshot.network.loads))
        np.maximum.at(of_load, pieces.load, term.sum(axis=1))
        return np.asarray(snapshot.network.load_ports @ of_load / snapshot.scale)

    fixed = at_ports(~grows * size * worst ** (exponent - 1))
    fixed += abs(snapshot.charger_power) @ most / (limits.lower * snapshot.scale)
    gain = at_ports(grows * size * start ** (exponent - 2))

    free = np.flatnonzero(np.isinf(limits.upper))
    real, imaginary = 2 * free, 2 * free + 1
    impedance = np.hypot(elimination.transfer[real, ::2], elimination.transfer[imaginary, ::2])
    nominal = np.abs(snapshot.readings[:ports] @ snapshot.nominal)[free]
    unloaded = np.hypot(nominal + elimination.constant[real], elimination.constant[imaginary])
    loop = np.eye(len(free)) - impedance[:, free] * gain[free]
    # A positive solution shows that `loop` is an M-matrix, whose inverse keeps inequalities.
    ceiling = np.linalg.solve(loop, unloaded + impedance @ fixed) * 1.001
    if np.any(grows & (exponent > 2)) or np.any(ceiling <= 0):
        cause = "no bound can be derived for the voltage of a load that has no upper limit"
        remedy = "Set limits.voltage_max, and limits.existing_violations to hold."
        raise InputError(Fault(cause, remedy))
    voltage = limits.upper.copy()
    voltage[free] = ceiling
    return voltage, fixed + gain * voltage
