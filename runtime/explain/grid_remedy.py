"""The grid elements whose limits would have to give way to meet the demand."""

import math
import time
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from grideco.compiler.arrays import Floats, Integers
from grideco.compiler.model.limits.kinds import KINDS, is_loading
from grideco.compiler.model.operating_points.conditions import during
from grideco.compiler.model.problem import LIMIT_TOLERANCE
from grideco.compiler.model.rules.siting import Siting
from grideco.compiler.network.monitored import Quantity
from grideco.compiler.network.powerflow import halve_until_solved
from grideco.runtime.checks.occupancy.estimate import estimate_at, quantities_of_rows
from grideco.runtime.checks.occupancy.patterns import GridCheck
from grideco.runtime.checks.verification.grid import overshoot
from grideco.runtime.explain.relief import reliefs
from grideco.runtime.explain.time_limit import TimeLimit
from grideco.runtime.explain.what_if import WhatIf, refuse_violations
from grideco.runtime.result.explanation import Relief, Remedy
from grideco.runtime.result.verification import Violation
from grideco.runtime.search.siting_milp import SitingMilp
from grideco.spec import Scenario
from grideco.spec.diagnostics import listed, quoted

ROUNDS = 12
ROWS_A_ROUND = 30  # of the broken voltage limits, and of the loadings
GAP, NODES = 0.02, 50  # of each round
# A plan's price is 1 for each transformer or line that it overloads, and 1 for each 100 % of
# overload. All voltages count as one element, with a price of 1 for each 0.002 pu at the worst.
VOLTAGE_PRICE = 500.0
GOOD_ENOUGH = 2.0  # a plan below this price overloads one element only
NEGLIGIBLE = 1e-4  # of a row's steepest slope


def grid_remedy(
    today: WhatIf, what_if: WhatIf, start: Integers, seconds: float
) -> tuple[Remedy, tuple[Relief, ...]]:
    """The limits that must give way to meet the demand, by OpenDSS, and projects for them.

    `start` is a plan on the feeder of `what_if` that falls short.
    """

    def is_barred(siting: Siting) -> bool:
        return SitingMilp(siting, np.zeros(len(siting))).solve(seconds / 2).bound == math.inf

    if is_barred(today.widest):
        rules = "the siting rules"
        if what_if.study.scenario.upgrades.services:
            rules += ", with the listed services' phases and ratings,"
        message = f"A stronger grid alone cannot meet the demand: {rules} already bar it."
        return Remedy(change="grid", outcome="cannot", message=message), ()
    if what_if.study.projects and is_barred(what_if.siting):  # they leave too little money
        what_if, start = today, today.siting.standing
    if what_if.study.scenario.upgrades.services and is_barred(what_if.siting):
        message = (
            "The parking, and the phases and ratings of the listed services, bar the demand on the "
            "feeders that were tried, however strong their lines. A larger size in "
            "upgrades.services may help. This is not proven."
        )
        return Remedy(change="grid", outcome="unknown", message=message), ()
    start = what_if.siting.completed(np.maximum(start, what_if.siting.standing))
    counts = _least_overloading_plan(what_if.grid, start, what_if.time_limit, seconds)
    broken = [] if counts is None else what_if.violations(counts, may_replace=False)
    if counts is None or any(each.rule in ("power_flow", "hunting") for each in broken):
        message = (
            "The siting rules allow the demand, but no plan was found that this grid could carry, "
            "even past its limits. This is not proven."
        )
        return Remedy(change="grid", outcome="unknown", message=message), ()
    refuse_violations([each for each in broken if each.snapshot is None])
    what_if.check_proof(counts)
    broken.sort(key=overshoot, reverse=True)
    needs = "; ".join(_needs(what_if.study.scenario, broken)) or "a limit gives way by under 1e-6"
    remedy = Remedy(
        change="grid",
        outcome="meets_demand",
        elements=tuple(broken),
        stations=what_if.placements(counts),
        projects=tuple(each.name for each in what_if.study.projects),
        message=f"The demand is met{what_if.with_projects} if {needs}. A smaller change to the "
        "grid may also do.",
    )
    limit, wishes = what_if.time_limit, [(counts, broken)]
    relieve = partial(reliefs, what_if.study, wishes, limit)
    return remedy, limit.attempt("relieving projects", relieve) or ()


def _needs(scenario: Scenario, broken: list[Violation]) -> Iterator[str]:
    """In words, with each figure rounded to the safe side. `broken` has the worst first."""
    loadings: dict[tuple[str, str | None], str] = {}
    voltages: dict[bool, list[tuple[Violation, float]]] = {}
    others: dict[str, str] = {}
    for each in broken:
        assert each.value is not None and each.limit is not None
        kind, when = KINDS[each.rule], during(scenario, each.snapshot or "")
        steps = kind.unit.scale * 10**kind.unit.decimals
        amount = kind.unit.amount(math.ceil(each.value * steps) / steps)
        element = f"{kind.element} {quoted(each.element)}"
        if each.rule == "voltage":
            voltages.setdefault(each.value < each.limit, []).append((each, each.value))
        elif kind.is_loading:
            words = f"{element} may carry {amount}{'' if loadings else ' of its rating'}{when}"
            loadings.setdefault((each.rule, each.element), words)
        else:
            words = f"the {kind.quantity} may reach {amount} at {element}{when}"
            others.setdefault(each.rule, words)
    if loadings:
        yield listed(loadings.values(), 12)
    yield from others.values()
    for is_low, readings in voltages.items():
        sign = -1 if is_low else 1
        worst, value = max(readings, key=lambda reading: sign * reading[1])
        rest = len({each.element for each, _ in readings}) - 1
        yield (
            f"the voltage may {'fall' if is_low else 'rise'} to "
            f"{sign * math.ceil(sign * value * 1e4) / 1e4:.4f} pu at bus {quoted(worst.element)}"
            f"{during(scenario, worst.snapshot or '')}"
            + (f", and past its limit at {rest:,} more of the buses" if rest else "")
        )


def _least_overloading_plan(
    grid: GridCheck, start: Integers, time_limit: TimeLimit, seconds: float
) -> Integers | None:
    """A plan that meets the demand and breaks few limits, by cutting planes. It proves nothing.

    It grows from `start`, which keeps the limits. None if the grid always collapses.
    """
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
