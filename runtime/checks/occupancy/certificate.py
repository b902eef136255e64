"""Proving that a plan keeps its limits over its whole box of occupancies.

A load keeps to its side of a jump unless it can reach the edge somewhere in the box. If it can,
the limits must hold with that jump anywhere from off to on. Where that asks too much, the box is
halved, and fewer edges are in reach.
"""

import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from grideco.compiler.arrays import Floats, Integers
from grideco.compiler.model.problem import UPPER, Limits, OperatingPoint
from grideco.runtime.checks.occupancy.corners import Corner, solve_corner
from grideco.runtime.checks.occupancy.enclosure import Enclosure
from grideco.runtime.checks.occupancy.jumps import Jumps
from grideco.runtime.checks.occupancy.linear import Linearisation
from grideco.runtime.checks.occupancy.monotone import OccupancyBox, breaches
from grideco.runtime.clock import seconds_to_end

# Between its corners a plan may pass a limit by this much.
VOLTAGE_TOLERANCE_PU = 1e-4
LOADING_TOLERANCE = 1e-3
EDGE_TOLERANCE_PU = 1e-6  # a load this near to an edge counts as reaching it
STRICT_SHARE = 1e-4
MOST_HALVINGS = 300  # for the sake of jumps


class UndecidedError(Exception):
    """There is neither a proof nor an occupancy that breaks a limit."""


def deadline(seconds: float, is_interrupted: Callable[[], bool] = bool) -> Callable[[], None]:
    """A checkpoint that gives up after that long, or at the run's end."""
    end = time.monotonic() + min(seconds, seconds_to_end())

    def checkpoint() -> None:
        if time.monotonic() >= end or is_interrupted():
            raise UndecidedError

    return checkpoint


def tolerances(limits: Limits) -> Floats:
    """By how much each voltage and current may pass its limit between the corners."""
    return np.where(limits.is_loading, LOADING_TOLERANCE, VOLTAGE_TOLERANCE_PU)


def severity(limits: Limits, corner: Corner) -> float:
    """How far it is past a limit, in units of the `tolerances`; inf for a collapse."""
    if corner.voltage is None:
        return np.inf
    return float((limits.excess(corner.voltage) / tolerances(limits)).max())


def counterexample(
    point: OperatingPoint,
    counts: Integers,
    checkpoint: Callable[[], None],
    *,
    strictly: bool = False,
) -> Corner | None:
    """An occupancy that breaks a limit, or None if the plan is proven. Raises UndecidedError.

    `strictly` leaves next to no tolerance between the corners, as a search's bound does.
    """
    limits, jumps, options = point.limits, Jumps.of(point), len(counts)
    counts = point.drawing(counts)
    sizes = np.concatenate([counts, np.ones(len(jumps))], dtype=float)
    allowance = np.where(np.isfinite(limits.offsets), tolerances(limits), np.inf)
    allowance *= STRICT_SHARE if strictly else 1
    boxes = [OccupancyBox(0 * sizes, np.pad(1.0 * (counts > 0), (0, len(jumps))), allowance)]
    for _ in range(MOST_HALVINGS):
        if not boxes:
            return None
        box, lost = boxes.pop(), np.full(allowance.shape, np.inf)
        wide = _with_jumps(jumps, sizes, box, checkpoint)
        for breach, given_up in breaches(jumps.continuous, limits, sizes, wide, checkpoint):
            exact = solve_corner(point, counts, breach.share[:options])
            # At an edge a load may have no solution on either side. It then sits between them.
            if exact.breaks(limits) and (exact.voltage is not None or breach.voltage is None):
                return _worsened(point, counts, exact)
            lost = np.minimum(lost, given_up)
        if np.isfinite(lost).any():
            if not (width := (box.high - box.low) * sizes).any():
                break
            boxes += replace(box, allowance=lost).halves(int(width.argmax()))
    raise UndecidedError


def _worsened(point: OperatingPoint, counts: Integers, corner: Corner) -> Corner:
    """From a breach between corners, the worst occupancy nearby, by a compass search."""

    def rank(at: Corner) -> float:
        return -np.inf if at.voltage is None else severity(point.limits, at)

    stations = np.eye(len(counts))[(corner.share % 1 > 0) & (corner.voltage is not None)]
    for step in 0.5 ** np.arange(2, 8):
        for station in stations:
            moved = (np.clip(corner.share + sign * step * station, 0, 1) for sign in (1, -1))
            corner = max(corner, *(solve_corner(point, counts, at) for at in moved), key=rank)
    return corner


def between_corners(point: OperatingPoint, counts: Integers, seconds: float) -> Iterator[Corner]:
    """An occupancy that breaks a limit by however little, if one is found in time."""
    with suppress(UndecidedError):
        if corner := counterexample(point, counts, deadline(seconds), strictly=True):
            yield corner


def _with_jumps(
    jumps: Jumps, sizes: Floats, box: OccupancyBox, checkpoint: Callable[[], None]
) -> OccupancyBox:
    """`box` with each jump free if its edge is in reach, and on if it is surely crossed."""
    point, first = jumps.continuous, len(sizes) - len(jumps)
    box = replace(box, low=box.low.copy(), high=box.high.copy())
    low, high = box.low[first:], box.high[first:]
    while not high.all():
        edges = jumps.edges(high == 0, EDGE_TOLERANCE_PU)
        allowance = np.where(np.isfinite(edges.offsets), EDGE_TOLERANCE_PU, np.inf)
        reached = np.zeros(len(jumps), dtype=bool)
        for breach, _ in breaches(
            point, edges, sizes, replace(box, allowance=allowance), checkpoint
        ):
            if breach.voltage is None:
                high[:] = 1
                return box
            readings = edges.quantities.read(breach.voltage)[jumps.quantity]
            reached |= (jumps.past_edge(readings) > -EDGE_TOLERANCE_PU) & (high == 0)
            if reached.any():
                break
        if not reached.any():
            break
        high[reached] = 1
    centre = solve_corner(point, sizes, (box.low + box.high) / 2) if high.any() else None
    if centre and centre.voltage is not None:
        linear = Linearisation(point, centre.share * sizes, centre.voltage)
        found = Enclosure(linear, (box.high - box.low) * sizes / 2)
        if found.error is not None:
            least, most, _ = (each[jumps.port] for each in found.port_range)
            low[(jumps.past_edge(np.where(jumps.side == UPPER, least, most)) > 0) & (high > 0)] = 1
    return box
