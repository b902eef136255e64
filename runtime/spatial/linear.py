"""Bounds over a linear relaxation. HiGHS finds the multipliers, and no bound rests on it."""

import heapq
import itertools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from grideco.compiler.algebra.program import Box, Program
from grideco.compiler.arrays import Floats
from grideco.runtime.highs import Highs

ROUNDING = 1e-12  # relative to the terms of a dual bound
NARROW_ROW = 1e-6
WHOLE = 1e-6
MOST_BRANCHINGS = 100
# The program is already scaled, and stopping a little early only loosens the certified bound.
OPTIONS = {
    "presolve": "off",
    "simplex_scale_strategy": 0,
    "dual_feasibility_tolerance": 1e-6,
}


class LowerBound(NamedTuple):
    """A lower bound, inf if no point exists, and the minimiser if one was found."""

    bound: float
    point: Floats | None


class LinearBounds:
    """Minimises one objective after another, each from the basis of the one before."""

    def __init__(self, program: Program, integrality: bool, must_stop: Callable[[], bool]) -> None:
        self._program, self._must_stop = program, must_stop
        self._transpose = program.matrix.T.tocsr()
        self._integers = np.flatnonzero(program.integer & integrality)
        # Flipping the slack of a hair-thin row costs pivots. The certificate uses the true sides.
        lower, upper = (side.copy() for side in program.sides)
        narrow = upper - lower < NARROW_ROW
        lower[narrow] = upper[narrow] = (lower[narrow] + upper[narrow]) / 2
        self._highs = Highs(OPTIONS)
        self._highs.add_columns(*program.box)
        self._highs.add_rows(program.matrix, upper, lower)
        self._highs.stop_when(must_stop)
        self._primal = False
        self._last: tuple[Floats, Floats] | None = None  # a cost, and the multipliers of its LP

    def minimise(self, cost: Floats) -> LowerBound:
        self._highs.set_cost(cost)
        found = self._solve(cost, self._program.box, self._primal)
        if found.point is None:
            return found
        if len(self._integers):
            return self._branch(cost, found)
        self._primal = True  # a new objective leaves the basis primal feasible
        return found

    def without_solving(self, cost: Floats) -> float:
        """A bound from the last LP's multipliers, scaled. It is good if the two costs are alike."""
        if self._last is None:
            return -np.inf
        other, dual = self._last
        multiple = max(float(cost @ other), 0.0) / (float(other @ other) or 1.0)
        return self._certified(cost, multiple * dual, self._program.box)

    def _branch(self, cost: Floats, root: LowerBound) -> LowerBound:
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
                child = self._solve(cost, part, primal=False)
                heapq.heappush(leaves, (max(bound, child.bound), next(order), child.point, part))
        return LowerBound(leaves[0][0], leaves[0][2])

    def _solve(self, cost: Floats, box: Box, primal: bool) -> LowerBound:
        highs = self._highs
        if len(self._integers):
            highs.bound_columns(self._integers, *box.take(self._integers))
        if solution := highs.solve_lp(primal=primal):
            self._last = cost, solution.duals
            return LowerBound(self._certified(cost, solution.duals, box), solution.point)
        ray = highs.farkas_ray()
        is_empty = ray is not None and self._certified(np.zeros_like(cost), ray, box) > 0
        return LowerBound(np.inf if is_empty else -np.inf, None)

    def _certified(self, cost: Floats, dual: Floats, box: Box) -> float:
        """c·y = λ·(A·y) + (c − Aᵀλ)·y for any λ, and each part has a least value."""
        side = np.where(dual > 0, *self._program.sides)
        dual, side = (np.where(np.isfinite(side), each, 0.0) for each in (dual, side))
        reduced = cost - self._transpose @ dual
        corner = np.where(reduced > 0, *box)
        size = np.abs(dual) @ (1 + np.abs(side)) + np.abs(reduced) @ np.abs(corner)
        return float(dual @ side + reduced @ corner - ROUNDING * size)
