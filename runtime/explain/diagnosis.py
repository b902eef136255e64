"""Why no plan meets the demand."""

import math
import time
from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from grideco.compiler.arrays import Integers
from grideco.compiler.model.rules.siting import Siting
from grideco.runtime.explain.flows import PlanFlows, worst_of_each_rule
from grideco.runtime.explain.grid_remedy import grid_remedy
from grideco.runtime.explain.nearest import nearest_plan
from grideco.runtime.explain.reasons import station_reasons
from grideco.runtime.explain.remedies import budget_remedy, radius_remedy, utility_budget_remedy
from grideco.runtime.explain.what_if import WhatIf, refuse_violations
from grideco.runtime.result.explanation import Diagnosis, NearestPlan, Remedy, Shortfall
from grideco.runtime.result.verification import Violation
from grideco.runtime.search.state import Progress, UnsoundBoundError
from grideco.spec.diagnostics import counted, listed, quoted

COUNTING_SHARE = 0.7  # of the time, for the most chargers
PARTS_SHARE = 0.4  # or for those of the types and zones, and then as much again for the total
LEAST_REMEDY_SECONDS = 15.0  # each may also take as long as the counting did
_NOT_TOGETHER = "Each part of the demand can be met alone, but not all of them together."
CRITICAL_ONLY = "The change to the grid was tried in the profile's critical hours only."


def diagnose(what_if: WhatIf) -> tuple[Diagnosis, Integers]:
    """Diagnose a study that is proven to have no plan. Also returns one of today's, if short."""
    time_limit, siting = what_if.time_limit, what_if.siting
    started = time.monotonic()
    broken = what_if.violations(siting.standing) if siting.built else []
    overloads = worst_of_each_rule(each for each in broken if each.snapshot is not None)
    parts = (
        time_limit.attempt("each type and zone", lambda: _parts(what_if)) if siting.quotas else None
    )
    # Only where the total is the whole demand has the search shown that no plan reaches it.
    ceiling = (
        what_if.widest.chargers(what_if.widest.maximum) if siting.quotas else siting.demand - 1
    )
    seconds = (PARTS_SHARE if siting.quotas else COUNTING_SHARE) * time_limit.seconds_left
    counted_plan = time_limit.attempt(
        "the most chargers", lambda: _most_chargers(what_if, None, ceiling, seconds)
    )
    host, found, bound = counted_plan or (what_if, None, max(ceiling, 0))
    counts = siting.standing * (not overloads) if found is None else found
    patience = max(LEAST_REMEDY_SECONDS, time.monotonic() - started)

    def share(parts_left: int) -> float:
        return min(patience, time_limit.seconds_left / parts_left)

    shortfalls, each_fits = parts or ({}, False)
    most, nearest = host.siting.chargers(counts), None
    if shortfalls or (siting.quotas and most >= siting.demand):
        nearest = time_limit.attempt(
            "the nearest plan", lambda: nearest_plan(what_if, shortfalls, share(4))
        )
    # A change to the grid is sought from the plan that lacks least.
    near, start = (nearest.host, nearest.counts) if nearest else (host, counts)
    reasons = time_limit.attempt(
        "what stops each station",
        lambda: station_reasons(PlanFlows(host.study, counts, grid=host.grid), time_limit),
    )
    changed = time_limit.attempt(
        "a change to the grid", lambda: grid_remedy(what_if, near, start, share(3))
    )
    budget = time_limit.attempt("a larger budget", lambda: budget_remedy(what_if, share(2)))
    radius = time_limit.attempt("a smaller radius", lambda: radius_remedy(what_if, share(1)))
    grid, reliefs = changed or (None, ())
    largest = "" if nearest else host.with_projects
    remedies = [budget, radius, grid]
    if siting.utility_budget is not None:
        paying = partial(utility_budget_remedy, what_if, share(1))
        remedies.insert(1, time_limit.attempt("a larger utility budget", paying))
    is_stopped = bool(siting.required) and found is None and not bound
    is_total_told = not (
        is_stopped or (overloads and not most) or (nearest and most >= siting.demand)
    )
    words = [
        *_overload_words(overloads),
        *map(_shortfall_words, shortfalls.values()),
        *[_NOT_TOGETHER] * bool(each_fits and most >= siting.demand),
        *_nearest_words(nearest.described if nearest else None, shortfalls.values()),
        *_required_words(what_if, is_stopped),
        *(_total_words(siting, most, bound) if is_total_told else ()),
        *[f"The largest plan found is{largest}."] * bool(largest),
        *_last_words(what_if, remedies),
    ]
    diagnosis = Diagnosis(
        demand=siting.demand,
        max_chargers=most,
        max_chargers_bound=bound,
        proven=most == bound,
        message=" ".join(words),
        stations=host.placements(counts),
        projects=tuple(each.name for each in host.study.projects),
        replacements=host.replacements(counts),
        limited_by=reasons or (),
        cost=host.cost(counts),
        shortfalls=tuple(shortfalls.values()),
        nearest=nearest.described if nearest else None,
        existing_violations=tuple(overloads),
        remedies=tuple(each for each in remedies if each is not None),
        reliefs=reliefs,
        omitted=(*time_limit.omitted, *[CRITICAL_ONLY] * bool(what_if.study.hourly and grid)),
    )
    return diagnosis, siting.standing if host.study.projects else counts


def _parts(what_if: WhatIf) -> tuple[dict[int, Shortfall], bool]:
    """By quota, the needs that cannot be met even alone; and whether each is shown to be."""
    time_limit = what_if.time_limit
    needs = [need for need in what_if.study.needs if need.chargers]
    seconds = PARTS_SHARE * time_limit.seconds_left / len(needs) / 2
    shortfalls, each_fits = {}, True
    for part, need in enumerate(needs):
        time_limit.check()
        alone, _ = what_if.find_any(partial(_only, part), seconds)
        each_fits &= alone.counts is not None
        if alone.counts is None and alone.is_proven:
            host, counts, bound = _most_chargers(what_if, part, need.chargers - 1, seconds)
            most = 0 if counts is None else int(_counted(part, host.siting).weight @ counts)
            shortfalls[part] = Shortfall(
                kind=need.kind,
                name=need.name,
                demand=need.chargers,
                max_chargers=most,
                max_chargers_bound=bound,
            )
    return shortfalls, each_fits


def _only(part: int, siting: Siting) -> Siting:
    return replace(siting, demand=0, quotas=(siting.quotas[part],))


def _counted(part: int | None, siting: Siting) -> Siting:
    """The rules with no demand, and with worth only in one quota's chargers or else in all."""
    weight = siting.weight
    if part is not None:
        weight = np.isin(np.arange(len(siting)), siting.quotas[part].options).astype(float)
    return replace(siting, weight=weight, demand=0, quotas=())


def _most_chargers(
    what_if: WhatIf, part: int | None, ceiling: int, seconds: float
) -> tuple[WhatIf, Integers | None, int]:
    """The verified plan found with most of these chargers, after its feeder, and a bound."""

    def listener(now: Progress) -> None:
        what_if.time_limit.report(
            f"the most chargers: {now.incumbent or 0:,.0f} to {_whole(now.bound):,}"
        )

    try:
        search, host = what_if.search(partial(_counted, part), seconds, listener, ceiling)
    except UnsoundBoundError:
        # A plan above the ceiling may be one that was proven not to exist.
        search, host = what_if.search(partial(_counted, part), seconds, listener)
        host.check_proof(host.siting.standing if search.counts is None else search.counts)
        raise
    host.check_proof(host.siting.standing if search.counts is None else search.counts)
    if search.counts is not None:
        broken = host.violations(search.counts)
        refuse_violations([each for each in broken if each.rule != "demand"])
    return host, search.counts, _whole(search.bound)


def _whole(bound: float) -> int:
    return math.floor(max(bound, 0) + 1e-3)


def _overload_words(overloads: Sequence[Violation]) -> Iterator[str]:
    if overloads:
        yield (
            f"With the existing chargers alone, {'; '.join(each.message for each in overloads)}. "
            "If the feeder does carry them, list them among its loads instead, and "
            "limits.existing_violations will hold that limit."
        )


def _required_words(what_if: WhatIf, is_stopped: bool) -> Iterator[str]:
    if names := listed(quoted(what_if.study.sites[k].name) for k in what_if.siting.required):
        yield (
            f"Whatever the demand, no plan opens all the required sites: {names}."
            if is_stopped
            else f"The figures are with the required sites open: {names}."
        )


def _shortfall_words(part: Shortfall) -> str:
    most = part.max_chargers_bound
    amount = f"At most {counted(most, 'charger')}" if most else "No charger"
    return f"{amount} {part.scope} can be placed, for a demand of {part.demand:,}."


def _nearest_words(plan: NearestPlan | None, shortfalls: Collection[Shortfall]) -> Iterator[str]:
    """What the rest of the demand costs its short part, if that is more than was said already."""
    if plan and not any(at.max_chargers == plan.lacks.max_chargers for at in [*shortfalls][:1]):
        part = plan.lacks
        is_most = part.max_chargers == part.max_chargers_bound
        count = f"{part.max_chargers:,} of the {counted(part.demand, 'charger')} {part.scope}"
        yield f"Beside the rest, {'only' if is_most else 'at least'} {count} can be placed."


def _total_words(siting: Siting, most: int, bound: int) -> Iterator[str]:
    demand = siting.demand
    if most >= demand and siting.quotas:
        total = f"{'' if most == bound else 'at least '}{counted(most, 'charger')}"
        yield f"With no demand by type or zone, {total} can be placed."
    elif most == bound:
        yield (
            f"At most {counted(most, 'charger')} can be placed, {demand - most:,} short of the "
            "demand. This is proven."
        )
    else:
        yield (
            f"The most chargers that can be placed is from {most:,} to {bound:,}, for a demand of "
            f"{demand:,}. The exact figure is not proven, as its search stopped early."
        )


def _last_words(what_if: WhatIf, remedies: Sequence[Remedy | None]) -> Iterator[str]:
    parking = sum(site.maximum for site in what_if.study.sites)
    if parking < what_if.siting.demand:
        yield f"All the sites together have parking for only {parking:,}."
    elif all(each is not None and each.outcome == "cannot" for each in remedies):
        yield "No single change that was tried is enough."
