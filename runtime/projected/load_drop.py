"""How far the existing loads can move each port's voltage in each direction."""

import numpy as np
from scipy import sparse

from grideco.compiler.arrays import Floats
from grideco.compiler.network.law_bounds import PortLaws
from grideco.compiler.passes.project import ProjectedPoint
from grideco.runtime.projected.sectors import Sectors, sector_support

SAMPLES = 33  # of each port's law between its limits
SIDES = 24  # of the polygon around each gathered current
_STEP = 2 * np.pi / SIDES


class LoadDropBound:
    """Bounds what the existing loads' change of current does to each port.

    A port draws I = I₀·m + d, where I₀ is its base current, m lies in a sector, and |d| is at most
    `slack`. With Z = Aᵀ·R, one sweep puts a polygon around each entry of R·I₀·(m - 1), and a
    second adds up how far those polygons reach once Aᵀ has turned them.
    """

    def __init__(self, point: ProjectedPoint) -> None:
        voltage = point.network.incidence @ point.voltage
        network, lower, upper = point.network, point.port_lower, point.port_upper
        samples = np.linspace(lower, upper, SAMPLES)
        drawn = np.array([np.conj(network.port_power(at)) / at for at in samples])
        base = np.conj(network.port_power(np.abs(voltage))) / np.abs(voltage)
        is_steady = np.abs(drawn - base).max(axis=0) < np.abs(base) / 2
        ratio = np.where(is_steady, drawn / np.where(is_steady, base, 1), 1)
        law = PortLaws(network, lower, np.zeros(len(lower), complex)).within(lower, upper)
        slack = law.lipschitz * (upper - lower) / (2 * SAMPLES - 2) + law.jump
        slack += ~is_steady * (np.abs(drawn).max(axis=0) + np.abs(base))
        self._slack = point.impedances.ports @ slack
        self._angles = np.array([np.angle(ratio).min(axis=0), np.angle(ratio).max(axis=0)])
        self._sizes = np.array([np.abs(ratio).min(axis=0), np.abs(ratio).max(axis=0)])

        phase = voltage / np.abs(voltage)
        left, right = point.impedances.sweeps
        self._gathering = sparse.coo_array(right * (base * is_steady * phase))
        self._spreading = sparse.coo_array(left * -np.conj(phase))

    def reach(self, known: Sectors, directions: Floats) -> Floats:
        """(directions, ports): upper bounds on ΔU along each angle, in each port's own frame."""
        (pivots, ports), gathering, spreading = (
            self._gathering.shape,
            self._gathering,
            self._spreading,
        )
        angles = (self._angles + np.array([known.behind, known.ahead]))[:, gathering.col]
        sizes = self._sizes[:, gathering.col]
        turned = (gathering.data * np.exp(-1j * _STEP * side) for side in range(SIDES))
        polygon = np.array(
            [
                np.bincount(gathering.row, sector_support(t, angles, sizes) - t.real, pivots)
                for t in turned
            ]
        )
        reach, size = [], np.abs(spreading.data) / np.sin(_STEP)
        for direction in directions:
            # A unit vector is a sum of its two neighbours among the sides, with positive weights.
            side, past = np.divmod(direction - np.angle(spreading.data), _STEP)
            before, after = (polygon[(side.astype(int) + k) % SIDES, spreading.row] for k in (0, 1))
            terms = size * (np.sin(_STEP - past) * before + np.sin(past) * after)
            reach.append(np.bincount(spreading.col, terms, ports))
        return np.asarray(np.array(reach) + self._slack)
