"""Shrinking a box by linear programs."""

import math

import numpy as np

from grideco.compiler.arrays import Floats
from grideco.runtime.projected.box import Box
from grideco.runtime.projected.region import EmptyRegionError, Maximum, Region

OUTWARD = 1e-6  # added to a bound before it is rounded down to a whole number


def fix_by_reduced_cost(region: Region, best: Maximum, target: float) -> None:
    """Narrow each variable to the values at which the objective's bound still reaches `target`."""
    if not math.isfinite(target):
        return
    row, _ = region.combination(best.multipliers)
    reduced = region.objective - row
    steps = np.floor(max(best.bound - target, 0) / (np.abs(reduced) + 1e-15) + OUTWARD)
    for column in np.flatnonzero(steps < region.upper - region.lower):
        lower, upper = region.lower[column], region.upper[column]
        if reduced[column] > 0:
            region.restrict(column, upper - steps[column], upper)
        else:
            region.restrict(column, lower, lower + steps[column])


def tighten(region: Region, seen: list[Floats]) -> None:
    """Minimise and maximise each variable, except where a point `seen` already reaches its bound."""
    options = len(region.box.most)
    highest = np.max([region.lower, *seen], axis=0)
    lowest = np.min([region.upper, *seen], axis=0)
    for option in np.argsort(-region.box.width, kind="stable"):
        for column, sign in (
            (options + option, 1),
            (option, 1),
            (options + option, -1),
            (option, -1),
        ):
            lower, upper = region.lower[column], region.upper[column]
            gap = upper - highest[column] if sign > 0 else lowest[column] - lower
            if lower == upper or (gap < OUTWARD if sign > 0 else gap < OUTWARD):
                continue
            if column == option and region.upper[options + option] == 0:
                continue
            direction = np.zeros(2 * options)
            direction[column] = sign
            found = region.maximise(direction)
            if found.point is not None:
                highest, lowest = np.maximum(highest, found.point), np.minimum(lowest, found.point)
                seen.append(found.point)
            whole = sign * math.floor(found.bound + OUTWARD)
            lower, upper = (lower, min(upper, whole)) if sign > 0 else (max(lower, whole), upper)
            if lower > upper:
                raise EmptyRegionError
            region.restrict(column, lower, upper)


def box_of(region: Region) -> Box:
    """The region's bounds as a box."""
    (least, opens), (most, may_open) = (
        np.split(bound.astype(np.int64), 2) for bound in (region.lower, region.upper)
    )
    return Box(np.maximum(region.box.least, least), most * may_open, (opens > 0) | (least > 0))
