"""The siting rules alone as a MILP, to which a caller may add columns and rows."""

import math
from dataclasses import dataclass

import highspy
import numpy as np
from scipy import sparse

from grideco.compiler.arrays import Floats, Integers, Sparse
from grideco.compiler.problem.problem import Siting

Status = highspy.HighsModelStatus
MOST_SECONDS = 5.0  # HiGHS does not hear Ctrl-C, so no solve may be long
_TURNED_OFF = (
    "output_flag",
    "mip_allow_restart",
    "mip_heuristic_run_feasibility_jump",
    "mip_heuristic_run_rins",
    "mip_heuristic_run_root_reduced_cost",
)


@dataclass(frozen=True, eq=False)
class Minimum:
    counts: Integers | None  # a plan that keeps the siting rules
    bound: float  # no plan costs less; inf if there is none
    is_proven: bool
    value: float = math.inf  # of `counts`


class SitingMilp:
    """Minimises prices·z + opening_prices·x. The columns are z, then x, then any added."""

    def __init__(self, siting: Siting, prices: Floats, opening_prices: Floats | float = 0) -> None:
        self._siting = siting
        self._solver = highspy.Highs()
        for name in _TURNED_OFF:
            self._solver.setOptionValue(name, False)
        self._solver.setOptionValue("mip_abs_gap", 0.0)
        self._solver.setOptionValue("mip_pscost_minreliable", 0)
        options = len(siting)
        self.add_columns(prices, siting.maximum.astype(float), whole=True)
        self.add_columns(np.zeros(options) + opening_prices, np.ones(options), whole=True)
        unit, ones = sparse.eye_array(options), np.ones((1, options))
        scale = max(siting.charger_cost, siting.opening_cost.max(initial=0)) or 1.0
        blocks = [
            [unit, sparse.diags_array(-1.0 * siting.maximum)],
            [-unit, sparse.diags_array(1.0 * siting.minimum)],
            [None, siting.clique_rows],
            [-ones, None],
            [ones * siting.charger_cost / scale, siting.opening_cost[None] / scale],
        ]
        limits = [0.0] * 2 * options + [1.0] * len(siting.cliques)
        limits += [-siting.demand, siting.spending_limit / scale]
        self.add_rows(sparse.block_array(blocks, format="csr"), np.array(limits))

    def add_columns(self, prices: Floats, upper: Floats, whole: bool = False) -> Integers:
        """Variables from 0 to `upper`. Returns their positions."""
        solver, count = self._solver, len(prices)
        columns = solver.getNumCol() + np.arange(count, dtype=np.int32)
        solver.addVars(count, np.zeros(count), upper)
        solver.changeColsCost(count, columns, prices)
        solver.changeColsIntegrality(count, columns, np.full(count, whole, dtype=np.uint8))
        return np.asarray(columns, dtype=np.int64)

    def add_rows(self, rows: Sparse, limits: Floats) -> None:
        """rows·columns ≤ limits."""
        floor = np.full(len(limits), -math.inf)
        self._solver.addRows(
            len(limits), floor, limits, rows.nnz, rows.indptr[:-1], rows.indices, rows.data
        )

    def solve(self, seconds: float, gap: float = 0.0, nodes: int = highspy.kHighsIInf) -> Minimum:
        solver = self._solver
        solver.setOptionValue("time_limit", min(seconds, MOST_SECONDS))
        solver.setOptionValue("mip_rel_gap", gap)
        solver.setOptionValue("mip_max_nodes", nodes)
        solver.run()
        status, solution = solver.getModelStatus(), solver.getSolution()
        if status == Status.kInfeasible:
            return Minimum(None, math.inf, True)
        if status not in (Status.kOptimal, Status.kTimeLimit, Status.kSolutionLimit):
            return Minimum(None, -math.inf, False)
        bound = solver.getInfo().mip_dual_bound
        counts = np.round(solution.col_value[: len(self._siting)]).astype(np.int64)
        if not (solution.value_valid and self._siting.allows(counts)):
            return Minimum(None, bound, False)
        return Minimum(counts, bound, status == Status.kOptimal, solver.getObjectiveValue())
