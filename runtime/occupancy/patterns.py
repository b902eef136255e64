"""The grid's verdict on plans, and the patterns of occupancy that it has found to matter."""

from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from grideco.compiler.arrays import Floats, Integers
from grideco.compiler.problem.problem import OperatingPoint, Problem
from grideco.runtime.occupancy.corners import Corner, CornerSearch, any_violation, solve_corner
from grideco.runtime.occupancy.jumps import short_of_fatal_edges
from grideco.runtime.occupancy.linear import Linearisation


class Pattern(NamedTuple):
    """A snapshot in which each option draws that share of its power."""

    snapshot: int
    share: Floats


class GridCheck:
    """Under any occupancy, every pattern's limits hold for every feasible plan. So a strategy may
    treat each as one more operating point, and its bound is valid with any set of them.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        full = np.ones(len(problem.siting))
        self.patterns = [Pattern(index, full) for index in range(len(problem.points))]
        self.certified: set[bytes] = set()  # plans proven over their whole box
        self._verdicts: dict[bytes, bool] = {}

    @cached_property
    def smooth_points(self) -> tuple[OperatingPoint, ...]:
        """The snapshots as heuristics best see them."""
        return tuple(map(short_of_fatal_edges, self.problem.points))

    @property
    def relaxation(self) -> Problem:
        """The problem with an operating point for each pattern so far."""
        snapshots = self.problem.points
        added = (
            replace(snapshots[at].under(share), name=f"{snapshots[at].name} pattern {number}")
            for number, (at, share) in enumerate(self.patterns[len(snapshots) :], start=1)
        )
        return Problem(self.problem.siting, (*snapshots, *added))

    def holds(self, counts: Integers) -> bool:
        """Whether a plan's exact power flow keeps the limits, full or at its worst corners."""
        key = counts.astype(np.int64).tobytes()
        if key not in self._verdicts:
            self._verdicts[key] = self._judge(counts)
        return self._verdicts[key]

    def refute(self, snapshot: int, counts: Integers, corner: Corner) -> None:
        """Add a pattern that rules out a plan, which breaks a limit at `corner`.

        Options that the plan leaves shut join the pattern if they strain the same limit.
        """
        point, share = self.problem.points[snapshot], np.where(counts > 0, corner.share, 1.0)
        if corner.voltage is not None:
            limits, linear = point.limits, Linearisation(point, share * counts, corner.voltage)
            excess = limits.excesses(linear.phasor)
            side, gauge = (np.array([each]) for each in divmod(excess.argmax(), excess.shape[1]))
            normal = limits.normals(side, gauge, linear.phasor[gauge])
            influence = linear.tangent.influence(
                np.conj(normal) * limits.gauges.rows[gauge].toarray()
            )
            rises = (
                (np.conj(influence[0]) / linear.tangent.port_voltage) @ point.charger_power
            ).real
            share = np.where(counts > 0, share, rises > 0)
        self.patterns.append(Pattern(snapshot, share))
        self._verdicts = {key: False for key, holds in list(self._verdicts.items()) if not holds}
        self._verdicts[counts.astype(np.int64).tobytes()] = False

    def _judge(self, counts: Integers) -> bool:
        points, tried = self.problem.points, set()
        for snapshot, share in reversed(self.patterns):
            if (key := (snapshot, (share * counts).tobytes())) not in tried:
                tried.add(key)
                if solve_corner(points[snapshot], counts, share).breaks(points[snapshot].limits):
                    return False
        for snapshot, point in enumerate(points if self.problem.any_occupancy else ()):
            for corner in CornerSearch(point, counts).corners(any_violation):
                if corner.breaks(point.limits):
                    self.refute(snapshot, counts, corner)
                    return False
        return True
