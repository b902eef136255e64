"""How far the existing loads can move each port's voltage in each direction."""

import numpy as np
from scipy import sparse

from grideco.compiler.arrays import Floats, Sparse
from grideco.compiler.network.load_model_bounds import PortModels
from grideco.compiler.passes.project import ProjectedPoint
from grideco.runtime.cuts.sectors import Sectors, sector_support

SAMPLES = 33  # of each port's load model between its limits
SIDES = 24  # of each polygon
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
        bounds = PortModels(network, lower).within(lower, upper)
        slack = bounds.lipschitz * (upper - lower) / (2 * SAMPLES - 2) + bounds.jump
        slack += ~is_steady * (np.abs(drawn).max(axis=0) + np.abs(base))
        self._slack = point.impedances.ports @ slack
        self._angles = np.array([np.angle(ratio).min(axis=0), np.angle(ratio).max(axis=0)])
        self._sizes = np.array([np.abs(ratio).min(axis=0), np.abs(ratio).max(axis=0)])

        phase = voltage / np.abs(voltage)
        left, right = point.impedances.sweeps
        self._gathering = _PolygonMap(right * (base * is_steady * phase))
        self._spreading = _PolygonMap((left * -np.conj(phase)).T)

    def reach(self, known: Sectors, count: int) -> Floats:
        """(count, ports): upper bounds on ΔU in that many directions from -π, each in its port's
        own frame. `count` divides SIDES.
        """
        angles = self._angles + np.array([known.behind, known.ahead])
        turns = np.exp(-1j * _STEP * np.arange(SIDES))[:, None]
        changes = sector_support(turns, angles, self._sizes) - turns.real
        reach = self._spreading(self._gathering(changes.T))
        return np.asarray(np.roll(reach.T, SIDES // 2, axis=0)[:: SIDES // count] + self._slack)


class _PolygonMap:
    """A complex matrix that acts on polygons, each given by its reach along every side's normal.

    Along the normal n, a·x reaches as far as x does along conj(a)·n. That is a sum of two
    neighbouring normals with positive weights, and so is its bound.
    """

    def __init__(self, matrix: Sparse) -> None:
        entries = sparse.coo_array(matrix)
        side, past = np.divmod(-np.angle(entries.data), _STEP)
        weights = np.abs(entries.data) * np.sin([_STEP - past, past]) / np.sin(_STEP)
        turns = (side.astype(np.int64) + np.array([[0], [1]])) % SIDES
        # One row for each pair of a row and a turn that occurs, and then what adds those up.
        pairs, pair = np.unique(entries.row * np.int64(SIDES) + turns, return_inverse=True)
        at = pair.ravel(), np.tile(entries.col, 2)
        self._parts = sparse.csr_array((weights.ravel(), at), shape=(len(pairs), matrix.shape[1]))
        self._turned = (pairs[:, None] + np.arange(SIDES)) % SIDES
        self._turned += SIDES * np.arange(len(pairs))[:, None]
        at = pairs // SIDES, np.arange(len(pairs))
        self._sums = sparse.csr_array((np.ones(len(pairs)), at), (matrix.shape[0], len(pairs)))

    def __call__(self, polygons: Floats) -> Floats:
        """From (columns, SIDES) to (rows, SIDES)."""
        return np.asarray(self._sums @ (self._parts @ polygons).take(self._turned))
