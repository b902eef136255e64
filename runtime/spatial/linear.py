"""Bounds over a linear relaxation. HiGHS finds the multipliers, and no bound rests on it."""

import heapq
import itertools
from collections.abc import Callable
from typing import Any, NamedTuple

import highspy
import numpy as np

from grideco.compiler.algebra.program import Box, Program
from grideco.compiler.arrays import Floats

ROUNDING = 1e-12  # relative to the terms of a dual bound
NARROW_ROW = 1e-6
WHOLE = 1e-6
MOST_BRANCHINGS = 100
PRIMAL_SIMPLEX, DUAL_SIMPLEX = 4, 1
# The program is already scaled, and stopping a little early only loosens the certified bound.
OPTIONS = {
    "output_flag": False,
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
        self._program, self._must_stop = program, must_stop
        self._transpose = program.matrix.T.tocsr()
        self._columns = np.arange(len(program.objective), dtype=np.int32)
        self._integers = self._columns[program.integer & integrality]
        self._highs = _load(program, must_stop)
        self._method = DUAL_SIMPLEX

    def minimise(self, cost: Floats) -> Minimum:
        self._highs.changeColsCost(len(cost), self._columns, cost)
        found = self._solve(cost, self._program.box, self._method)
        if found.point is None:
            return found
        if len(self._integers):
            return self._branch(cost, found)
        self._method = PRIMAL_SIMPLEX  # a new objective leaves the basis primal feasible
        return found

    def _branch(self, cost: Floats, root: Minimum) -> Minimum:
        """Best-first branch and bound. Wherever it stops, the least leaf bounds them all."""
        order = itertools.count()
        leaves = [(root.bound, next(order), root.point, self._program.box)]
        for _ in range(MOST_BRANCHINGS):
            bound, _, point, box = leaves[0]
            if point is None or self._must_stop():
                break
            fraction = np.abs(point - np.round(point))[self._integers]
            if fraction.max() <= WHOLE:
                break
            # Openings decide more than counts do, so the narrowest range goes first.
            width = (box.upper - box.lower)[self._integers]
            variable = self._integers[np.argmax((fraction > WHOLE) * (fraction + (width == 1)))]
            below = np.floor(point[variable])
            heapq.heappop(leaves)
            for lower, upper in ((-np.inf, below), (below + 1, np.inf)):
                part = box.within(np.array([variable]), Box(np.array([lower]), np.array([upper])))
                child = self._solve(cost, part, DUAL_SIMPLEX)
                heapq.heappush(leaves, (max(bound, child.bound), next(order), child.point, part))
        return Minimum(leaves[0][0], leaves[0][2])

    def _solve(self, cost: Floats, box: Box, method: int) -> Minimum:
        highs, integers = self._highs, self._integers
        if len(integers):
            highs.changeColsBounds(
                len(integers), integers, box.lower[integers], box.upper[integers]
            )
        highs.setOptionValue("simplex_strategy", method)
        highs.run()
        if highs.getModelStatus() == Status.kOptimal:
            solution = highs.getSolution()
            bound = self._certified(cost, np.array(solution.row_dual), box)
            return Minimum(bound, np.array(solution.col_value))
        if highs.getModelStatus() == Status.kInfeasible:
            _, has_ray, ray = highs.getDualRay()
            if has_ray and self._certified(np.zeros_like(cost), np.array(ray), box) > 0:
                return Minimum(np.inf, None)
        return Minimum(-np.inf, None)

    def _certified(self, cost: Floats, dual: Floats, box: Box) -> float:
        """c·y = λ·(A·y) + (c − Aᵀλ)·y for any λ, and each part has a least value."""
        side = np.where(dual > 0, *self._program.sides)
        dual, side = (np.where(np.isfinite(side), each, 0.0) for each in (dual, side))
        reduced = cost - self._transpose @ dual
        corner = np.where(reduced > 0, *box)
        size = np.abs(dual) @ (1 + np.abs(side)) + np.abs(reduced) @ np.abs(corner)
        return float(dual @ side + reduced @ corner - ROUNDING * size)


def _load(program: Program, must_stop: Callable[[], bool]) -> Any:
    highs = highspy.Highs()
    for name, value in OPTIONS.items():
        highs.setOptionValue(name, value)
    # Flipping the slack of a hair-thin row costs pivots. The certificate uses the true sides.
    lower, upper = (side.copy() for side in program.sides)
    narrow = upper - lower < NARROW_ROW
    lower[narrow] = upper[narrow] = (lower[narrow] + upper[narrow]) / 2
    matrix = program.matrix
    highs.addVars(len(program.objective), *program.box)
    starts, columns = matrix.indptr.astype(np.int32), matrix.indices.astype(np.int32)
    highs.addRows(len(lower), lower, upper, matrix.nnz, starts, columns, matrix.data)
    highs.cbSimplexInterrupt.subscribe(lambda event: event.interrupt(must_stop()))
    return highs
