"""The grid's verdict on plans, and the patterns of occupancy that it has found to matter."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from grideco.compiler.arrays import Floats, Integers
from grideco.compiler.model.problem import LIMIT_TOLERANCE, OperatingPoint, Problem
from grideco.runtime.checks.occupancy.certificate import UndecidedError, counterexample
from grideco.runtime.checks.occupancy.corners import (
    Corner,
    CornerSearch,
    any_violation,
    solve_corner,
)
from grideco.runtime.checks.occupancy.failures import Failures
from grideco.runtime.checks.occupancy.jumps import Jumps, short_of_fatal_edges
from grideco.runtime.checks.occupancy.linear import Linearisation

MUCH_MORE = 0.03  # of what the plan adds to that limit's reading


class Pattern(NamedTuple):
    """A snapshot in which each option draws that share of its power."""

    snapshot: int
    share: Floats


class Rejection(NamedTuple):
    """A plan that passes a limit by `excess` under a pattern."""

    counts: Integers
    pattern: Pattern
    excess: float


class GridCheck:
    """Under any occupancy, every pattern's limits hold for every feasible plan. So a strategy may
    treat each as one more operating point, and its bound is valid with any set of them.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        full = np.ones(len(problem.siting))
        self.patterns = [Pattern(index, full) for index in range(len(problem.points))]
        self.certified: set[bytes] = set()  # plans proven over their whole box
        self.rejections: list[Rejection] = []
        self.failures = Failures()  # with the controls acting
        self._verdicts: dict[bytes, bool] = {}

    @cached_property
    def smooth_points(self) -> tuple[OperatingPoint, ...]:
        """The snapshots as heuristics best see them."""
        return tuple(map(short_of_fatal_edges, self.problem.points))

    @property
    def relaxation(self) -> Problem:
        """The problem with an operating point for each pattern so far."""
        snapshots, owners = self.problem.points, [each.snapshot for each in self.patterns]
        added = (
            replace(snapshots[at].under(share), name=f"{snapshots[at].name} pattern {number}")
            for number, (at, share) in enumerate(self.patterns)
            if at in owners[:number]  # a snapshot's first pattern is the snapshot itself
        )
        return Problem(self.problem.siting, (*snapshots, *added))

    def extended(self, problem: Problem) -> "GridCheck":
        """For a problem that has these snapshots and then more. The patterns keep their order."""
        grid = GridCheck(problem)
        grid.patterns[: len(self.problem.points)] = self.patterns
        grid.rejections += self.rejections
        grid.failures = self.failures
        return grid

    def holds(self, counts: Integers) -> bool:
        """Whether a plan's exact power flow keeps the limits, full or at its worst corners,
        and no failure with acting controls rules it out.
        """
        if any(self.failures.ruling_out(counts)):
            return False
        key = counts.astype(np.int64).tobytes()
        if (verdict := self._verdicts.get(key)) is None:
            verdict = self._judge(counts)
            self._verdicts[key] = verdict
        return verdict

    def bars_all_above(self, counts: Integers) -> bool:
        """Whether a plan fails in a way that every plan with at least its chargers shares, whatever
        upgrades that buys.
        """
        for snapshot, share in self.patterns if self.problem.any_occupancy else ():
            point = self.problem.points[snapshot]
            corner = solve_corner(point, counts, share)
            # No solution may mean only that a load sits on the edge of its jump.
            if corner.breaks(point.limits) and (
                corner.voltage is not None or _collapses(point, share * counts)
            ):
                return True
        return False

    def holds_throughout(
        self, counts: Integers, checkpoint: Callable[[], None], *, strictly: bool = False
    ) -> bool | None:
        """Whether a plan is proven to hold between its corners too; None if that is not decided."""
        with suppress(UndecidedError):
            for snapshot, point in enumerate(self._points_of(counts)):
                if corner := counterexample(point, counts, checkpoint, strictly=strictly):
                    self.refute(snapshot, counts, corner)
                    return False
            return True
        return None

    def learn_from(self, counts: Integers) -> None:
        """Add a pattern at which a rejected plan breaks a limit by much more than at any so far."""
        for snapshot, point in enumerate(self.smooth_points if self.problem.any_occupancy else ()):
            shares = [share for at, share in self.patterns if at == snapshot]
            if (share := _novel_pattern(point.for_plan(counts), counts, shares)) is not None:
                self._add(Pattern(snapshot, share))

    def refute(self, snapshot: int, counts: Integers, corner: Corner) -> None:
        """Add a pattern that rules out a plan, which breaks a limit at `corner`."""
        self._add(Pattern(snapshot, _extended(self._points_of(counts)[snapshot], counts, corner)))
        self.rule_out(counts)
        self._record(snapshot, counts, corner)

    def rule_out(self, counts: Integers) -> None:
        self._verdicts[counts.astype(np.int64).tobytes()] = False

    def _points_of(self, counts: Integers) -> list[OperatingPoint]:
        return [point.for_plan(counts) for point in self.problem.points]

    def _record(self, snapshot: int, counts: Integers, corner: Corner) -> None:
        if corner.voltage is not None:
            excess = float(self._points_of(counts)[snapshot].limits.excess(corner.voltage).max())
            self.rejections.append(
                Rejection(counts.copy(), Pattern(snapshot, corner.share), excess)
            )

    def _add(self, pattern: Pattern) -> None:
        self.patterns.append(pattern)
        self._verdicts = {key: False for key, holds in list(self._verdicts.items()) if not holds}

    def _judge(self, counts: Integers) -> bool:
        points, tried = self._points_of(counts), set()
        for snapshot, share in reversed(self.patterns):
            if (key := (snapshot, (share * counts).tobytes())) not in tried:
                tried.add(key)
                corner = solve_corner(points[snapshot], counts, share)
                if corner.breaks(points[snapshot].limits):
                    self._record(snapshot, counts, corner)
                    return False
        for snapshot, point in enumerate(points if self.problem.any_occupancy else ()):
            for corner in CornerSearch(point, counts).corners(any_violation):
                if corner.breaks(point.limits):
                    self.refute(snapshot, counts, corner)
                    return False
        return True


def _collapses(point: OperatingPoint, load: Floats) -> bool:
    jumps = Jumps.of(point)
    return solve_corner(jumps.continuous, np.pad(load, (0, len(jumps)))).voltage is None


def _novel_pattern(point: OperatingPoint, counts: Integers, known: list[Floats]) -> Floats | None:
    limits, rows = point.limits, point.limits.quantities.rows
    voltages = [point.voltage, *(solve_corner(point, counts, share).voltage for share in known)]
    if any(voltage is None for voltage in voltages):
        return None
    excess = np.maximum([limits.excesses(rows @ voltage) for voltage in voltages], -1.0)
    seen = excess.max(axis=0)
    floor = np.maximum(seen + MUCH_MORE * (seen - excess[0]), 0) + LIMIT_TOLERANCE
    for corner in CornerSearch(point, counts).corners(lambda _: floor):
        if corner.voltage is not None and np.any(limits.excesses(rows @ corner.voltage) > floor):
            return _extended(point, counts, corner, floor)
    return None


def _extended(
    point: OperatingPoint, counts: Integers, corner: Corner, floor: Floats | float = 0.0
) -> Floats:
    """A corner's shares, with the shut options that would add to its worst violation too."""
    share = np.where(counts > 0, corner.share, 1.0)
    if corner.voltage is None:
        return share
    limits, linear = point.limits, Linearisation(point, share * counts, corner.voltage)
    excess = limits.excesses(linear.phasor) - floor
    side, quantity = (np.array([each]) for each in divmod(excess.argmax(), excess.shape[1]))
    normal = limits.normals(side, quantity, linear.phasor[quantity])
    [influence] = linear.jacobian.influence(np.conj(normal[0]) * limits.quantities.rows[quantity])
    rises = ((np.conj(influence) / linear.jacobian.port_voltage) @ point.charger_power).real
    return np.where(counts > 0, share, rises > 0)
