"""The first sectors, derived from the limits alone with no assumption on the angles."""

import numpy as np
from scipy import sparse

from grideco.compiler.arrays import Floats
from grideco.compiler.model.problem import LIMIT_TOLERANCE
from grideco.compiler.network.impedance import transfer
from grideco.compiler.network.load_model_bounds import ROUNDING_PU, PortModels, enclose
from grideco.compiler.network.responses import PortResponse
from grideco.compiler.passes.project import ProjectedPoint
from grideco.runtime.cuts.load_drop import LoadDropBound
from grideco.runtime.cuts.ranges import bound_all
from grideco.runtime.cuts.region import Region
from grideco.runtime.cuts.sectors import Sectors, sector_support

SOLVES = 12
DIRECTIONS = np.linspace(-np.pi, np.pi, 12, endpoint=False)


def allowed_sectors(point: ProjectedPoint) -> Sectors:
    """All that the limits themselves say of the port voltages."""
    lower, angle = point.port_lower, point.limits.angle
    turn = np.full(len(lower), np.pi) if angle is None else angle + 10 * LIMIT_TOLERANCE / lower
    turn = np.minimum(turn, np.pi)
    return Sectors(point.network.incidence @ point.voltage, lower, point.port_upper, -turn, turn)


class InitialSectors:
    """Sectors around the base case, where ΔU = -Z·ΔI. All quantities are per unit."""

    def __init__(self, point: ProjectedPoint) -> None:
        self._point = point
        network = point.network
        self._voltage = network.incidence @ point.voltage
        frame, self._families = np.exp(-1j * np.angle(self._voltage)), point.port_families
        port, power, _ = point.charger_entries
        # What one charger does to each port, in that port's frame, at 1 pu and its base angle.
        if point.has_many_options:
            unloaded = network.core.loaded(0 * frame, 0 * frame, is_kept=False)
            currents = sparse.csr_array(point.entry_power * frame[:, None]).conj()
            found = point.split_response(unloaded, self._voltage).to(currents, self._families)
        else:
            drop = transfer(network, network.incidence, port) * np.conj(power * frame[port])
            found = PortResponse.of(-frame[:, None] * drop, self._families)
        # Apart from `_local`, it lies within `_spread` of `_push` in each family of ports.
        (real, imaginary), half = np.split(found.middle, 2), np.split(found.half, 2)
        self._push, self._spread = real + 1j * imaginary, np.hypot(*half)
        self._local = found.local
        self._loads: LoadDropBound | None = None

    def by_discs(self, region: Region) -> Sectors:
        """Sectors from a bound on each |ΔU|. Quick, and enough unless the loads are heavy."""
        point = self._point
        port = point.charger_entries[0]
        lower, upper = point.port_lower, point.port_upper
        [pushed] = self._reach(region, [(np.abs(self._push) + self._spread) / lower[port]], SOLVES)
        models = PortModels(point.network, np.abs(self._voltage))
        radius = enclose(point.impedances.ports, models, lower, upper, np.maximum(pushed, 0))
        return allowed_sectors(point).within(np.tile(radius, (4, 1)))

    def by_directions(self, region: Region, known: Sectors) -> Sectors:
        """Narrower sectors, from how far U can reach in each direction while every current stays
        in the sector that `known` allows it.
        """
        point = self._point
        known = known.around(self._voltage)
        if self._loads is None:
            self._loads = LoadDropBound(point)
        port = point.charger_entries[0]
        angles = np.array([known.behind, known.ahead])[:, port]
        sizes = 1 / np.array([known.high, known.low])[:, port]
        turns = np.exp(-1j * DIRECTIONS)
        spread = self._spread * sizes[1]
        pushes = [sector_support(self._push * turn, angles, sizes) + spread for turn in turns]
        reach = self._reach(region, pushes, 2 * SOLVES)
        reach += self._loads.reach(known, len(DIRECTIONS)) + ROUNDING_PU
        sectors = _outside_arcs(known, reach + turns.real[:, None] * known.magnitude)
        return sectors.within(np.roll(reach[:: len(turns) // 4], 2, axis=0))

    def _reach(self, region: Region, pushes: list[Floats], solves: int) -> Floats:
        """(pushes, ports): bounds over the region, given each as (families, entries)."""
        slopes = np.vstack(pushes) @ self._point.charger_entries[2]
        weights = np.tile(self._families.counts, len(pushes))
        bounds = bound_all(region, slopes, np.zeros(len(slopes)), solves, weights)
        bounds = bounds.reshape(len(pushes), -1)[:, self._families.family]
        if self._local is not None:
            port, _, by_option = self._point.charger_entries
            most = by_option @ region.box.most / self._point.port_lower[port]
            bounds += np.hypot(*np.split(abs(self._local) @ most, 2))
        return bounds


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
