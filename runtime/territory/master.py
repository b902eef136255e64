"""The master problem: how the budget, the demand and the rest are shared between the feeders.

It has a variable for each feeder's use of each resource, and the rules that add those up. It holds
no network. What a feeder can do is known from two sides:

- The *relaxation* has its siting rules and every bound that its searches have proven. So it allows
  all its plans, and its optimum is a bound for the territory.
- The *combination* has the plans that its searches have found. So its optimum is a plan.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from copy import copy
from typing import NamedTuple

import numpy as np
from scipy import sparse

from grideco.compiler.algebra.builder import Builder
from grideco.compiler.algebra.program import Program
from grideco.compiler.arrays import Floats, Integers
from grideco.compiler.model.rules.resources import COST, WORTH, Resource
from grideco.compiler.model.rules.siting import ROUNDING
from grideco.compiler.territory.sharing import Sharing, Term
from grideco.runtime.highs import Highs
from grideco.runtime.search.steps import common_step
from grideco.runtime.territory.questions import FeederBound, FeederPlan

OPTIONS = {
    "mip_feasibility_tolerance": 1e-8,
    "mip_allow_restart": False,
    "mip_heuristic_run_feasibility_jump": False,
    "mip_pscost_minreliable": 0,
}
WHOLE = 1e-6  # a count this near to a whole number is that number
Choice = Mapping[int, FeederPlan]  # a plan for each feeder


class Proposal(NamedTuple):
    """What the relaxation shows. A *total* is the objective's use, which is minimised."""

    least: float  # no plan has a smaller total; inf if there is no plan
    point: Floats | None  # the master's variables at the best solution that was found


class Master:
    """Its variables are in `units`, so that they are of about one size."""

    def __init__(self, sharing: Sharing, *, has_steady_weights: bool) -> None:
        """`has_steady_weights` says that no project can change an option's weight."""
        self.sharing, self.objective, shares = sharing, sharing.objective, sharing.shares
        self.bounds: dict[int, list[FeederBound]] = {k: [] for k in shares}
        self.plans: dict[int, dict[object, FeederPlan]] = {k: {} for k in shares}
        terms = [(k, each) for k in shares for each in shares[k].resources]
        self._column = {term: column for column, term in enumerate(terms)}
        self.columns = {
            k: np.array([self._column[k, each] for each in shares[k].resources]) for k in shares
        }
        worths = {worth for each in shares.values() for worth in each.siting.worths.tolist()}
        worths |= {goal.worth for goal in sharing.goals}
        step = common_step(worths) if has_steady_weights else None
        prices = np.concatenate([each.siting.prices for each in shares.values()])
        money = float(np.median(prices[prices > 0])) if prices.any() else 1.0
        self._unit = {WORTH: step.size if step else max(worths) or 1.0, COST: money}
        goals = len(sharing.goals)
        self.units = np.array([*(self.unit(each) for _, each in terms), *[1.0] * goals])
        is_whole = [each.is_count or (each == WORTH and bool(step)) for _, each in terms]
        self.is_whole = np.array([*is_whole, *[True] * goals])
        self._lowest = np.concatenate([*(at.lowest for at in shares.values()), [0] * goals])
        self._lowest = self._scaled(self._lowest, slice(None))
        # The rules, and then each shared goal: what is met of it + Σ of the uses ≤ 0.
        rows = [*map(self._sum, sharing.sums)]
        limits = [each.limit for each in sharing.rules] + [0.0] * goals
        for number, row in enumerate(rows[len(sharing.rules) :]):
            row[len(terms) + number] = 1
        self.rows, self.limits = np.zeros((0, len(self.units))), np.zeros(0)
        for row, limit in zip(rows, limits, strict=True):
            self._add_rule(row, limit + abs(limit) * (ROUNDING - 1))

    def unit(self, resource: Resource) -> float:
        if resource.kind == "new_chargers":
            return min(resource.by_type)
        return 1.0 if resource.is_count else self._unit[WORTH if resource == WORTH else COST]

    def for_cheapest(self, total: float) -> "Master":
        """With the same plans and bounds, but minimising the cost at no higher a total."""
        other = copy(self)
        other._add_rule(self._totals, total + abs(total) * (ROUNDING - 1))
        other.objective = COST
        return other

    @property
    def _totals(self) -> Floats:
        """The objective, in its own unit for each of the master's variables."""
        row = self._sum((k, self.objective) for k in self.columns)
        if self.objective == WORTH and (goals := self.sharing.goals):
            row[-len(goals) :] = [-each.worth for each in goals]
        return row

    def total(self, choice: Choice) -> float:
        return float(self._totals @ self._point(choice))

    def relax(self, seconds: float, gap: float, nodes: int) -> Proposal:
        found = self._solver(self._relaxation(), whole=True).solve_milp(seconds, gap, nodes)
        least, point = found.bound, found.point
        if self.is_whole[self._totals != 0].all() and math.isfinite(least):
            least = math.ceil(least - WHOLE)
        if point is not None:
            point = np.where(self.is_whole, (own := point[: len(self.units)]).round(), own)
        return Proposal(least * self.unit(self.objective), point)

    def combine(self, seconds: float, gap: float, nodes: int) -> Choice | None:
        """The best choice among the known plans that was found."""
        program, picks = self._combination()
        solver = self._solver(program, whole=True)
        while (point := solver.solve_milp(seconds, gap, nodes).point) is not None:
            chosen = {k: int(point[own].argmax()) for k, own in picks.items()}
            choice = {k: [*self.plans[k].values()][at] for k, at in chosen.items()}
            if (self.rows @ self._point(choice) <= self.limits).all():
                return choice
            # It passes a limit by less than the solver's tolerance.
            row = np.zeros((1, len(point)))
            row[0, [picks[k][at] for k, at in chosen.items()]] = 1
            solver.add_rows(row, np.array([len(chosen) - 1.0]))
        return None

    def ideal(self, prices: Mapping[int, Sequence[float]]) -> Floats | None:
        """What each feeder might use at those prices, by the relaxation's LP without the rules."""
        solver, cost = self._solver(self._relaxation(), whole=False), np.zeros(len(self.units))
        for row in range(len(self.limits)):
            solver.bound_row(row, np.inf)
        for k, own in self.columns.items():
            cost[own] = prices[k] * self.units[own] / self.unit(self.objective)
        solver.set_cost(cost)
        found = solver.solve_lp(primal=False)
        return found.point[: len(cost)] if found else None

    def first_duals(self) -> Floats:
        """The price of each rule in the relaxation's LP."""
        found = self._solver(self._relaxation(), whole=False).solve_lp(primal=False)
        return np.maximum(-found.duals[: len(self.limits)], 0) if found else 0 * self.limits

    def duals(self, most: Floats) -> tuple[Floats, float] | None:
        """The price of each rule in the combination's LP, and the total there.

        A rule may be broken at the price `most`. None if some feeder has no plan yet.
        """
        program, _ = self._combination()
        solver = self._solver(program, whole=False)
        entries = -np.eye(program.matrix.shape[0], len(most))
        solver.set_cost(most, solver.add_columns(0 * most, most + np.inf, entries=entries)[0])
        if (found := solver.solve_lp(primal=False)) is None:
            return None
        total = self._totals @ found.point[: len(self.units)]
        total += most @ found.point[-len(most) :] * self.unit(self.objective)
        return np.maximum(-found.duals[: len(most)], 0), float(total)

    def prices(self, duals: Floats) -> dict[int, tuple[float, ...]]:
        """Of each feeder's resources, in the objective's own unit."""
        prices = (self._totals + duals @ self.rows * self.unit(self.objective)) / self.units
        return {
            k: tuple(float(f"{at:.6g}") for at in prices[own]) for k, own in self.columns.items()
        }

    def _sum(self, terms: Iterable[Term]) -> Floats:
        row = np.zeros(len(self.units))
        columns = [self._column[term] for term in terms]
        row[columns] = self.units[columns]
        return row

    def _add_rule(self, row: Floats, limit: float) -> None:
        """The row's smallest entry becomes 1."""
        unit = np.abs(row[row != 0]).min() if row.any() else 1.0
        self.rows, self.limits = (
            np.vstack([self.rows, row / unit]),
            np.append(self.limits, limit / unit),
        )

    def _scaled(self, uses: Floats, columns: Integers | slice) -> Floats:
        scaled = uses / self.units[columns]
        return np.asarray(np.where(self.is_whole[columns], scaled.round(), scaled))

    def _point(self, choice: Choice) -> Floats:
        """The master's variables, with as much of each shared goal met as can be."""
        point = np.zeros(len(self.units))
        for k, plan in choice.items():
            point[self.columns[k]] = self._scaled(np.array(plan.uses), self.columns[k])
        for number, goal in enumerate(self.sharing.goals, len(self._column)):
            point[number] = min(goal.most, -sum(point[self._column[at]] for at in goal.terms))
        return point

    def _frame(self) -> Builder:
        """The variables and the rules, which come first in both programs."""
        builder, most = Builder(), np.full(len(self.units), np.inf)
        most[len(self._column) :] = [goal.most for goal in self.sharing.goals]
        uses = builder.variables(len(most), list, self._lowest, most)
        rules = builder.rows(len(self.limits), list, -np.inf, self.limits)
        builder.block(rules, sparse.csr_array(self.rows), uses)
        return builder

    def _solver(self, program: Program, *, whole: bool) -> Highs:
        solver, is_whole = Highs(OPTIONS), program.integer.copy()
        is_whole[: len(self.units)] = self.is_whole
        solver.add_columns(*program.box, whole=is_whole & whole)
        solver.add_rows(program.matrix, program.sides.upper, program.sides.lower)
        solver.set_cost(self._totals / self.unit(self.objective))
        return solver

    def _combination(self) -> tuple[Program, dict[int, Integers]]:
        builder, picks = self._frame(), {}
        for k, columns in self.columns.items():
            uses = np.reshape([at.uses for at in self.plans[k].values()], (-1, len(columns)))
            picks[k] = builder.variables(len(uses), list, 0, 1, integer=True)
            builder.linear(builder.rows(1, list, 1, 1), 1, picks[k])
            rows = builder.rows(len(columns), list, 0, 0)
            builder.block(rows, sparse.csr_array(self._scaled(uses, columns).T), picks[k])
            builder.linear(rows, -1, columns)
        return builder.build(), picks

    def _relaxation(self) -> Program:
        builder = self._frame()
        for k, share in self.sharing.shares.items():
            own, columns = share.siting.program, self.columns[k]
            decisions = builder.variables(len(own.objective), list, *own.box, integer=True)
            builder.block(
                builder.rows(own.matrix.shape[0], list, *own.sides), own.matrix, decisions
            )
            # These rules know nothing of a plan's work on the grid, and may overstate its worth.
            uses = self._scaled(
                np.array([at.row(share.siting) for at in share.resources]).T, columns
            )
            rows = builder.rows(
                len(columns),
                list,
                np.where([at == WORTH and share.overstates for at in share.resources], -np.inf, 0),
                0,
            )
            builder.block(rows, sparse.csr_array(uses.T), decisions)
            builder.linear(rows, -1, columns)
            if (paid := np.isinf(share.highest)).any():
                builder.linear(rows[paid], 1, builder.variables(1, list, 0))
            self._add_bounds(builder, k)
        return builder.build()

    def _add_bounds(self, builder: Builder, feeder: int) -> None:
        """Each holds unless some use is past its limit, for which a binary stands."""
        columns, past = self.columns[feeder], dict[tuple[int, float], int]()

        def is_past(column: int, limit: float) -> int:
            start, lowest = limit / self.units[column], self._lowest[column]
            start = math.ceil(start - WHOLE) if self.is_whole[column] else start
            if (column, start) not in past:
                past[column, start] = int(builder.variables(1, list, 0, 1, integer=True)[0])
                row = builder.rows(1, list, lowest, np.inf)
                builder.linear(row, [1, min(lowest - start, 0)], [column, past[column, start]])
            return past[column, start]

        for bound in self.bounds[feeder]:
            escapes = np.array([is_past(columns[at], most) for at, most in bound.limits], dtype=int)
            if bound.least is None:
                builder.linear(builder.rows(1, list, 1, np.inf), 1, escapes)
                continue
            prices = bound.prices * self.units[columns]
            prices, least = prices / prices.max(), bound.least / prices.max()
            row = builder.rows(1, list, least, np.inf)
            builder.linear(row, prices, columns)
            builder.linear(row, max(least - prices @ self._lowest[columns], 0), escapes)
