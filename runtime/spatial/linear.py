"""Bounds over a linear relaxation, by HiGHS."""

from collections.abc import Callable
from typing import Any, NamedTuple

import highspy
import numpy as np

from grideco.compiler.algebra.program import Program
from grideco.compiler.arrays import Floats

ROUNDING = 1e-12  # relative to the terms of a dual bound
NARROW_ROW = 1e-6
INTEGER_MARGIN = 1e-6  # HiGHS's own tolerance, given back on a bound from branching
INTEGER_NODES = 200
PRIMAL_SIMPLEX = 4
# The program is already scaled, and stopping a little early only loosens the certified bound.
SIMPLEX_OPTIONS = {
    "presolve": "off",
    "simplex_scale_strategy": 0,
    "dual_feasibility_tolerance": 1e-6,
}
Status = highspy.HighsModelStatus


class Minimum(NamedTuple):
    """A lower bound, inf if no point exists, and the minimiser if one was found."""

    bound: float
    point: Floats | None


class LinearBounds:
    """Minimises one objective after another, each from the basis of the one before."""

    def __init__(self, program: Program, integrality: bool, must_stop: Callable[[], bool]) -> None:
        self._program = program
        self._transpose = program.matrix.T.tocsr()
        self._columns = np.arange(len(program.objective), dtype=np.int32)
        self._continuous = _load(program, False, must_stop)
        self._whole = _load(program, True, must_stop) if integrality else None

    def minimise(self, cost: Floats) -> Minimum:
        found = self._minimise_continuous(cost)
        if self._whole is None or found.point is None:
            return found
        highs = self._whole
        highs.changeColsCost(len(cost), self._columns, cost)
        highs.run()
        if highs.getModelStatus() == Status.kInfeasible:
            return Minimum(np.inf, None)
        if highs.getModelStatus() not in (Status.kOptimal, Status.kSolutionLimit):
            return found
        bound, solution = highs.getInfo().mip_dual_bound, highs.getSolution()
        bound = max(found.bound, bound - INTEGER_MARGIN * (1 + abs(bound)))
        return Minimum(bound, np.array(solution.col_value) if solution.value_valid else found.point)

    def _minimise_continuous(self, cost: Floats) -> Minimum:
        highs = self._continuous
        highs.changeColsCost(len(cost), self._columns, cost)
        highs.run()
        if highs.getModelStatus() == Status.kOptimal:
            # A new objective leaves this basis primal feasible.
            highs.setOptionValue("simplex_strategy", PRIMAL_SIMPLEX)
            solution = highs.getSolution()
            bound = self._certified(cost, np.array(solution.row_dual))
            return Minimum(bound, np.array(solution.col_value))
        if highs.getModelStatus() == Status.kInfeasible:
            _, has_ray, ray = highs.getDualRay()
            if has_ray and self._certified(np.zeros_like(cost), np.array(ray)) > 0:
                return Minimum(np.inf, None)
        highs.clearSolver()
        return Minimum(-np.inf, None)

    def _certified(self, cost: Floats, dual: Floats) -> float:
        """c·y = λ·(A·y) + (c − Aᵀλ)·y for any λ, so this bound does not rest on the solver."""
        sides, box = self._program.sides, self._program.box
        side = np.where(dual > 0, sides.lower, sides.upper)
        dual, side = (np.where(np.isfinite(side), each, 0.0) for each in (dual, side))
        reduced = cost - self._transpose @ dual
        corner = np.where(reduced > 0, box.lower, box.upper)
        size = np.abs(dual) @ (1 + np.abs(side)) + np.abs(reduced) @ np.abs(corner)
        return float(dual @ side + reduced @ corner - ROUNDING * size)


def _load(program: Program, integrality: bool, must_stop: Callable[[], bool]) -> Any:
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    lower, upper = (side.copy() for side in program.sides)
    if integrality:
        highs.setOptionValue("mip_max_nodes", INTEGER_NODES)
    else:
        for name, value in SIMPLEX_OPTIONS.items():
            highs.setOptionValue(name, value)
        # Flipping the slack of a hair-thin row costs pivots. The certificate uses the true sides.
        narrow = upper - lower < NARROW_ROW
        lower[narrow] = upper[narrow] = (lower[narrow] + upper[narrow]) / 2
    count, matrix = len(program.objective), program.matrix
    highs.addVars(count, *program.box)
    starts, columns = matrix.indptr.astype(np.int32), matrix.indices.astype(np.int32)
    highs.addRows(len(lower), lower, upper, matrix.nnz, starts, columns, matrix.data)
    if integrality:
        kinds = program.integer.astype(np.uint8)
        highs.changeColsIntegrality(count, np.arange(count, dtype=np.int32), kinds)

    def poll(event: Any) -> None:
        event.interrupt(must_stop())

    (highs.cbMipInterrupt if integrality else highs.cbSimplexInterrupt).subscribe(poll)
    return highs
