"""Shrinking a box by linear programs."""

import math

import numpy as np

from grideco.compiler.arrays import Floats
from grideco.runtime.cuts.box import CountBox, EmptyRegionError
from grideco.runtime.cuts.region import ROUNDING, Maximum, Region

MOST_OPTIONS = 600  # with more, LPs for each of them cost more than they save
OUTWARD = 1e-6  # added to a bound before it is rounded down to a whole number


def fix_by_reduced_cost(region: Region, best: Maximum, target: float) -> None:
    """Narrow each variable to the values at which the objective's bound still reaches `target`."""
    if not math.isfinite(target):
        return
    row, _ = region.combination(best.multipliers)
    reduced = region.objective - row
    steps = np.floor(max(best.bound - target, 0) / (np.abs(reduced) + 1e-15) + OUTWARD)
    for column in np.flatnonzero(steps < region.upper - region.lower).tolist():
        lower, upper = region.lower[column], region.upper[column]
        if reduced[column] > 0:
            region.restrict(column, upper - steps[column], upper)
        else:
            region.restrict(column, lower, lower + steps[column])


def propagate(region: Region) -> None:
    """Narrow each variable to what every single row allows, with the others at their kinder end."""
    rows, width = region.rows, region.upper - region.lower
    room = region.limits + region.box_maximum(-rows) + ROUNDING * (abs(rows) @ region.upper)
    room = np.repeat(np.maximum(room, 0), np.diff(rows.indptr))
    steps = np.floor(room / (np.abs(rows.data) + 1e-100) + OUTWARD)
    above, below = np.full((2, len(width)), np.inf)
    for least, is_on_side in ((above, rows.data > 0), (below, rows.data < 0)):
        np.minimum.at(least, rows.indices[is_on_side], steps[is_on_side])
    lower = np.maximum(region.lower, region.upper - below)
    upper = np.minimum(region.upper, region.lower + above)
    if (lower > upper).any():
        raise EmptyRegionError
    for column in np.flatnonzero(upper - lower < width).tolist():
        region.restrict(column, lower[column], upper[column])


def tighten(region: Region, best: Maximum) -> list[Floats]:
    """Maximise and minimise each variable, but for bounds that an earlier optimum reaches.

    Returns those optima.
    """
    options = len(region.box.most)
    seen = [] if best.point is None else [best.point]
    for row, total in enumerate(region.rows[: region.totals.size].toarray()):
        found = region.maximise(total)
        region.restrict_total(row, math.floor(found.bound + OUTWARD))
    if np.count_nonzero(region.box.width) > MOST_OPTIONS:
        return []
    highest, lowest = np.max([region.lower, *seen], axis=0), np.min([region.upper, *seen], axis=0)
    for count in np.argsort(-region.box.width, kind="stable"):
        opening = options + count
        for column, sign in ((opening, 1), (count, 1), (opening, -1), (count, -1)):
            lower, upper = region.lower[column], region.upper[column]
            unreached = upper - highest[column] if sign > 0 else lowest[column] - lower
            if lower == upper or unreached < OUTWARD or region.upper[opening] == 0:
                continue
            found = region.maximise(sign * np.eye(1, len(region.lower), column)[0])
            if found.point is not None:
                highest, lowest = np.maximum(highest, found.point), np.minimum(lowest, found.point)
                seen.append(found.point)
            whole = sign * math.floor(found.bound + OUTWARD)
            lower, upper = (lower, min(upper, whole)) if sign > 0 else (max(lower, whole), upper)
            if lower > upper:
                raise EmptyRegionError
            region.restrict(column, lower, upper)
    return seen


def box_of(region: Region) -> CountBox:
    """The region's bounds as a box."""
    (least, opens), (most, may_open) = (
        bound[: 2 * len(region.box.most)].astype(np.int64).reshape(2, -1)
        for bound in (region.lower, region.upper)
    )
    must_open = (opens > 0) | (least > 0)
    least = np.maximum(region.box.least, least)
    return CountBox(least, most * may_open, must_open, region.totals, region.box.summed)
