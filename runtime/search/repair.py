"""Turning a trial plan into a feasible one. Nothing here bears on a proof."""

from functools import partial

import numpy as np

from grideco.compiler.arrays import Floats, Integers
from grideco.compiler.network.powerflow import halve_until_solved
from grideco.compiler.problem.problem import LIMIT_TOLERANCE
from grideco.compiler.problem.siting import Siting
from grideco.runtime.occupancy.tangents import tangents_at
from grideco.runtime.search.state import Search

CORRECTIONS = 10
BACKOFF = 0.8  # of every count, where the tangents ask for far more: they cannot see a jump
GROWING_CORRECTIONS = 2  # after these, a plan grows only from one that holds


def repair(search: Search, trial: Floats | Integers) -> None:
    """Round `trial`, take chargers off until the grid holds, add what still fits, and offer it."""
    siting = search.problem.siting
    counts = _rounded(siting, np.asarray(trial, dtype=float))
    tangents = None
    for attempt in range(CORRECTIONS):
        solve = partial(tangents_at, search.grid, earlier=tangents if attempt % 3 else None)
        carried, tangents = halve_until_solved(counts, solve)
        if not np.array_equal(carried, counts):
            counts = _rounded(siting, carried.astype(float))
            continue
        excess, slopes = tangents.excess, tangents.slopes
        holds = excess.max() <= LIMIT_TOLERANCE
        patterns = len(search.grid.patterns)
        if holds and not search.offer(counts) and len(search.grid.patterns) > patterns:
            continue
        if search.must_stop:
            return
        rise = np.maximum(slopes, 0) @ (siting.maximum - counts) + np.maximum(-slopes, 0) @ counts
        watched = np.flatnonzero(excess + rise > 0)
        # In chargers of the steepest option, so that volts and amperes can be compared.
        steepest = np.abs(slopes[watched]).max(axis=1, initial=1e-15)
        over, rates = (
            (excess[watched] - LIMIT_TOLERANCE) / steepest,
            slopes[watched] / steepest[:, None],
        )
        moved = _shed(siting, counts, over, rates)
        if moved.sum() < BACKOFF**3 * counts.sum() and attempt < CORRECTIONS - 2:
            moved = _rounded(siting, np.floor(BACKOFF * counts))
        elif holds or attempt < GROWING_CORRECTIONS:
            moved = _grow(siting, moved, over + rates @ (moved - counts), rates)
        if np.array_equal(moved, counts):
            return
        counts = moved


def _rounded(siting: Siting, trial: Floats) -> Integers:
    """The options that matter most to `trial`, as far as spacing, parking and the budget allow."""
    counts = np.zeros(len(siting), dtype=np.int64)
    barred = np.zeros(len(siting), dtype=bool)
    for option in np.argsort(-trial * siting.weight, kind="stable"):
        if barred[option] or trial[option] < siting.minimum[option] / 2:
            continue
        wanted = min(max(round(trial[option]), siting.minimum[option]), siting.maximum[option])
        left = siting.spending_limit - siting.cost(counts) - siting.opening_cost[option]
        if siting.prices[option] * wanted > left:
            wanted = left // siting.prices[option] if left > 0 else 0
        if wanted >= siting.minimum[option]:
            counts[option] = wanted
            barred |= siting.rivals[option]
    return counts


def _shed(siting: Siting, counts: Integers, over: Floats, rates: Floats) -> Integers:
    """Remove the chargers that do most harm for their weight, until no limit is predicted over."""
    counts = counts.copy()
    while over.max(initial=0) > 0 and counts.any():
        options = np.flatnonzero(counts)
        step = np.where(counts > siting.minimum, 1, counts)[options]
        # The worst limits count most, however many near copies a milder one has.
        worst = np.flatnonzero(over > 0.7 * over.max())
        relief = np.minimum(rates[np.ix_(worst, options)] * step, over[worst, None]).sum(axis=0)
        best = np.argmax(relief / (step * siting.weight[options] + 1e-12))
        counts[options[best]] -= step[best]
        over = over - rates[:, options[best]] * step[best]
    return counts


def _grow(siting: Siting, counts: Integers, over: Floats, rates: Floats) -> Integers:
    """Add chargers, at open stations first, while no limit is predicted over."""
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
        near = np.flatnonzero(over > -step.max(initial=1))  # no rate is above 1
        change = rates[np.ix_(near, options)]
        fits = (over[near, None] + change * step[options] <= 0).all(axis=0)
        if not fits.any():
            return counts
        strain = (change / np.maximum(-over[near], 1e-3)[:, None]).max(axis=0, initial=1e-3)
        best = options[np.lexsort((siting.weight[options] / strain, is_open[options], fits))[-1]]
        counts[best] += step[best]
        over = over + rates[:, best] * step[best]
