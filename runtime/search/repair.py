"""Turning a candidate plan into a feasible one. Nothing here bears on a proof."""

from dataclasses import replace
from functools import partial

import numpy as np

from grideco.compiler.arrays import Flags, Floats, Integers
from grideco.compiler.model.problem import LIMIT_TOLERANCE
from grideco.compiler.model.rules.siting import Siting
from grideco.compiler.network.powerflow import halve_until_solved
from grideco.runtime.checks.occupancy.estimate import estimate_at
from grideco.runtime.checks.occupancy.failures import Exclusion
from grideco.runtime.search.state import Search

CORRECTIONS = 10
BACKOFF = 0.8  # of every count, where the estimate asks for far more: it cannot see a jump
GROWING_CORRECTIONS = 2  # after these, a plan grows only from one that holds


def repair(search: Search, candidate: Floats | Integers, options: Flags | bool = True) -> None:
    """Round `candidate`, take chargers off until the grid holds, add what still fits, and offer it.

    Only `options` may open, and only what the best plan so far replaces is replaced.
    """
    siting = search.problem.siting
    bought = () if search.counts is None else search.grid.bought(search.counts)
    if bought and siting.market and siting.utility_budget is None:
        siting = replace(siting, budget=siting.budget - siting.market.cost(bought))
    if options is True and search.problem.points[0].has_many_options:
        options = siting.is_station_open(np.asarray(candidate > 0, dtype=np.int64))
    if options is not True:
        siting = replace(siting, maximum=siting.maximum * options)
    counts = _rounded(siting, np.asarray(candidate, dtype=float))
    estimate = None
    for attempt in range(CORRECTIONS):
        earlier = estimate if attempt % 3 else None
        solve = partial(estimate_at, search.grid, earlier=earlier, options=options)
        carried, estimate = halve_until_solved(counts, solve)
        if not np.array_equal(carried, counts):
            counts = _rounded(siting, carried.astype(float))
            continue
        choices = search.grid.choices(counts, bought)
        excess, slopes = estimate.excess_given(siting.market, choices), estimate.slopes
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
        if siting.least_cost:
            moved = trimmed(siting, moved)
        if np.array_equal(moved, counts):
            return
        counts = moved


def step_back(search: Search, counts: Integers) -> None:
    """Offer a plan without the chargers that let it fail as others have with the controls acting.

    Each failure is escaped at the one option where that loses least.
    """
    siting, failures = search.problem.siting, search.grid.failures

    def escaped(counts: Integers, exclusion: Exclusion, option: int) -> Integers:
        fewer = counts.copy()
        while exclusion.has(fewer) and fewer[option]:
            count = fewer[option] - 1
            fewer = siting.with_count(fewer, option, count * (count >= siting.minimum[option]))
        return fewer

    while exclusion := next(failures.ruling_out(counts), None):
        options = np.flatnonzero((counts > siting.standing) & ~siting.is_phase).tolist()
        plans = (_without_small_mixes(siting, escaped(counts, exclusion, k)) for k in options)
        if not (ways := [plan for plan in plans if not exclusion.has(plan)]):
            return
        counts = max(ways, key=siting.objective)
    if siting.objective(counts) > search.value:
        search.offer(counts)


def _rounded(siting: Siting, candidate: Floats) -> Integers:
    """The options that matter most to `candidate`, within spacing, parking and the budget."""
    counts = siting.standing.copy()
    barred = siting.conflicts[counts > 0].any(axis=0) | (counts > 0)
    for option in np.argsort(-candidate * siting.weight, kind="stable"):
        if (
            barred[option]
            or siting.is_phase[option]
            or candidate[option] < siting.minimum[option] / 2
        ):
            continue
        wanted = max(round(candidate[option]), siting.minimum[option])
        wanted = min(wanted, siting.most_more(counts)[option])
        opening = siting.opening_cost[option] * ~siting.is_station_open(counts)[option]
        left = siting.spending_limit - siting.cost(counts) - opening
        if siting.prices[option] * wanted > left:
            wanted = left // siting.prices[option] if left > 0 else 0
        if wanted >= siting.minimum[option]:
            counts[option] = wanted
            barred |= siting.conflicts[option]
    return _without_small_mixes(siting, counts)


def _without_small_mixes(siting: Siting, counts: Integers) -> Integers:
    for mix in siting.mixes:
        if counts[members := list(mix.options)].sum() < mix.minimum:
            counts[members] = 0
    return siting.completed(counts)


def _shed(siting: Siting, counts: Integers, over: Floats, rates: Floats) -> Integers:
    """Remove the chargers that do most harm for their weight, until no limit is predicted over."""
    counts, rates = counts.copy(), _with_phases(siting, rates)
    while over.max(initial=0) > 0:
        if not len(options := np.flatnonzero((counts > siting.standing) & ~siting.is_phase)):
            break
        step = _least_relieving_steps(siting, counts)
        lighter, step = -siting.load_steps(counts, -step)[options], step[options]
        # The worst limits count most, however many near copies a milder one has.
        worst = np.flatnonzero(over > 0.7 * over.max())
        relief = np.minimum(rates[np.ix_(worst, options)] * lighter, over[worst, None]).sum(axis=0)
        best = np.argmax(relief / (step * siting.weight[options] + 1e-12))
        counts[options[best]] -= step[best]
        over = over - rates[:, options[best]] * lighter[best]
    return _without_small_mixes(siting, counts)


def _with_phases(siting: Siting, rates: Floats) -> Floats:
    """Each option's rates for one of its `load_steps`."""
    return np.asarray(rates + rates @ siting.phase_rows) if siting.spreads else rates


def _least_relieving_steps(siting: Siting, counts: Integers) -> Integers:
    """The fewest chargers that each option must lose to draw less, or all if too few are left."""
    step = np.ones_like(counts)
    while (is_idle := siting.load_steps(counts, -step) == 0).any():
        step += is_idle
    return np.where(counts - step >= siting.minimum, step, counts)


def _grow(siting: Siting, counts: Integers, over: Floats, rates: Floats) -> Integers:
    """Add chargers, at open stations first, while no limit is predicted over.

    Those that an unmet quota needs come before all others. For the least cost, only what the demand
    needs is added.
    """
    counts, rates = counts.copy(), _with_phases(siting, rates)
    steepest = rates.max(initial=1)
    while True:
        is_open, step = siting.is_station_open(counts), siting.fewest_more(counts)
        heavier = siting.load_steps(counts, step)
        price = siting.charger_cost * step + siting.opening_cost * ~is_open
        lacking, members = siting.shortfalls(counts)
        needed = np.clip(lacking[:, None], 0, step) * members
        options = np.flatnonzero(
            (step <= siting.most_more(counts))
            & (price <= siting.spending_limit - siting.cost(counts))
            & (is_open | ~siting.conflicts[counts > 0].any(axis=0))
            & (needed.any(axis=0) | (not siting.least_cost))
        )
        near = np.flatnonzero(over > -steepest * step.max(initial=1))
        change = rates[np.ix_(near, options)]
        fits = (over[near, None] + change * heavier[options] <= 0).all(axis=0)
        if not fits.any():
            return siting.completed(counts)
        usage = (change / np.maximum(-over[near], 1e-3)[:, None]).max(axis=0, initial=1e-3)
        merit = siting.weight[options] / usage
        if siting.least_cost:
            merit = needed[:, options].sum(axis=0) / (price[options] + 1e-12)
        is_wanted = needed[1:, options].any(axis=0)
        best = options[np.lexsort((merit, is_open[options], is_wanted, fits))[-1]]
        counts[best] += step[best]
        over = over + rates[:, best] * heavier[best]


def trimmed(siting: Siting, counts: Integers) -> Integers:
    """The plan without the stations and then the chargers that the demand does not need."""

    def take(counts: Integers, options: Integers, step: Integers | int) -> Integers:
        fewer = counts.copy()
        fewer[options] -= step
        fewer = siting.completed(fewer)
        return fewer if siting.allows(fewer) else counts

    opened = np.flatnonzero((counts > siting.standing) & ~siting.is_phase)
    for option in opened[np.argsort(-siting.opening_cost[opened] / counts[opened])]:
        members = np.flatnonzero(siting.station == siting.station[option])
        counts = take(counts, members, counts[members])
    for option in opened[np.argsort(-siting.prices[opened], kind="stable")]:
        counts = take(counts, option, counts[option])
        for doubling in reversed(range(int(counts[option]).bit_length())):
            counts = take(counts, option, 2**doubling)
    return counts


def without_surplus(siting: Siting, counts: Integers) -> Integers:
    """The plan less any chargers that add nothing to its goals, and would only load the grid."""
    if not siting.goals or siting.charges:
        return counts
    return trimmed(
        siting if siting.least_cost else siting.as_good_as(siting.objective(counts)), counts
    )
