"""Why no plan meets the demand."""

import math
import time
from dataclasses import replace

import numpy as np

from grideco.compiler.arrays import Integers
from grideco.runtime.explain.flows import Flows
from grideco.runtime.explain.grid_remedy import grid_remedy
from grideco.runtime.explain.reasons import station_reasons
from grideco.runtime.explain.remedies import budget_remedy, radius_remedy
from grideco.runtime.explain.workshop import Workshop, refuse_violations
from grideco.runtime.result.explanation import Diagnosis, Remedy
from grideco.runtime.search.state import Progress
from grideco.spec.spelling import counted

COUNTING_SHARE = 0.7  # of the time, for the most chargers
LEAST_REMEDY_SECONDS = 15.0  # each may also take as long as the counting did


def diagnose(shop: Workshop) -> Diagnosis:
    """Diagnose a study that is proven to have no plan."""
    effort, siting = shop.effort, shop.siting
    started = time.monotonic()
    counted_plan = effort.attempt("the most chargers", lambda: _most_chargers(shop))
    counts, bound = counted_plan or (np.zeros(len(siting), dtype=np.int64), siting.demand - 1)
    patience = max(LEAST_REMEDY_SECONDS, time.monotonic() - started)

    def share(parts_left: int) -> float:
        return min(patience, effort.seconds_left / parts_left)

    reasons = effort.attempt(
        "what stops each station", lambda: station_reasons(Flows(shop.study, counts), effort)
    )
    grid = effort.attempt("a change to the grid", lambda: grid_remedy(shop, counts, share(3)))
    budget = effort.attempt("a larger budget", lambda: budget_remedy(shop, share(2)))
    radius = effort.attempt("a smaller radius", lambda: radius_remedy(shop, share(1)))
    remedies = (budget, radius, grid)
    most = int(counts.sum())
    return Diagnosis(
        demand=siting.demand,
        max_chargers=most,
        max_chargers_bound=bound,
        proven=most == bound,
        message=_verdict(shop, most, bound, remedies),
        stations=shop.placements(counts),
        limited_by=reasons or (),
        remedies=tuple(each for each in remedies if each is not None),
        omitted=tuple(effort.omitted),
    )


def _most_chargers(shop: Workshop) -> tuple[Integers, int]:
    """The largest verified plan found, and a bound on any plan's chargers."""
    siting, effort = shop.siting, shop.effort
    nothing = np.zeros(len(siting), dtype=np.int64)

    def listener(now: Progress) -> None:
        effort.report(f"the most chargers: {now.incumbent or 0:,.0f} to {_whole(now.bound):,}")

    seconds = COUNTING_SHARE * effort.seconds_left
    search = shop.new_search(replace(siting, demand=0), seconds, listener)
    search.tighten(siting.demand - 1)
    try:
        shop.run(search)
    finally:
        counts = nothing if search.counts is None else search.counts
        shop.check_proof(counts)
    refuse_violations([each for each in shop.violations(counts) if each.rule != "demand"])
    return counts, _whole(search.bound)


def _whole(bound: float) -> int:
    return math.floor(max(bound, 0) + 1e-3)


def _verdict(shop: Workshop, most: int, bound: int, remedies: tuple[Remedy | None, ...]) -> str:
    demand = shop.siting.demand
    if most == bound:
        words = (
            f"At most {counted(most, 'charger')} can be placed, {demand - most:,} short of the "
            "demand. This is proven."
        )
    else:
        words = (
            f"The most chargers that can be placed is from {most:,} to {bound:,}, for a demand of "
            f"{demand:,}. The exact figure is not proven, as its search stopped early."
        )
    parking = sum(site.maximum for site in shop.study.sites)
    if parking < demand:
        return f"{words} All the sites together have parking for only {parking:,}."
    if all(each is not None and each.outcome == "cannot" for each in remedies):
        return f"{words} No single change to the budget, the radius or the grid is enough."
    return words
