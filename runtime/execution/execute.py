"""From a plan to a verified result."""

import math
import threading
import time
from importlib.metadata import version

from grideco.compiler.plan.compile import models_of
from grideco.compiler.plan.models import Plan
from grideco.runtime.execution.advice import UNCERTIFIED, angle_advice
from grideco.runtime.execution.assumptions import assumptions
from grideco.runtime.execution.confirm import confirm
from grideco.runtime.execution.describe import (
    describe_controls,
    describe_moved_limits,
    describe_priorities,
    describe_stations,
)
from grideco.runtime.execution.residuals import pass_residuals
from grideco.runtime.execution.solve import Listener, StageClock, run_strategy
from grideco.runtime.execution.view import describe_view
from grideco.runtime.explain.postsolve import diagnosis_of, explanation_of, seconds_to_explain
from grideco.runtime.occupancy.certificate import deadline
from grideco.runtime.result.models import Moment, Result, StageRun, Stop
from grideco.runtime.result.verification import Occupancy, Verification
from grideco.runtime.search.state import Search, relative_gap
from grideco.runtime.verification.occupancies import Occupancies
from grideco.runtime.verification.simulator import Simulator
from grideco.runtime.verification.siting import cost_of
from grideco.runtime.verification.verify import stations_of
from grideco.runtime.verification.worst_case import assess
from grideco.spec.scenario.solving import Status

_CLOCK_SLACK = 0.02  # a solver that is handed the time left may stop this share early


class VerificationError(RuntimeError):
    """The search's plan failed its independent check. `verification` lists the violations."""

    def __init__(self, verification: Verification) -> None:
        super().__init__(verification)
        self.verification = verification

    def __str__(self) -> str:
        causes = "; ".join(violation.message for violation in self.verification.violations)
        return f"the plan failed verification: {causes}"


def execute(
    plan: Plan, *, listener: Listener | None = None, interrupt: threading.Event | None = None
) -> Result:
    """Find the best plan, have OpenDSS confirm it, and explain it or why there is none.

    `listener` hears of the search's progress. Setting `interrupt`, like the time limit, ends the
    search with its best plan. Raises InputError if an input has changed since the plan was saved,
    and VerificationError if the plan found does not pass.
    """
    compiled = models_of(plan)
    started = time.monotonic()
    study, solver = compiled.study, plan.scenario.solver
    clock = StageClock(listener)
    search = Search(study.problem, solver.gap, solver.time_limit_s, clock, interrupt)
    details = run_strategy(compiled, search)
    halted_by = _halted_by(search, solver.time_limit_s)

    stations, verification, simulator = {}, Verification(passed=False), Simulator(study)
    occupancy, worst, explanation = Occupancy(mode=plan.scenario.occupancy), None, None
    warnings: tuple[str, ...] = ()
    is_proven = search.is_proven
    if search.counts is not None:
        search.begin("verify")
        # A smaller plan that OpenDSS may leave instead lies in the same box.
        is_certified = search.counts.tobytes() in search.grid.certified
        verification, warnings = confirm(study, search, simulator)
        stations = stations_of(study, search.counts)
        if not verification.passed:
            raise VerificationError(verification)
        seconds_left = 0.0 if study.problem.any_occupancy else seconds_to_explain(compiled, search)
        checkpoint = deadline(seconds_left, search.interrupt.is_set)
        found = assess(
            Occupancies(study, stations), simulator, checkpoint, is_certified=is_certified
        )
        occupancy, worst = found.occupancy, found.worst
        if study.problem.any_occupancy and not occupancy.holds:
            warnings += (UNCERTIFIED,)
        is_proven = search.is_proven and UNCERTIFIED not in warnings
    residuals = pass_residuals(compiled, search.counts)
    if search.obstacle and not search.is_proven:
        warnings += (*angle_advice(study, search.counts), search.obstacle)
    if search.counts is not None:
        explanation = explanation_of(compiled, search, found.cases, simulator)
    diagnosis = diagnosis_of(compiled, search, simulator)
    clock.stop()

    moved = tuple(describe_moved_limits(study))
    ignoring = plan.scenario.limits.existing_violations == "ignore"
    seconds = compiled.seconds | clock.seconds
    return Result(
        version=1,
        name=plan.scenario.name,
        status=_status(is_proven, verification),
        stopped_by="proven" if is_proven else halted_by,
        objective=_finite(search.value),
        bound=_finite(search.bound),
        gap=None if search.counts is None else relative_gap(search.value, search.bound),
        chargers=sum(stations.values()),
        cost=cost_of(study, stations),
        stations=tuple(describe_stations(study, stations)),
        priorities=tuple(describe_priorities(study)),
        verification=verification,
        occupancy=occupancy,
        nodes=search.nodes,
        seconds=sum(compiled.seconds.values()) + time.monotonic() - started,
        held_limits=() if ignoring else moved,
        ignored_limits=moved if ignoring else (),
        snapshots=tuple(describe_controls(study)),
        assumptions=tuple(assumptions(study)),
        warnings=study.warnings + warnings,
        history=tuple(
            Moment(
                seconds=then.seconds,
                stage=then.stage,
                incumbent=then.incumbent,
                bound=_finite(then.bound),
                nodes=then.nodes,
            )
            for then in search.history
        ),
        stages=tuple(
            StageRun(
                **dict(each), seconds=seconds.get(each.name), residual=residuals.get(each.name)
            )
            for each in plan.stages
        ),
        details=details,
        scope=plan.scope,
        grideco=version("grideco"),
        scenario=plan.scenario,
        inputs=plan.inputs,
        explanation=explanation,
        diagnosis=diagnosis,
        view=describe_view(study, search.counts, worst),
    )


def _status(is_proven: bool, verification: Verification) -> Status:
    if verification.passed:
        return "optimal" if is_proven else "feasible"
    return "infeasible" if is_proven else "no_solution"


def _halted_by(search: Search, time_limit_s: float) -> Stop:
    """What ended the search, if it was not a proof."""
    if search.interrupt.is_set():
        return "interrupted"
    return "time_limit" if search.seconds_left <= _CLOCK_SLACK * time_limit_s else "solver"


def _finite(value: float) -> float | None:
    return value if math.isfinite(value) else None
