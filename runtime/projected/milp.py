"""The best integer point of a region."""

import math
from dataclasses import dataclass

import highspy
import numpy as np

from grideco.compiler.arrays import Integers
from grideco.runtime.projected.region import Region, add_rows
from grideco.runtime.search.state import Search

Status = highspy.HighsModelStatus

# The models are tiny and many, so heuristics, strong branching and a cut pool
# cost more than they save.
OPTIONS = {
    "output_flag": False,
    "mip_abs_gap": 0.0,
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


@dataclass(frozen=True, eq=False)
class IntegerOptimum:
    bound: float  # -inf where the region has no integer point
    counts: Integers | None
    is_finished: bool = True


def solve_milp(region: Region, gap: float, search: Search, nodes: int) -> IntegerOptimum:
    """Maximise the objective over the region's integer points, as far as the limits allow."""
    solver = highspy.Highs()
    limits = {"mip_rel_gap": gap, "time_limit": search.seconds_left, "mip_max_nodes": nodes}
    for name, value in (OPTIONS | limits).items():
        solver.setOptionValue(name, value)
    count = len(region.lower)
    columns = np.arange(count, dtype=np.int32)
    scale = float(region.objective.max()) or 1.0
    solver.addVars(count, region.lower, region.upper)
    solver.changeColsCost(count, columns, region.objective / -scale)
    solver.changeColsIntegrality(count, columns, np.ones(count, dtype=np.uint8))
    add_rows(solver, region.rows, region.limits)
    solver.run()
    status = solver.getModelStatus()
    if status == Status.kInfeasible:
        return IntegerOptimum(-math.inf, None)
    if status not in (Status.kOptimal, Status.kTimeLimit, Status.kSolutionLimit):
        return IntegerOptimum(math.inf, None)
    solution = solver.getSolution()
    counts = np.round(solution.col_value[: count // 2]).astype(np.int64)
    return IntegerOptimum(
        solver.getInfo().mip_dual_bound * -scale,
        counts if solution.value_valid else None,
        status == Status.kOptimal,
    )
