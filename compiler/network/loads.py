"""Voltage laws of loads and generators."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from grideco.compiler.arrays import Complexes, Flags, Floats, Integers


@dataclass(frozen=True, eq=False)
class Loads:
    """Power drawn at ports as a piecewise function of the port's voltage magnitude v (pu).

    Load i is on piece k while edges[i, k-1] < v ≤ edges[i, k], and there it draws

        S(v) = Σ_t coefficients[i, k, t] · v ** exponents[i, t]     (pu, positive when consumed).

    Constant P, I and Z are the exponents 0, 1 and 2. A law may jump at an edge. Unused edges are
    +inf, and unused terms have the coefficient 0. Several loads may share a port.
    """

    port: Integers  # (loads,)
    edges: Floats  # (loads, pieces - 1), ascending
    coefficients: Complexes  # (loads, pieces, terms)
    exponents: Floats  # (loads, terms)
    names: tuple[str, ...]

    def __len__(self) -> int:
        return len(self.port)

    @cached_property
    def is_constant_power(self) -> Flags:
        """Which loads draw the same power at every voltage."""
        used = self.coefficients[:, 0] != 0
        one_piece = np.isinf(self.edges).all(axis=1)
        return np.asarray(one_piece & ~(used & (self.exponents != 0)).any(axis=1))

    @cached_property
    def jumps(self) -> Complexes:
        """(loads, edges): the step in S as v rises through each edge; 0 where there is none."""
        is_edge = np.isfinite(self.edges) & (self.edges > 0)
        powers = np.where(is_edge, self.edges, 1)[:, :, None] ** self.exponents[:, None]
        steps = (np.diff(self.coefficients, axis=1) * powers).sum(axis=2) * is_edge
        return np.asarray(
            steps * (np.abs(steps) > 1e-9 * np.abs(self.coefficients).sum(axis=2)[:, 1:])
        )

    @cached_property
    def has_jumps(self) -> bool:
        """Whether a law is discontinuous, which lets a feeder have two nearby solutions."""
        return bool(self.jumps.any())

    def without_jumps(self, magnitude: Floats) -> "Loads":
        """Continuous laws: each piece shifted to meet the one that holds its load's `magnitude`."""
        total = np.pad(self.jumps, ((0, 0), (1, 0))).cumsum(axis=1)
        piece = (magnitude[:, None] > self.edges).sum(axis=1, keepdims=True)
        shift = np.take_along_axis(total, piece, axis=1) - total
        coefficients = np.concatenate([self.coefficients, shift[:, :, None]], axis=2)
        exponents = np.pad(self.exponents, ((0, 0), (0, 1)))
        return Loads(self.port, self.edges, coefficients, exponents, self.names)

    def between(self, low: Floats, high: Floats) -> "Loads":
        """Laws that equal these on each load's [low, high], and have no edge outside it."""
        first = (low[:, None] > self.edges).sum(axis=1, keepdims=True)
        last = (high[:, None] > self.edges).sum(axis=1, keepdims=True)
        pieces = np.minimum(first + np.arange((last - first).max(initial=0) + 1), last)
        padded = np.pad(self.edges, ((0, 0), (0, 1)), constant_values=np.inf)
        edges = np.where(pieces < last, np.take_along_axis(padded, pieces, axis=1), np.inf)
        coefficients = np.take_along_axis(self.coefficients, pieces[:, :, None], axis=1)
        used = coefficients.any(axis=(0, 1))
        return Loads(
            self.port, edges[:, :-1], coefficients[..., used], self.exponents[:, used], self.names
        )

    @cached_property
    def _by_term(self) -> tuple[Floats, Integers, Complexes, Floats]:
        """The fields with the loads along their rows, which NumPy sums many times faster."""
        loads, pieces, terms = self.coefficients.shape
        coefficients = self.coefficients.reshape(loads * pieces, terms).T.copy()
        return self.edges.T.copy(), pieces * np.arange(loads), coefficients, self.exponents.T.copy()

    def _terms(self, magnitude: Floats) -> Complexes:
        """Each term of each load's law, (terms, loads), given each load's voltage magnitude."""
        edges, first, coefficients, exponents = self._by_term
        active = coefficients.take(first + (magnitude > edges).sum(axis=0), axis=1)
        return np.asarray(active * magnitude**exponents)

    def power(self, magnitude: Floats) -> Complexes:
        """S(v) of each load."""
        return np.asarray(self._terms(magnitude).sum(axis=0))

    def slope(self, magnitude: Floats) -> Complexes:
        """dS/dv of each load, on the piece that holds v."""
        return np.asarray((self._terms(magnitude) * self.exponents.T).sum(axis=0) / magnitude)

    def pieces(self, magnitude: Floats) -> Integers:
        """The piece that holds each of these voltages, which are (loads, cases)."""
        return np.asarray((magnitude > self._by_term[0][:, :, None]).sum(axis=0))

    def power_on(self, pieces: Integers, magnitude: Floats) -> Complexes:
        """S(v) in each case, by those pieces whether or not they hold v."""
        _, first, coefficients, exponents = self._by_term
        power, place = np.zeros(magnitude.shape, dtype=complex), first[:, None] + pieces
        for term, exponent in zip(coefficients, exponents, strict=True):
            is_used = np.logical_or.reduceat(term != 0, first)
            loads = slice(None) if is_used.all() else np.flatnonzero(is_used)
            factor = magnitude[loads] ** exponent[loads, None] if exponent.any() else 1
            power[loads] += term.take(place[loads]) * factor
        return power

    def departures(self, loads: Integers, start: Floats, end: Floats) -> Complexes:
        """(3, loads): how far S leaves the piece that holds `start` as v moves to `end`.

        That is at `end`, where it adds most to that piece's S, and where it takes most away. The
        last two are sought on both sides of each edge, and at both ends.
        """
        laws = self.edges[loads], self.coefficients[loads], self.exponents[loads]
        some = Loads(self.port[loads], *laws, ())
        ends = np.column_stack([start, end])
        stops = np.clip(some.edges.repeat(2, axis=1), *np.sort(ends).T[:, :, None])
        own = some.pieces(ends)
        sides = np.clip((1 + np.arange(stops.shape[1])) // 2, *np.sort(own).T[:, :, None])
        stops = np.hstack([ends, stops])
        held = some.power_on(own[:, :1].repeat(stops.shape[1], axis=1), stops)
        apart = some.power_on(np.hstack([own, sides]), stops) - held
        gain = (apart * np.conj(held + apart / 2)).real
        which = np.array([np.ones_like(loads), gain.argmax(axis=1), gain.argmin(axis=1)])
        return np.asarray(apart[np.arange(len(loads)), which])
