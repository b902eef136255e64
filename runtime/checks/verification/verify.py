"""The whole check of a plan."""

from collections.abc import Mapping, Sequence

import numpy as np

from grideco.compiler.arrays import Integers
from grideco.compiler.model.decisions.assets import Purchases
from grideco.compiler.model.decisions.options import Option
from grideco.compiler.model.limits.kinds import KINDS
from grideco.compiler.study.study import Study
from grideco.runtime.checks.verification.grid import Measurements, worst_of_each_limit
from grideco.runtime.checks.verification.occupancies import Case, Occupancies
from grideco.runtime.checks.verification.simulator import Simulator
from grideco.runtime.checks.verification.siting import siting_violations
from grideco.runtime.result.verification import Reading, Verification


def stations_of(study: Study, counts: Integers) -> dict[Option, int]:
    """The options that open, and their chargers."""
    opened = ((study.options[number], int(counts[number])) for number in np.flatnonzero(counts))
    return {option: count for option, count in opened if not option.phase_of}


def counts_of(study: Study, stations: Mapping[Option, int]) -> Integers | None:
    """A plan of the feeder with other projects, unless this one lacks some of its options."""
    wanted = {option.identity: count for option, count in stations.items()}
    counts = np.array([wanted.get(option.identity, 0) for option in study.options])
    return study.problem.siting.completed(counts) if counts.sum() == sum(wanted.values()) else None


def verify_plan(
    study: Study,
    stations: Mapping[Option, int],
    simulator: Simulator | None = None,
    also: Sequence[Case] = (),
    bought: Purchases = (),
) -> Verification:
    """Every violation of a plan. Its options may be ones that the study does not offer.

    A `simulator` of the same feeder and limits spares building its circuits again. Under any
    occupancy the plan is tried at its worst corners, and `also` at those cases.
    """
    simulator = simulator or Simulator(study)
    plan = Occupancies(study, stations, bought)
    if study.scenario.any_occupancy:
        cases = [*plan.worst(complete=True), *also]
        simulations = [simulator.solve(at.snapshot, stations, at.shares) for at in cases]
    else:
        simulations = [simulator.solve(snapshot, stations) for snapshot in plan.snapshots]
    worst = worst_of_each_limit(each for found in simulations for each in found.violations)
    violations = (*siting_violations(study, stations, bought), *worst)

    def farthest(measured: Measurements, sign: int) -> int:
        """Where the plan decides what is limited, among the readings that are."""
        is_waived = np.isinf(measured.upper) if sign > 0 else measured.lower == 0
        is_waived &= study.assets is not None and not is_waived.all()
        return int(np.argmax(np.where(is_waived, -np.inf, sign * measured.values)))

    def extreme(kind: str, sign: int = 1) -> Reading | None:
        found = (each.by_kind[kind] for each in simulations if kind in each.by_kind)
        readings = (at.reading(farthest(at, sign)) for at in found if at.values.any())
        return max(readings, key=lambda reading: sign * reading.value, default=None)

    highest = {kind: reading for kind in KINDS if (reading := extreme(kind))}
    lowest = extreme("voltage", sign=-1)
    return Verification.of(
        highest, passed=not violations, violations=violations, lowest_voltage=lowest
    )
