"""A plan that meets the demand and breaks few limits, by cutting planes. It proves nothing."""

import math
import time
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from grideco.compiler.arrays import Complexes, Floats, Integers
from grideco.compiler.network.gauges import Gauge
from grideco.compiler.network.powerflow import halve_until_solved
from grideco.compiler.problem.problem import LIMIT_TOLERANCE, OperatingPoint, Problem
from grideco.runtime.explain.milp import SitingMilp
from grideco.runtime.explain.time_limit import TimeLimit

ROUNDS = 12
ROWS_A_ROUND = 30  # of each snapshot's broken limits
GAP, NODES = 0.02, 50  # of each round
# A plan's price is 1 for each transformer or line that it overloads, and 1 for each 100 % of
# overload. All voltages count as one element, with a price of 1 for each 0.002 pu at the worst.
VOLTAGE_PRICE = 500.0
GOOD_ENOUGH = 2.0  # a plan below this price overloads one element only
NEGLIGIBLE = 1e-4  # of a row's steepest slope


def least_overloading_plan(
    problem: Problem, start: Integers, time_limit: TimeLimit, seconds: float
) -> Integers | None:
    """`start` is a plan within the limits. None if no plan found has a power flow."""
    siting, deadline = problem.siting, time.monotonic() + seconds
    # Adding to the stations of `start` is quick to search, and is what a planner would try first.
    barred = siting.rivals[start > 0].any(axis=0) & (start == 0)
    best, least = None, math.inf
    for rules in (replace(siting, maximum=siting.maximum * ~barred), siting):
        if least < GOOD_ENOUGH:
            break
        for price, counts in _plans(replace(problem, siting=rules), start, time_limit, deadline):
            if price < least:
                best, least = counts, price
    return best


def _plans(
    problem: Problem, start: Integers, time_limit: TimeLimit, deadline: float
) -> Iterator[tuple[float, Integers]]:
    """Each round's plan and its true price, until the tangents have nothing more to learn."""
    model = _Model(problem)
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
    """The siting rules, and tangents of the limits that each element may exceed at a price."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self.milp = SitingMilp(problem.siting, np.zeros(len(problem.siting)))
        self._columns: dict[tuple[str, str], tuple[int, int]] = {}  # of each element

    def cut_at(self, counts: Integers, every_option: bool = False) -> float:
        """Add tangents at a plan, or short of it if the grid collapses. Returns its true price."""
        worst: dict[tuple[str, str], float] = {}
        is_solved = True
        for point in self._problem.points:
            at, voltage = halve_until_solved(counts, point.power_flow)
            is_solved &= np.array_equal(at, counts)
            labels = point.limits.gauges.labels
            scale = np.array([VOLTAGE_PRICE if each.kind == "voltage" else 1 for each in labels])
            for excess, slopes in _linearised(point, at, voltage):
                excess, slopes = excess * scale, slopes * scale[:, None]
                for row in np.flatnonzero(excess > LIMIT_TOLERANCE * scale).tolist():
                    key = _element(labels[row])
                    worst[key] = max(worst.get(key, 0.0), excess[row])
                for row in _telling(excess + slopes @ (counts - at), slopes, scale, every_option):
                    self._add(labels[row], slopes[row], slopes[row] @ at - excess[row])
        return len(worst) + sum(worst.values()) if is_solved else math.inf

    def _add(self, gauge: Gauge, slopes: Floats, limit: float) -> None:
        """slopes·z ≤ limit, unless the element pays for being overloaded and for how much."""
        slopes = slopes * (np.abs(slopes) > NEGLIGIBLE * np.abs(slopes).max())
        reach = np.maximum(slopes, 0) @ self._problem.siting.maximum - limit
        if reach <= 0:
            return
        key = _element(gauge)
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


def _element(gauge: Gauge) -> tuple[str, str]:
    return gauge.kind, "" if gauge.kind == "voltage" else gauge.element


def _linearised(
    point: OperatingPoint, counts: Integers, voltage: Complexes
) -> Iterator[tuple[Floats, Floats]]:
    """For the upper limits and then the lower: each one's excess, and its rise for one charger."""
    limits = point.limits
    reading, slopes = limits.gauges.read(voltage), point.gauge_slopes(counts, voltage)
    yield reading - limits.upper, slopes
    yield np.where(limits.lower > 0, limits.lower - reading, -np.inf), -slopes


def _telling(excess: Floats, slopes: Floats, scale: Floats, every_option: bool) -> list[int]:
    """The rows that are broken most, or those that each option would break first."""
    rows: set[int] = set()
    for family in (scale == 1, scale != 1):
        members = np.flatnonzero(family & np.isfinite(excess))
        if every_option and len(members):
            haste = slopes[members] / np.maximum(-excess[members], 1e-9)[:, None]
            rows.update(members[haste.argmax(axis=0)[haste.max(axis=0) > 1e-3]].tolist())
        broken = members[excess[members] > 0]
        rows.update(broken[np.argsort(-excess[broken])[:ROWS_A_ROUND]].tolist())
    return sorted(rows)
