"""The grid elements whose limits would have to give way to meet the demand."""

import math
from collections.abc import Iterator
from functools import partial

import numpy as np

from grideco.compiler.arrays import Integers
from grideco.compiler.model.limits.kinds import KINDS
from grideco.compiler.model.operating_points.snapshots import during
from grideco.compiler.model.rules.siting import Siting
from grideco.runtime.checks.verification.grid import overshoot
from grideco.runtime.explain.overloads import least_overloading_plan
from grideco.runtime.explain.relief import reliefs
from grideco.runtime.explain.what_if import WhatIf, refuse_violations
from grideco.runtime.result.explanation import Relief, Remedy
from grideco.runtime.result.verification import Violation
from grideco.runtime.search.siting_milp import SitingMilp
from grideco.spec import Scenario
from grideco.spec.spelling import listed, quoted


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
    start = np.maximum(start, what_if.siting.standing)
    counts = least_overloading_plan(what_if.grid, start, what_if.time_limit, seconds)
    broken = [] if counts is None else what_if.violations(counts)
    if counts is None or any(each.rule == "power_flow" for each in broken):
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
