"""The plan that comes nearest to a demand by type or zone that no plan meets."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from grideco.compiler.arrays import Integers
from grideco.compiler.model.rules.siting import Siting
from grideco.runtime.explain.flows import PlanFlows
from grideco.runtime.explain.reasons import station_reasons, unused_reasons
from grideco.runtime.explain.time_limit import OutOfTimeError
from grideco.runtime.explain.what_if import WhatIf, refuse_violations
from grideco.runtime.result.explanation import NearestPlan, Shortfall


class Nearest(NamedTuple):
    host: WhatIf  # the feeder with the plan's projects
    counts: Integers
    described: NearestPlan


def nearest_plan(what_if: WhatIf, shortfalls: Mapping[int, Shortfall], seconds: float) -> Nearest:
    """`shortfalls` are by quota. Raises OutOfTimeError if no plan is found."""
    for meets_the_rest in (True, False):
        search, host = what_if.search(partial(_lowered, shortfalls, meets_the_rest), seconds / 2)
        if (counts := search.counts) is not None:
            break
    else:
        raise OutOfTimeError
    refuse_violations([each for each in host.violations(counts) if each.rule != "demand"])
    flows, limit = PlanFlows(host.study, counts, grid=host.grid), what_if.time_limit
    among = set(host.siting.quotas[min(shortfalls)].options)
    reasons = station_reasons(flows, limit, among) + unused_reasons(flows, limit, among)
    described = NearestPlan(
        stations=host.placements(counts),
        projects=tuple(each.name for each in host.study.projects),
        replacements=host.replacements(counts),
        cost=host.cost(counts),
        meets_the_rest=meets_the_rest,
        limited_by=reasons,
    )
    return Nearest(host, counts, described)


def _lowered(shortfalls: Mapping[int, Shortfall], keeps_the_rest: bool, siting: Siting) -> Siting:
    """The least cost, with each short quota lowered to what fits; or with only the first."""
    quotas = [
        quota._replace(least=shortfalls[part].max_chargers) if part in shortfalls else quota
        for part, quota in enumerate(siting.quotas)
    ]
    if keeps_the_rest:
        return replace(siting, quotas=tuple(quotas), least_cost=True)
    return replace(siting, demand=0, quotas=(quotas[min(shortfalls)],), least_cost=True)
