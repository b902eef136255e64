"""How much growth of the existing loads a plan survives, by OpenDSS."""

import math
from dataclasses import dataclass

import numpy as np

from grideco.compiler.arrays import Floats
from grideco.runtime.checks.verification.grid import TOLERANCE, overshoot
from grideco.runtime.checks.verification.simulator import Simulator
from grideco.runtime.checks.verification.verify import stations_of
from grideco.runtime.explain.flows import PlanFlows
from grideco.runtime.explain.time_limit import TimeLimit
from grideco.runtime.result.explanation import LoadGrowth
from grideco.runtime.result.verification import Violation

STEPS = 10_000  # in a doubling, which is the most that is tried
FIRST_STEPS = 100
PRECISION = 0.02  # of the growth itself
INTERPOLATIONS = 6  # then halving, in case a load's power jumps


@dataclass(frozen=True, eq=False)
class _Probe:
    steps: int
    excess: Floats | None  # of every limit in every snapshot; None with no solution
    worst: Violation | None


def load_growth(flows: PlanFlows, simulator: Simulator, time_limit: TimeLimit) -> LoadGrowth:
    """Brackets the growth between one that was solved and holds, and one that fails."""
    stations = stations_of(flows.study, flows.counts)

    def probe(steps: int) -> _Probe:
        time_limit.check()
        scale = 1 + steps / STEPS
        simulations = [
            simulator.solve(at.snapshot, stations, at.shares, scale) for at in flows.cases
        ]
        broken = (each for simulation in simulations for each in simulation.violations)
        excess = None
        if all(simulation.by_kind for simulation in simulations):
            excess = np.concatenate(
                [p.excess for simulation in simulations for p in simulation.by_kind.values()]
            )
        return _Probe(steps, excess, max(broken, key=overshoot, default=None))

    subject = (
        "With its controls frozen, the" if flows.study.scenario.controls == "acting" else "The"
    )
    holds, fails = probe(0), None
    steps, tries = FIRST_STEPS, 0
    while True:
        tried, before = probe(steps), holds
        holds, fails = (holds, tried) if tried.worst else (tried, fails)
        ceiling = fails.steps if fails else STEPS + 1
        width = max(1, int(PRECISION * holds.steps)) if fails else 1
        if ceiling - holds.steps <= width:
            return _describe(subject, holds, fails)
        tries += 1
        guess = _first_crossing(before, tried) if tries <= INTERPOLATIONS else None
        steps = (holds.steps + ceiling) // 2 if guess is None else guess
        steps = min(max(steps, holds.steps + width), ceiling - 1)


def _first_crossing(first: _Probe, second: _Probe) -> int | None:
    """The last step within the limits, were every reading linear in the growth."""
    if first.excess is None or second.excess is None:
        return None
    rises = second.excess > first.excess
    start, end = first.excess[rises], second.excess[rises]
    share = float(((TOLERANCE - start) / (end - start)).min(initial=STEPS))
    return first.steps + math.floor(share * (second.steps - first.steps))


def _describe(subject: str, holds: _Probe, fails: _Probe | None) -> LoadGrowth:
    survives = holds.steps / STEPS
    if fails is None or fails.worst is None:
        message = f"{subject} plan still holds with the existing loads doubled."
        return LoadGrowth(survives=survives, fails_at=None, obstacle=None, message=message)
    fails_at = fails.steps / STEPS
    verdict = f"survives {survives:.2%} more" if survives else "has no room for more"
    return LoadGrowth(
        survives=survives,
        fails_at=fails_at,
        obstacle=fails.worst,
        message=f"{subject} plan {verdict} existing load. "
        f"At {fails_at:.2%} more, {fails.worst.message}.",
    )
