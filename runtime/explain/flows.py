"""A plan's exact power flow in every snapshot: its margins, and what a change to it breaks."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import islice

import numpy as np

from grideco.compiler.arrays import Floats, Integers
from grideco.compiler.model.decisions.assets import Purchases
from grideco.compiler.model.limits.kinds import KINDS, Side, describe_kept
from grideco.compiler.model.problem import LIMIT_TOLERANCE, OperatingPoint
from grideco.compiler.study.study import Study
from grideco.runtime.checks.controls.acting import ActingCheck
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
from grideco.runtime.checks.occupancy.patterns import GridCheck
from grideco.runtime.checks.verification.grid import Measurements, collapse, overshoot
from grideco.runtime.checks.verification.occupancies import Case, Occupancies
from grideco.runtime.checks.verification.verify import stations_of
from grideco.runtime.result.explanation import Margin
from grideco.runtime.result.verification import Violation

THOROUGH_SECONDS = 3.0


class PlanFlows:
    """The solutions with `counts` chargers: when full, or under any occupancy at the worst corners.

    `cases` are those corners, if they are known already. Given the search's `grid`, other plans are
    also tried with the controls acting, if the scenario's do.
    """

    def __init__(
        self,
        study: Study,
        counts: Integers,
        cases: Sequence[Case] = (),
        grid: GridCheck | None = None,
    ) -> None:
        self.study, self.counts, self._grid = study, counts, grid
        self._failures = grid.failures if grid and study.scenario.controls == "acting" else None
        self._acting = ActingCheck(study)
        self._near: list[Linearisation] = []
        self._own = plan = self._plan(counts)
        if study.problem.any_occupancy:
            self.cases = cases or plan.worst()
            self._near = [midpoint(Jumps.of(at.point), counts) for at in plan.snapshots]
        else:
            self.cases = [plan.case(at, solve_corner(at.point, counts)) for at in plan.snapshots]

    def bought(self, counts: Integers) -> Purchases:
        """The cheapest replacements with which a plan holds, or else those that help."""
        return self._grid.bought(counts) if self._grid and self.has_catalogue else ()

    @property
    def has_catalogue(self) -> bool:
        return bool(self.study.scenario.upgrades.replacements.items)

    def _plan(self, counts: Integers) -> Occupancies:
        return Occupancies(self.study, stations_of(self.study, counts), self.bought(counts))

    def margins(self) -> Iterator[Margin]:
        tightest: dict[tuple[str, str, str], Margin] = {}
        for measured in (each for case in self.cases for each in self._measure(self._own, case)):
            for margin in self._nearest_limits(measured):
                key = margin.snapshot, margin.kind, margin.side
                tightest[key] = min(tightest.get(key, margin), margin, key=lambda each: each.margin)
        return iter(tightest.values())

    def broken_by(self, counts: Integers, *, thoroughly: bool = False) -> list[Violation]:
        """The worst limit of each kind that another plan breaks, even with replacements.

        `thoroughly` also looks between its corners.
        """
        scenario = self.study.scenario
        plan = self._plan(counts)
        broken: list[Violation] = []
        for number, snapshot in enumerate(plan.snapshots):
            corners = self._corners(number, snapshot.point, counts)
            if thoroughly and self.study.problem.any_occupancy:
                corners = between_corners(snapshot.point, counts, THOROUGH_SECONDS)
            for corner in corners:
                case = plan.case(snapshot, corner)
                if corner.voltage is None:
                    words = "the power flow finds no solution"
                    return [collapse(scenario, snapshot.spec.name, case.usage, words)]
                if corner.breaks(snapshot.point.limits):
                    for measured in self._measure(plan, case):
                        broken += islice(measured.violations(scenario, LIMIT_TOLERANCE), 1)
        if self._failures is not None and not broken:
            found = self._acting.simulate(plan, known=self._failures, quickly=not thoroughly)
            broken = found.violations(self.study)
        return worst_of_each_rule(broken)

    def _measure(self, plan: Occupancies, case: Case) -> Iterable[Measurements]:
        """The case's readings, each beside that with every station full."""
        scenario, snapshot = self.study.scenario, case.snapshot
        if not str(case.usage):
            return case.measure(scenario)
        full = solve_corner(snapshot.point, plan.counts, start=case.corner.voltage)
        when_full = {at.kind: at.values for at in plan.case(snapshot, full).measure(scenario)}
        return [replace(at, when_full=when_full.get(at.kind)) for at in case.measure(scenario)]

    def _corners(self, snapshot: int, point: OperatingPoint, counts: Integers) -> Iterable[Corner]:
        if not self.study.problem.any_occupancy:
            start = self.cases[snapshot].corner.voltage
            return [solve_corner(point, counts, start=start)]
        return CornerSearch(point, counts, self._near[snapshot]).corners(any_violation)

    def _nearest_limits(self, measured: Measurements) -> Iterator[Margin]:
        kind, values = KINDS[measured.kind], measured.values
        below = np.where(measured.lower > 0, values - measured.lower, np.inf)
        sides: dict[Side, tuple[Floats, Floats]] = {
            "lower": (measured.lower, below),
            "upper": (measured.upper, measured.upper - values),
        }
        for side, (limits, room) in sides.items():
            row = int(room.argmin())
            if np.isfinite(room[row]):
                margin = max(float(room[row]), 0.0)
                kept = describe_kept(measured.quantity(row), values[row], limits[row], side)
                when = measured.when(self.study.scenario, row)
                yield Margin(
                    **dict(measured.reading(row)),
                    side=side,
                    limit=limits[row],
                    margin=margin,
                    message=f"T{kept[1:]}{when}, with {kind.unit.amount(margin, 1)} to spare.",
                )


def worst_of_each_rule(violations: Iterable[Violation]) -> list[Violation]:
    worst: dict[str, Violation] = {}
    for each in violations:
        worst[each.rule] = max(worst.get(each.rule, each), each, key=overshoot)
    return list(worst.values())
