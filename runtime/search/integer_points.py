"""The integer points of a region: the best one by a MILP, or all of them if they are few."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby, pairwise

import numpy as np
from scipy import sparse

from grideco.compiler.arrays import Integers
from grideco.runtime.checks.occupancy.failures import Exclusion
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
MOST_LISTED_OPTIONS = 200  # each partial plan holds a number for every row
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
    if search.grid.failures and not for_plans:
        _exclude(solver, region, search.grid.failures.exclusions)
    found = solver.solve_milp(search.seconds_left, gap, nodes)
    options = len(region.box.most)
    counts = None if found.point is None else np.round(found.point[:options]).astype(np.int64)
    return IntegerOptimum(found.bound * -scale, counts, found.is_finished)


def _exclude(solver: Highs, region: Region, exclusions: Sequence[Exclusion]) -> None:
    """Add rows that keep the counts out of each exclusion's box.

    They are written in binaries b = [z ≥ t], for each option and each t at which a box ends. A plan
    is outside a box unless b is 1 at all its lower ends, and 0 just past all its upper ends.
    """
    box, rows, limits = region.box, list[dict[int, int]](), list[int]()
    met = [at for at in exclusions if (at.low <= box.most).all() and (at.high >= box.low).all()]
    ends = [
        {(k, int(low[k])): 1 for k in np.flatnonzero(low > box.low).tolist()}
        | {(k, int(high[k]) + 1): -1 for k in np.flatnonzero(high < box.most).tolist()}
        for low, high, _ in met
    ]
    steps = sorted({step for each in ends for step in each})
    added = solver.add_columns(np.zeros(len(steps)), np.ones(len(steps)), whole=True).tolist()
    column = dict(zip(steps, added, strict=True))
    for each in ends:
        rows.append({column[step]: sign for step, sign in each.items()})
        limits.append(sum(sign > 0 for sign in each.values()) - 1)
    for option, group in groupby(steps, key=lambda step: step[0]):
        at = [0, *(count for _, count in group), int(box.most[option]) + 1]
        own, rises = [column[option, count] for count in at[1:-1]], np.diff(at)
        # Σ (t − the t before)·b ≤ z ≤ the first t − 1 + Σ (the next t − t)·b, with b falling in t
        rows.append({option: -1} | dict(zip(own, rises[:-1].tolist(), strict=True)))
        rows.append({option: 1} | dict(zip(own, (-rises[1:]).tolist(), strict=True)))
        rows += ({later: 1, earlier: -1} for earlier, later in pairwise(own))
        limits += [0, at[1] - 1, *[0] * (len(own) - 1)]
    entries = [value for row in rows for value in row.values()], [k for row in rows for k in row]
    matrix = (*entries, np.cumsum([0, *map(len, rows)]))
    shape = len(rows), len(region.lower) + len(steps)
    solver.add_rows(sparse.csr_array(matrix, shape=shape, dtype=float), np.array(limits, float))


def list_plans(region: Region, most: int) -> Integers | None:
    """(plans, options): counts that include all of the region's. None if there are over `most`.

    Options are settled one at a time. A partial plan is dropped once some row is past its limit
    even with each remaining variable at its kinder end.
    """
    box, options = region.box, len(region.box.most)
    if np.count_nonzero(box.width) > MOST_LISTED_OPTIONS:
        return None
    room = region.limits + SLACK * (1 + abs(region.rows) @ region.upper)
    room += region.box_maximum(-region.rows)
    columns = region.rows.tocsc()
    plans, rooms = box.low[None].copy(), room[None]
    for option in np.flatnonzero(box.width).tolist():
        if len(plans) * (box.most[option] - box.least[option] + 1) > DEAD_ENDS**2 * most:
            return None
        counts = np.arange(box.least[option], box.most[option] + 1)
        counts = counts if box.must_open[option] else np.append(counts, 0)
        own = [option, options + option]
        rows = columns[:, own].toarray()
        kindest = np.minimum(rows * region.lower[own], rows * region.upper[own]).sum(axis=1)
        used = np.column_stack([counts, counts > 0]) @ rows.T - kindest
        kept, chosen = np.nonzero(np.column_stack([(rooms >= each).all(axis=1) for each in used]))
        if len(kept) > DEAD_ENDS * most:
            return None
        plans, rooms = plans[kept], rooms[kept] - used[chosen]
        plans[:, option] = counts[chosen]
    return plans if len(plans) <= most else None
