"""Bounds on every voltage and current in many hours at once, each over all occupancies of a plan.

Each hour is solved exactly at the centre of its box. From there its ports' currents change by

    ΔI = J̄·ΔU + conj(ΔS / U) + any jumps,

where J̄ is the mean of that hour's derivative on the way. One typical hour lends its derivative J
and its slopes to all, and what J̄ and U have beyond that hour's is the remainder of an `Enclosure`.
All quantities are per unit.
"""

from dataclasses import dataclass, replace

import numpy as np

from grideco.compiler.arrays import Complexes, Flags, Floats, Integers
from grideco.compiler.model.operating_points.hours import HourBlock
from grideco.compiler.network.loads import scale_parts
from grideco.compiler.network.powerflow import solve_power_flows
from grideco.runtime.checks.occupancy.enclosure import LOWEST_SHARE, Enclosure
from grideco.runtime.checks.occupancy.linear import Linearisation

ROUNDING = 2e-7  # of a reading and its limit; the hours' power flows are a hundred times closer
WAYPOINTS = (0.25, 0.5, 0.75, 1.0)


@dataclass(frozen=True, eq=False)
class Readings:
    """(quantities, hours): low ≤ |phasor| ≤ high, within `turn` radians of the base case."""

    low: Floats
    high: Floats
    turn: Floats | None  # None unless angles are limited

    @classmethod
    def exact(cls, phasors: Complexes, base: Complexes, *, has_angles: bool) -> "Readings":
        size = np.abs(phasors)
        return cls(size, size, np.abs(np.angle(phasors * np.conj(base))) if has_angles else None)

    def widened(self, error: Floats | float) -> "Readings":
        """For phasors that may be that far from any of these."""
        low = self.low - error
        if self.turn is None:
            return Readings(low, self.high + error, None)
        more = np.arcsin(np.minimum(error / np.maximum(self.low, 1e-12), 1))
        return Readings(low, self.high + error, self.turn + np.where(low > 0, more, np.pi))

    def hull(self) -> "Readings":
        """One column that holds them all."""
        turn = None if self.turn is None else self.turn.max(axis=1, keepdims=True)
        return Readings(self.low.min(axis=1)[:, None], self.high.max(axis=1)[:, None], turn)


@dataclass(frozen=True, eq=False)
class HourBounds:
    """The true readings lie within `error` of these, in the hours where it `is_valid`."""

    readings: Readings
    error: Floats | float  # (quantities, 1)
    is_valid: Flags
    collapses: Flags  # the hours that have no solution, and so no readings


def estimate(block: HourBlock, counts: Integers, *, is_any: bool) -> HourBounds:
    """Bound a block's hours, at any occupancy or else when full. Its first hour is typical."""
    unit, point, base = block.setting.draws.unit, block.setting.point, block.base
    network, has_angles = point.network, point.limits.angle is not None
    drawn = block.share / (2 if is_any else 1)
    counts = point.drawing(counts)
    added: Complexes = point.charger_power @ (counts[:, None] * drawn)
    total = counts @ drawn
    before = network.incidence @ block.voltage
    first = solve_power_flows(network, unit, block.powers[:, :1], added[:, :1], before[:, :1])
    shift = np.nan_to_num(network.incidence @ first - before[:, :1]) * total / (total[0] or 1)
    voltage = solve_power_flows(network, unit, block.powers, added, before + shift)
    collapses = np.isnan(voltage[0])
    voltage[:, collapses] = block.voltage[:, collapses]
    phasors, after = point.limits.quantities.rows @ voltage, network.incidence @ voltage
    if not is_any or not total.any():
        # Past the edge of a jump there may be another solution, which only a snapshot weighs.
        load, piece = np.nonzero(unit.jumps)
        sides = (
            np.abs(at[unit.port[load]]) > unit.edges[load, piece, None] for at in (before, after)
        )
        is_valid = np.equal(*sides).all(axis=0) & ~collapses
        exact = Readings.exact(phasors, base, has_angles=has_angles)
        return HourBounds(exact, ROUNDING, is_valid, collapses)
    if collapses.any():
        exact = Readings.exact(phasors, base, has_angles=has_angles)
        return HourBounds(exact, 0.0, np.zeros_like(collapses), collapses)

    typical = replace(block.point(0), charger_power=point.charger_power)
    linear = Linearisation(typical, drawn[:, 0] * counts, voltage[:, 0].copy())
    found = _Hours(linear, block, after, counts)
    share = block.share[found.stations] / block.share[found.stations].max(axis=1, keepdims=True)
    frame = np.exp(-1j * np.angle(linear.phasor))[:, None]
    steps, seen = frame * found.generators, frame * phasors
    along, across = (np.abs(part) @ share for part in (steps.real, steps.imag))
    # In the typical hour's frame, each phasor keeps to a rectangle.
    low, far = seen.real - along, np.abs(seen.real) + along
    high, turn = np.sqrt(far**2 + (np.abs(seen.imag) + across) ** 2), None
    if has_angles:
        ends = ((seen.imag + sign * across, near) for sign in (1, -1) for near in (low, far))
        turns = np.abs([np.arctan2(*end) - np.angle(frame * base) for end in ends])
        turn = np.where(low > 0, turns.max(axis=0), np.pi)
    readings = Readings(low, high, turn)
    if found.error is None:
        return HourBounds(readings, 0.0, np.zeros_like(collapses), collapses)
    error = found.mean_error()[:, None] + ROUNDING
    # The solution that is enclosed must be the one that the base case moves to.
    ports = point.limits.port_quantity
    empty = phasors[ports] - found.generators[ports] @ share
    is_valid = (np.abs(empty - base[ports]) <= error[ports]).all(axis=0)
    return HourBounds(readings, error, is_valid, collapses)


class _Hours(Enclosure):
    """Each hour's voltages and currents lie within `error` of its own phasors + generators·t·share,
    for |t| ≤ 1, where each option's largest share counts as 1. `centres` are the hours' port
    voltages.
    """

    def __init__(
        self, linear: Linearisation, block: HourBlock, centres: Complexes, counts: Integers
    ) -> None:
        self._unit = unit = block.setting.draws.unit
        self._sum, typical = linear.point.network.load_ports, centres[:, :1]
        apart = (centres - typical) * np.exp(-1j * np.angle(typical))
        self._offset, self._offset_radial = np.abs(apart).max(axis=1), abs(apart.real).max(axis=1)
        swing = np.abs(block.share - block.share[:, :1]).max(axis=1) / 2
        self._swing = abs(linear.point.charger_power) @ (swing * counts)
        # A term c·v^k of a load model has |α| + |β| = |c|·max(1, |k - 1|)·v^(k - 2).
        change = _largest_parts(block.powers - block.powers[:, :1])[:, None, None]
        steepness = np.maximum(abs(unit.exponents - 1), 1)[:, None]
        self._drift = np.abs(scale_parts(unit.coefficients, change)) * steepness
        load, piece = np.nonzero(unit.jumps)
        edges, self._jump_port = unit.edges[load, piece], unit.port[load]
        largest = scale_parts(unit.jumps[load, piece], _largest_parts(block.powers[load]))
        self._jump = np.abs(largest) / edges
        self._to_edge = unit.to_jumps(np.abs(centres)).min(axis=1)
        super().__init__(linear, block.share.max(axis=1) * counts / 2)

    def mean_error(self) -> Floats:
        """A closer `error`: on most of the way from the centre, J has not changed that much."""
        current = self._reaction * self.port_error + self._spread(self.port_error, WAYPOINTS)
        return np.asarray(self._quantities @ current)

    def _range(self, error: Floats, way: float = 1.0) -> tuple[Floats, Floats, Floats]:
        """A convex set that holds that share of the way from each centre, in every hour."""
        magnitude = self._models.magnitude
        radial = self._offset_radial + way * self._radial
        across = self._offset + way * self._across
        radius = self._offset + way * (np.hypot(self._radial, self._across) + error)
        high = np.hypot(magnitude + radial, across) + way * error
        return magnitude - radial - way * error, high, radius

    def _spread(self, error: Floats, waypoints: tuple[float, ...] = (1.0,)) -> Floats:
        """Bounds |(J̄ - J)·ΔU| + |ΔS|·|1/U - 1/Uᵗ| + the jumps in reach, where Uᵗ is typical."""
        low, high, radius = self._range(error)
        a, step = self._models.magnitude, np.hypot(self._radial, self._across) + error
        if np.any(low < LOWEST_SHARE * a):
            return np.full(len(a), np.inf)
        changes = (
            self._models.linear_change(*self._range(error, way), self._swing) for way in waypoints
        )
        change = sum(changes) / len(waypoints) + self._other_powers(low, high)
        reach = self._radial + error + step * (2 * self._offset + step) / low
        is_near = self._to_edge <= reach[self._jump_port]
        jumps = np.bincount(self._jump_port, self._jump * is_near, len(a))
        return np.asarray(change * step + self._power.sum(axis=1) * radius / (a * low) + jumps)

    def _other_powers(self, low: Floats, high: Floats) -> Floats:
        """Bounds what the hours' own loads add to |α| + |β| at each port."""
        unit = self._unit
        low, high = low[unit.port, None], high[unit.port, None]
        sizes = np.maximum(low ** (unit.exponents - 2), high ** (unit.exponents - 2))
        edges = np.pad(unit.edges, ((0, 0), (1, 1)), constant_values=(0, np.inf))
        is_met = (edges[:, :-1] <= high) & (edges[:, 1:] >= low)
        by_piece = (self._drift * sizes[:, None]).sum(axis=2) * is_met
        return np.asarray(self._sum @ by_piece.max(axis=1))


def _largest_parts(powers: Complexes) -> Complexes:
    return np.asarray(np.abs(powers.real).max(axis=1) + 1j * np.abs(powers.imag).max(axis=1))
