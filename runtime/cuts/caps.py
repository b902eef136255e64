"""First caps on the counts, from inequalities that hold whatever the voltages' angles are.

Without them an option that could collapse its own voltage leaves the enclosure too wide to shrink.
"""

import numpy as np

from grideco.compiler.arrays import Complexes, Floats, Integers, Sparse
from grideco.compiler.network.impedance import transfer
from grideco.compiler.passes.project import ProjectedPoint
from grideco.runtime.cuts.ranges import bound_steps
from grideco.runtime.cuts.region import Region

OUTWARD = 1 + 1e-6
SOLVES = 6
BLOCK = 32  # ports at a time, for the sake of memory


class Caps:
    """Bounds the power at each port that chargers use. All quantities are per unit."""

    def __init__(self, point: ProjectedPoint) -> None:
        self._point = point
        network, limits = point.network, point.limits
        self._port = port = point.charger_entries[0]
        # Each entry watches its own port's voltage, and the rating that it uses up fastest.
        per_rating = (limits.quantities.kinds != "voltage") / limits.upper
        shares = limits.quantities.rows * per_rating[:, None]
        blocks = np.array_split(port, -(-len(port) // BLOCK) or 1)
        rated = np.concatenate([abs(transfer(network, shares, at)).argmax(axis=0) for at in blocks])
        self._rating = limits.upper[rated]
        self._by_rating = self._transfer(limits.quantities.rows[rated])
        self._by_voltage = self._transfer(network.incidence[port])

    def most(self, region: Region) -> Integers:
        """The most chargers that each option can have in a feasible plan of the region."""
        port, power, by_option = self._point.charger_entries
        lower, upper = self._point.port_lower[port], self._point.port_upper[port]
        size = np.abs(power) + 1e-30

        # |own|·|I| ≤ rating + |the rest|, and the chargers draw |S| ≤ |I|·upper.
        own, rest = self._split(region, *self._by_rating)
        by_rating = (self._rating + rest) * upper / (np.abs(own) * size + 1e-30)

        # |U + own·I| ≤ rest. With t = |own·S| and ψ = arg(own·conj S), the left side's square is
        # v² + 2t·cos ψ + t²/v², which is at least lower² + 2t·cos ψ + t²/upper².
        own, rest = self._split(region, *self._by_voltage)
        cosine = np.cos(np.angle(own * np.conj(power)))
        # Other chargers at the port only add to both terms, unless one of them has cos ψ < 0.
        ends = np.full((2, len(self._point.port_lower)), np.inf)
        np.minimum.at(ends[0], port, cosine)
        np.minimum.at(ends[1], port, -cosine)
        cosine[((ends[0] < 0) & (ends.sum(axis=0) < -1e-12))[port]] = -1
        root = np.sqrt(np.maximum(cosine**2 + (rest**2 - lower**2) / upper**2, 0))
        by_voltage = upper**2 * np.maximum(root - cosine, 0) / (np.abs(own) * size + 1e-30)

        most = region.box.most.copy()
        # fmin, so that a bound which has overflowed to NaN is no cap.
        caps = np.fmin(OUTWARD * np.fmin(by_rating, by_voltage), most.max(initial=0))
        np.minimum.at(most, by_option.indices, caps.astype(np.int64))
        return most

    def _transfer(self, rows: Sparse) -> tuple[Complexes, Complexes]:
        """H and q₀ such that rows·V = q₀ - H·I, for the currents I drawn at the ports."""
        network = self._point.network
        return network.factors.between(network.incidence, rows.T, "T").T, rows @ network.unloaded

    def _split(
        self, region: Region, transfer: Complexes, unloaded: Complexes
    ) -> tuple[Complexes, Floats]:
        """Each row's H at its own port, and a bound on all but that port's chargers in it."""
        point, entries = self._point, np.arange(len(self._port))
        size: Floats = np.abs(transfer)
        rest = np.abs(unloaded) + size @ point.most_load_current
        size[entries, self._port] = 0
        slopes = (size / point.port_lower) @ abs(point.charger_power)
        rest += bound_steps(region, slopes, np.zeros(slopes.shape[1], dtype=np.int64), SOLVES)
        return transfer[entries, self._port], rest
