"""The integer points of a region: the best one by a MILP, or all of them if they are few."""

from dataclasses import dataclass

import numpy as np

from grideco.compiler.arrays import Integers
from grideco.runtime.cuts.region import Region
from grideco.runtime.highs import Highs
from grideco.runtime.search.state import Search

# The models are tiny and many, so heuristics, strong branching and a cut pool
# cost more than they save.
OPTIONS = {
    "mip_detect_symmetry": False,
    "mip_allow_restart": False,
    "mip_allow_cut_separation_at_nodes": False,
    "mip_pscost_minreliable": 0,
    "mip_pool_soft_limit": 1,
    "mip_lp_age_limit": 1,
    "mip_heuristic_effort": 0.0,
    "mip_heuristic_run_feasibility_jump": False,
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_root_reduced_cost": False,
}
HEURISTICS = {"mip_heuristic_run_rens": True}
DEAD_ENDS = 8  # for each plan: partial plans that may be held before the list is given up
SLACK = 1e-7  # relative to a row's size; covers the rounding of its partial sums


@dataclass(frozen=True, eq=False)
class IntegerOptimum:
    bound: float  # -inf where the region has no integer point
    counts: Integers | None
    is_finished: bool


def solve_milp(
    region: Region, gap: float, search: Search, nodes: int, *, for_plans: bool = False
) -> IntegerOptimum:
    """Maximise the objective over the region's integer points, as far as the limits allow.

    `for_plans` spends more on good points than on the bound.
    """
    solver = Highs(OPTIONS | HEURISTICS if for_plans else OPTIONS)
    scale = float(np.abs(region.objective).max()) or 1.0
    solver.add_columns(region.lower, region.upper, whole=True)
    solver.set_cost(region.objective / -scale)
    solver.add_rows(region.rows, region.limits)
    found = solver.solve_milp(search.seconds_left, gap, nodes)
    options = len(region.box.most)
    counts = None if found.point is None else np.round(found.point[:options]).astype(np.int64)
    return IntegerOptimum(found.bound * -scale, counts, found.is_finished)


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
