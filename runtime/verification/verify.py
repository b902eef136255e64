"""The whole check of a plan."""

from collections.abc import Mapping, Sequence

import numpy as np

from grideco.compiler.arrays import Integers
from grideco.compiler.network.gauges import GaugeKind
from grideco.compiler.problem.options import Option
from grideco.compiler.study.study import Study
from grideco.runtime.result.verification import Reading, Verification
from grideco.runtime.verification.grid import Measurements
from grideco.runtime.verification.simulator import Simulator
from grideco.runtime.verification.siting import siting_violations


def stations_of(study: Study, counts: Integers) -> dict[Option, int]:
    """The options that open, and their chargers."""
    return {study.options[number]: int(counts[number]) for number in np.flatnonzero(counts)}


def verify_plan(
    study: Study, stations: Mapping[Option, int], simulator: Simulator | None = None
) -> Verification:
    """Every violation of a plan. Its options may be ones that the study does not offer.

    A `simulator` of the same feeder and limits spares building its circuits again.
    """
    simulator = simulator or Simulator(study)
    violations = list(siting_violations(study, stations))
    solved: list[dict[GaugeKind, Measurements]] = []
    for snapshot in study.snapshots:
        simulation = simulator.solve(snapshot, stations)
        violations += simulation.violations
        solved += [simulation.by_kind] if simulation.by_kind else []
    return Verification(
        passed=not violations,
        violations=tuple(violations),
        lowest_voltage=_extreme([by_kind["voltage"] for by_kind in solved], sign=-1),
        highest_voltage=_extreme([by_kind["voltage"] for by_kind in solved]),
        highest_transformer_loading=_extreme([by_kind["transformer"] for by_kind in solved]),
        highest_line_loading=_extreme([by_kind["line"] for by_kind in solved]),
    )


def _extreme(by_kind: Sequence[Measurements], sign: int = 1) -> Reading | None:
    readings = (
        measured.reading(int(np.argmax(sign * measured.values)))
        for measured in by_kind
        if measured.values.any()
    )
    return max(readings, key=lambda reading: sign * reading.value, default=None)
