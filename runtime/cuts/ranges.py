"""Bounds on thousands of linear functions over a region, from a handful of LPs."""

import numpy as np

from grideco.compiler.arrays import Floats, Integers
from grideco.runtime.cuts.region import Region

GOOD_ENOUGH = 0.15  # of the mean bound


def bound_all(
    region: Region, directions: Floats, offsets: Floats, solves: int, weights: Integers | int = 1
) -> Floats:
    """Upper bounds on directions·v + offsets, for each row of `directions`.

    Any multiple of one LP's multipliers bounds every direction, and well if the directions are
    alike, as those of neighbouring ports are. Each LP is spent on the direction whose bound is
    furthest above the best value seen, times its weight.
    """
    free = np.flatnonzero(region.upper > region.lower)
    width, given = (region.upper - region.lower)[free], free[free < directions.shape[1]]
    offsets = offsets + directions @ region.lower[: directions.shape[1]]
    moving = np.zeros((len(directions), len(free)))
    moving[:, : len(given)] = directions[:, given] * width[: len(given)]
    bounds = np.maximum(moving, 0).sum(axis=1) + offsets
    seen = np.zeros(len(bounds))
    for _ in range(solves):
        slack = weights * np.maximum(bounds - seen, 0)
        if slack.sum() <= GOOD_ENOUGH * (weights * np.maximum(bounds, 0)).sum():
            break
        worst = int(np.argmax(slack))
        found = region.maximise(region.padded(directions[[worst]])[0])
        if found.point is None:
            break
        whole, limit = region.combination(found.multipliers)
        row, limit = whole[free] * width, limit - float(whole @ region.lower)
        # What the leader has beyond that row is its own, such as the drop in its transformer.
        shared = np.clip(moving[worst], np.minimum(row, 0), np.maximum(row, 0))
        multiple = np.maximum(moving @ shared, 0) / (moving[worst] @ shared + 1e-300)
        multiple[worst] = 1
        alike = np.flatnonzero((multiple > 0) & (bounds > seen))
        rest = moving[alike]
        rest -= multiple[alike, None] * row
        borrowed = np.maximum(rest, 0, out=rest).sum(axis=1) + multiple[alike] * limit
        bounds[alike] = np.minimum(bounds[alike], borrowed + offsets[alike])
        seen = np.maximum(seen, moving @ ((found.point - region.lower)[free] / width) + offsets)
        seen[worst] = bounds[worst]
    return np.asarray(bounds)


def bound_steps(region: Region, slopes: Floats, centre: Integers, solves: int) -> Floats:
    """Upper bounds on slopes·(z - centre)."""
    return bound_all(region, slopes, -slopes @ centre, solves)


def bound_kinks(
    region: Region,
    rising: Floats,
    falling: Floats,
    centre: Integers,
    solves: int,
    weights: Integers | int = 1,
) -> Floats:
    """Upper bounds on Σ slope·(z - centre), the slope being `rising` above the centre and
    `falling` below it, where rising ≥ falling.
    """
    return bound_all(region, *region.box.secant(centre, rising, falling), solves, weights)
