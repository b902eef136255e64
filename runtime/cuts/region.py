"""The linear relaxation of one node, and bounds over it that do not rest on the LP solver."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from grideco.compiler.arrays import Flags, Floats, Integers
from grideco.compiler.model.decisions.assets import KEPT, UNFED
from grideco.compiler.model.limits.conditional import Relief, gains
from grideco.compiler.model.rules.siting import Siting
from grideco.runtime.cuts.box import CountBox, EmptyRegionError, total_rows
from grideco.runtime.cuts.cuts import PADDING, Cuts
from grideco.runtime.cuts.purchases import Entries, PurchaseColumns
from grideco.runtime.highs import Highs

ROUNDING = 1e-11  # relative to the sum of the magnitudes in a bound


@dataclass(frozen=True, eq=False)
class Maximum:
    """What one LP showed: direction·v ≤ bound everywhere in the region."""

    bound: float
    point: Floats | None  # where the solver found the maximum
    multipliers: Floats  # of the region's goal rows, and then of its rows; not negative


class Region:
    """The siting variables v = (z, x, …) with rows·v ≤ limits and lower ≤ v ≤ upper.

    HiGHS only proposes multipliers y ≥ 0. Each bound is then worked out here by weak duality,
    d·v ≤ y·limits + max (d - y·rows)·v over the box, which holds however inexact y is.

    The `goal_rows`·v ≤ 0 stand apart and stay sparse, since a town has thousands.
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
        self.checkpoint = checkpoint
        program, decided = siting.program, siting.decisions.opens.stop
        self.box = box
        self.objective = program.objective
        self.lower, self.upper = (side.copy() for side in program.box)
        self.lower[:decided] = np.concatenate([box.low, box.must_open])
        self.upper[:decided] = np.concatenate([box.most, box.most > 0])
        self.total_rows = self.padded(total_rows(siting))
        self.goal_rows = siting.goal_rows[:0] if in_part else siting.goal_rows
        self._goals: int = self.goal_rows.shape[0]
        rows, limits = _rule_rows(siting, box, target)
        binds = self.box_maximum(rows) > limits
        if in_part:
            binds &= _holds_in_part(rows, limits, siting)
        self.rows = np.vstack([-self.total_rows, self.total_rows, rows[binds]])
        self.limits = np.concatenate([-box.totals[0], box.totals[1], limits[binds]])
        self.cuts, self._cut_rows = Cuts.none(len(siting)), np.zeros(0, dtype=np.int64)
        self._siting, self._purchases, self._money = siting, None, np.zeros(0)
        if siting.market and not in_part:
            self._purchases, self._first_money = (
                PurchaseColumns(siting, len(self.lower)),
                len(self.limits),
            )
            rows, limits, self._money = _money_rows(siting, target)
            self.rows, self.limits = (
                np.vstack([self.rows, self.padded(rows)]),
                np.append(self.limits, limits),
            )
        self._solver = Highs({"presolve": "off"})
        self._solver.add_columns(self.lower, self.upper)
        self.add_rows_to(self._solver)
        self._has_basis = False  # a feasible one, from which the primal simplex can go on
        self.add(cuts)

    def add_rows_to(self, solver: Highs) -> None:
        solver.add_rows(self.goal_rows, np.zeros(self._goals))
        solver.add_rows(self.rows, self.limits)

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
        self.rows, self.limits = np.vstack([self.rows, rows]), np.append(self.limits, limits)
        self._solver.add_rows(rows, limits)
        self._has_basis &= not binds.any()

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
        added = np.zeros((self._goals + len(self.limits), len(prices)))
        added[self._goals + money] = np.outer(self._money, prices)
        self.rows = np.hstack([self.rows, added[self._goals :]])
        self.lower, self.upper = (
            np.append(self.lower, 0 * prices),
            np.append(self.upper, 0 * prices + 1),
        )
        self.objective = np.append(self.objective, -prices * self._siting.least_cost)
        self.total_rows = self.padded(self.total_rows)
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
        self._solver.bound_row(self._goals + row, self.limits[row])

    def box_maximum(self, directions: Floats) -> Floats:
        """The largest value of each direction, with the rows ignored."""
        width = self.upper - self.lower
        return np.asarray(directions @ self.lower + np.maximum(directions, 0) @ width)

    def maximise(self, direction: Floats) -> Maximum:
        """Bound direction·v. Raises EmptyRegionError if the region is proven empty."""
        self.checkpoint()
        scale = float(np.abs(direction).max()) or 1.0
        self._solver.set_cost(direction / -scale)
        solution = self._solver.solve_lp(primal=self._has_basis)
        self._has_basis = solution is not None
        if solution is None:
            self._check_emptiness()
            nothing = np.zeros(self._goals + len(self.limits))
            return Maximum(float(self.box_maximum(direction)), None, nothing)
        multipliers = np.maximum(solution.duals * -scale, 0)
        return Maximum(self.dual_bound(direction, multipliers), solution.point, multipliers)

    def combination(self, multipliers: Floats) -> tuple[Floats, float]:
        """One row and limit that the region keeps, with the rounding of the sum allowed for."""
        of_goals, multipliers = multipliers[: self._goals], multipliers[self._goals :]
        used = np.flatnonzero(multipliers)
        weights, rows, limits = multipliers[used], self.rows[used], self.limits[used]
        size = weights @ (np.abs(rows) @ self.upper + np.abs(limits))
        row = weights @ rows
        if of_goals.any():
            width = self.goal_rows.shape[1]
            row[:width] += of_goals @ self.goal_rows
            size += of_goals @ (abs(self.goal_rows) @ self.upper[:width])
        return row, float(weights @ limits + ROUNDING * size)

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


def _rule_rows(siting: Siting, box: CountBox, target: float) -> tuple[Floats, Floats]:
    """The siting rules, with the box for parking, and an objective of at least `target`."""
    program = replace(siting, minimum=box.least, maximum=box.most).program
    count, unit = (
        program.matrix.shape[0] - siting.goal_rows.shape[0],
        np.abs(program.objective).max() or 1.0,
    )
    matrix, (lower, upper) = program.matrix[:count].toarray(), program.sides.take(np.arange(count))
    below, above = np.isfinite(upper), np.isfinite(lower)
    rows = np.vstack([matrix[below], -matrix[above], -program.objective / unit])
    return rows, np.concatenate([upper[below], -lower[above], [-target / unit]])


def _money_rows(siting: Siting, target: float) -> tuple[Floats, Floats, Floats]:
    """The budget and the target cost that replacements count in, and each row's entry for a price
    of 1.
    """
    unit = siting.prices.max(initial=0.0) or 1.0
    paid = [(siting.prices, siting.spending_limit)]
    if siting.utility_budget is not None:
        paid = [(0 * siting.prices, siting.left_for_replacements(siting.standing))]
    paid += [(siting.prices, -target)] * siting.least_cost
    paid = [(prices, limit) for prices, limit in paid if limit < np.inf]
    rows = np.array([prices for prices, _ in paid]).reshape(len(paid), len(siting.prices))
    return rows / unit, np.array([limit for _, limit in paid]) / unit, np.full(len(paid), 1 / unit)


def _holds_in_part(rows: Floats, limits: Floats, siting: Siting) -> Flags:
    """The rows that stay true as each option's z and x shrink together, each mix's y shrinks like
    its fullest option, and any other variable goes to 0. Chargers whose phases draw in their place
    shrink like the fullest of those phases.
    """
    decisions, mixes = siting.decisions, len(siting.mixes)
    used = (rows[:, decisions.counts] != 0) | (rows[:, decisions.opens] != 0)
    shared = decisions.stations.start  # the first variable that is no one option's
    is_alone, sizes = ~rows[:, shared:].any(axis=1), used.sum(axis=1)
    holds = (sizes == 1) & is_alone
    # What only a mix's y bounds shrinks at least as fast as y does.
    for row in np.flatnonzero(((rows < 0).sum(axis=1) == 1) & (mixes > 0)).tolist():
        [bound] = np.flatnonzero(rows[row] < 0)
        if bound >= shared and np.count_nonzero(rows[row, shared:]) == 1:
            holds[row] = (siting.station[used[row]] == bound).all()
    is_falling = (rows[:, decisions.counts] < 0) | (rows[:, decisions.opens] < 0)
    for spread in siting.spreads:
        is_within = used[:, [*spread.options, *spread.phases]].sum(axis=1) == sizes
        holds |= is_within & ~is_falling[:, spread.phases].any(axis=1) & is_alone
    return np.asarray((limits >= 0) & (holds | (rows >= 0).all(axis=1)))
