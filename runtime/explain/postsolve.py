"""Explaining the end of a search: how long it may take, and which explanation is due."""

from grideco.compiler.arrays import Integers
from grideco.compiler.plan.passes import Compiled
from grideco.runtime.checks.stress.bench import Bench
from grideco.runtime.checks.stress.suite import Stressed
from grideco.runtime.checks.verification.simulator import Simulator
from grideco.runtime.clock import seconds_to_end
from grideco.runtime.explain.explanation import explain
from grideco.runtime.explain.time_limit import TimeLimit
from grideco.runtime.result.explanation import Diagnosis, Explanation
from grideco.runtime.search.state import Search

PATIENCE_SECONDS = 30.0  # or as long as the search took, for a plan's explanation


def explanation_of(
    compiled: Compiled, search: Search, bench: Bench, stressed: Stressed
) -> Explanation:
    spent = compiled.study.scenario.solver.time_limit_s - search.seconds_left
    seconds = min(seconds_to_end(), max(PATIENCE_SECONDS, spent))
    search.begin("explain")
    time_limit = TimeLimit(seconds, search.interrupt, search.report)
    return explain(compiled.study, search, bench, stressed, time_limit)


def diagnosis_of(
    compiled: Compiled, search: Search, simulator: Simulator
) -> tuple[Diagnosis, Integers] | None:
    """None unless the search has proven that there is no plan. It comes with its own plan."""
    if search.counts is not None or not search.is_proven:
        return None
    from grideco.runtime.explain.diagnosis import diagnose
    from grideco.runtime.explain.what_if import WhatIf

    search.begin("diagnose")
    time_limit = TimeLimit(seconds_to_end(), search.interrupt, search.report)
    return diagnose(WhatIf(compiled.study, search.grid, simulator, time_limit))
