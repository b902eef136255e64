"""The linear relaxation of one node, and bounds over it that do not rest on the LP solver."""

import math
from dataclasses import dataclass

import highspy
import numpy as np

from grideco.compiler.arrays import Floats, Integers
from grideco.compiler.problem.problem import Siting
from grideco.runtime.projected.box import Box, EmptyRegionError, total_rows
from grideco.runtime.projected.cuts import Cuts

ROUNDING = 1e-11  # relative to the sum of the magnitudes in a bound
PRIMAL_SIMPLEX, DUAL_SIMPLEX = 4, 1


@dataclass(frozen=True, eq=False)
class Maximum:
    """What one LP showed: direction·v ≤ bound everywhere in the region."""

    bound: float
    point: Floats | None  # where the solver found the maximum
    multipliers: Floats  # of the region's rows; not negative


class Region:
    """The points v = (z, x) with rows·v ≤ limits and lower ≤ v ≤ upper.

    HiGHS only proposes multipliers y ≥ 0. Each bound is then worked out here by weak duality,
    d·v ≤ y·limits + max (d - y·rows)·v over the box, which holds however inexact y is.
    """

    def __init__(self, siting: Siting, box: Box, cuts: Cuts, target: float) -> None:
        self.box = box
        self.objective = np.concatenate([siting.weight, np.zeros(len(siting))])
        self.lower = np.concatenate([box.low, box.must_open]).astype(float)
        self.upper = np.concatenate([box.most, box.most > 0]).astype(float)
        self.total_rows = total_rows(siting)
        rows, limits = _siting_rows(siting, box, target)
        self.rows = np.vstack([-self.total_rows, self.total_rows, rows])
        self.limits = np.concatenate([-box.totals[0], box.totals[1], limits])
        self.cuts = Cuts.none(len(siting))
        self._first_cut = len(self.limits)
        self._solver = highspy.Highs()
        self._columns = np.arange(len(self.lower), dtype=np.int32)
        self._solver.setOptionValue("output_flag", False)
        self._solver.setOptionValue("presolve", "off")
        self._solver.addVars(len(self.lower), self.lower, self.upper)
        add_rows(self._solver, self.rows, self.limits)
        self.add(cuts)

    def add(self, cuts: Cuts) -> None:
        """Add those of `cuts` that can bind in the box."""
        rows, limits = cuts.rows(self.box)
        binds = self.box_maximum(rows) > limits
        self.cuts += cuts[binds]
        self.rows = np.vstack([self.rows, rows[binds]])
        self.limits = np.concatenate([self.limits, limits[binds]])
        add_rows(self._solver, rows[binds], limits[binds])
        self._solver.setOptionValue("simplex_strategy", DUAL_SIMPLEX)

    def cuts_touching(self, points: list[Floats]) -> Cuts:
        """The cuts that are tight at one of `points`; all of them if there is none."""
        if not points:
            return self.cuts
        reached = (self.rows @ np.array(points).T).max(axis=1)
        return self.cuts[(self.limits - reached)[self._first_cut :] < 1e-4]

    def restrict(self, column: int, lower: float, upper: float) -> None:
        self.lower[column], self.upper[column] = lower, upper
        self._solver.changeColBounds(column, lower, upper)

    @property
    def totals(self) -> Integers:
        """The least and the greatest value of each total."""
        limits = self.limits[: self.box.totals.size].reshape(2, -1)
        return np.asarray(limits * [[-1], [1]], dtype=np.int64)

    def restrict_total(self, row: int, limit: float) -> None:
        """Lower the limit of one of the first rows: the totals negated, then the totals."""
        self.limits[row] = min(self.limits[row], limit)
        self._solver.changeRowBounds(row, -math.inf, self.limits[row])

    def box_maximum(self, directions: Floats) -> Floats:
        """The largest value of each direction, with the rows ignored."""
        width = self.upper - self.lower
        return np.asarray(directions @ self.lower + np.maximum(directions, 0) @ width)

    def maximise(self, direction: Floats) -> Maximum:
        """Bound direction·v. Raises EmptyRegionError if the region is proven empty."""
        solver = self._solver
        scale = float(np.abs(direction).max()) or 1.0
        solver.changeColsCost(len(direction), self._columns, direction / -scale)
        solver.run()
        solver.setOptionValue("simplex_strategy", PRIMAL_SIMPLEX)
        if solver.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            self._check_emptiness()
            return Maximum(float(self.box_maximum(direction)), None, np.zeros(len(self.limits)))
        solution = solver.getSolution()
        multipliers = np.maximum(np.array(solution.row_dual) * -scale, 0)
        bound = self.dual_bound(direction, multipliers)
        return Maximum(bound, np.array(solution.col_value), multipliers)

    def combination(self, multipliers: Floats) -> tuple[Floats, float]:
        """One row and limit that the region keeps, with the rounding of the sum allowed for."""
        used = np.flatnonzero(multipliers)
        weights, rows, limits = multipliers[used], self.rows[used], self.limits[used]
        size = weights @ (np.abs(rows) @ self.upper + np.abs(limits))
        return weights @ rows, float(weights @ limits + ROUNDING * size)

    def dual_bound(self, direction: Floats, multipliers: Floats) -> float:
        row, limit = self.combination(multipliers)
        return limit + float(self.box_maximum(direction - row))

    def _check_emptiness(self) -> None:
        """Raise if the solver's ray, or one row by itself, bounds 0 by a negative number."""
        if (-self.box_maximum(-self.rows) > self.limits + 1e-9).any():
            raise EmptyRegionError
        self._solver.setOptionValue("simplex_strategy", DUAL_SIMPLEX)
        _, has_ray, ray = self._solver.getDualRay()
        if has_ray and self.dual_bound(np.zeros_like(self.lower), np.maximum(-ray, 0)) < 0:
            raise EmptyRegionError


def add_rows(solver: highspy.Highs, rows: Floats, limits: Floats) -> None:
    row, column = np.nonzero(rows)
    starts: Integers = np.searchsorted(row, np.arange(len(limits)))
    floor = np.full(len(limits), -math.inf)
    solver.addRows(len(limits), floor, limits, len(row), starts, column, rows[row, column])


def _siting_rows(siting: Siting, box: Box, target: float) -> tuple[Floats, Floats]:
    """Parking, spacing, demand, the budget, and an objective of at least `target`."""
    options = len(siting)
    undecided = np.flatnonzero(box.undecided)
    unit = np.eye(options)[undecided]
    cliques = siting.clique_rows.toarray() * (box.most > 0)
    cliques = cliques[cliques.sum(axis=1) > 1]
    nothing = np.zeros(options)
    blocks = [
        (np.hstack([unit, -unit * box.most]), 0.0),
        (np.hstack([-unit, unit * box.least]), 0.0),
        (np.hstack([np.zeros_like(cliques), cliques]), 1.0),
    ]
    for counts, openings, limit in (
        (-np.ones(options), nothing, -siting.demand),
        (np.full(options, siting.charger_cost), siting.opening_cost, siting.spending_limit),
        (-siting.weight, nothing, -target),
    ):
        if math.isfinite(limit):
            scale = np.abs(counts).max() or np.abs(openings).max() or 1.0
            blocks.append((np.concatenate([counts, openings])[None] / scale, limit / scale))
    limits = [np.full(len(rows), limit) for rows, limit in blocks]
    return np.vstack([rows for rows, _ in blocks]), np.concatenate(limits)
