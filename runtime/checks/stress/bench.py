"""What every stress test is given, and what it gives back."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from grideco.compiler.model.operating_points.snapshots import during
from grideco.runtime.checks.verification.grid import Usage
from grideco.runtime.checks.verification.occupancies import Case, Occupancies, severity, worst_case
from grideco.runtime.checks.verification.simulator import Simulation, Simulator
from grideco.runtime.result.verification import Violation, WorstCase
from grideco.spec import Scenario


@dataclass(frozen=True, eq=False)
class Bench:
    """A plan, and the means to simulate it."""

    plan: Occupancies
    corners: Sequence[Case]  # its worst under the proof's assumptions, each snapshot's full first
    simulator: Simulator
    checkpoint: Callable[[], None]  # raises when time is up


@dataclass(frozen=True, eq=False)
class Simulated:
    """One OpenDSS run of a stress test."""

    snapshot: str
    usage: Usage
    simulation: Simulation
    eased: Sequence[Violation] = ()  # the proof's limits that it breaks, where its own are wider

    @property
    def is_hunting(self) -> bool:
        return self.simulation.solution is not None and not self.simulation.solution.settled

    @property
    def holds(self) -> bool:
        return not (self.simulation.violations or self.is_hunting)

    @property
    def severity(self) -> float:
        return max(map(severity, self.simulation.by_kind.values()), default=np.inf)

    def worst_case(self, scenario: Scenario) -> WorstCase:
        found = worst_case(scenario, self.simulation, self.usage)
        if self.simulation.violations or not self.is_hunting:
            return found
        return WorstCase(
            rule="power_flow",
            message=f"they hunt without settling{during(scenario, self.snapshot)}{self.usage}",
            snapshot=self.snapshot,
            in_use=found.in_use,
            shares=found.shares,
        )
