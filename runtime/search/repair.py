"""Turning a wished-for plan into a feasible one. Nothing here bears on a proof."""

import numpy as np

from grideco.compiler.arrays import Floats, Integers
from grideco.compiler.network.powerflow import PowerFlowError
from grideco.compiler.network.tangent import Tangent
from grideco.compiler.problem.problem import LIMIT_TOLERANCE, Problem, Siting
from grideco.runtime.search.state import Search

CORRECTIONS = 8
WATCHED_LIMITS = 400


def repair(search: Search, wish: Floats | Integers) -> None:
    """Round `wish`, take chargers off until the grid holds, add what still fits, and offer it."""
    problem, siting = search.problem, search.problem.siting
    counts = _rounded(siting, np.asarray(wish, dtype=float))
    may_grow = True
    slopes = None
    for attempt in range(CORRECTIONS):
        try:
            excess, slopes = _excess(problem, counts, slopes if attempt % 3 else None)
        except PowerFlowError:
            counts, slopes = _rounded(siting, counts / 2), None
            continue
        holds = excess.max() <= LIMIT_TOLERANCE
        if holds:
            search.offer(counts)
        if search.must_stop:
            return
        reach = excess + np.maximum(slopes, 0) @ (siting.maximum - counts)
        reach += np.maximum(-slopes, 0) @ counts
        watched = np.flatnonzero(reach > 0)
        steepness = np.abs(slopes[watched]).max(axis=1, initial=1e-12)
        watched = watched[np.argsort(-excess[watched] / steepness)[:WATCHED_LIMITS]]
        moved = _shed(siting, counts, excess[watched], slopes[watched])
        if may_grow or holds:
            predicted = excess[watched] + slopes[watched] @ (moved - counts)
            moved = _grow(siting, moved, predicted, slopes[watched])
        if np.array_equal(moved, counts):
            return
        may_grow = attempt < 2
        counts = moved


def _rounded(siting: Siting, wish: Floats) -> Integers:
    """The options that matter most to `wish`, as far as spacing, parking and the budget allow."""
    counts = np.zeros(len(siting), dtype=np.int64)
    barred = np.zeros(len(siting), dtype=bool)
    for option in np.argsort(-wish * siting.weight, kind="stable"):
        if barred[option] or wish[option] < siting.minimum[option] / 2:
            continue
        wanted = min(max(round(wish[option]), siting.minimum[option]), siting.maximum[option])
        left = siting.spending_limit - siting.cost(counts) - siting.opening_cost[option]
        if siting.charger_cost * wanted > left:
            wanted = left // siting.charger_cost if left > 0 else 0
        if wanted >= siting.minimum[option]:
            counts[option] = wanted
            barred |= siting.rivals[option]
    return counts


def _excess(problem: Problem, counts: Integers, slopes: Floats | None) -> tuple[Floats, Floats]:
    """How far each limit is exceeded, and by how much more for each further charger."""
    excesses, fresh = [], []
    for point in (each.within_limits for each in problem.points):
        voltage = point.power_flow(counts)
        limits = point.limits
        phasor = limits.gauges.rows @ voltage
        reading = np.abs(phasor)
        has_floor = limits.lower > 0
        excesses += [reading - limits.upper, (limits.lower - reading)[has_floor]]
        if slopes is None:
            tangent = Tangent(point.network, voltage, point.charger_power @ counts)
            change = limits.gauges.rows @ tangent.response(point.charger_power)
            slope = np.abs(phasor[:, None] + change) - reading[:, None]
            fresh += [slope, -slope[has_floor]]
    return np.concatenate(excesses), np.vstack(fresh) if slopes is None else slopes


def _shed(siting: Siting, counts: Integers, excess: Floats, slopes: Floats) -> Integers:
    """Remove the chargers that do most harm for their weight, until no excess is predicted."""
    counts = counts.copy()
    scale = 1 / np.abs(slopes).max(axis=1, initial=1e-12)
    while (harm := scale @ np.maximum(excess - LIMIT_TOLERANCE, 0)) > 0 and counts.any():
        options = np.flatnonzero(counts)
        step = np.where(counts > siting.minimum, 1, counts)[options]
        after = excess[:, None] - slopes[:, options] * step
        relief = harm - scale @ np.maximum(after - LIMIT_TOLERANCE, 0)
        best = np.argmax(relief / (step * siting.weight[options] + 1e-12))
        counts[options[best]] -= step[best]
        excess = after[:, best]
    return counts


def _grow(siting: Siting, counts: Integers, excess: Floats, slopes: Floats) -> Integers:
    """Add chargers, at open stations first, while no excess is predicted."""
    counts = counts.copy()
    while True:
        is_open = counts > 0
        step = np.where(is_open, 1, siting.minimum)
        price = siting.charger_cost * step + siting.opening_cost * ~is_open
        options = np.flatnonzero(
            (counts + step <= siting.maximum)
            & (price <= siting.spending_limit - siting.cost(counts))
            & (is_open | ~siting.rivals[is_open].any(axis=0))
        )
        after = excess[:, None] + slopes[:, options] * step[options]
        fits = np.flatnonzero((after <= LIMIT_TOLERANCE).all(axis=0))
        if not len(fits):
            return counts
        headroom = np.maximum(-excess, 1e-9)[:, None]
        strain = (slopes[:, options[fits]] / headroom).max(axis=0, initial=1e-3)
        merit = siting.weight[options[fits]] / strain
        best = fits[np.lexsort((merit, is_open[options[fits]]))[-1]]
        counts[options[best]] += step[options[best]]
        excess = after[:, best]
