"""The grid's limits, checked on OpenDSS's solution and not on the optimiser's rows."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from grideco.compiler.arrays import Floats
from grideco.compiler.feeders.feeder import Connection
from grideco.compiler.feeders.opendss.reference import Solution
from grideco.compiler.network.gauges import Gauge, GaugeKind
from grideco.compiler.problem.limits import describe_breach
from grideco.compiler.problem.options import Option, charger_power_pu, connected_loads
from grideco.compiler.problem.snapshots import Snapshot, during
from grideco.runtime.result.verification import Reading, Violation
from grideco.spec import Scenario

TOLERANCE = 1e-6  # pu voltage, or share of a rating


@dataclass(frozen=True, eq=False)
class Measurements:
    """All the readings of one kind in one snapshot, with the limits in force."""

    snapshot: str
    labels: tuple[Gauge, ...]
    values: Floats
    lower: Floats
    upper: Floats

    def reading(self, row: int) -> Reading:
        return Reading(**vars(self.labels[row]), snapshot=self.snapshot, value=self.values[row])

    @property
    def excess(self) -> Floats:
        """How far each reading is past its limit; the margin, negated, where it is within."""
        below = np.where(self.lower > 0, self.lower - self.values, -np.inf)
        return np.asarray(np.maximum(below, self.values - self.upper))

    def violations(self, scenario: Scenario, tolerance: float = TOLERANCE) -> Iterator[Violation]:
        """The worst first."""
        excess = self.excess
        broken = np.flatnonzero(~(excess <= tolerance))
        for row in broken[np.argsort(-excess[broken], kind="stable")]:
            gauge, value = self.labels[row], self.values[row]
            limit = self.lower[row] if value < self.lower[row] else self.upper[row]
            yield Violation(
                rule=gauge.kind,
                message=describe_breach(gauge, value, limit) + during(scenario, self.snapshot),
                element=gauge.element,
                phase=gauge.phase,
                snapshot=self.snapshot,
                value=value,
                limit=limit,
            )


def charger_loads(
    scenario: Scenario, stations: Mapping[Option, int], share: float = 1.0
) -> list[tuple[Connection, complex]]:
    """The power (VA) at each connection, with `share` of the chargers in use."""
    return connected_loads(stations, charger_power_pu(scenario) * share)


def measure(
    scenario: Scenario, snapshot: Snapshot, solution: Solution
) -> dict[GaugeKind, Measurements]:
    """Voltages, winding loadings and line loadings. A winding with no rating reads 0."""
    feeder, limits = snapshot.feeder, scenario.limits

    def measured(
        labels: tuple[Gauge, ...], values: Floats, low: float, high: float | None
    ) -> Measurements:
        lower, upper = np.full(len(values), low), np.full(len(values), high or np.inf)
        return Measurements(snapshot.spec.name, labels, values, lower, upper)

    voltages = snapshot.voltages.read(solution.voltage)
    loadings = solution.windings / feeder.windings.rating
    by_kind: dict[GaugeKind, Measurements] = {
        "voltage": measured(
            snapshot.voltages.labels, voltages, limits.voltage_min, limits.voltage_max
        ),
        "transformer": measured(feeder.windings.labels, loadings, 0.0, limits.transformer_loading),
        "line": measured(feeder.lines.labels, solution.lines, 0.0, limits.line_loading),
    }
    for broken in snapshot.existing:
        moved = by_kind[broken.gauge.kind]
        if broken.side == "lower":
            moved.lower[broken.row] = broken.moved_to or 0.0
        else:
            moved.upper[broken.row] = broken.moved_to or np.inf
    return by_kind
