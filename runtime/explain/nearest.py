"""The plan that comes nearest to a demand by type or zone that no plan meets."""

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from grideco.compiler.arrays import Integers
from grideco.compiler.model.rules.siting import Siting
from grideco.runtime.explain.flows import PlanFlows
from grideco.runtime.explain.reasons import station_reasons, unused_reasons
from grideco.runtime.explain.what_if import WhatIf, refuse_violations
from grideco.runtime.result.explanation import NearestPlan, Shortfall

_MOST_TRIED = 3  # types and zones, where each could be met alone


class Nearest(NamedTuple):
    host: WhatIf  # the feeder with the plan's projects
    counts: Integers
    described: NearestPlan


def nearest_plan(
    what_if: WhatIf, shortfalls: Mapping[int, Shortfall], seconds: float
) -> Nearest | None:
    """The most for one part of the demand while the rest is met, or failing that with no other.

    `shortfalls` are by quota, and the rest asks of them only what fits. None if no plan is found.
    """
    needs = [need for need in what_if.study.needs if need.chargers]
    least = {part: each.max_chargers for part, each in shortfalls.items()}
    parts = [*shortfalls][:1] or [*range(len(needs))][:_MOST_TRIED]
    for part, with_rest in (*((part, True) for part in parts), (parts[0], False)):
        need = needs[part]
        if not (with_rest or shortfalls):
            break
        rules = partial(_rules, part, least, with_rest)
        ceiling = shortfalls[part].max_chargers_bound if shortfalls else need.chargers - 1
        most, host = what_if.search(partial(rules, None), seconds / 3, ceiling=ceiling)
        if (counts := most.counts) is None:
            continue
        cheapest, its_host = what_if.search(
            partial(rules, placed := round(most.value)), seconds / 3
        )
        if cheapest.counts is not None:
            host, counts = its_host, cheapest.counts
        lacks = Shortfall(
            kind=need.kind,
            name=need.name,
            demand=need.chargers,
            max_chargers=placed,
            max_chargers_bound=max(math.floor(most.bound + 1e-3), placed),
        )
        return Nearest(host, counts, _described(host, counts, part, lacks, with_rest))
    return None


def _rules(
    part: int, least: Mapping[int, int], with_rest: bool, placed: int | None, siting: Siting
) -> Siting:
    """The most chargers for that quota; or, once that many are `placed`, the least cost."""
    lowered = {**least, part: placed or 0}
    quotas = [at._replace(least=lowered.get(k, at.least)) for k, at in enumerate(siting.quotas)]
    return replace(
        siting,
        weight=np.isin(np.arange(len(siting)), quotas[part].options).astype(float),
        demand=siting.demand * with_rest,
        quotas=tuple(quotas if with_rest else [quotas[part]]),
        least_cost=placed is not None,
    )


def _described(
    host: WhatIf, counts: Integers, part: int, lacks: Shortfall, meets_the_rest: bool
) -> NearestPlan:
    refuse_violations([each for each in host.violations(counts) if each.rule != "demand"])
    flows, limit = PlanFlows(host.study, counts, grid=host.grid), host.time_limit
    among = set(host.siting.quotas[part].options)
    return NearestPlan(
        lacks=lacks,
        stations=host.placements(counts),
        projects=tuple(each.name for each in host.study.projects),
        replacements=host.replacements(counts),
        cost=host.cost(counts),
        meets_the_rest=meets_the_rest,
        limited_by=station_reasons(flows, limit, among) + unused_reasons(flows, limit, among),
    )
