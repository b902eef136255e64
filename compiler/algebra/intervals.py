"""Interval propagation: the bounds that a program's rows put on each variable."""

from dataclasses import replace
from functools import partial

import numpy as np
from scipy import sparse

from grideco.compiler.algebra.program import Box, Program
from grideco.compiler.algebra.separation import Separated, separate
from grideco.compiler.arrays import Flags, Floats, Sparse

PASSES = 200
SETTLED = 1e-3  # of a variable's width
OUTWARD = 1e-9  # added to every derived bound, times 1 + its size
SUM_ERROR = 1e-12  # relative to a sum's terms; far above the rounding of thousands of them
INTEGER_ROOM = 1e-6


def propagate(program: Program) -> Box | None:
    """A box inside the program's that holds every feasible point, or None if there is none."""
    terms = separate(program)
    linear = replace(terms.linear, matrix=sparse.coo_array(terms.linear.matrix))
    box = linear.box
    for _ in range(PASSES):
        before = box
        for step in (terms.bound_terms, partial(_by_rows, linear), partial(_by_terms, terms)):
            box = narrow(box, step(box), linear.integer)
            if np.any(box.lower > box.upper):
                return None
        if _has_settled(before, box):
            break
    return box.take(np.arange(len(program.objective)))


def narrow(box: Box, found: Box, integer: Flags) -> Box:
    """`box` inside the computed bounds `found`, once they are rounded outward."""
    with np.errstate(invalid="ignore"):
        lower = found.lower - OUTWARD * (1 + np.abs(found.lower))
        upper = found.upper + OUTWARD * (1 + np.abs(found.upper))
    lower = np.where(integer, np.ceil(lower - INTEGER_ROOM), lower)
    upper = np.where(integer, np.floor(upper + INTEGER_ROOM), upper)
    return Box(np.fmax(box.lower, lower), np.fmin(box.upper, upper))


def image(matrix: Floats | Sparse, box: Box) -> Box:
    """The range of matrix · y over a finite box."""
    middle, radius = matrix @ (box.upper + box.lower) / 2, abs(matrix) @ (box.upper - box.lower) / 2
    return Box(middle - radius, middle + radius)


def _has_settled(before: Box, after: Box) -> bool:
    if any(np.any(np.isinf(old) != np.isinf(new)) for old, new in zip(before, after, strict=True)):
        return False
    width, narrower = before.upper - before.lower, after.upper - after.lower
    return bool(np.all(narrower >= (1 - SETTLED) * width - 100 * OUTWARD))


def _by_rows(linear: Program, box: Box) -> Box:
    """Each entry of a row is at most the row's side less the least that the others add up to."""
    row, column = linear.matrix.row, linear.matrix.col
    lower, upper = box.lower.copy(), box.upper.copy()
    for sign, side in ((1, linear.sides.upper), (-1, -linear.sides.lower)):
        value = sign * linear.matrix.data
        rises = value > 0
        least = value * np.where(rises, box.lower[column], box.upper[column])
        is_open = np.isinf(least)
        least[is_open] = 0
        error = SUM_ERROR * (np.bincount(row, np.abs(least), len(side)) + np.abs(side))
        room = side + error - np.bincount(row, least, len(side))
        is_known = np.bincount(row, is_open, len(side))[row] == is_open
        bound = (room[row] + least) / value
        np.minimum.at(upper, column[is_known & rises], bound[is_known & rises])
        np.maximum.at(lower, column[is_known & ~rises], bound[is_known & ~rises])
    return Box(lower, upper)


def _by_terms(terms: Separated, box: Box) -> Box:
    """The bounds that each term's range puts on its factors."""
    lower, upper = box.lower.copy(), box.upper.copy()
    with np.errstate(invalid="ignore", divide="ignore", over="ignore"):
        for factor, other in ((terms.left, terms.right), (terms.right, terms.left)):
            divides = (box.lower[other] > 0) | (box.upper[other] < 0)
            product, divisor = terms.product[divides], other[divides]
            # ∞/∞ gives NaN, which fmax and fmin pass over.
            corners = np.array([top[product] / bottom[divisor] for top in box for bottom in box])
            np.fmax.at(lower, factor[divides], corners.min(axis=0))
            np.fmin.at(upper, factor[divides], corners.max(axis=0))
        roots = np.array([np.maximum(side[terms.power], 0) ** (1 / terms.exponent) for side in box])
    near, far = roots.min(axis=0), roots.max(axis=0)
    # A base lies in [near, far] or, if it is squared, in [-far, -near].
    is_positive = (terms.exponent != 2) | (box.lower[terms.base] > -near)
    np.maximum.at(lower, terms.base, np.where(is_positive, near, -far))
    np.minimum.at(upper, terms.base, far)
    return Box(lower, upper)
