"""A second bound on the chargers' part of the remainder, which keeps its convexity.

Moving chargers between sites mostly adds losses, and that can only bring a limit nearer.
Bounding each port by itself cannot see this. With δ = ΔU/Uᶜ and y = κ - 1,

    y = -δ + y²/(1 + y),     δ = (slope·Δz + Σ (P·Re y + Q·Im y)·Δz + w) / |Uᶜ|,

where w is what the loads add. Put into the ΔS terms, the first term of δ gives a quadratic form
Δzᵀ·H·Δz. Write H = H⁺ - H⁻, both positive semidefinite. Then H⁺ can be dropped, and
Δzᵀ·H⁻·Δz = Σ Δz_k·(H⁻·Δz)_k is bounded by the range of H⁻·Δz over the region.

The second gives Σ Δz·Re(y·(g·Δz)), with a row g for each y. There g·Δz is the change in the total
load that shares a path with that port, weighted by the shared impedance. Its range over the region
stays small however many chargers move between neighbouring sites.

A station's phases move nearly alike, and much of what they do to each other cancels. So each
option's y is bounded as symmetrical components.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import sparse

from grideco.compiler.arrays import Complexes, Floats, Sparse
from grideco.compiler.parallel import cached_unlocked
from grideco.runtime.cuts.expansion import Expansion
from grideco.runtime.cuts.ranges import bound_kinks, bound_steps
from grideco.runtime.cuts.region import Region
from grideco.runtime.cuts.sectors import Sectors

SOLVES, RANGE_SOLVES = 10, 25
PASSES, SETTLED = 4, 0.8
MOST_LEADERS = 4  # each costs an eigendecomposition and some LPs
UNLIKE = 0.2  # of a row's error bound; a row whose difference has more needs another leader
FEWEST_SHARERS = 2  # a limit that only one option affects gains nothing
EIGEN_ERROR = 1e-9  # relative to the largest entry of H


class _Components(NamedTuple):
    """δ = slope·Δz + Σ (α·y + β·conj(y))·Δz + …, with δ and y as symmetrical components."""

    join: Sparse  # from the components to the phases
    slope: Complexes  # (components, options)
    alpha: Complexes  # (components, components), like `beta`
    beta: Complexes
    size: Floats  # bounds each component of y
    rest: Floats  # bounds |w/Uᶜ| + |y²/(1 + y)| on each phase


class Convexity:
    """Holds while the plan stays in `region` and the port voltages in `sectors`.

    `load_error` bounds, at each port, what the loads' remainders add to |ΔU| (pu).
    """

    def __init__(
        self, expansion: Expansion, region: Region, sectors: Sectors, load_error: Floats
    ) -> None:
        self._region, self._centre = region, expansion.centre
        self._leaders: list[tuple[Complexes, Floats]] = []  # rows, and their slopes
        self._known = expansion, sectors, load_error
        self._moving = np.flatnonzero((region.box.width > 0) | (region.box.low != self._centre))
        port, _, by_option = expansion.point.charger_entries
        self._entries = entries = np.flatnonzero(by_option[:, self._moving].sum(axis=1))
        self._port, self._by_option = port[entries], by_option[entries]

    @cached_unlocked
    def _components(self) -> _Components:
        (expansion, sectors, load_error), port = self._known, self._port
        join, split = _symmetrical_components(self._by_option)
        magnitude, among = sectors.magnitude[port], np.ix_(self._entries, self._entries)

        def relative(response: Complexes | None) -> Complexes:
            assert response is not None
            return np.asarray(split @ (response[among] / magnitude[:, None]))

        along, across = (relative(part.at_chargers) for part in expansion.port_response)
        alpha, beta = (along - 1j * across) @ join / 2, (along + 1j * across) @ join.conj() / 2
        slope = along @ self._by_option
        linear, norm = self._largest(slope), np.abs(alpha) + np.abs(beta)
        # These bound |y|, |y²/(1 + y)| and each component of y. Each stays valid as it shrinks.
        most, bend = (sectors.radius / sectors.low)[port], sectors.bend_radius[port]
        size = abs(split) @ most
        for _ in range(PASSES):
            error = (norm * size) @ self._by_option
            second_order = bound_kinks(self._region, error, -error, self._centre, SOLVES)
            second_order += abs(split) @ (load_error[port] / magnitude + bend)
            before, size = size.sum(), np.minimum(size, linear + second_order)
            most = np.minimum(most, abs(join) @ size)
            is_small = most < 0.5
            bend[is_small] = np.minimum(bend[is_small], most[is_small] ** 2 / (1 - most[is_small]))
            if size.sum() >= SETTLED * before:
                break
        return _Components(join, slope, alpha, beta, size, load_error[port] / magnitude + bend)

    def narrow(self, factor: Complexes, by_sectors: Callable[[Complexes], Floats]) -> Floats:
        """(2, rows, options): the least and the most slope of the terms Re(factor·(κ - 1))·Δz.

        Those terms are linear in `factor`. So a row that is λ ≥ 0 times a leading one, plus a small
        difference, takes λ times the leader's slopes and leaves only that difference `by_sectors`.
        """
        slopes = by_sectors(factor)
        width = (slopes[1] - slopes[0])[:, self._moving]
        first, sharers = width.sum(axis=1), width.sum(axis=1) / width.max(axis=1, initial=1e-300)
        is_waiting, best = sharers > FEWEST_SHARERS, first.copy()
        for turn in range(MOST_LEADERS):
            if not is_waiting.any():
                break
            if turn == len(self._leaders):
                row = int(np.argmax(np.where(is_waiting, sharers, 0)))
                self._leaders.append((factor[row], self._slopes(factor[row])))
            leader, own = self._leaders[turn]
            # The median passes over what is a row's own, such as the drop in its transformer.
            large = np.abs(leader) >= np.median(np.abs(leader)[leader != 0])
            multiple = np.maximum(np.median((factor[:, large] / leader[large]).real, axis=1), 0)
            found = by_sectors(factor - np.outer(multiple, leader))
            is_waiting &= (found[1] - found[0])[:, self._moving].sum(axis=1) > UNLIKE * first
            found += multiple[:, None] * own[:, None]
            total = (found[1] - found[0])[:, self._moving].sum(axis=1)
            slopes[:, total < best], best = found[:, total < best], np.minimum(best, total)
        return slopes

    def _largest(self, slopes: Complexes) -> Floats:
        """Bounds |slopes·Δz| over the region, for each row."""
        turned = np.vstack([slopes.real, slopes.imag, -slopes.real, -slopes.imag])
        sides = bound_steps(self._region, turned, self._centre, RANGE_SOLVES)
        return np.asarray(np.hypot(*sides.reshape(2, 2, -1).max(axis=0)))

    def _slopes(self, factor: Complexes) -> Floats:
        """(2, options): the least and the most slope, for one row."""
        moving, parts, factor = self._moving, self._components, factor[self._entries]
        weighted = sparse.csr_array(self._by_option.T * (factor @ parts.join))
        form = -(weighted @ parts.slope).real[np.ix_(moving, moving)]
        values, vectors = np.linalg.eigh((form + form.T) / 2)
        concave = np.zeros((len(moving), len(self._centre)))
        concave[:, moving] = (vectors * np.minimum(values, 0)) @ vectors.T
        ends = bound_steps(self._region, np.vstack([-concave, concave]), self._centre, SOLVES)
        reach = np.zeros((2, len(self._centre)))
        reach[:, moving] = np.maximum(ends.reshape(2, -1), 0)
        g = weighted @ parts.alpha + np.conj(weighted @ parts.beta)
        reach += (parts.size * self._largest(g.T) + np.abs(factor) * parts.rest) @ self._by_option
        furthest = np.maximum(self._region.box.most, self._centre).sum()
        reach += EIGEN_ERROR * np.abs(form).max(initial=0) * furthest
        return np.asarray(reach * [[-1], [1]])


def _symmetrical_components(by_option: Sparse) -> tuple[Sparse, Sparse]:
    """The matrices from the components of each option's phases to the phases, and back.

    An option has as many components as phases, so `by_option` sums those too.
    """
    pairs = sparse.coo_array(by_option @ by_option.T)
    phases = np.bincount(pairs.row)
    place = np.bincount(pairs.row, pairs.col < pairs.row)  # among its option's phases
    turns = np.exp(2j * np.pi * place[pairs.row] * place[pairs.col] / phases[pairs.row])
    join = sparse.csr_array((turns, (pairs.row, pairs.col)), shape=pairs.shape)
    return join, sparse.csr_array(join.conj() / phases[:, None])
