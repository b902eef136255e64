"""Sets that hold each port's voltage, and what follows from them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from grideco.compiler.arrays import Complexes, Floats


@dataclass(frozen=True, eq=False)
class Sectors:
    """low ≤ |U| ≤ high (pu) and behind ≤ arg(U / Uᶜ) ≤ ahead (radians) at each port.

    Uᶜ is `port_voltage`. Always -π ≤ behind ≤ 0 ≤ ahead ≤ π, and 0 < low ≤ high.
    """

    port_voltage: Complexes
    low: Floats
    high: Floats
    behind: Floats
    ahead: Floats

    @cached_property
    def magnitude(self) -> Floats:
        return np.asarray(np.abs(self.port_voltage))

    @cached_property
    def chord(self) -> Floats:
        """Bounds |e^{jφ} - 1| over the sector's angles φ."""
        return np.asarray(2 * np.sin(np.maximum(self.ahead, -self.behind) / 2))

    @cached_property
    def radius(self) -> Floats:
        """Bounds |U - Uᶜ|, whose square is (v - a)² + v·a·chord², a convex function of v."""
        a = self.magnitude
        corners = [(v - a) ** 2 + v * a * self.chord**2 for v in (self.low, self.high)]
        return np.asarray(np.sqrt(np.maximum(*corners)))

    @property
    def size(self) -> float:
        return float(self.radius.mean())

    @cached_property
    def inverse_box(self) -> tuple[Floats, Floats]:
        """The least and the greatest (Re κ, Im κ), where κ = Uᶜ/U."""
        shrunk, grown = self.magnitude / self.high, self.magnitude / self.low
        cosine = 1 - self.chord**2 / 2
        least = [np.minimum(cosine * shrunk, cosine * grown), -grown * self._sines[1]]
        return np.array(least), np.array([grown, -grown * self._sines[0]])

    @cached_property
    def bend_box(self) -> tuple[Floats, Floats]:
        """The least and the greatest real and imaginary parts of 1/κ + κ - 2.

        That is 2·(cosh ρ·cos φ - 1) + 2j·sinh ρ·sin φ, where ρ = ln|U/Uᶜ|.
        """
        stretch = np.log(np.array([self.low, self.high]) / self.magnitude)
        cosh, cosine = np.cosh(stretch).max(axis=0), 1 - self.chord**2 / 2
        products = 2 * np.sinh(stretch)[:, None] * self._sines
        least = [2 * np.minimum(cosine, cosine * cosh) - 2, products.min(axis=(0, 1))]
        return np.array(least), np.array([2 * cosh - 2, products.max(axis=(0, 1))])

    @cached_property
    def bend_radius(self) -> Floats:
        """Bounds |1/κ + κ - 2|, which is |U - Uᶜ|² / |U·Uᶜ|."""
        return np.asarray(self.radius**2 / (self.magnitude * self.low))

    @cached_property
    def _sines(self) -> Floats:
        """The least and the greatest sin φ."""
        return np.asarray(np.sin(np.clip([self.behind, self.ahead], -np.pi / 2, np.pi / 2)))

    def around(self, port_voltage: Complexes) -> "Sectors":
        """The same sets, or larger, seen from other voltages."""
        turn = np.angle(self.port_voltage / port_voltage)
        behind, ahead = np.minimum(self.behind + turn, 0), np.maximum(self.ahead + turn, 0)
        wraps = (behind < -np.pi) | (ahead > np.pi)
        behind[wraps], ahead[wraps] = -np.pi, np.pi
        return Sectors(port_voltage, self.low, self.high, behind, ahead)

    def within(self, sides: Floats) -> "Sectors":
        """These sectors, knowing how far U - Uᶜ reaches outward, forward, inward and backward."""
        outward, forward, inward, backward = sides
        forward, backward = np.maximum(forward, 0), np.maximum(backward, 0)
        nearest = self.magnitude - inward
        radial = np.maximum(self.magnitude + outward, -nearest)
        low = np.clip(nearest, self.low, self.high)  # an empty sector may be taken as any other
        high = np.clip(np.hypot(radial, np.maximum(forward, backward)), low, self.high)
        # The tangential part is |U|·sin φ, which fixes φ once the radial part is positive.
        is_facing = (nearest > 0) | (self.chord < np.sqrt(2))
        ahead, behind = (
            np.where(is_facing, np.arcsin(np.minimum(side / low, 1)), np.pi)
            for side in (forward, backward)
        )
        ahead, behind = np.minimum(ahead, self.ahead), np.maximum(-behind, self.behind)
        return Sectors(self.port_voltage, low, high, behind, ahead)


def sector_support(term: Complexes, angles: Floats, sizes: Floats) -> Floats:
    """The largest Re(term·ρ·e^{jφ}) for angles[0] ≤ φ ≤ angles[1] and sizes[0] ≤ ρ ≤ sizes[1]."""
    size = np.abs(term)
    turned = term * np.exp(0.5j * (angles[0] + angles[1]))
    half = np.minimum((angles[1] - angles[0]) / 2, np.pi)
    at_edge = turned.real * np.cos(half) + np.abs(turned.imag) * np.sin(half)
    best = np.where(turned.real >= size * np.cos(half), size, at_edge)
    return np.asarray(best * np.where(best > 0, sizes[1], sizes[0]))
