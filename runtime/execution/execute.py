"""From a plan to a verified result."""

import math
import threading
import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from importlib.metadata import version
from typing import Any

from grideco.compiler.parallel import using_workers
from grideco.compiler.plan.compile import models_of
from grideco.compiler.plan.models import Plan
from grideco.compiler.plan.passes import Compiled, run_passes
from grideco.compiler.study.needs import unmet_warnings
from grideco.runtime.checks.verification.people import coverage_of, need_met
from grideco.runtime.checks.verification.siting import cost_of, describe_replacements
from grideco.runtime.checks.verification.verify import stations_of
from grideco.runtime.clock import timing_run
from grideco.runtime.execution.alternatives import with_alternatives, without_site
from grideco.runtime.execution.assumptions import assumptions
from grideco.runtime.execution.conclude import conclude
from grideco.runtime.execution.describe import (
    crossing_warnings,
    describe_controls,
    describe_moved_limits,
    describe_needs,
    describe_overloads,
    describe_priorities,
    describe_profile,
    describe_stations,
)
from grideco.runtime.execution.solve import Listener, StageClock, search_scenario
from grideco.runtime.execution.view import describe_view
from grideco.runtime.result.models import Moment, NoticeRecord, Result, StageRun, Stop
from grideco.runtime.result.people import CensusAllocation
from grideco.runtime.result.verification import Occupancy, Verification
from grideco.runtime.search.state import Progress, Search, relative_gap
from grideco.spec.diagnostics import coded
from grideco.spec.scenario.solving import Status

_CLOCK_SLACK = 0.02  # a solver that is handed the time left may stop this share early


# Given the models, its seconds, a listener and an interrupt: as `search_scenario`.
Finder = Callable[
    [Compiled, float, Listener, threading.Event], tuple[Compiled, Search, dict[str, Any]]
]


def execute_on_feeder(
    plan: Plan, listener: Listener | None, interrupt: threading.Event, alternatives: bool
) -> Result:
    """`execute`, for a scenario with one `feeder`."""
    compiled = models_of(plan)
    solve = partial(result_of, plan, listener, interrupt)

    def without(site: str, words: str) -> Result:
        return solve(run_passes(without_site(compiled.study, site)), words)

    return with_alternatives(solve(compiled), without) if alternatives else solve(compiled)


def result_of(
    plan: Plan,
    listener: Listener | None,
    stop: threading.Event,
    compiled: Compiled,
    aside: str = "",
    find: Finder = search_scenario,
    seconds: float | None = None,
) -> Result:
    """A search that is an `aside` names itself so in its progress, and is not explained. `seconds`
    stands for the scenario's time limit.
    """
    started = time.monotonic()
    solver, siting = plan.scenario.solver, compiled.study.problem.siting

    def reported(now: Progress) -> Progress:
        incumbent = None if now.incumbent is None else siting.reported(now.incumbent)
        note = ": ".join(filter(None, [aside, now.note]))
        return replace(now, incumbent=incumbent, bound=siting.reported(now.bound), note=note)

    clock = StageClock(listener and (lambda now: listener(reported(now))))
    reading = compiled.study.inputs.seconds
    limit = solver.time_limit_s if seconds is None else seconds
    timing = timing_run(limit, reading, sum(compiled.seconds.values()) - reading)
    with using_workers(solver.workers), timing as searching:
        compiled, search, details = find(compiled, searching, clock, stop)
        halted_by = _halted_by(search, searching)
        end = conclude(compiled, search, explains=not aside)
    clock.stop()

    study = compiled.study
    stations = {} if search.counts is None else stations_of(study, search.counts)
    is_proven, found = search.is_proven and not end.is_uncertified, end.assessment
    unmet = unmet_warnings(study.scenario, study.needs, stations) if end.verification.passed else ()
    bought = search.best.bought if search.best else ()
    choices = study.choices_of(stations, bought)
    moved = tuple(describe_moved_limits(study, choices))
    ignoring = plan.scenario.limits.existing_violations == "ignore"
    by_stage = compiled.seconds | clock.seconds
    profile = describe_profile(study, search, found.cases if found else ())
    warnings = (
        *coded("search", [*study.warnings, *end.warnings]),
        *coded("demand", unmet),
        *coded("crosses_limit", crossing_warnings(plan.scenario, profile)),
        *end.stressed.warnings(has_profile=profile is not None),
    )
    return Result(
        version=1,
        name=plan.scenario.name,
        status=status_of(is_proven, end.verification),
        stopped_by="proven" if is_proven else halted_by,
        objective=finite(siting.reported(search.value)),
        bound=finite(siting.reported(search.bound)),
        gap=None if search.counts is None else relative_gap(search.value, search.bound),
        chargers=sum(stations.values()),
        cost=0.0 if search.counts is None else cost_of(study, stations, bought),
        stations=tuple(describe_stations(study, stations)),
        projects=tuple(each.name for each in study.projects if search.counts is not None),
        proposed_projects=study.scenario.upgrades.projects[len(plan.scenario.upgrades.projects) :],
        replacements=describe_replacements(study, bought),
        types=tuple(describe_needs(study.inputs.wants, stations, "type")),
        zones=tuple(describe_needs(study.inputs.wants, stations, "zone")),
        need=need_met(study.inputs.wants, stations),
        coverage=coverage_of(study.inputs.wants, stations),
        census=CensusAllocation(**vars(city)) if (city := study.demand.city) else None,
        priorities=tuple(describe_priorities(study)),
        verification=end.verification,
        occupancy=found.occupancy if found else Occupancy(mode=plan.scenario.occupancy),
        controls=search.best.acting.described(study)
        if search.best and search.best.acting
        else None,
        stress_tests=end.stressed.tests,
        cautions=end.stressed.cautions,
        nodes=search.nodes,
        seconds=sum(compiled.seconds.values()) + time.monotonic() - started,
        held_limits=() if ignoring else moved,
        ignored_limits=moved if ignoring else tuple(describe_overloads(study, choices)),
        snapshots=tuple(describe_controls(study)),
        profile=profile,
        assumptions=tuple(assumptions(study, bool(found and found.occupancy.holds))),
        warnings=warnings,
        notices=tuple(NoticeRecord(message=each, **vars(each)) for each in warnings),
        history=tuple(map(moment_of, map(reported, search.history))),
        stages=tuple(
            StageRun(
                **dict(each), seconds=by_stage.get(each.name), residual=end.residuals.get(each.name)
            )
            for each in plan.stages
        ),
        details=details,
        scope=plan.scope,
        grideco=version("grideco"),
        scenario=plan.scenario,
        inputs=plan.inputs,
        explanation=end.explanation,
        diagnosis=end.diagnosis,
        view=describe_view(
            study,
            search.counts,
            found.worst if found else None,
            bought,
            end.diagnosis.plan.projects if end.diagnosis else (),
        ),
    )


def moment_of(then: Progress) -> Moment:
    return Moment(
        seconds=then.seconds,
        stage=then.stage,
        incumbent=then.incumbent,
        bound=finite(then.bound),
        nodes=then.nodes,
    )


def status_of(is_proven: bool, verification: Verification) -> Status:
    if verification.passed:
        return "optimal" if is_proven else "feasible"
    return "infeasible" if is_proven else "no_solution"


def _halted_by(search: Search, time_limit_s: float) -> Stop:
    """What ended the search, if it was not a proof."""
    if search.interrupt.is_set():
        return "interrupted"
    return "time_limit" if search.seconds_left <= _CLOCK_SLACK * time_limit_s else "solver"


def finite(value: float) -> float | None:
    return value if math.isfinite(value) else None
