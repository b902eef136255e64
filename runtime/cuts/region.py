"""The linear relaxation of one node, and bounds over it that do not rest on the LP solver."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from grideco.compiler.arrays import Floats, Integers, Sparse
from grideco.compiler.model.decisions.assets import KEPT, UNFED
from grideco.compiler.model.limits.conditional import Relief, gains
from grideco.compiler.model.rules.siting import Siting
from grideco.runtime.cuts.box import CountBox, EmptyRegionError
from grideco.runtime.cuts.cuts import PADDING, Cuts
from grideco.runtime.cuts.purchases import Entries, PurchaseColumns
from grideco.runtime.cuts.rules import money_rows, rule_rows
from grideco.runtime.highs import Highs

ROUNDING = 1e-11  # relative to the sum of the magnitudes in a bound


@dataclass(frozen=True, eq=False)
class Maximum:
    """What one LP showed: direction·v ≤ bound everywhere in the region."""

    bound: float
    point: Floats | None  # where the solver found the maximum
    multipliers: Floats  # of the region's rows; not negative


class Region:
    """The siting variables v = (z, x, …) with rows·v ≤ limits and lower ≤ v ≤ upper.

    HiGHS only proposes multipliers y ≥ 0. Each bound is then worked out here by weak duality,
    d·v ≤ y·limits + max (d - y·rows)·v over the box, which holds however inexact y is.
    """

    def __init__(
        self,
        siting: Siting,
        box: CountBox,
        cuts: Cuts,
        target: float,
        checkpoint: Callable[[], object] = bool,
        *,
        in_part: bool = False,
    ) -> None:
        """`in_part` holds every part 0 ≤ y ≤ z of a plan as well, whole or not. `checkpoint` is
        called before each step that takes time, and may raise.
        """
        self.checkpoint, self._target = checkpoint, target
        program, decided = siting.program, siting.decisions.opens.stop
        self.box = box
        self.objective = program.objective
        self.lower, self.upper = (side.copy() for side in program.box)
        self.lower[:decided] = np.concatenate([box.low, box.must_open])
        self.upper[:decided] = np.concatenate([box.most, box.most > 0])
        rules, limits = rule_rows(siting, box, target, in_part=in_part)
        binds = self.box_maximum(rules) > limits
        totals = sparse.csr_array(self.padded(np.vstack([-box.summed, box.summed])))
        self.rows: Sparse = sparse.vstack([totals, rules[binds]], format="csr")
        self.limits = np.concatenate([-box.totals[0], box.totals[1], limits[binds]])
        self.cuts, self._cut_rows = Cuts.none(len(siting)), np.zeros(0, dtype=np.int64)
        self._solver = Highs({"presolve": "off"})
        self._solver.add_columns(self.lower, self.upper)
        self._solver.add_rows(self.rows, self.limits)
        self._has_basis = False  # a feasible one, from which the primal simplex can go on
        self._siting, self._purchases, self._money = siting, None, np.zeros(0)
        if siting.market and not in_part:
            self._purchases = PurchaseColumns(siting, len(self.lower))
            self._first_money = len(self.limits)
            rows, limits, self._money = money_rows(siting, target)
            self._add_rows(self.padded(rows), limits)
        self.add(cuts)

    def copy(self) -> "Region":
        """For another thread. It has the box that this region began with, and its cuts so far."""
        return Region(self._siting, self.box, self.cuts, self._target, self.checkpoint)

    def padded(self, rows: Floats) -> Floats:
        """Rows over the first variables as rows over them all."""
        missing = len(self.lower) - rows.shape[1]
        return np.hstack([rows, np.zeros((len(rows), missing))]) if missing else rows

    def add(self, cuts: Cuts) -> None:
        """Add those of `cuts` that can bind in the box."""
        if not len(cuts):
            return
        rows, limits, scale = cuts.rows(self.box)
        rows = self.padded(rows)
        binds = self.box_maximum(rows) > limits
        cuts, rows, limits = cuts[binds], rows[binds], limits[binds]
        self.cuts += cuts
        self._cut_rows = np.append(self._cut_rows, len(self.limits) + np.arange(len(cuts)))
        if (cuts.relief["asset"] >= 0).any():
            rows, limits = self._relieved(cuts.relief, scale[binds], rows, limits)
        self._add_rows(rows, limits)

    def _add_rows(self, rows: Floats, limits: Floats) -> None:
        if len(limits):
            added = sparse.csr_array(rows)
            self.rows = sparse.vstack([self.rows, added], format="csr")
            self.limits = np.append(self.limits, limits)
            self._solver.add_rows(added, limits)
            self._has_basis = False
        vars(self).pop("_by_column", None)

    @cached_property
    def _by_column(self) -> tuple[Sparse, Floats]:
        """The rows transposed, and for each a bound on the magnitudes that it adds up."""
        return self.rows.T, abs(self.rows) @ self.upper + np.abs(self.limits)

    def _relieved(
        self, relief: Relief, scale: Floats, rows: Floats, limits: Floats
    ) -> tuple[Floats, Floats]:
        """The cuts' rows with their assets' columns, and then the rules of those that are new.

        No gain need be more than the most by which the row can pass its limit in the box.
        """
        market, purchases = self._siting.market, self._purchases
        assert market is not None and purchases is not None
        feeds = market.feeds[relief["asset"]]
        gain = np.minimum(gains(market, relief).T / scale, self.box_maximum(rows) - limits).T
        shut = self.box_maximum(rows * (1 - self.padded(np.hstack([feeds, feeds]) * 1.0)))
        gain[:, UNFED] = np.minimum(gain[:, UNFED], np.maximum(shut - limits, 0))
        gain = (gain + PADDING) * (gain > 0)
        columns, rules = len(purchases.prices), len(purchases.rules)
        entries = [
            Entries(purchases.relieve(asset, own), limit + own[KEPT])
            if asset >= 0
            else Entries({}, limit)
            for asset, own, limit in zip(relief["asset"].tolist(), gain, limits, strict=True)
        ]
        entries += purchases.rules[rules:]
        self._add_columns(np.array(purchases.prices[columns:]))
        whole = np.zeros((len(entries), len(self.lower)))
        whole[: len(rows), : rows.shape[1]] = rows
        for row, (values, _) in zip(whole, entries, strict=True):
            row[[*values]] = [*values.values()]
        return whole, np.array([each.limit for each in entries], dtype=float)

    def _add_columns(self, prices: Floats) -> None:
        """Binaries that cost that much."""
        money = self._first_money + np.arange(len(self._money))
        added = np.zeros((len(self.limits), len(prices)))
        added[money] = np.outer(self._money, prices)
        self.rows = sparse.hstack([self.rows, sparse.csr_array(added)], format="csr")
        self.lower, self.upper = (
            np.append(self.lower, 0 * prices),
            np.append(self.upper, 0 * prices + 1),
        )
        self.objective = np.append(self.objective, -prices * self._siting.replacement_rate)
        self._solver.add_columns(0 * prices, 0 * prices + 1, entries=added)

    def cuts_touching(self, points: list[Floats]) -> Cuts:
        """The cuts that are tight at one of `points`; all of them if there is none."""
        if not points:
            return self.cuts
        reached = (self.rows @ self.padded(np.array(points)).T).max(axis=1)
        return self.cuts[(self.limits - reached)[self._cut_rows] < 1e-4]

    def restrict(self, column: int, lower: float, upper: float) -> None:
        self.lower[column], self.upper[column] = lower, upper
        self._solver.bound_columns(column, lower, upper)

    @property
    def totals(self) -> Integers:
        """The least and the greatest value of each total."""
        limits = self.limits[: self.box.totals.size].reshape(2, -1)
        return np.asarray(limits * [[-1], [1]], dtype=np.int64)

    def restrict_total(self, row: int, limit: float) -> None:
        """Lower the limit of one of the first rows: the totals negated, then the totals."""
        self.limits[row] = min(self.limits[row], limit)
        self._solver.bound_row(row, self.limits[row])

    def box_maximum(self, directions: Floats | Sparse) -> Floats:
        """The largest value of each direction, with the rows ignored."""
        rising = (directions + abs(directions)) / 2
        return np.asarray(directions @ self.lower + rising @ (self.upper - self.lower))

    def maximise(self, direction: Floats) -> Maximum:
        """Bound direction·v. Raises EmptyRegionError if the region is proven empty."""
        self.checkpoint()
        scale = float(np.abs(direction).max()) or 1.0
        self._solver.set_cost(direction / -scale)
        solution = self._solver.solve_lp(primal=self._has_basis)
        self._has_basis = solution is not None
        if solution is None:
            self._check_emptiness()
            nothing = np.zeros(len(self.limits))
            return Maximum(float(self.box_maximum(direction)), None, nothing)
        multipliers = np.maximum(solution.duals * -scale, 0)
        return Maximum(self.dual_bound(direction, multipliers), solution.point, multipliers)

    def combination(self, multipliers: Floats) -> tuple[Floats, float]:
        """One row and limit that the region keeps, with the rounding of the sum allowed for."""
        columns, sizes = self._by_column
        return columns @ multipliers, float(multipliers @ (self.limits + ROUNDING * sizes))

    def dual_bound(self, direction: Floats, multipliers: Floats) -> float:
        row, limit = self.combination(multipliers)
        return limit + float(self.box_maximum(direction - row))

    def _check_emptiness(self) -> None:
        """Raise if the solver's ray, or one row by itself, bounds 0 by a negative number."""
        if (-self.box_maximum(-self.rows) > self.limits + 1e-9).any():
            raise EmptyRegionError
        ray = self._solver.farkas_ray()
        if ray is not None and self.dual_bound(np.zeros_like(self.lower), np.maximum(-ray, 0)) < 0:
            raise EmptyRegionError
