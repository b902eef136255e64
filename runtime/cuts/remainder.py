"""Lower bounds on what the linearisation of a voltage or current leaves out.

With κ = Uᶜ/U, a port's current differs from its linearisation by

    e = conj((ΔS·(κ - 1) + S·(κ + 1/κ - 2)) / Uᶜ) + e_load,

where ΔS is the change of its chargers' power, S its constant power at the centre, and e_load is
bounded by `ModelBounds`. A monitored quantity moves by Re(h·e), which is bounded here with its
sign kept.
"""

import numpy as np

from grideco.compiler.arrays import Complexes, Floats, Integers
from grideco.runtime.cuts.convexity import Convexity
from grideco.runtime.cuts.expansion import Expansion
from grideco.runtime.cuts.sectors import Sectors, sector_support


class Remainder:
    """Bounds that hold while the port voltages stay in `sectors`."""

    def __init__(self, expansion: Expansion, sectors: Sectors) -> None:
        bounds = expansion.load_models.within(sectors.low, sectors.high)
        self._sectors = sectors
        self._chargers = expansion.point.charger_entries
        self._current = expansion.load_models.constant_power / sectors.port_voltage  # conjugated
        # e_load lies within `_radius` of `_offset`.
        self._offset = bounds.offset * sectors.port_voltage / sectors.magnitude
        self._radius = bounds.curvature * sectors.radius**2 + bounds.departure
        self._radius += np.abs(bounds.offset) * sectors.chord

    def disc(self) -> tuple[Complexes, Floats]:
        """The centre and radius of a disc that holds each port's e, less its ΔS term."""
        least, most = self._sectors.bend_box
        middle, half = (least + most) / 2, np.hypot(*(most - least)) / 2
        is_smaller = half < self._sectors.bend_radius
        centre = np.conj(self._current * (middle[0] + 1j * middle[1]) * is_smaller)
        radius = np.abs(self._current) * np.minimum(half, self._sectors.bend_radius)
        return centre + self._offset, radius + self._radius

    def constant(self, influence: Complexes) -> Floats:
        """A lower bound on the terms without ΔS, for each row of `influence`."""
        factor = np.conj(influence) * self._current
        parts = zip((factor.real, -factor.imag), *self._sectors.bend_box, strict=True)
        by_box = sum(np.minimum(part * least, part * most) for part, least, most in parts)
        bend = np.maximum(by_box, -np.abs(factor) * self._sectors.bend_radius).sum(axis=1)
        return np.asarray(bend + (influence @ self._offset).real - np.abs(influence) @ self._radius)

    def of_load_models(self, influence: Complexes, ports: Integers) -> Floats:
        """(rows, ports): the part of `constant` that each of those ports' load models gives."""
        own = influence[:, ports]
        return np.asarray((own * self._offset[ports]).real - np.abs(own) * self._radius[ports])

    def slopes(self, influence: Complexes, convexity: Convexity | None) -> tuple[Floats, Floats]:
        """(least, most), each (rows, options), such that the ΔS terms add up to at least
        Σ least·Δz above the centre plus Σ most·Δz below it.
        """
        port, power, _ = self._chargers
        factor = np.conj(influence[:, port]) * (power / self._sectors.port_voltage[port])
        least, most = (
            convexity.narrow(factor, self._by_sectors) if convexity else self._by_sectors(factor)
        )
        return least, most

    def _by_sectors(self, factor: Complexes) -> Floats:
        """(2, rows, options): the least and the most of Re(factor·(κ - 1)), port by port."""
        sectors, (port, _, by_option) = self._sectors, self._chargers
        angles = -np.array([sectors.ahead, sectors.behind])[:, port]
        sizes = (sectors.magnitude / np.array([sectors.high, sectors.low]))[:, port]
        ends = (sign * sector_support(sign * factor, angles, sizes) for sign in (-1, 1))
        return np.array([(end - factor.real) @ by_option for end in ends])
