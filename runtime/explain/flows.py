"""A plan's exact power flow in every snapshot: its margins, and what a change to it breaks."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import islice

import numpy as np

from grideco.compiler.arrays import Floats, Integers
from grideco.compiler.model.limits.kinds import KINDS, Side, describe_amount, describe_reading
from grideco.compiler.model.operating_points.snapshots import Snapshot
from grideco.compiler.model.problem import LIMIT_TOLERANCE
from grideco.compiler.study.study import Study
from grideco.runtime.checks.occupancy.certificate import between_corners
from grideco.runtime.checks.occupancy.corners import (
    Corner,
    CornerSearch,
    any_violation,
    midpoint,
    solve_corner,
)
from grideco.runtime.checks.occupancy.jumps import Jumps
from grideco.runtime.checks.occupancy.linear import Linearisation
from grideco.runtime.checks.verification.grid import Measurements, collapse, measure_own, overshoot
from grideco.runtime.checks.verification.occupancies import Case, Occupancies
from grideco.runtime.checks.verification.verify import stations_of
from grideco.runtime.result.explanation import Margin
from grideco.runtime.result.verification import Violation

THOROUGH_SECONDS = 3.0


class Flows:
    """The solutions with `counts` chargers: when full, or under any occupancy at the worst corners.

    `cases` are those corners, if they are known already.
    """

    def __init__(self, study: Study, counts: Integers, cases: Sequence[Case] = ()) -> None:
        self.study, self.counts = study, counts
        self._near: dict[Snapshot, Linearisation] = {}
        plan = Occupancies(study, stations_of(study, counts))
        if study.problem.any_occupancy:
            self.cases = cases or plan.worst()
            self._near = {at: midpoint(Jumps.of(at.point), counts) for at in study.snapshots}
        else:
            self.cases = [plan.case(at, solve_corner(at.point, counts)) for at in study.snapshots]

    def margins(self) -> Iterator[Margin]:
        tightest: dict[tuple[str, str, str], Margin] = {}
        for measured in (each for case in self.cases for each in self._measure(case)):
            below = np.where(measured.lower > 0, measured.values - measured.lower, np.inf)
            for margin in (
                *self._tightest(measured, "lower", measured.lower, below),
                *self._tightest(
                    measured, "upper", measured.upper, measured.upper - measured.values
                ),
            ):
                key = margin.snapshot, margin.kind, margin.side
                tightest[key] = min(tightest.get(key, margin), margin, key=lambda each: each.margin)
        return iter(tightest.values())

    def broken_by(self, counts: Integers, *, thoroughly: bool = False) -> list[Violation]:
        """The worst limit of each kind that another plan breaks.

        `thoroughly` also looks between its corners, under any occupancy.
        """
        scenario, plan = (
            self.study.scenario,
            Occupancies(self.study, stations_of(self.study, counts)),
        )
        broken: list[Violation] = []
        for snapshot in self.study.snapshots:
            corners = self._corners(snapshot, counts)
            if thoroughly and self.study.problem.any_occupancy:
                corners = between_corners(snapshot.point, counts, THOROUGH_SECONDS)
            for corner in corners:
                case = plan.case(snapshot, corner)
                if corner.voltage is None:
                    words = "the power flow finds no solution"
                    return [collapse(scenario, snapshot.spec.name, case.usage, words)]
                if corner.breaks(snapshot.point.limits):
                    for measured in self._measure(case):
                        broken += islice(measured.violations(scenario, LIMIT_TOLERANCE), 1)
        return worst_of_each_rule(broken)

    def _corners(self, snapshot: Snapshot, counts: Integers) -> Iterable[Corner]:
        point = snapshot.point
        if not self.study.problem.any_occupancy:
            start = self.cases[self.study.snapshots.index(snapshot)].corner.voltage
            return [solve_corner(point, counts, start=start)]
        return CornerSearch(point, counts, self._near[snapshot]).corners(any_violation)

    def _measure(self, case: Case) -> Iterable[Measurements]:
        assert case.corner.voltage is not None
        return measure_own(
            self.study.scenario, case.snapshot, case.usage, case.corner.voltage
        ).values()

    def _tightest(
        self, measured: Measurements, side: Side, limits: Floats, room: Floats
    ) -> Iterator[Margin]:
        row = int(room.argmin())
        if np.isfinite(room[row]):
            quantity, margin = measured.quantity(row), max(float(room[row]), 0.0)
            yield Margin(
                **dict(measured.reading(row)),
                side=side,
                limit=limits[row],
                margin=margin,
                message=f"The {KINDS[quantity.kind].quantity} of "
                f"{describe_reading(quantity, measured.values[row])}"
                f"{measured.when(self.study.scenario)} is "
                f"{describe_amount(quantity.kind, margin, 1)} "
                f"{'above' if side == 'lower' else 'below'} its limit of "
                f"{describe_amount(quantity.kind, limits[row])}.",
            )


def worst_of_each_rule(violations: Iterable[Violation]) -> list[Violation]:
    worst: dict[str, Violation] = {}
    for each in violations:
        worst[each.rule] = max(worst.get(each.rule, each), each, key=overshoot)
    return list(worst.values())
