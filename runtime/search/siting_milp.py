"""The siting rules alone as a MILP, to which a caller may add columns and rows."""

import math
from dataclasses import dataclass

import numpy as np

from grideco.compiler.arrays import Floats, Integers
from grideco.compiler.model.rules.siting import Siting
from grideco.runtime.highs import Highs
from grideco.runtime.search.steps import attainable

MOST_SECONDS = 5.0  # HiGHS does not hear Ctrl-C, so no solve may be long
BOUND_GAP, BOUND_NODES = 1e-7, 200
OUTWARD = 1e-9  # of the largest coefficient, for the solver's rounding
OPTIONS = {
    "mip_allow_restart": False,
    "mip_heuristic_run_feasibility_jump": False,
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_root_reduced_cost": False,
    "mip_pscost_minreliable": 0,
}


@dataclass(frozen=True, eq=False)
class Minimum:
    counts: Integers | None  # a plan that keeps the siting rules
    bound: float  # no plan costs less; inf if there is none
    is_proven: bool
    value: float = math.inf  # of `counts`


class SitingMilp(Highs):
    """Minimises `cost` times the first of the siting's variables. Added columns follow them."""

    def __init__(self, siting: Siting, cost: Floats) -> None:
        super().__init__(OPTIONS)
        self._siting, program = siting, siting.program
        self.add_columns(*program.box, whole=True)
        self.add_rows(program.matrix, program.sides.upper, program.sides.lower)
        self.set_cost(cost)

    def solve(self, seconds: float, gap: float = 0.0, nodes: int | None = None) -> Minimum:
        found = self.solve_milp(min(seconds, MOST_SECONDS), gap, nodes)
        if found.point is not None:
            counts = np.round(found.point[: len(self._siting)]).astype(np.int64)
            if self._siting.allows(counts):
                return Minimum(counts, found.bound, found.is_finished, found.value)
        return Minimum(None, found.bound, found.bound == math.inf)


def rules_bound(siting: Siting, seconds: float) -> float:
    """No plan that keeps these rules has a higher objective; -inf if there is none."""
    objective = siting.program.objective
    unit = float(np.abs(objective).max()) or 1.0
    found = SitingMilp(siting, -objective / unit).solve(seconds, BOUND_GAP, BOUND_NODES)
    return min(attainable(siting, (OUTWARD - found.bound) * unit), siting.highest_objective)
