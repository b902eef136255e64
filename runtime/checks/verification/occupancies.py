"""A plan's worst occupancies, whether it holds at all others, and the limit that it is nearest."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from grideco.compiler.arrays import Integers
from grideco.compiler.model.decisions.assets import Purchases
from grideco.compiler.model.decisions.options import Option
from grideco.compiler.model.decisions.phases import loads_of, with_phases
from grideco.compiler.model.operating_points.snapshots import Snapshot, build_snapshot
from grideco.compiler.study.study import Study
from grideco.runtime.checks.occupancy.certificate import (
    UndecidedError,
    counterexample,
)
from grideco.runtime.checks.occupancy.corners import Corner
from grideco.runtime.checks.occupancy.worst import worst_corners
from grideco.runtime.checks.verification.grid import Measurements, Usage, measure_own, severity
from grideco.runtime.checks.verification.simulator import Simulated, Simulator, usage_of
from grideco.runtime.result.verification import Occupancy
from grideco.spec import Scenario

CERTIFICATE_SECONDS = 6.0  # where the certificate only informs, and decides no status


@dataclass(frozen=True, eq=False)
class Case:
    """A plan in one snapshot at one occupancy, with grideco's own solution."""

    snapshot: Snapshot
    corner: Corner
    shares: dict[Option, float]  # of the options or phases that draw
    usage: Usage

    def measure(self, scenario: Scenario) -> Iterable[Measurements]:
        """The readings of each kind. There are none where the power flow has no solution."""
        if self.corner.voltage is None:
            return ()
        return measure_own(scenario, self.snapshot, self.usage, self.corner.voltage).values()


class Occupancies:
    """A plan's worst occupancies. Its stations may use options that the study does not offer."""

    def __init__(
        self, study: Study, stations: Mapping[Option, int], bought: Purchases = ()
    ) -> None:
        self.study, self.stations, self.bought = study, stations, bought
        self.choices = study.choices_of(stations, bought)
        self.loads = loads_of(study.scenario, stations)
        known, chargers = set(study.options), {**stations, **self.loads}
        others = (each for each in with_phases(study.scenario, [*stations]) if each not in known)
        self.options = (*study.options, *others)
        self.counts: Integers = np.array([chargers.get(each, 0) for each in self.options])
        self.snapshots = study.snapshots
        if len(self.options) > len(study.options):
            self.snapshots = tuple(
                build_snapshot(study.scenario, each.spec, each.feeder, self.options, each.today)
                for each in study.snapshots
            )
        self.snapshots = tuple(each.for_plan(self.choices) for each in self.snapshots)

    def case(self, snapshot: Snapshot, corner: Corner) -> Case:
        opened = ((self.options[k], float(corner.share[k])) for k in np.flatnonzero(self.counts))
        shares = {option: share for option, share in opened if option in self.loads}
        return Case(snapshot, corner, shares, usage_of(self.study.sites, self.stations, shares))

    def worst(self, *, complete: bool = False) -> list[Case]:
        return [
            self.case(snapshot, corner)
            for snapshot in self.snapshots
            for corner in worst_corners(snapshot, self.counts, complete=complete)
        ]


@dataclass(frozen=True, eq=False)
class Assessment:
    occupancy: Occupancy
    cases: list[Case]  # the worst corners, and any counterexample
    worst: Case
    difference: float  # the most (pu) by which the two engines' voltages differ there

    def uncertified(self) -> "Assessment":
        """For a plan that some other operating point has not certified."""
        holds = False if self.occupancy.holds is False else None
        return replace(self, occupancy=self.occupancy.model_copy(update={"holds": holds}))


def assess(
    plan: Occupancies,
    simulator: Simulator,
    checkpoint: Callable[[], None] = lambda: None,
    *,
    is_certified: bool = False,
) -> Assessment:
    """Find a plan's worst occupancy, and whether the plan holds at every other.

    `checkpoint` may raise UndecidedError to end the certificate, if one is still needed.
    """
    scenario, cases = plan.study.scenario, plan.worst()
    holds: bool | None = not any(at.corner.breaks(at.snapshot.point.limits) for at in cases)
    try:
        for snapshot in plan.snapshots if holds and not is_certified else ():
            if corner := counterexample(snapshot.point, plan.counts, checkpoint):
                cases.append(plan.case(snapshot, corner))
                holds = False
                break
    except UndecidedError:
        holds = None

    def severity_at(case: Case) -> float:
        return np.inf if case.corner.voltage is None else max(map(severity, case.measure(scenario)))

    worst = max(cases, key=severity_at)
    simulation = simulator.solve(worst.snapshot, plan.stations, worst.shares)
    occupancy = Occupancy(
        mode=scenario.occupancy,
        holds=False if simulation.violations else holds,
        worst=Simulated(worst.snapshot, worst.usage, simulation).worst_case(scenario),
    )
    difference = 0.0
    if simulation.solution is not None and worst.corner.voltage is not None:
        apart = worst.snapshot.voltages.read(simulation.solution.voltage - worst.corner.voltage)
        difference = float(apart.max())
    return Assessment(occupancy, cases, worst, difference)
