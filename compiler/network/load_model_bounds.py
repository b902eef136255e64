"""How far the ports' currents can deviate from their values and linearisations at one point.

A load draws I = F(v)·e^{jθ} at U = v·e^{jθ}, where F(v) = conj(S(v)) / v. Below, a is v at the
operating point and φ is the change of θ. Every bound holds for low ≤ v ≤ high and any φ.
All quantities are per unit.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from grideco.compiler.arrays import Complexes, Floats, Integers
from grideco.compiler.network.impedance import ImpedanceBound
from grideco.compiler.network.network import Network

ROUNDS = 60
SETTLED = 0.99
ROUNDING_PU = 1e-9  # covers the error of the known point and of the factors


@dataclass(frozen=True, eq=False)
class ModelBounds:
    """For each port, with the power of its chargers held fixed:

    |ΔI| ≤ lipschitz·|ΔU| + jump
    |ΔI - linear(ΔU) - constant power's remainder - offset·e^{jθ}| ≤ curvature·|ΔU|² + departure

    `offset` and `departure` are a disc that holds the difference between the true F and that of
    the piece that was linearised.
    """

    lipschitz: Floats
    jump: Floats
    curvature: Floats
    offset: Complexes
    departure: Floats


class PortModels:
    """Bounds on the load models at each port, around the port voltages `magnitude`."""

    def __init__(
        self, network: Network, magnitude: Floats, added_power: Complexes | float = 0.0
    ) -> None:
        loads = network.loads
        at = magnitude[loads.port]
        piece = loads.pieces(at)
        active = loads.coefficients[np.arange(len(loads)), piece]
        constant = (active * (loads.exponents == 0)).sum(axis=1)
        self.magnitude = magnitude
        # The part of each port's power that does not depend on voltage, on the present piece.
        self.constant_power: Complexes = network.load_ports @ constant + added_power
        varies = ~loads.is_constant_power
        self._fixed_power = np.abs(network.load_ports @ (constant * ~varies) + added_power)
        self._port = loads.port[varies]
        self._at = at[varies]
        self._exponents = loads.exponents[varies] - 1  # of F, as are the coefficients
        self._pieces = np.conj(loads.coefficients[varies])
        self._active = np.conj(active[varies])
        self._edges = np.pad(loads.edges[varies], ((0, 0), (1, 1)), constant_values=(0, np.inf))

    def within(self, low: Floats, high: Floats) -> ModelBounds:
        """Bounds for port voltage magnitudes in [low, high], where 0 < low and high is finite."""
        lipschitz, jump, curvature, departure = np.zeros((4, len(low)))
        offset = np.zeros(len(low), dtype=complex)
        # A constant power gives exactly |ΔI| = |S|·|ΔU| / (a·v).
        lipschitz += self._fixed_power / (self.magnitude * low)
        if len(self._port):
            own = low[self._port], high[self._port]
            span = np.minimum(own[0], self._at), np.maximum(own[1], self._at)
            by_load = (*self._steepness(*span), self._curvature(*span), *self._departure(*own))
            by_port = (lipschitz, jump, curvature, offset, departure)
            for total, each in zip(by_port, by_load, strict=True):
                np.add.at(total, self._port, each)
        return ModelBounds(lipschitz, jump, curvature, offset, departure)

    def linear_change(self, low: Floats, high: Floats, radius: Floats, swing: Floats) -> Floats:
        """Bounds |Δα| + |Δβ| of each port's linearisation, while |ΔU| ≤ radius and its chargers'
        power changes by at most `swing`.

        α = (F' + F/v)/2 and β = e^{2jθ}·(F' - F/v)/2, so constant power has only β = -conj(S/U²).
        """
        a, port = self.magnitude, self._port
        change = (swing + self._fixed_power * radius * (a + high) / a**2) / low**2
        turn = 2 * (radius / np.sqrt(a * low))[port]  # at least |e^{2jφ} - 1|
        powers = np.pad(self._exponents - 1, ((0, 0), (0, 1)))
        for sign in (1, -1) if len(port) else ():
            factor = (self._exponents + sign) / 2
            now = _value(self._active * factor, self._exponents - 1, self._at)
            apart = np.zeros(len(now))
            for piece, met, first, last in self._met(low[port], high[port]):
                terms = np.column_stack([self._pieces[met, piece] * factor[met], -now[met]])
                apart[met] = np.maximum(apart[met], _supremum(terms, powers[met], first, last))
            np.add.at(change, port, apart + (sign < 0) * np.abs(now) * turn)
        return np.asarray(change)

    def _met(self, start: Floats, end: Floats) -> Iterator[tuple[int, Integers, Floats, Floats]]:
        """Each piece, the loads whose [start, end] meets it, and the ends of the overlap."""
        for piece in range(self._pieces.shape[1]):
            first, last = self._edges[:, piece], self._edges[:, piece + 1]
            met = np.flatnonzero((first < end) & (last >= start))
            if len(met):
                yield piece, met, np.maximum(first, start)[met], np.minimum(last, end)[met]

    def _steepness(self, start: Floats, end: Floats) -> tuple[Floats, Floats]:
        """Each load's lipschitz and jump, over every piece that [start, end] meets.

        In the frame midway between the two angles, ΔU = x + jy and ΔI = D·x + jM·y exactly, with
        D = (F(v) - F(a)) / (v - a) and M = (F(v) + F(a)) / (v + a). For a real F this gives
        |ΔI| ≤ max(sup|F'|, sup|F(v)/v|)·|ΔU| + jumps. A complex F is the sum of its components
        along and across F(a).
        """
        now = _value(self._active, self._exponents, self._at)
        turn = np.exp(-1j * np.angle(now))[:, None]
        gain = np.zeros((2, len(now)))
        jump = np.zeros(len(now))
        for piece, met, first, last in self._met(start, end):
            terms, exponents = self._pieces[met, piece], self._exponents[met]
            turned = terms * turn[met]
            parts = np.array([turned.real, turned.imag])
            steepest = _supremum(np.array([parts * exponents, parts]), exponents - 1, first, last)
            gain[:, met] = np.maximum(gain[:, met], steepest.max(axis=0))
            if piece:
                step = _value(terms - self._pieces[met, piece - 1], exponents, first)
                jump[met] += np.abs(step) * (self._edges[met, piece] >= start[met])
        return gain.sum(axis=0), jump

    def _departure(self, start: Floats, end: Floats) -> tuple[Complexes, Floats]:
        """Each load's offset and departure."""
        if self._pieces.shape[1] == 1:
            return np.zeros(len(start), dtype=complex), np.zeros(len(start))
        overlaps = [
            (met, self._pieces[met, piece] - self._active[met], first, last)
            for piece, met, first, last in self._met(start, end)
        ]
        least = np.full((len(start), 2), np.inf)  # of the real and imaginary parts
        most = -least
        for met, terms, first, last in overlaps:
            for at in (first, last):
                parts = _value(terms, self._exponents[met], at)[:, None].view(float)
                least[met], most[met] = np.minimum(least[met], parts), np.maximum(most[met], parts)
        offset = ((least + most) / 2).view(complex)[:, 0]
        departure = np.zeros(len(start))
        for met, terms, first, last in overlaps:
            exponents = np.pad(self._exponents[met], ((0, 0), (0, 1)))
            apart = _supremum(np.column_stack([terms, -offset[met]]), exponents, first, last)
            departure[met] = np.maximum(departure[met], apart)
        return offset, departure

    def _curvature(self, start: Floats, end: Floats) -> Floats:
        """Each load's curvature, for the terms of its present piece other than constant power.

        With H = F'(a) - F(a)/a and χ = |e^{jφ} - 1|, the remainder is at most
        sup|F''|·Δv²/2 + |H|·(|Δv|·χ + a·χ²/2), a quadratic form in (Δv, √(a·v)·χ), whose squared
        length is |ΔU|². Its largest eigenvalue is the bound.
        """
        exponents = self._exponents
        terms = self._active * (exponents != -1)
        radial = _supremum(terms * exponents * (exponents - 1), exponents - 2, start, end) / 2
        bend = np.abs(_value(terms * (exponents - 1), exponents - 1, self._at))
        angular = bend / (2 * start)
        mixed = bend / np.sqrt(self._at * start)
        return np.asarray((radial + angular + np.hypot(radial - angular, mixed)) / 2)


def _value(terms: Complexes | Floats, exponents: Floats, magnitude: Floats) -> Complexes:
    return np.asarray((terms * magnitude[:, None] ** exponents).sum(axis=-1))


def _supremum(terms: Complexes | Floats, exponents: Floats, start: Floats, end: Floats) -> Floats:
    """An upper bound on |Σ terms·v^exponents| over [start, end], for each load.

    A function deviates from its chord by at most width²·sup|f''|/8, and each power is monotone.
    """
    left, right = start[:, None] ** exponents, end[:, None] ** exponents
    ends = np.maximum(np.abs((terms * left).sum(axis=-1)), np.abs((terms * right).sum(axis=-1)))
    bend = np.abs(exponents * (exponents - 1)) * np.maximum(
        left / start[:, None] ** 2, right / end[:, None] ** 2
    )
    size = np.abs(terms)
    by_chord = ends + (end - start) ** 2 / 8 * (size * bend).sum(axis=-1)
    return np.asarray(np.minimum(by_chord, (size * np.maximum(left, right)).sum(axis=-1)))


def enclose(
    impedance: ImpedanceBound, models: PortModels, lower: Floats, upper: Floats, pushed: Floats
) -> Floats:
    """How far any port voltage can be from the operating point.

    That is r (pu) with |ΔU| ≤ r for every solution whose port voltages keep lower ≤ |U| ≤ upper.
    `pushed` bounds |Z|·(|ΔS| / lower), ΔS being the change of the chargers' power. Since
    ΔU = -Z·ΔI, a valid r stays valid under r ← pushed + |Z|·(lipschitz·r + jump).
    """
    magnitude = models.magnitude
    radius = magnitude + upper
    for _ in range(ROUNDS):
        low = np.maximum(lower, magnitude - radius)
        high = np.minimum(upper, magnitude + radius)
        bounds = models.within(low, high)
        before = radius
        for _ in range(4):
            current = bounds.lipschitz * radius + bounds.jump
            radius = np.minimum(radius, pushed + impedance @ current + ROUNDING_PU)
        if np.all(radius > SETTLED * before):
            break
    return np.asarray(radius)
