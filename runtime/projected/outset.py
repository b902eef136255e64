"""The first sectors, derived from the voltage limits alone with no assumption on the angles."""

import numpy as np

from grideco.compiler.arrays import Complexes, Floats
from grideco.compiler.network.enclosure import ROUNDING_PU, enclose
from grideco.compiler.network.impedance import neighbourhoods, voltage_drop
from grideco.compiler.network.law_bounds import PortLaws
from grideco.compiler.passes.project import ProjectedPoint
from grideco.runtime.projected.ranges import bound_steps
from grideco.runtime.projected.region import Region
from grideco.runtime.projected.sectors import Sectors, sector_support

SOLVES = 12
DIRECTIONS = np.linspace(-np.pi, np.pi, 12, endpoint=False)
SAMPLES = 33  # of each port's law between its limits


class Outset:
    """Sectors around the base case, where ΔU = -Z·ΔI. All quantities are per unit."""

    def __init__(self, point: ProjectedPoint) -> None:
        self._point = point
        network = point.network
        self._voltage = network.incidence @ point.voltage
        self._frame = np.exp(-1j * np.angle(self._voltage))[:, None]
        port, power, _ = point.charger_entries
        drop = network.incidence @ voltage_drop(network, port)
        # What one charger does to each port, in that port's frame, at 1 pu and its base angle.
        self._push = -self._frame * drop * np.conj(power * self._frame[port, 0])
        self._loads: _LoadPull | None = None

    def by_discs(self, region: Region) -> Sectors:
        """Quick, and enough unless the feeder is heavily loaded."""
        point = self._point
        port, _, by_option = point.charger_entries
        lower, upper = point.port_lower, point.port_upper
        slopes = (np.abs(self._push) / lower[port]) @ by_option
        pushed = bound_steps(region, slopes, np.zeros(slopes.shape[1], dtype=np.int64), SOLVES)
        laws = PortLaws(point.network, np.abs(self._voltage), np.zeros(len(lower), complex))
        radius = enclose(point.impedance, laws, lower, upper, np.maximum(pushed, 0))
        half_turn = np.full(len(lower), np.pi)
        return Sectors(self._voltage, lower, upper, -half_turn, half_turn).within(
            np.tile(radius, (4, 1))
        )

    def by_directions(self, region: Region, known: Sectors) -> Sectors:
        """Narrower sectors, from how far U can reach in each direction while every current stays
        in the sector that `known` allows it.
        """
        point = self._point
        known = known.around(self._voltage)
        if self._loads is None:
            self._loads = _LoadPull(point, self._voltage)
        port, _, by_option = point.charger_entries
        angles = np.array([known.behind, known.ahead])[:, port]
        sizes = 1 / np.array([known.high, known.low])[:, port]
        turns = np.exp(-1j * DIRECTIONS)
        slopes = np.vstack([sector_support(self._push * t, angles, sizes) @ by_option for t in turns])
        nothing = np.zeros(slopes.shape[1], dtype=np.int64)
        reach = bound_steps(region, slopes, nothing, 2 * SOLVES).reshape(len(turns), -1)
        reach += self._loads.reach(known, turns) + ROUNDING_PU
        sectors = _outside_arcs(known, reach + turns.real[:, None] * known.magnitude)
        return sectors.within(np.roll(reach[:: len(turns) // 4], 2, axis=0))


class _LoadPull:
    """Bounds what the existing loads' change of current does to each port.

    A port draws I = I₀·ρ·e^{jφ} + d, where I₀ is its base current, (ρ, φ) lies in a sector, and
    |d| is at most `slack`. Over one neighbourhood of ports, the terms -Z·I₀ nearly share a
    direction: they are their parts along it, which add up to `aligned`, plus at most `stray`.
    """

    def __init__(self, point: ProjectedPoint, voltage: Complexes) -> None:
        network, lower, upper = point.network, point.port_lower, point.port_upper
        samples = np.linspace(lower, upper, SAMPLES)
        drawn = np.array([np.conj(network.port_power(at)) / at for at in samples])
        base = np.conj(network.port_power(np.abs(voltage))) / np.abs(voltage)
        is_steady = np.abs(drawn - base).max(axis=0) < np.abs(base) / 2
        ratio = np.where(is_steady, drawn / np.where(is_steady, base, 1), 1)
        law = PortLaws(network, lower, np.zeros(len(lower), complex)).within(lower, upper)
        slack = law.lipschitz * (upper - lower) / (2 * SAMPLES - 2) + law.jump
        slack += ~is_steady * (np.abs(drawn).max(axis=0) + np.abs(base))
        self._slack = point.impedance @ slack
        self._groups = neighbourhoods(network, point.voltage)
        self._angles = np.array([np.angle(ratio).min(axis=0), np.angle(ratio).max(axis=0)])
        self._sizes = self._hull(np.array([np.abs(ratio).min(axis=0), np.abs(ratio).max(axis=0)]))

        phase = voltage / np.abs(voltage)
        current = base * is_steady * phase
        self._aligned = np.zeros((len(lower), len(self._groups)), dtype=complex)
        self._stray = np.zeros(self._aligned.shape)
        for index, members in enumerate(self._groups):
            terms = (network.incidence @ voltage_drop(network, members)) * current[members]
            terms *= -np.conj(phase)[:, None]
            direction = np.exp(1j * np.angle(terms.sum(axis=1)))
            terms *= np.conj(direction)[:, None]
            along = np.maximum(terms.real, 0)
            self._aligned[:, index] = along.sum(axis=1) * direction
            self._stray[:, index] = np.abs(terms - along).sum(axis=1)

    def reach(self, known: Sectors, turns: Complexes) -> Floats:
        """(turns, ports): upper bounds on Re(turn·ΔU), in each port's own frame."""
        angles = self._hull(self._angles + np.array([known.behind, known.ahead]))
        widest = np.minimum(np.abs(angles).max(axis=0), np.pi)
        change = np.abs(self._sizes * np.exp(1j * widest) - 1).max(axis=0)
        turned = (self._aligned * turn for turn in turns)
        reach = [(sector_support(t, angles, self._sizes) - t.real).sum(axis=1) for t in turned]
        return np.asarray(np.array(reach) + self._stray @ change + self._slack)

    def _hull(self, ranges: Floats) -> Floats:
        """(2, neighbourhoods): the range that holds those of each neighbourhood's ports."""
        return np.array([(ranges[0, g].min(), ranges[1, g].max()) for g in self._groups]).T


def _outside_arcs(known: Sectors, reach: Floats) -> Sectors:
    """`known` without the angles at which every allowed magnitude would exceed some `reach`."""
    half = np.arccos(np.clip(reach / np.where(reach > 0, known.low, known.high), -1, 1))
    ends = [known.behind, -known.ahead]
    for side, sign in enumerate((1, -1)):
        for shift in (-2 * np.pi, 0):
            for row in np.argsort(sign * DIRECTIONS):
                middle = sign * DIRECTIONS[row] + shift
                is_cut = np.abs(ends[side] - middle) < half[row]
                ends[side] = np.where(is_cut, middle + half[row], ends[side])
    behind, ahead = np.minimum(ends[0], 0), np.maximum(-ends[1], 0)
    return Sectors(known.port_voltage, known.low, known.high, behind, ahead)
