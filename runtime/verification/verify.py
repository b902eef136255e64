"""The whole check of a plan."""

from collections.abc import Mapping, Sequence

import numpy as np

from grideco.compiler.arrays import Integers
from grideco.compiler.feeders.opendss.reference import ConvergenceError, Reference
from grideco.compiler.network.gauges import GaugeKind
from grideco.compiler.problem.options import Option
from grideco.compiler.problem.study import Study
from grideco.runtime.verification.grid import Panel, charger_loads, read_panels
from grideco.runtime.verification.models import Reading, Verification, Violation
from grideco.runtime.verification.siting import siting_violations
from grideco.spec.spelling import quoted


def stations_of(study: Study, counts: Integers) -> dict[Option, int]:
    """The options that open, and their chargers."""
    return {study.options[number]: int(counts[number]) for number in np.flatnonzero(counts)}


def verify_plan(study: Study, stations: Mapping[Option, int]) -> Verification:
    """Every violation of a plan. Its options may be ones that the study does not offer."""
    scenario = study.scenario
    violations = list(siting_violations(study, stations))
    solved: list[dict[GaugeKind, Panel]] = []
    for snapshot in study.snapshots:
        name = snapshot.spec.name
        chargers = charger_loads(scenario, stations, snapshot.spec.charger_share)
        try:
            solution = Reference(snapshot.feeder).solve(chargers)
        except ConvergenceError:
            during = f" in the snapshot {quoted(name)}" if scenario.snapshots else ""
            message = f"OpenDSS finds no solution with these chargers{during}"
            violations.append(Violation(rule="power_flow", message=message, snapshot=name))
            continue
        solved.append(read_panels(scenario, snapshot, solution))
        for panel in solved[-1].values():
            violations += panel.violations(name_snapshot=bool(scenario.snapshots))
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
