"""A plan that meets the demand and breaks few limits, by cutting planes. It proves nothing."""

import math
import time
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from grideco.compiler.arrays import Floats, Integers
from grideco.compiler.model.limits.kinds import is_loading
from grideco.compiler.model.problem import LIMIT_TOLERANCE
from grideco.compiler.model.rules.siting import Siting
from grideco.compiler.network.monitored import Quantity
from grideco.compiler.network.powerflow import halve_until_solved
from grideco.runtime.checks.occupancy.estimate import estimate_at, quantities_of_rows
from grideco.runtime.checks.occupancy.patterns import GridCheck
from grideco.runtime.explain.time_limit import TimeLimit
from grideco.runtime.search.siting_milp import SitingMilp

ROUNDS = 12
ROWS_A_ROUND = 30  # of the broken voltage limits, and of the loadings
GAP, NODES = 0.02, 50  # of each round
# A plan's price is 1 for each transformer or line that it overloads, and 1 for each 100 % of
# overload. All voltages count as one element, with a price of 1 for each 0.002 pu at the worst.
VOLTAGE_PRICE = 500.0
GOOD_ENOUGH = 2.0  # a plan below this price overloads one element only
NEGLIGIBLE = 1e-4  # of a row's steepest slope


def least_overloading_plan(
    grid: GridCheck, start: Integers, time_limit: TimeLimit, seconds: float
) -> Integers | None:
    """Grow `start`, which keeps the limits, to the demand. None if the grid always collapses."""
    siting, deadline = grid.problem.siting, time.monotonic() + seconds
    # Adding to the stations of `start` is quick to search, and is what a planner would try first.
    barred = siting.conflicts[start > 0].any(axis=0) & (start == 0)
    best, least = None, math.inf
    for rules in (replace(siting, maximum=siting.maximum * ~barred), siting):
        if least < GOOD_ENOUGH:
            break
        for price, counts in _plans(_Model(rules, grid), start, time_limit, deadline):
            if price < least:
                best, least = counts, price
    return best


def _plans(
    model: "_Model", start: Integers, time_limit: TimeLimit, deadline: float
) -> Iterator[tuple[float, Integers]]:
    """Each round's plan and its true price, until the linear model agrees with it."""
    model.cut_at(start, every_option=True)
    for _ in range(ROUNDS):
        left = min(deadline - time.monotonic(), time_limit.seconds_left)
        found = model.milp.solve(left / 2, GAP, NODES) if left > 0 else None
        if found is None or found.counts is None:
            return
        price = model.cut_at(found.counts)
        yield price, found.counts
        if price <= found.value * (1 + GAP):
            return


class _Model:
    """The siting rules, and linearised limits that each element may exceed at a price."""

    def __init__(self, siting: Siting, grid: GridCheck) -> None:
        self._siting, self._grid = siting, grid
        self._labels = quantities_of_rows(grid.problem)
        self._scale = np.array(
            [1 if is_loading(each.kind) else VOLTAGE_PRICE for each in self._labels]
        )
        self.milp = SitingMilp(siting, np.zeros(len(siting)))
        self._columns: dict[tuple[str, str], tuple[int, int]] = {}  # of each element

    def cut_at(self, counts: Integers, every_option: bool = False) -> float:
        """Linearise at a plan, or short of it if the grid collapses. Returns its true price."""
        at, linear = halve_until_solved(counts, partial(estimate_at, self._grid, of_all=True))
        labels, scale = self._labels, self._scale
        excess, slopes = linear.excess * scale, linear.slopes * scale[:, None]
        worst: dict[tuple[str, str], float] = {}
        for row in np.flatnonzero(linear.excess > LIMIT_TOLERANCE).tolist():
            key = _element(labels[row])
            worst[key] = max(worst.get(key, 0.0), excess[row])
        for row in _telling(excess + slopes @ (counts - at), slopes, scale, every_option):
            self._add(labels[row], slopes[row], slopes[row] @ at - excess[row])
        return len(worst) + sum(worst.values()) if np.array_equal(at, counts) else math.inf

    def _add(self, quantity: Quantity, slopes: Floats, limit: float) -> None:
        """slopes·z ≤ limit, unless the element pays for being overloaded and for how much."""
        slopes = slopes * (np.abs(slopes) > NEGLIGIBLE * np.abs(slopes).max())
        reach = np.maximum(slopes, 0) @ self._siting.maximum - limit
        if reach <= 0:
            return
        key = _element(quantity)
        if key not in self._columns:
            [size] = self.milp.add_columns(np.zeros(1), np.full(1, np.inf))
            [is_over] = self.milp.add_columns(np.zeros(1), np.ones(1), whole=True)
            self.milp.set_cost(np.ones(2), size)
            self._columns[key] = size, is_over
        size, is_over = self._columns[key]
        rows = np.zeros((2, is_over + 1))
        rows[:, : len(slopes)] = slopes
        rows[0, size], rows[1, is_over] = -1, -reach
        self.milp.add_rows(rows, np.full(2, limit))


def _element(quantity: Quantity) -> tuple[str, str]:
    return quantity.kind, quantity.element if is_loading(quantity.kind) else ""


def _telling(excess: Floats, slopes: Floats, scale: Floats, every_option: bool) -> list[int]:
    """The rows that are broken most, or those that each option would break first."""
    rows: set[int] = set()
    for family in (scale == 1, scale != 1):
        members = np.flatnonzero(family)
        if every_option and len(members):
            haste = slopes[members] / np.maximum(-excess[members], 1e-9)[:, None]
            rows.update(members[haste.argmax(axis=0)[haste.max(axis=0) > 1e-3]].tolist())
        broken = members[excess[members] > 0]
        rows.update(broken[np.argsort(-excess[broken])[:ROWS_A_ROUND]].tolist())
    return sorted(rows)
