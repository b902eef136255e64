"""From a finished search to what may be claimed of it."""

import math
from dataclasses import dataclass, field

from grideco.compiler.plan.passes import Compiled
from grideco.runtime.checks.occupancy.certificate import deadline
from grideco.runtime.checks.stress.bench import Bench
from grideco.runtime.checks.stress.suite import Stressed, stress
from grideco.runtime.checks.verification.occupancies import (
    CERTIFICATE_SECONDS,
    Assessment,
    Occupancies,
    assess,
)
from grideco.runtime.checks.verification.simulator import Simulator
from grideco.runtime.checks.verification.verify import stations_of
from grideco.runtime.execution.advice import UNCERTIFIED, angle_advice
from grideco.runtime.execution.confirm import confirm, contradiction, disagreement
from grideco.runtime.execution.residuals import pass_residuals
from grideco.runtime.explain.explanation import diagnosis_of, explanation_of
from grideco.runtime.result.explanation import Diagnosis, Explanation
from grideco.runtime.result.verification import Verification
from grideco.runtime.search.node import STALLED
from grideco.runtime.search.state import Search


class VerificationError(RuntimeError):
    """The search's plan failed its independent check. `verification` lists the violations."""

    def __init__(self, verification: Verification) -> None:
        super().__init__(verification)
        self.verification = verification

    def __str__(self) -> str:
        causes = "; ".join(violation.message for violation in self.verification.violations)
        return f"the plan failed verification: {causes}"


@dataclass
class Conclusion:
    verification: Verification = field(default_factory=lambda: Verification(passed=False))
    assessment: Assessment | None = None
    stressed: Stressed = field(default_factory=Stressed)
    residuals: dict[str, float] = field(default_factory=dict)
    explanation: Explanation | None = None
    diagnosis: Diagnosis | None = None
    is_uncertified: bool = False  # whether the plan had to hold at any occupancy, and may not
    warnings: list[str] = field(default_factory=list)


def conclude(compiled: Compiled, search: Search, *, explains: bool = True) -> Conclusion:
    """Check and explain. What does not stand is taken from `search`. Raises VerificationError."""
    study, simulator, end = compiled.study, Simulator(compiled.study), Conclusion()
    # A smaller plan that OpenDSS may leave instead lies in the same box.
    is_certified = search.counts is not None and search.grid.is_certified(search.counts)
    if search.counts is not None:
        search.begin("verify")
        end.verification, warnings = confirm(study, search, simulator)
        end.warnings += warnings
    if search.counts is not None and not end.verification.passed:
        raise VerificationError(end.verification)
    end.residuals = pass_residuals(compiled, search.counts)
    if search.obstacle and not search.is_proven:
        advice = () if search.obstacle is STALLED else angle_advice(study, search.counts)
        end.warnings += (*advice, search.obstacle)

    def disprove(warning: str | None) -> bool:
        if warning:
            end.warnings.append(warning)
            search.disprove()
        return bool(warning)

    if best := search.best:
        counts = best.counts
        is_any = study.problem.any_occupancy  # then the search has tried the certificate already
        seconds = 0.0 if is_any else CERTIFICATE_SECONDS
        plan, checkpoint = (
            Occupancies(study, stations_of(study, counts), best.bought),
            deadline(seconds, search.interrupt.is_set),
        )
        found = assess(plan, simulator, checkpoint, is_certified=is_certified)
        hours = best.hours
        end.assessment = found = found.uncertified() if hours and not hours.is_certified else found
        end.is_uncertified = is_any and not found.occupancy.holds
        if end.is_uncertified:
            end.warnings.append(UNCERTIFIED)
        disprove(
            disagreement(study, found.difference) or contradiction(study, search, counts, simulator)
        )
        if not explains:
            return end
        search.begin("stress")
        bench = Bench(plan, found.cases, simulator, deadline(math.inf, search.interrupt.is_set))
        end.stressed = stress(bench)
        end.explanation = explanation_of(study, search, bench, end.stressed)
    elif explains and (diagnosed := diagnosis_of(study, search, simulator)):
        diagnosis, most = diagnosed
        end.diagnosis = (
            None if disprove(contradiction(study, search, most, simulator)) else diagnosis
        )
    return end
