"""Finding a plan's worst corners, at which each station is full or empty.

Every corner is solved exactly. Which ones to solve is a guess, and the certificate checks it.
"""

import itertools
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from grideco.compiler.arrays import Complexes, Flags, Floats, Integers
from grideco.compiler.model.problem import LIMIT_TOLERANCE, Limits, OperatingPoint
from grideco.compiler.network.powerflow import PowerFlowError
from grideco.runtime.checks.occupancy.jumps import Jumps
from grideco.runtime.checks.occupancy.linear import Linearisation, worst_vertices_in_reach

# A slope may be off by this share of its modulus, and by more as the voltages move (per pu).
SLOPE_ERROR, SLOPE_ERROR_PER_PU = 0.02, 3.0
TIE = 1e-7
FEW_STATIONS = 4
NEAR_LOADING = 0.01  # of a rating

# Given the worst excess so far of each limit's kind and side, the excess that is worth finding.
Aim = Callable[[Floats], Floats]


def any_violation(worst: Floats) -> Floats:
    return np.where(worst > LIMIT_TOLERANCE, np.inf, LIMIT_TOLERANCE)


def worst_of_each_kind(worst: Floats) -> Floats:
    return worst + TIE


def every_violation(worst: Floats) -> Floats:
    return np.minimum(worst + TIE, LIMIT_TOLERANCE)


@dataclass(frozen=True, eq=False)
class Corner:
    """A plan with each option drawing `share` of its power."""

    share: Floats
    voltage: Complexes | None  # None if the grid collapses

    def breaks(self, limits: Limits) -> bool:
        return self.voltage is None or not limits.are_met_by(self.voltage)


def solve_corner(
    point: OperatingPoint,
    counts: Integers | Floats,
    share: Floats | None = None,
    start: Complexes | None = None,
) -> Corner:
    """The exact power flow with each station drawing that share, or by default all full."""
    share = (counts > 0).astype(float) if share is None else share
    with suppress(PowerFlowError):
        voltage = point.power_flow(share * counts, start) if share @ counts else point.voltage
        return Corner(share, voltage)
    return Corner(share, None)


def midpoint(jumps: Jumps, counts: Integers) -> Linearisation:
    """The linearisation with every station half full, and no jump. Raises PowerFlowError."""
    middle = np.pad(counts / 2, (0, len(jumps)))
    return Linearisation(jumps.continuous, middle, jumps.continuous.power_flow(middle))


class CornerSearch:
    """The corners of one plan in one snapshot. `near` may be a similar plan's midpoint."""

    def __init__(
        self, point: OperatingPoint, counts: Integers, near: Linearisation | None = None
    ) -> None:
        self._point, self._counts, self._linear = point, counts, near
        self._jumps = Jumps.of(point)
        self._stations = np.flatnonzero(point.drawing(counts))
        self._solved: dict[bytes, Corner] = {}

    def corners(self, aim: Aim | None, limits: Limits | None = None) -> Iterator[Corner]:
        """Corners, the most promising first, until no other seems to reach `aim`.

        With no aim, one corner that breaks a limit is enough for that limit.
        """
        yield self._solve(np.zeros(len(self._stations), dtype=bool))
        # Across jumps the slopes may mislead, so a few stations have every corner solved.
        if len(self._stations) <= (FEW_STATIONS if len(self._jumps) else 1):
            every = itertools.product((True, False), repeat=len(self._stations))
            yield from (self._solve(np.array(in_use)) for in_use in every if any(in_use))
            return
        try:
            self._linear = self._linear or midpoint(self._jumps, self._counts)
        except PowerFlowError:
            yield Corner((self._counts > 0) / 2, None)
            return
        yield from self._search(self._linear, aim, limits or self._point.limits)
        if len(self._jumps):  # slopes cannot see a jump, so visit the corners that cross one
            edges = self._jumps.edges(np.ones(len(self._jumps), dtype=bool))
            yield from self._search(self._linear, None, edges)

    def _search(self, linear: Linearisation, aim: Aim | None, limits: Limits) -> Iterator[Corner]:
        stations, half = self._stations, self._counts[self._stations] / 2
        reach = linear.reach(stations, half)
        error = SLOPE_ERROR + SLOPE_ERROR_PER_PU * reach[limits.port_quantity].max()
        kind, members = limits.quantities.by_kind
        seen = limits.excesses(limits.quantities.rows @ self._point.voltage)

        def generators(quantities: Integers) -> Complexes:
            return linear.responses(stations, quantities) * half

        def floor() -> Floats:
            if aim is None:
                return any_violation(seen)
            worst = np.column_stack([seen.take(own, axis=1).max(axis=1) for own in members])
            return aim(worst).take(kind, axis=1)

        middle = linear.predict(np.pad(self._counts / 2, (0, len(self._jumps))))
        wanted = floor()
        near = worst_vertices_in_reach(
            limits, middle, generators, reach, wanted - 2 * error * reach
        )
        which, sizes = (near.side, near.quantity), np.abs(generators(near.quantity))
        gain, slack = 2 * near.rises, 2 * error * sizes
        best = np.zeros(gain.shape, dtype=bool)  # each limit's worst corner so far
        possible = near.excess + slack.sum(axis=1)
        tried = {np.zeros(len(stations), dtype=bool).tobytes()}

        def untried(row: int) -> Flags | None:
            """The corner that the slopes favour, and then the worst with one uncertain change."""
            flips = np.where(best[row], -gain[row], gain[row]) + slack[row]
            changes = (np.arange(len(flips)) == k for k in np.argsort(-flips) if flips[k] > TIE**2)
            choices = (gain[row] > 0, *(best[row] ^ change for change in changes))
            return next((each for each in choices if each.tobytes() not in tried), None)

        wanted = wanted[which]
        promise = (near.excess - np.minimum(wanted, 1)) / (reach[near.quantity] + TIE)
        order = np.argsort(-promise)
        for row in order[(possible > wanted)[order]].tolist():
            while possible[row] > wanted[row] and (in_use := untried(row)) is not None:
                tried.add(in_use.tobytes())
                corner = self._solve(in_use)
                yield corner
                if corner.voltage is None:
                    return
                excess = limits.excesses(limits.quantities.rows @ corner.voltage)
                best[excess[which] > seen[which]] = in_use
                seen = np.maximum(seen, excess)
                further = np.maximum(np.where(in_use, -gain, gain) + slack, 0).sum(axis=1)
                possible, wanted = np.minimum(possible, excess[which] + further), floor()[which]

        # The others move a station's own current only through its voltage, and which way depends on
        # how much it draws. So a current near its limit gets the slopes at its worst corner too.
        others = np.minimum(2 * (sizes.sum(axis=1) - sizes.max(axis=1, initial=0)), NEAR_LOADING)
        is_near = limits.is_loading[near.quantity] & (seen[which] + others > wanted)
        for in_use in np.unique(best[is_near], axis=0):
            quantities = near.quantity[is_near & (best == in_use).all(axis=1)]
            yield from self._steeper(self._solve(in_use), quantities)

    def _steeper(self, corner: Corner, quantities: Integers) -> Iterator[Corner]:
        """The corners not yet solved at which the slopes at `corner` put those currents highest."""
        if corner.voltage is None:
            return
        linear = Linearisation(self._point, corner.share * self._counts, corner.voltage)
        point, rows = self._point, self._point.limits.quantities.rows[quantities]
        slopes = linear.jacobian.response(point.charger_power[:, self._stations], rows)
        rises = np.conj(linear.phasor[quantities, None]) * slopes
        for in_use in np.unique(rises.real > 0, axis=0):
            if in_use.tobytes() not in self._solved:
                yield self._solve(in_use)

    def _solve(self, in_use: Flags) -> Corner:
        if (key := in_use.tobytes()) not in self._solved:
            share = np.zeros(len(self._counts))
            share[self._stations] = in_use
            self._solved[key] = solve_corner(self._point, self._counts, share)
        return self._solved[key]
