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
LARGE_SHARE, MOST_PAIRS = 0.5, 400  # of a rating, that a neighbour could draw; and such pairs
BLOCK = 32  # ports at a time, for the sake of memory


class Caps:
    """Bounds the chargers' power at those `ports`, or at all. All quantities are per unit."""

    def __init__(self, point: ProjectedPoint, ports: Integers | None = None) -> None:
        self._point = point
        network, limits = point.network, point.limits
        port = point.charger_entries[0]
        self._entries = np.flatnonzero(np.isin(port, port if ports is None else ports))
        self._port = port = port[self._entries]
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
        _, power, by_option = self._point.charger_entries
        port, power, by_option = self._port, power[self._entries], by_option[self._entries]
        lower, upper = self._point.port_lower[port], self._point.port_upper[port]
        size = np.abs(power) + 1e-30

        # |own|·|I| ≤ rating + |the rest|, and the chargers draw |S| ≤ |I|·upper.
        own, rest = self._split(region, *self._by_rating, self._in_step(region.box.most))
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

    def _in_step(self, most: Integers) -> tuple[Integers, Integers]:
        """Pairs of an entry and a port whose chargers can only add to that entry's current in its
        rated element, as two sites behind one transformer do.

        Those currents are less than 90° apart. The angle θ between the two ports' voltages, each
        seen from its base case, is bounded by 2·√(lower·lower)·sin(θ/2) ≤ |their difference|.
        """
        point, port, (transfer, _) = self._point, self._port, self._by_rating
        drawn = abs(point.charger_power) @ most / point.port_lower
        _, first = np.unique(port, return_index=True)
        share = np.abs(transfer[:, port[first]]) * drawn[port[first]] / self._rating[:, None]
        share[port[:, None] == port[first]] = 0
        largest = np.argsort(-share, axis=None)[: min(np.sum(share > LARGE_SHARE), MOST_PAIRS)]
        own, other = largest // len(first), first[largest % len(first)]

        frame = np.exp(-1j * np.angle(point.network.incidence[port] @ point.voltage))
        drops, unloaded = self._by_voltage
        drops = drops[own] * frame[own, None] - drops[other] * frame[other, None]
        apart = np.abs((unloaded * frame)[own] - (unloaded * frame)[other])
        apart += np.abs(drops) @ (point.most_load_current + drawn)
        lower = np.sqrt(point.port_lower[port[own]] * point.port_lower[port[other]])
        angle = 2 * np.arcsin(np.minimum(OUTWARD * apart / (2 * lower), 1))
        turn = (
            transfer[own, port[other]]
            / frame[other]
            * np.conj(transfer[own, port[own]] / frame[own])
        )
        lagging = np.angle(point.charger_entries[1])
        angle += np.abs(np.angle(turn)) + (np.ptp(lagging) if len(lagging) else 0)
        return own[angle < np.pi / 2], port[other[angle < np.pi / 2]]

    def _split(
        self,
        region: Region,
        transfer: Complexes,
        unloaded: Complexes,
        left_out: tuple[Integers, Integers] | None = None,
    ) -> tuple[Complexes, Floats]:
        """Each row's H at its own port, and a bound on all else in it but that port's chargers and
        those of the pairs that are `left_out`.
        """
        point, entries = self._point, np.arange(len(self._port))
        size: Floats = np.abs(transfer)
        rest = np.abs(unloaded) + size @ point.most_load_current
        size[entries, self._port] = size[left_out or (entries, self._port)] = 0
        slopes = (size / point.port_lower) @ abs(point.charger_power)
        rest += bound_steps(region, slopes, np.zeros(slopes.shape[1], dtype=np.int64), SOLVES)
        return transfer[entries, self._port], rest
