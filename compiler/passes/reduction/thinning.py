"""Two rewritings that keep a program's points and make its linear programs several times faster."""

from dataclasses import replace
from functools import partial

import numpy as np
from scipy import sparse

from grideco.compiler.algebra.builder import Builder
from grideco.compiler.algebra.program import Program, pick_names, products
from grideco.compiler.arrays import Floats, Integers, Sparse
from grideco.compiler.passes.equations.point import PointModel

NEIGHBOURS = 8
LARGEST_RATIO = 4.0
SAME_ANGLE = 1e-13


def differences(transfer: Floats, negligible: Floats) -> Sparse:
    """An invertible D for which D · transfer has few entries above each column's `negligible`.

    Two ports of one phase feel distant currents alike, so a row less a multiple of a neighbour's
    holds little more than the currents drawn between them. D is triangular in order of size.
    """
    rows = transfer[::2, ::2] + 1j * transfer[1::2, ::2]
    floor = np.minimum(negligible[::2], negligible[1::2])
    size = np.linalg.norm(rows, axis=1) + 1e-300
    likeness = np.abs(rows @ rows.conj().T) / size
    matrix = sparse.eye_array(len(transfer), format="lil")
    order = np.argsort(size, kind="stable")
    for rank, row in enumerate(order[1:], start=1):
        near = order[:rank][np.argsort(-likeness[row, order[:rank]])[:NEIGHBOURS]]
        each = rows[row] / np.where(rows[near] == 0, np.inf, rows[near])
        ratio = np.median(each.real, axis=1) + 1j * np.median(each.imag, axis=1)
        ratio[np.abs(ratio) > LARGEST_RATIO] = 0
        left = (np.abs(rows[row] - ratio[:, None] * rows[near]) > floor).sum(axis=1)
        best = left.argmin()
        if 2 * left[best] < (np.abs(rows[row]) > floor).sum():
            real, imaginary, at = ratio[best].real, ratio[best].imag, 2 * near[best]
            matrix[2 * row : 2 * row + 2, at : at + 2] = [[-real, imaginary], [-imaginary, -real]]
    return sparse.csr_array(matrix)


def tie_admittances(program: Program, snapshot: PointModel) -> tuple[Program, Integers]:
    """Halve the products of each port at which everything draws at one power factor.

    There the smaller of G and B is a fixed multiple of the larger, which can stand in for it.
    Also returns the rows that defined the smaller ones, and now repeat others.
    """
    pieces, chargers = snapshot.pieces, sparse.coo_array(snapshot.charger_power)
    piece, term = np.nonzero(pieces.coefficients)
    port = np.concatenate([pieces.port[piece], chargers.row[chargers.data != 0]])
    power = np.concatenate([pieces.coefficients[piece, term], chargers.data[chargers.data != 0]])
    angle = np.zeros(len(snapshot.scale))
    angle[port] = -np.angle(power)
    is_tied = np.ones(len(angle), dtype=bool)
    is_tied[port[np.abs(np.sin(np.angle(power) + angle[port])) > SAME_ANGLE]] = False

    conductance, angle = snapshot.layout.admittance[::2][is_tied], angle[is_tied]
    is_reactive = np.abs(np.sin(angle)) > np.abs(np.cos(angle))
    larger, smaller = conductance + is_reactive, conductance + ~is_reactive
    ratio = np.tan(np.where(is_reactive, np.pi / 2 - angle, angle))
    stand_in, factor = np.arange(len(program.objective)), np.ones(len(program.objective))
    stand_in[smaller], factor[smaller] = larger, ratio

    builder = Builder(replace(program, products=program.products[:0]))
    row, coefficient, left, right = (
        program.products[field] for field in ("row", "coefficient", "left", "right")
    )
    coefficient = coefficient * factor[left] * factor[right]
    builder.nonlinear(products(row, coefficient, stand_in[left], stand_in[right]))
    ties = builder.rows(
        len(ratio), partial(pick_names, program.variable_names, smaller, "tie({})"), 0, 0
    )
    builder.linear(ties, 1, smaller)
    builder.linear(ties, -ratio, larger)
    return builder.build(), snapshot.layout.quotient[::2][is_tied] + ~is_reactive
