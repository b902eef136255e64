"""Load models: how the power of each load and generator depends on its voltage."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from grideco.compiler.arrays import Complexes, Flags, Floats, Integers


@dataclass(frozen=True, eq=False)
class Loads:
    """Power drawn at ports as a piecewise function of the port's voltage magnitude v (pu).

    Load i is on piece k while edges[i, k-1] < v ≤ edges[i, k], and there it draws

        S(v) = Σ_t coefficients[i, k, t] · v ** exponents[i, t]     (pu, positive when consumed).

    Constant P, I and Z are the exponents 0, 1 and 2. An edge is a voltage such as vminpu, at which
    the power may jump. Unused edges are +inf, and unused terms have the coefficient 0. Several
    loads may share a port.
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
        """Whether a model is discontinuous, which lets a feeder have two nearby solutions."""
        return bool(self.jumps.any())

    @cached_property
    def jumps_below(self) -> Complexes:
        """(loads, pieces): the sum of the jumps on the way up to each piece."""
        return np.asarray(np.pad(self.jumps, ((0, 0), (1, 0))).cumsum(axis=1))

    def without_jumps(self, magnitude: Floats) -> "Loads":
        """Continuous models: each piece is shifted to meet the one that holds `magnitude`."""
        total = self.jumps_below
        shift = np.take_along_axis(total, self.pieces(magnitude)[:, None], axis=1) - total
        coefficients = np.concatenate([self.coefficients, shift[:, :, None]], axis=2)
        exponents = np.pad(self.exponents, ((0, 0), (0, 1)))
        return Loads(self.port, self.edges, coefficients, exponents, self.names)

    def between(self, low: Floats, high: Floats) -> "Loads":
        """Models that equal these on each load's [low, high], and have no edge outside it."""
        first, last = self.pieces(low)[:, None], self.pieces(high)[:, None]
        pieces = np.minimum(first + np.arange((last - first).max(initial=0) + 1), last)
        padded = np.pad(self.edges, ((0, 0), (0, 1)), constant_values=np.inf)
        edges = np.where(pieces < last, np.take_along_axis(padded, pieces, axis=1), np.inf)
        coefficients = np.take_along_axis(self.coefficients, pieces[:, :, None], axis=1)
        used = coefficients.any(axis=(0, 1))
        return Loads(
            self.port, edges[:, :-1], coefficients[..., used], self.exponents[:, used], self.names
        )

    def pieces(self, magnitude: Floats) -> Integers:
        """The piece that holds each of these voltages, which are (loads,) or (loads, cases)."""
        edges = self._edges_by_row if magnitude.ndim == 1 else self._edges_by_row[:, :, None]
        return np.asarray((magnitude > edges).sum(axis=0))

    def power(self, magnitude: Floats, pieces: Integers | None = None) -> Complexes:
        """S(v) of each load, for voltages that are (loads,) or (loads, cases).

        Given `pieces`, it is by those whether or not they hold v.
        """
        column = (-1,) if magnitude.ndim == 1 else (-1, 1)
        place = self.coefficients.shape[1] * np.arange(len(self)).reshape(column)
        if self.edges.size:
            place = place + (self.pieces(magnitude) if pieces is None else pieces)
        power = np.zeros(magnitude.shape, dtype=complex)
        for loads, coefficients, exponents in self._terms:
            term = coefficients.take(place[loads])
            if exponents is not None:
                # NumPy takes one exponent for all, such as 1 or 2, many times faster.
                exponent = exponents.reshape(column) if len(exponents) > 1 else exponents.item()
                term = term * magnitude[loads] ** exponent
            power[loads] += term
        return power

    def power_in_reach(self, magnitude: Floats) -> Complexes:
        """`power` for (loads, cases), which first drops the pieces and terms that no case meets."""
        low, high = np.fmin.reduce(magnitude, axis=1), np.fmax.reduce(magnitude, axis=1)
        return self.between(low, high).power(magnitude)

    def to_jumps(self, port_magnitude: Floats) -> Floats:
        """(jumps, cases): how far (pu) the voltage at each jump's port is from its edge."""
        load, piece = np.nonzero(self.jumps)
        return np.asarray(np.abs(port_magnitude[self.port[load]] - self.edges[load, piece, None]))

    def slope(self, magnitude: Floats) -> Complexes:
        """dS/dv of each load, on the piece that holds v."""
        return np.asarray(self._times_exponents.power(magnitude) / magnitude)

    @cached_property
    def _times_exponents(self) -> "Loads":
        return replace(self, coefficients=self.coefficients * self.exponents[:, None])

    @cached_property
    def _edges_by_row(self) -> Floats:
        """(edges, loads), which NumPy sums many times faster."""
        return self.edges.T.copy()

    @cached_property
    def _terms(self) -> list[tuple[Integers | slice, Complexes, Floats | None]]:
        """Of each term: the loads that have it, all its coefficients, and those loads' exponents
        unless all are 0, or the one that they share.
        """
        terms = []
        for coefficients, exponents in zip(self.coefficients.T, self.exponents.T, strict=True):
            is_used = coefficients.any(axis=0)
            loads = slice(None) if is_used.all() else np.flatnonzero(is_used)
            own = exponents[loads].copy()
            own = own[:1] if (own == own[:1]).all() else own
            terms.append((loads, coefficients.T.flatten(), own if own.any() else None))
        return terms

    def departures(self, loads: Integers, start: Floats, end: Floats) -> Complexes:
        """(3, loads): how far S leaves the piece that holds `start` as v moves to `end`.

        That is at `end`, where it adds most to that piece's S, and where it takes most away. The
        last two are sought on both sides of each edge, and at both ends.
        """
        models = self.edges[loads], self.coefficients[loads], self.exponents[loads]
        some = Loads(self.port[loads], *models, ())
        ends = np.column_stack([start, end])
        stops = np.clip(some.edges.repeat(2, axis=1), *np.sort(ends).T[:, :, None])
        own = some.pieces(ends)
        sides = np.clip((1 + np.arange(stops.shape[1])) // 2, *np.sort(own).T[:, :, None])
        stops = np.hstack([ends, stops])
        held = some.power(stops, own[:, :1])
        apart = some.power(stops, np.hstack([own, sides])) - held
        gain = (apart * np.conj(held + apart / 2)).real
        which = np.array([np.ones_like(loads), gain.argmax(axis=1), gain.argmin(axis=1)])
        return np.asarray(apart[np.arange(len(loads)), which])


def scale_parts(unit: Complexes, powers: Complexes) -> Complexes:
    """What a model for 1 + j1 gives at these powers: P scales its real part, and Q the other."""
    return np.asarray(unit.real * powers.real + 1j * (unit.imag * powers.imag))
