"""The few corners at which a plan comes nearest to its limits."""

from functools import partial

import numpy as np

from grideco.compiler.arrays import Integers
from grideco.compiler.model.operating_points.snapshots import Snapshot
from grideco.compiler.model.problem import LIMIT_TOLERANCE
from grideco.runtime.checks.occupancy.certificate import severity
from grideco.runtime.checks.occupancy.corners import (
    Corner,
    CornerSearch,
    every_violation,
    solve_corner,
    worst_of_each_kind,
)

SAME = 1e-10


def worst_corner(snapshot: Snapshot, counts: Integers) -> Corner:
    """The corner farthest past a limit, with 1 % of a rating counted like 0.001 pu."""
    return max(worst_corners(snapshot, counts), key=partial(severity, snapshot.point.limits))


def worst_corners(snapshot: Snapshot, counts: Integers, *, complete: bool = False) -> list[Corner]:
    """Every station full, and then the worst corner for each kind and side of limit.

    `complete` adds the worst for each limit that is broken. A collapse is the last corner.
    """
    point, aim = snapshot.point, every_violation if complete else worst_of_each_kind
    full, search = solve_corner(point, counts), CornerSearch(point, counts)
    kept = {full.share.tobytes(): full}
    for limits in snapshot.separate_limits if full.voltage is not None else ():
        corners = [full, *search.corners(aim, limits)]
        if collapses := [each for each in corners if each.voltage is None]:
            return [*kept.values(), collapses[0]]
        excess = np.array([limits.excesses(limits.quantities.rows @ at.voltage) for at in corners])
        worst = excess.max(axis=0)
        is_wanted = (worst > LIMIT_TOLERANCE) & complete
        for rows in limits.quantities.by_kind[1]:
            is_wanted[np.arange(len(worst)), rows[worst[:, rows].argmax(axis=1)]] = True
        is_wanted &= np.isfinite(worst)
        for index in np.unique((excess[:, is_wanted] >= worst[is_wanted] - SAME).argmax(axis=0)):
            kept.setdefault(corners[index].share.tobytes(), corners[index])
    return list(kept.values())
