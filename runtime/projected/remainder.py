"""Lower bounds on what a gauge's expansion leaves out.

With κ = Uᶜ/U, a port's current differs from its tangent by

    e = conj((ΔS·(κ - 1) + S·(κ + 1/κ - 2)) / Uᶜ) + e_law,

where ΔS is the change of its chargers' power, S its constant power at the centre, and e_law is
bounded by `LawBounds`. A gauge moves by Re(h·e), which is bounded here with its sign kept.
"""

import numpy as np

from grideco.compiler.arrays import Complexes, Floats
from grideco.compiler.network.law_bounds import LawBounds
from grideco.runtime.projected.expansion import Expansion
from grideco.runtime.projected.sectors import Sectors


class Remainder:
    """Bounds that hold while the port voltages stay in `sectors`."""

    def __init__(self, expansion: Expansion, sectors: Sectors, bounds: LawBounds) -> None:
        self._sectors = sectors
        self._power = expansion.laws.constant_power
        self._chargers = expansion.point.charger_entries
        self._magnitude = magnitude = expansion.laws.magnitude
        self._law = bounds.curvature * sectors.radius**2 + bounds.departure
        self._disc = sectors.radius**2 / (magnitude * sectors.low)  # |κ + 1/κ - 2| ≤ disc
        # κ + 1/κ - 2 = 2·(cosh ρ·cos φ - 1) + 2j·sinh ρ·sin φ, where ρ = ln|U/Uᶜ|.
        stretch = np.log(np.array([sectors.low, sectors.high]) / magnitude)
        angles = np.array([sectors.behind, sectors.ahead])
        cosine = np.cos(np.abs(angles).max(axis=0))
        cosh = np.cosh(stretch).max(axis=0)
        self._real = 2 * (np.minimum(cosine, cosine * cosh) - 1), 2 * (cosh - 1)
        sines = np.sin(np.clip(angles, -np.pi / 2, np.pi / 2))
        sines = np.where(cosine < 0, np.array([[-1.0], [1.0]]), sines)
        products = 2 * np.sinh(stretch)[:, None] * sines
        self._imaginary = products.min(axis=(0, 1)), products.max(axis=(0, 1))

    def constant(self, influence: Complexes) -> Floats:
        """A lower bound on the terms without ΔS, for each row of `influence`."""
        factor = np.conj(influence) * (self._power / self._sectors.port_voltage)
        real, imaginary = factor.real, -factor.imag
        by_box = np.minimum(real * self._real[0], real * self._real[1])
        by_box += np.minimum(imaginary * self._imaginary[0], imaginary * self._imaginary[1])
        least = np.maximum(by_box, -np.abs(factor) * self._disc)
        return np.asarray(least.sum(axis=1) - np.abs(influence) @ self._law)

    def slopes(self, influence: Complexes) -> tuple[Floats, Floats]:
        """The least and the most that the ΔS terms add for each charger: (rows, options) each."""
        sectors, (port, power, by_option) = self._sectors, self._chargers
        factor = np.conj(influence[:, port]) * (power / sectors.port_voltage[port])
        behind, ahead = sectors.behind[port], sectors.ahead[port]
        shrunk, grown = (self._magnitude[port] / end[port] for end in (sectors.high, sectors.low))

        def largest(term: Complexes) -> Floats:
            # Re(term·κ) = |term|·|κ|·cos(arg term - φ), largest where φ is nearest to arg term.
            off = np.abs(np.angle(term * np.exp(-0.5j * (ahead + behind)))) - (ahead - behind) / 2
            cosine = np.cos(np.maximum(off, 0))
            return np.asarray(
                np.abs(term) * np.maximum(cosine * shrunk, cosine * grown) - term.real
            )

        return -largest(-factor) @ by_option, largest(factor) @ by_option
