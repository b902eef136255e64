"""Every plan of a region, if it has few."""

import numpy as np

from grideco.compiler.arrays import Integers
from grideco.runtime.cuts.region import Region

DEAD_ENDS = 8  # for each plan: partial plans that may be held before the list is given up
SLACK = 1e-7  # relative to a row's size; covers the rounding of its partial sums


def list_plans(region: Region, most: int) -> Integers | None:
    """(plans, options): counts that include all of the region's. None if there are over `most`.

    Options are settled one at a time. A partial plan is dropped once some row is past its limit
    even with each remaining variable at its kinder end.
    """
    box, rows, options = region.box, region.rows, len(region.box.most)
    kindest = np.minimum(rows * region.lower, rows * region.upper)
    room = region.limits + SLACK * (1 + np.abs(rows) @ region.upper) - kindest.sum(axis=1)
    plans, rooms = box.low[None].copy(), room[None]
    for option in np.flatnonzero(box.width).tolist():
        if len(plans) * (box.most[option] - box.least[option] + 1) > DEAD_ENDS**2 * most:
            return None
        counts = np.arange(box.least[option], box.most[option] + 1)
        counts = counts if box.must_open[option] else np.append(counts, 0)
        own = [option, options + option]
        used = np.column_stack([counts, counts > 0]) @ rows[:, own].T - kindest[:, own].sum(axis=1)
        kept, chosen = np.nonzero(np.column_stack([(rooms >= each).all(axis=1) for each in used]))
        if len(kept) > DEAD_ENDS * most:
            return None
        plans, rooms = plans[kept], rooms[kept] - used[chosen]
        plans[:, option] = counts[chosen]
    return plans if len(plans) <= most else None
