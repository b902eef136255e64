"""A linear estimate of every limit near one plan, for heuristics. It proves nothing."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from grideco.compiler.arrays import Complexes, Flags, Floats, Integers
from grideco.compiler.model.decisions.assets import Market
from grideco.compiler.model.limits.conditional import (
    PricedLimits,
    Relief,
    gains,
    no_relief,
    worst_of_each_asset,
)
from grideco.compiler.model.problem import (
    AHEAD,
    LIMIT_TOLERANCE,
    LOWER,
    UPPER,
    Limits,
    OperatingPoint,
    Problem,
)
from grideco.compiler.network.monitored import Quantity
from grideco.runtime.checks.occupancy.corners import midpoint
from grideco.runtime.checks.occupancy.jumps import Jumps
from grideco.runtime.checks.occupancy.linear import Linearisation
from grideco.runtime.checks.occupancy.patterns import GridCheck

MOST_DROP = 0.1  # pu
FAR = 1e3  # the room of a limit that is waived
STEADY_PU = 0.015  # the ports' mean move, up to which the base case's factors will do


class _Rows(NamedTuple):
    """Some limits of one snapshot, with signed slopes: a station that helps may be empty."""

    side: Integers
    quantity: Integers
    rise: Floats
    priced: Integers  # the last rows are these of the point's `priced` limits


@dataclass(frozen=True, eq=False)
class Estimate:
    """One row for each limit that matters, at its worst occupancy."""

    excess: Floats
    slopes: Floats  # (rows, options): the rise in excess for one more charger
    relief: Relief
    by_snapshot: tuple[_Rows, ...]

    def excess_given(self, market: Market | None, choices: Integers | None) -> Floats:
        """For a plan that does that with each asset."""
        if market is None or choices is None or not len(choices):
            return self.excess
        chosen = choices[self.relief["asset"], None]
        gain = np.take_along_axis(gains(market, self.relief), chosen, axis=1)[:, 0]
        return np.asarray(self.excess - np.minimum(gain, FAR))


def quantities_of_rows(problem: Problem) -> list[Quantity]:
    """The monitored quantity of each row, in an estimate `of_all` limits."""
    return [
        point.limits.quantities.labels[quantity]
        for point in problem.points
        for quantity in np.nonzero(np.isfinite(point.limits.offsets))[1].tolist()
    ]


def estimate_at(
    grid: GridCheck,
    counts: Integers,
    earlier: Estimate | None = None,
    *,
    options: Flags | bool = True,
    most: Integers | int = 0,
    of_all: bool = False,
) -> Estimate:
    """Of each family's worst limit, or `of_all` limits. Raises PowerFlowError.

    Keeps the slopes of `earlier`, if they cover the limit that is most broken. Only `options`
    get slopes. A shut one gets those of its `most` chargers, which draw more current as they lower
    their own voltage. `of_all` limits are those of this plan with nothing replaced.
    """
    is_any, excesses, slopes_of, by_snapshot = grid.problem.any_occupancy, [], [], []
    reliefs = []
    for snapshot, point in enumerate(grid.smooth_points):
        limits, priced = point.limits_for(grid.choices(counts) if of_all else None), point.priced
        loads = np.unique([share * counts for at, share in grid.patterns if at == snapshot], axis=0)
        voltages = [point.power_flow(loads[at]) for at in point.in_batches([*loads])]
        if is_any:
            loads, voltages = np.vstack([loads, 0 * counts]), [*voltages, point.voltage]
        phasors = np.array([limits.quantities.rows @ voltage for voltage in voltages])
        by_pattern = limits.excesses(phasors)
        excess = by_pattern.max(axis=0)
        rows = earlier.by_snapshot[snapshot] if earlier else None
        if rows is None or excess[rows.side, rows.quantity].max() <= LIMIT_TOLERANCE < excess.max():
            is_wanted = options | (counts > 0)
            seen = point.under(is_wanted) if point.has_many_options else point
            side, quantity = (
                np.nonzero(np.isfinite(limits.offsets))
                if of_all
                else seen.quantity_families.worst(excess, grid.problem.siting.maximum)
            )
            own = np.zeros(0, dtype=np.int64)
            if priced and not of_all:
                # All the currents, since which phase will bind is not known.
                worst = worst_of_each_asset(priced.relief, _priced_excess(priced, phasors), -np.inf)
                own = np.union1d(worst, np.flatnonzero(~priced.is_lower))
                side = np.append(side, np.where(priced.is_lower[own], LOWER, UPPER))
                quantity = np.append(quantity, priced.quantity[own])
            wanted, rise = np.flatnonzero(is_wanted), np.zeros((len(quantity), len(counts)))
            slopes = _slopes(point, counts, is_any, voltages, quantity, wanted)
            if np.any(most):
                slopes *= (1 + np.clip(point.own_drop * most * (counts == 0), 0, MOST_DROP))[wanted]
            phasor = phasors[by_pattern[:, side, quantity].argmax(axis=0), quantity]
            rise[:, wanted] = _rises(limits, side, quantity, phasor, slopes)
            rows = _Rows(side, quantity, rise, own)
        excess, first = excess[rows.side, rows.quantity], len(rows.side) - len(rows.priced)
        reliefs.append(no_relief(first))
        if priced:
            excess[first:] = _priced_excess(priced, phasors)[rows.priced]
            reliefs.append(priced.relief[rows.priced])
        if is_any:  # the limit's own worst corner may not be a pattern yet
            stations = np.flatnonzero(counts)
            worst = by_pattern[:, rows.side, rows.quantity].argmax(axis=0)
            rise, drawn = rows.rise[:, stations], loads[:, stations][worst]
            excess += np.maximum(rise, 0) @ counts[stations] - (rise * drawn).sum(axis=1)
        excesses.append(excess)
        by_snapshot.append(rows)
        slopes_of.append(np.maximum(rows.rise, 0) if is_any else rows.rise)
    if grid.failures and not of_all:
        excess, slopes_of_failures = grid.failures.estimate(counts)
        excesses.append(excess)
        slopes_of.append(slopes_of_failures)
        reliefs.append(no_relief(len(excess)))
    excess, relief = np.concatenate(excesses), np.concatenate(reliefs)
    return Estimate(excess, np.vstack(slopes_of), relief, tuple(by_snapshot))


def _priced_excess(priced: PricedLimits, phasors: Complexes) -> Floats:
    """The most over the patterns."""
    return np.asarray(priced.excess(np.abs(phasors[:, priced.quantity])).max(axis=0))


def _slopes(
    point: OperatingPoint,
    counts: Integers,
    is_any: bool,
    voltages: list[Complexes],
    quantities: Integers,
    options: Integers,
) -> Complexes:
    """With every station full, or under any occupancy half full."""
    base, rows = point.impedances.base, point.limits.quantities.rows[quantities]
    power, at = point.charger_power[:, options], point.network.incidence @ np.transpose(voltages)
    change = at / base.port_voltage[:, None] - 1
    if np.abs(change).mean(axis=0).max() < STEADY_PU:
        # The loads react as in the base case. A charger's own voltage still sets its current.
        middle = 1 + change.mean(axis=1) if is_any else 1 + change[:, 0]
        return base.response(power / middle[:, None], rows)
    if is_any:
        return midpoint(Jumps.of(point), counts).jacobian.response(power, rows)
    return Linearisation(point, counts, voltages[0]).jacobian.response(power, rows)


def _rises(
    limits: Limits, side: Integers, quantity: Integers, phasor: Complexes, slopes: Complexes
) -> Floats:
    """A magnitude takes the secant of one charger, as a small phasor has no steady direction."""
    rise = np.abs(phasor[:, None] + slopes) - np.abs(phasor)[:, None]
    rise[side != UPPER] *= -1
    turns = side >= AHEAD
    normal = limits.normals(side[turns], quantity[turns], phasor[turns])
    rise[turns] = (np.conj(normal)[:, None] * slopes[turns]).real
    return np.asarray(rise)
