"""A plan's exact power flow in every snapshot: its margins, and what a change to it breaks."""

from collections.abc import Iterable, Iterator
from itertools import islice

import numpy as np

from grideco.compiler.arrays import Complexes, Floats, Integers
from grideco.compiler.network.powerflow import PowerFlowError
from grideco.compiler.problem.limits import Side, describe_amount, describe_reading
from grideco.compiler.problem.problem import LIMIT_TOLERANCE, OperatingPoint
from grideco.compiler.problem.snapshots import during
from grideco.compiler.study.study import Study
from grideco.runtime.result.explanation import Margin
from grideco.runtime.result.verification import Violation
from grideco.runtime.verification.grid import Measurements


class Flows:
    """The solutions with `counts` chargers."""

    def __init__(self, study: Study, counts: Integers) -> None:
        self.study, self.counts = study, counts
        self._solved = [
            (point, point.power_flow(counts), _rows_by_kind(point))
            for point in study.problem.points
        ]

    def margins(self) -> Iterator[Margin]:
        for point, voltage, kinds in self._solved:
            for measured in _measure(point, voltage, kinds):
                below = np.where(measured.lower > 0, measured.values - measured.lower, np.inf)
                yield from self._tightest(measured, "lower", measured.lower, below)
                yield from self._tightest(
                    measured, "upper", measured.upper, measured.upper - measured.values
                )

    def broken_by(self, counts: Integers) -> list[Violation]:
        """The worst limit of each kind that another plan breaks."""
        scenario = self.study.scenario
        broken: list[Violation] = []
        for point, start, kinds in self._solved:
            try:
                voltage = point.power_flow(counts, start)
            except PowerFlowError:
                message = f"the power flow finds no solution{during(scenario, point.name)}"
                return [Violation(rule="power_flow", message=message, snapshot=point.name)]
            for measured in _measure(point, voltage, kinds):
                broken += islice(measured.violations(scenario, LIMIT_TOLERANCE), 1)
        return worst_of_each_rule(broken)

    def _tightest(
        self, measured: Measurements, side: Side, limits: Floats, room: Floats
    ) -> Iterator[Margin]:
        row = int(room.argmin())
        if np.isfinite(room[row]):
            gauge, margin = measured.labels[row], max(float(room[row]), 0.0)
            yield Margin(
                **dict(measured.reading(row)),
                side=side,
                limit=limits[row],
                margin=margin,
                message=f"The {'voltage' if gauge.kind == 'voltage' else 'loading'} of "
                f"{describe_reading(gauge, measured.values[row])}"
                f"{during(self.study.scenario, measured.snapshot)} is "
                f"{describe_amount(gauge.kind, margin, 1)} "
                f"{'above' if side == 'lower' else 'below'} its limit of "
                f"{describe_amount(gauge.kind, limits[row])}.",
            )


def overshoot(violation: Violation) -> float:
    """How far the value is from the limit; inf where there is no solution."""
    if violation.value is None or violation.limit is None:
        return np.inf
    return abs(violation.value - violation.limit)


def worst_of_each_rule(violations: Iterable[Violation]) -> list[Violation]:
    worst: dict[str, Violation] = {}
    for each in violations:
        worst[each.rule] = max(worst.get(each.rule, each), each, key=overshoot)
    return list(worst.values())


def _rows_by_kind(point: OperatingPoint) -> list[slice]:
    """The gauges of one kind lie together."""
    kinds = np.array([label.kind for label in point.limits.gauges.labels])
    starts = np.flatnonzero(kinds[1:] != kinds[:-1]) + 1
    return list(map(slice, [0, *starts], [*starts, len(kinds)]))


def _measure(
    point: OperatingPoint, voltage: Complexes, kinds: list[slice]
) -> Iterator[Measurements]:
    limits = point.limits
    labels, values = limits.gauges.labels, limits.gauges.read(voltage)
    for rows in kinds:
        yield Measurements(
            point.name, labels[rows], values[rows], limits.lower[rows], limits.upper[rows]
        )
