"""A linear estimate of every limit near one plan, for heuristics. It proves nothing."""

from dataclasses import dataclass

import numpy as np

from grideco.compiler.arrays import Complexes, Floats, Integers
from grideco.compiler.network.gauges import Gauge
from grideco.compiler.problem.problem import AHEAD, UPPER, Limits, Problem
from grideco.runtime.occupancy.corners import midpoint
from grideco.runtime.occupancy.jumps import Jumps
from grideco.runtime.occupancy.linear import Linearisation
from grideco.runtime.occupancy.patterns import GridCheck


@dataclass(frozen=True, eq=False)
class Tangents:
    """One row for each limit of each snapshot, at the occupancy that strains it most."""

    excess: Floats
    slopes: Floats  # (rows, options): the rise in excess for one more charger
    by_snapshot: tuple[
        Floats, ...
    ]  # the slopes with their signs; a station that helps may be empty


def gauges_of_rows(problem: Problem) -> list[Gauge]:
    return [
        point.limits.gauges.labels[gauge]
        for point in problem.points
        for gauge in np.nonzero(np.isfinite(point.limits.offsets))[1].tolist()
    ]


def tangents_at(grid: GridCheck, counts: Integers, earlier: Tangents | None = None) -> Tangents:
    """Keeps the slopes of `earlier`, if it is given. Raises PowerFlowError."""
    is_any, excesses, rises = grid.problem.any_occupancy, [], []
    for snapshot, point in enumerate(grid.smooth_points):
        limits, (side, gauge) = point.limits, np.nonzero(np.isfinite(point.limits.offsets))
        loads = np.unique([share * counts for at, share in grid.patterns if at == snapshot], axis=0)
        voltages = [point.power_flow(load) for load in loads]
        if is_any:
            loads, voltages = np.vstack([loads, 0 * counts]), [*voltages, point.voltage]
        phasors = np.array([limits.gauges.rows @ voltage for voltage in voltages])
        by_pattern = limits.excesses(phasors)[:, side, gauge]
        excess, worst = by_pattern.max(axis=0), by_pattern.argmax(axis=0)
        if earlier is not None:
            rise = earlier.by_snapshot[snapshot]
        else:
            linear = (
                midpoint(Jumps.of(point), counts)
                if is_any
                else Linearisation(point, counts, voltages[0])
            )
            slopes = linear.slopes(np.arange(len(counts)))[gauge]
            rise = _rises(limits, side, gauge, phasors[worst, gauge], slopes)
        if is_any:  # the limit's own worst corner may not be a pattern yet
            stations = np.flatnonzero(counts)
            own, drawn = rise[:, stations], loads[:, stations][worst]
            excess += np.maximum(own, 0) @ counts[stations] - (own * drawn).sum(axis=1)
        excesses.append(excess)
        rises.append(rise)
    if earlier is None:
        earlier = Tangents(
            np.zeros(0),
            np.maximum(np.vstack(rises), 0) if is_any else np.vstack(rises),
            tuple(rises),
        )
    return Tangents(np.concatenate(excesses), earlier.slopes, earlier.by_snapshot)


def _rises(
    limits: Limits, side: Integers, gauge: Integers, phasor: Complexes, slopes: Complexes
) -> Floats:
    """A magnitude takes the secant of one charger, as a small phasor has no steady direction."""
    rise = np.abs(phasor[:, None] + slopes) - np.abs(phasor)[:, None]
    rise[side != UPPER] *= -1
    turns = side >= AHEAD
    normal = limits.normals(side[turns], gauge[turns], phasor[turns])
    rise[turns] = (np.conj(normal)[:, None] * slopes[turns]).real
    return np.asarray(rise)
