"""The grid elements whose limits would have to give way to meet the demand."""

import math
from collections.abc import Iterator

import numpy as np

from grideco.compiler.arrays import Integers
from grideco.compiler.problem.snapshots import during
from grideco.runtime.explain.flows import overshoot
from grideco.runtime.explain.milp import SitingMilp
from grideco.runtime.explain.overloads import least_overloading_plan
from grideco.runtime.explain.what_if import WhatIf, refuse_violations
from grideco.runtime.result.explanation import Remedy
from grideco.runtime.result.verification import Violation
from grideco.spec import Scenario
from grideco.spec.spelling import listed, quoted


def grid_remedy(what_if: WhatIf, start: Integers, seconds: float) -> Remedy:
    """`start` is a plan that falls short. What OpenDSS finds broken is what must give way."""
    problem = what_if.study.problem
    unlimited = SitingMilp(problem.siting, np.zeros(len(start))).solve(seconds / 2)
    if unlimited.bound == math.inf:
        message = "A stronger grid alone cannot meet the demand: the siting rules already bar it."
        return Remedy(change="grid", outcome="cannot", message=message)
    counts = least_overloading_plan(problem, start, what_if.time_limit, seconds)
    broken = [] if counts is None else what_if.violations(counts)
    if counts is None or any(each.rule == "power_flow" for each in broken):
        message = (
            "The siting rules allow the demand, but no plan was found that this grid could carry, "
            "even past its limits. This is not proven."
        )
        return Remedy(change="grid", outcome="unknown", message=message)
    refuse_violations([each for each in broken if each.snapshot is None])
    what_if.check_proof(counts)
    broken.sort(key=overshoot, reverse=True)
    needs = "; ".join(_needs(what_if.study.scenario, broken)) or "a limit gives way by under 1e-6"
    return Remedy(
        change="grid",
        outcome="meets_demand",
        elements=tuple(broken),
        stations=what_if.placements(counts),
        message=f"The demand is met if {needs}. A smaller change to the grid may also do.",
    )


def _needs(scenario: Scenario, broken: list[Violation]) -> Iterator[str]:
    """In words, with each figure rounded to the safe side. `broken` has the worst first."""
    loadings: dict[tuple[str, str | None], str] = {}
    voltages: dict[bool, list[tuple[Violation, float]]] = {}
    for each in broken:
        assert each.value is not None and each.limit is not None
        if each.rule == "voltage":
            voltages.setdefault(each.value < each.limit, []).append((each, each.value))
        else:
            loadings.setdefault(
                (each.rule, each.element),
                f"{each.rule} {quoted(each.element)} may carry "
                f"{math.ceil(each.value * 1e3) / 1e3:.1%}{'' if loadings else ' of its rating'}"
                f"{during(scenario, each.snapshot or '')}",
            )
    if loadings:
        yield listed(loadings.values(), 12)
    for is_low, readings in voltages.items():
        sign = -1 if is_low else 1
        worst, value = max(readings, key=lambda reading: sign * reading[1])
        others = len({each.element for each, _ in readings}) - 1
        yield (
            f"the voltage may {'fall' if is_low else 'rise'} to "
            f"{sign * math.ceil(sign * value * 1e4) / 1e4:.4f} pu at bus {quoted(worst.element)}"
            f"{during(scenario, worst.snapshot or '')}"
            + (f", and past its limit at {others:,} more of the buses" if others else "")
        )
