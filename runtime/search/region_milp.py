"""The best integer point of a region."""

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
