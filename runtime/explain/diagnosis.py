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
from grideco.runtime.explain.what_if import WhatIf, refuse_violations
from grideco.runtime.result.explanation import Diagnosis, Remedy
from grideco.runtime.search.state import Progress
from grideco.spec.spelling import counted

COUNTING_SHARE = 0.7  # of the time, for the most chargers
LEAST_REMEDY_SECONDS = 15.0  # each may also take as long as the counting did


def diagnose(what_if: WhatIf) -> Diagnosis:
    """Diagnose a study that is proven to have no plan."""
    time_limit, siting = what_if.time_limit, what_if.siting
    started = time.monotonic()
    counted_plan = time_limit.attempt("the most chargers", lambda: _most_chargers(what_if))
    counts, bound = counted_plan or (np.zeros(len(siting), dtype=np.int64), siting.demand - 1)
    patience = max(LEAST_REMEDY_SECONDS, time.monotonic() - started)

    def share(parts_left: int) -> float:
        return min(patience, time_limit.seconds_left / parts_left)

    reasons = time_limit.attempt(
        "what stops each station",
        lambda: station_reasons(Flows(what_if.study, counts), time_limit),
    )
    grid = time_limit.attempt(
        "a change to the grid", lambda: grid_remedy(what_if, counts, share(3))
    )
    budget = time_limit.attempt("a larger budget", lambda: budget_remedy(what_if, share(2)))
    radius = time_limit.attempt("a smaller radius", lambda: radius_remedy(what_if, share(1)))
    remedies = (budget, radius, grid)
    most = int(counts.sum())
    return Diagnosis(
        demand=siting.demand,
        max_chargers=most,
        max_chargers_bound=bound,
        proven=most == bound,
        message=_verdict(what_if, most, bound, remedies),
        stations=what_if.placements(counts),
        limited_by=reasons or (),
        remedies=tuple(each for each in remedies if each is not None),
        omitted=tuple(time_limit.omitted),
    )


def _most_chargers(what_if: WhatIf) -> tuple[Integers, int]:
    """The largest verified plan found, and a bound on any plan's chargers."""
    siting, time_limit = what_if.siting, what_if.time_limit
    nothing = np.zeros(len(siting), dtype=np.int64)

    def listener(now: Progress) -> None:
        time_limit.report(f"the most chargers: {now.incumbent or 0:,.0f} to {_whole(now.bound):,}")

    seconds = COUNTING_SHARE * time_limit.seconds_left
    search = what_if.new_search(replace(siting, demand=0), seconds, listener)
    search.tighten(siting.demand - 1)
    try:
        what_if.run(search)
    finally:
        counts = nothing if search.counts is None else search.counts
        what_if.check_proof(counts)
    refuse_violations([each for each in what_if.violations(counts) if each.rule != "demand"])
    return counts, _whole(search.bound)


def _whole(bound: float) -> int:
    return math.floor(max(bound, 0) + 1e-3)


def _verdict(what_if: WhatIf, most: int, bound: int, remedies: tuple[Remedy | None, ...]) -> str:
    demand = what_if.siting.demand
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
    parking = sum(site.maximum for site in what_if.study.sites)
    if parking < demand:
        return f"{words} All the sites together have parking for only {parking:,}."
    if all(each is not None and each.outcome == "cannot" for each in remedies):
        return f"{words} No single change to the budget, the radius or the grid is enough."
    return words
