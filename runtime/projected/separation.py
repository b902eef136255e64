"""Cuts from the grid's limits, valid for every feasible plan in a region."""

from collections.abc import Sequence

import numpy as np

from grideco.compiler.arrays import Complexes, Floats, Integers
from grideco.compiler.problem.problem import LIMIT_TOLERANCE, Limits
from grideco.runtime.projected.convexity import Convexity
from grideco.runtime.projected.cuts import Cuts
from grideco.runtime.projected.expansion import Expansion
from grideco.runtime.projected.ranges import bound_all
from grideco.runtime.projected.region import Maximum, Region
from grideco.runtime.projected.remainder import Remainder

PADDING_PU = LIMIT_TOLERANCE + 5e-8  # also covers the error of the centre's power flow
SLOPE_ERROR = 1e-7  # relative; covers the error of the Jacobian's factors
PARALLEL = 0.995
MOST_ROWS = 80
CHORD_SOLVES = 6
ROUNDS = 5


class Separator:
    """Makes cuts from one expansion. Without a remainder they are estimates that prove nothing."""

    def __init__(
        self,
        expansion: Expansion,
        limits: Limits,
        remainder: Remainder | None = None,
        convexity: Convexity | None = None,
    ) -> None:
        self._convexity = convexity
        self._expansion = expansion
        self._remainder = remainder
        self._limits = limits
        self._is_used = np.zeros((2, len(expansion.phasor)), dtype=bool)  # upper, lower

    def violated_at(self, region: Region, counts: Floats | Integers) -> Cuts:
        """Cuts for the limits that the expansion predicts `counts` to break."""
        phasor = self._expansion.predict(counts)
        reading = np.abs(phasor)
        excess = np.array([reading - self._limits.upper, self._limits.lower - reading])
        side, gauges = np.nonzero((excess > 0) & ~self._is_used)
        turn = np.exp(-1j * np.angle(phasor[gauges])) * (1 - 2 * side)
        slopes = (turn[:, None] * self._expansion.slope[gauges]).real * (region.box.width > 0)
        chosen = _distinct(slopes, excess[side, gauges])
        return self._cuts(region, side[chosen], gauges[chosen], phasor[gauges[chosen]])

    def first_reached(self, region: Region) -> Cuts:
        """Cuts for the limit that each option reaches first as it alone grows."""
        expansion, box = self._expansion, region.box
        options = np.flatnonzero(box.most > expansion.centre)
        room = (box.most - expansion.centre)[options]
        start = np.abs(expansion.phasor)[:, None]
        phasor = expansion.phasor[:, None] + expansion.slope[:, options] * room
        change = np.abs(phasor) - start
        margin = np.where(
            change > 0, self._limits.upper[:, None] - start, start - self._limits.lower[:, None]
        )
        used = np.where(margin > 0, np.abs(change) / np.maximum(margin, 1e-12), 0)
        gauges, columns = used.argmax(axis=0), np.arange(len(options))
        columns = columns[used[gauges, columns] > 0.9]
        gauges, first = np.unique(gauges[columns], return_index=True)
        columns = columns[first]
        share = np.minimum(1, 1 / used[gauges, columns])
        reached = share * phasor[gauges, columns] + (1 - share) * expansion.phasor[gauges]
        return self._cuts(region, (change[gauges, columns] < 0).astype(np.int64), gauges, reached)

    def _cuts(self, region: Region, side: Integers, gauges: Integers, phasor: Complexes) -> Cuts:
        self._is_used[side, gauges] = True
        direction = np.exp(1j * np.angle(phasor))
        cuts = Cuts.none(len(self._expansion.centre))
        if (upper := side == 0).any():
            # |q| ≤ upper implies Re(conj(d)·q) ≤ upper for every unit direction d.
            cuts += self.half_planes(
                gauges[upper], direction[upper], self._limits.upper[gauges[upper]]
            )
        if (lower := side == 1).any():
            cuts += self._chords(region, gauges[lower], direction[lower])
        return cuts

    def _chords(self, region: Region, gauges: Integers, direction: Complexes) -> Cuts:
        """Cuts for |q| ≥ floor. Write q = d·(x + jy). Where |y| < floor and x is known to lie
        on the near side of the circle, x ≥ √(floor² - y²). That is concave in y, so q lies beyond
        the chord between the ends of y's range.
        """
        floor = self._limits.lower[gauges] - PADDING_PU
        if self._remainder is None:
            return self.half_planes(gauges, -direction, -floor)
        sides = np.concatenate([1j * direction, -1j * direction, -direction])
        ahead, behind, back = self._furthest(region, np.tile(gauges, 3), sides).reshape(3, -1)
        ends = np.array([-behind, np.maximum(ahead, -behind)]) / floor
        widest = np.abs(ends).max(axis=0)
        is_near = (widest < 1) & (back < floor * np.sqrt(np.maximum(1 - widest**2, 0)))
        first, last = np.arcsin(ends[:, is_near])
        normal = direction[is_near] * np.exp(0.5j * (first + last))
        distance = floor[is_near] * np.cos((last - first) / 2)
        return self.half_planes(gauges[is_near], -normal, -distance)

    def _furthest(self, region: Region, gauges: Integers, direction: Complexes) -> Floats:
        """Upper bounds on Re(conj(direction)·q) over the feasible plans of the region."""
        below = self.half_planes(gauges, -direction, np.zeros(len(gauges)), roughly=True)
        rows, constant = region.box.secant(below.centre, below.rising, below.falling)
        start = (np.conj(direction) * self._expansion.phasor[gauges]).real
        return bound_all(region, -rows, below.allowance - constant - start, CHORD_SOLVES) + start

    def half_planes(
        self, gauges: Integers, direction: Complexes, limit: Floats, *, roughly: bool = False
    ) -> Cuts:
        """The cuts that follow from Re(conj(direction)·q) ≤ limit."""
        expansion, turn = self._expansion, np.conj(direction)
        slope = turn[:, None] * expansion.slope[gauges]
        allowance = limit + PADDING_PU - (turn * expansion.phasor[gauges]).real
        rising = slope.real - SLOPE_ERROR * np.abs(slope)
        falling = slope.real + SLOPE_ERROR * np.abs(slope)
        if self._remainder is not None and len(gauges):
            influence = expansion.influence(gauges, direction)
            least, most = self._remainder.slopes(influence, None if roughly else self._convexity)
            rising, falling = rising + least, falling + most
            allowance -= self._remainder.constant(influence)
        return Cuts(np.tile(expansion.centre, (len(gauges), 1)), rising, falling, allowance)


def separate(region: Region, separators: Sequence[Separator], centre: Integers) -> Maximum:
    """Add the cuts that matter near `centre` and at the region's optimum, and return that."""
    for separator in separators:
        region.add(separator.first_reached(region))
        region.add(separator.violated_at(region, centre))
    best = region.maximise(region.objective)
    for _ in range(ROUNDS):
        before = len(region.cuts)
        if best.point is not None:
            for separator in separators:
                region.add(separator.violated_at(region, best.point[: len(centre)]))
        if len(region.cuts) == before:
            break
        best = region.maximise(region.objective)
    return best


def _distinct(slopes: Floats, excess: Floats) -> Integers:
    """The deepest rows, leaving out any that is nearly parallel to a deeper one."""
    length = np.linalg.norm(slopes, axis=1) + 1e-300
    unit = slopes / length[:, None]
    waiting = np.argsort(-excess / length)
    chosen: list[int] = []
    while len(waiting) and len(chosen) < MOST_ROWS:
        chosen.append(waiting[0])
        waiting = waiting[1:][unit[waiting[1:]] @ unit[waiting[0]] < PARALLEL]
    return np.array(chosen, dtype=np.int64)
