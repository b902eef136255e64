"""Bounding the limits over a box of the stations' powers, where the load models are continuous.

A box is done with a limit once a second-order bound keeps it. Otherwise, a station whose effect
on that limit has one sign throughout is set to its worse end. A box with no such station is halved.
"""

from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from grideco.compiler.arrays import Complexes, Floats, Integers
from grideco.compiler.model.problem import AHEAD, LIMIT_TOLERANCE, UPPER, Limits, OperatingPoint
from grideco.runtime.checks.occupancy.corners import Corner, solve_corner
from grideco.runtime.checks.occupancy.enclosure import Enclosure
from grideco.runtime.checks.occupancy.linear import Linearisation, WorstVertices, worst_vertices

NARROWEST = 1e-6  # a box that is still undecided at this width is given up
SLIGHT = 0.01  # of a slope's error bound
ALIKE = 0.9  # the cosine between the slopes of two limits that go on together


@dataclass(frozen=True, eq=False)
class OccupancyBox:
    """Each station draws from `low` to `high` of its power."""

    low: Floats
    high: Floats
    allowance: (
        Floats  # (sides, quantities): the excess to stay within; inf if there is none to prove
    )

    def halves(self, station: int) -> tuple["OccupancyBox", "OccupancyBox"]:
        low, high = self.low.copy(), self.high.copy()
        low[station] = high[station] = (self.low[station] + self.high[station]) / 2
        return replace(self, high=high), replace(self, low=low)


def breaches(
    point: OperatingPoint,
    limits: Limits,
    counts: Floats,
    box: OccupancyBox,
    checkpoint: Callable[[], None],
) -> Iterator[tuple[Corner, Floats]]:
    """Points of the box that may pass a limit, with the allowance of the limits given up there.

    Every limit that is not given up is proven to stay within its allowance.
    """
    boxes = deque([box])  # the largest first, so that no hard spot hides a breach elsewhere
    while boxes:
        checkpoint()
        box = boxes.popleft()
        centre = solve_corner(point, counts, (box.low + box.high) / 2)
        if centre.voltage is None or 0 < (box.high - box.low).max() < NARROWEST:
            yield centre, box.allowance
            continue
        excess, free = limits.excesses(limits.quantities.rows @ centre.voltage), box.high > box.low
        # Half of the allowance is left for the bound's own error, so that halving ends.
        lost = excess > box.allowance / 2
        if lost.any() or (excess.max() > LIMIT_TOLERANCE and not (centre.share % 1).any()):
            yield centre, np.where(lost, box.allowance, np.inf)
            box = replace(box, allowance=np.where(lost, np.inf, box.allowance))
        if free.any():
            linear = Linearisation(point, centre.share * counts, centre.voltage)
            found = Enclosure(linear, (box.high - box.low) * counts / 2)
            boxes += _parts(box, limits, found)


def _parts(box: OccupancyBox, limits: Limits, found: Enclosure) -> Iterator[OccupancyBox]:
    """Smaller boxes that hold the worst of every limit that is not yet proven."""
    free, error = found.stations, found.error
    if error is None:
        yield from box.halves(found.largest)
        return
    worst = worst_vertices(limits, found.phasor, found.generators, box.allowance - error)
    if not len(worst.side):
        return

    def only(rows: Integers | slice) -> OccupancyBox:
        left = np.full(box.allowance.shape, np.inf)
        which = worst.side[rows], worst.quantity[rows]
        left[which] = box.allowance[which]
        return OccupancyBox(box.low.copy(), box.high.copy(), left)

    if (slope_error := found.slope_errors(worst.quantity)) is None:
        yield from only(slice(None)).halves(found.largest)
        return
    steps, error = found.generators[worst.quantity], error[worst.quantity]
    normal, turn = _normals(limits, worst, found.phasor[worst.quantity], steps, error)
    rises = (np.conj(normal)[:, None] * steps).real
    slope_error += np.abs(steps) * turn[:, None]
    signs = np.sign(rises) * (np.abs(rises) > slope_error)

    waiting = np.argsort(box.allowance[worst.side, worst.quantity] - worst.excess - error)
    # Settling a station of hardly any effect would only put off the halving.
    is_stuck = np.abs(signs * rises).max(axis=1) <= SLIGHT * slope_error.max(axis=1)
    if len(stuck := waiting[is_stuck[waiting]]):
        yield from only(stuck).halves(free[slope_error[stuck[0]].argmax()])
    waiting = waiting[~is_stuck[waiting]]
    unit = rises / (np.linalg.norm(rises, axis=1, keepdims=True) + 1e-300)
    while len(waiting):
        leader = waiting[0]
        key = np.argmax(np.abs(signs * rises)[leader])
        joins = signs[waiting, key] == signs[leader, key]
        joins &= (unit[waiting] @ unit[leader] > ALIKE) | (waiting == leader)
        group, waiting = waiting[joins], waiting[~joins]
        face = only(group)
        rising, falling = (free[(signs[group] == sign).all(axis=0)] for sign in (1, -1))
        face.low[rising], face.high[falling] = box.high[rising], box.low[falling]
        yield face


def _normals(
    limits: Limits, worst: WorstVertices, centre: Complexes, steps: Complexes, error: Floats
) -> tuple[Complexes, Floats]:
    """A normal for each limit, and how far (radians) the true one is from it wherever in the box
    that limit is passed. Such a point stays past it as it moves to the worse end.
    """
    is_small = np.abs(steps).sum(axis=1) < np.abs(centre) / 2
    normal = np.where(is_small, limits.normals(worst.side, worst.quantity, centre), worst.normal)
    frame = np.conj(normal) * np.where(worst.side == UPPER, 1, -1)
    middle, turned = frame * centre, frame[:, None] * steps
    across = np.abs(middle.imag) + np.abs(turned.imag).sum(axis=1) + error
    along = middle.real - np.abs(turned.real).sum(axis=1) - error
    # Past an upper limit |along| is at least this, so it is positive if it cannot be that negative.
    outside = np.sqrt(np.maximum(limits.upper[worst.quantity] ** 2 - across**2, 0))
    along = np.where((worst.side == UPPER) & (along > -outside), np.maximum(along, outside), along)
    turn = np.where(along > 0, np.arctan2(across, along), np.pi)
    return normal, np.where(worst.side < AHEAD, turn, 0.0)
