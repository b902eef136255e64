"""The whole check of a plan."""

from collections.abc import Mapping, Sequence

import numpy as np

from grideco.compiler.arrays import Integers
from grideco.compiler.network.gauges import GaugeKind
from grideco.compiler.problem.options import Option
from grideco.compiler.study.study import Study
from grideco.runtime.result.verification import Reading, Verification
from grideco.runtime.verification.bench import Bench
from grideco.runtime.verification.grid import Panel
from grideco.runtime.verification.siting import siting_violations


def stations_of(study: Study, counts: Integers) -> dict[Option, int]:
    """The options that open, and their chargers."""
    return {study.options[number]: int(counts[number]) for number in np.flatnonzero(counts)}


def verify_plan(
    study: Study, stations: Mapping[Option, int], bench: Bench | None = None
) -> Verification:
    """Every violation of a plan. Its options may be ones that the study does not offer.

    A `bench` of the same feeder and limits spares building its circuits again.
    """
    bench = bench or Bench(study)
    violations = list(siting_violations(study, stations))
    solved: list[dict[GaugeKind, Panel]] = []
    for snapshot in study.snapshots:
        trial = bench.solve(snapshot, stations)
        violations += trial.violations
        solved += [trial.panels] if trial.panels else []
    return Verification(
        passed=not violations,
        violations=tuple(violations),
        lowest_voltage=_extreme([panels["voltage"] for panels in solved], sign=-1),
        highest_voltage=_extreme([panels["voltage"] for panels in solved]),
        highest_transformer_loading=_extreme([panels["transformer"] for panels in solved]),
        highest_line_loading=_extreme([panels["line"] for panels in solved]),
    )


def _extreme(panels: Sequence[Panel], sign: int = 1) -> Reading | None:
    readings = (
        panel.reading(int(np.argmax(sign * panel.values))) for panel in panels if panel.values.any()
    )
    return max(readings, key=lambda reading: sign * reading.value, default=None)
