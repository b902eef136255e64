"""Bounds on thousands of linear functions over a region, from a handful of LPs."""

import numpy as np

from grideco.compiler.arrays import Floats, Integers
from grideco.runtime.projected.region import Region

GOOD_ENOUGH = 0.15  # of the widest bound


def bound_all(region: Region, directions: Floats, offsets: Floats, solves: int) -> Floats:
    """Upper bounds on directions·v + offsets, for each row of `directions`.

    Any multiple of one LP's multipliers bounds every direction, and well if the directions are
    alike, as those of neighbouring ports are. Each LP is spent on the direction whose bound is
    furthest above the best value seen.
    """
    directions = region.padded(directions)
    free = np.flatnonzero(region.upper > region.lower)
    width = (region.upper - region.lower)[free]
    offsets = offsets + directions @ region.lower
    moving = directions[:, free] * width
    bounds = np.maximum(moving, 0).sum(axis=1) + offsets
    seen = np.zeros(len(bounds))
    for _ in range(solves):
        worst = int(np.argmax(bounds - seen))
        if bounds[worst] - seen[worst] <= GOOD_ENOUGH * bounds.max():
            break
        found = region.maximise(directions[worst])
        if found.point is None:
            break
        row, limit = region.combination(found.multipliers)
        leader = moving[worst]
        multiple = np.maximum(moving @ leader, 0) / (leader @ leader + 1e-300)
        alike = np.flatnonzero(multiple)
        rest = moving[alike] - multiple[alike, None] * (row[free] * width)
        borrowed = np.maximum(rest, 0).sum(axis=1) + multiple[alike] * (limit - row @ region.lower)
        bounds[alike] = np.minimum(bounds[alike], borrowed + offsets[alike])
        seen = np.maximum(seen, moving @ ((found.point - region.lower)[free] / width) + offsets)
        seen[worst] = bounds[worst]
    return np.asarray(bounds)


def bound_steps(region: Region, slopes: Floats, centre: Integers, solves: int) -> Floats:
    """Upper bounds on slopes·(z - centre)."""
    return bound_all(region, slopes, -slopes @ centre, solves)


def bound_kinks(
    region: Region, rising: Floats, falling: Floats, centre: Integers, solves: int
) -> Floats:
    """Upper bounds on Σ slope·(z - centre), the slope being `rising` above the centre and
    `falling` below it, where rising ≥ falling.
    """
    return bound_all(region, *region.box.secant(centre, rising, falling), solves)
