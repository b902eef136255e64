"""Cuts across the jumps of load models.

While a sector holds a jump's edge, a cut must allow for the kinder side. But a load either keeps
short of its edge, which is a limit on its voltage, or it has jumped, which tightens the limits
nearby and pushes its neighbours on. Those cuts are nearly parallel, so their hull loses little.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from grideco.compiler.arrays import Complexes, Flags, Floats, Integers
from grideco.compiler.model.problem import LOWER, UPPER, Limits
from grideco.runtime.cuts.box import CountBox
from grideco.runtime.cuts.cuts import Cuts, distinct
from grideco.runtime.cuts.expansion import Expansion
from grideco.runtime.cuts.ranges import bound_steps
from grideco.runtime.cuts.region import Region
from grideco.runtime.cuts.remainder import Remainder
from grideco.runtime.cuts.sectors import Sectors

PARALLEL = 0.9995
LOCAL = 0.3  # of a jump's largest effect on any quantity of that kind
SOLVES = 6
MOST_EDGES = 96  # those of the ports that are nearest to a limit
MOST_AT_RISK = 3  # of each kind, besides those near a jump


class Edges:
    """The ports whose sector holds a jump's edge, each with one such edge."""

    def __init__(self, expansion: Expansion, sectors: Sectors, remainder: Remainder) -> None:
        point = expansion.point
        loads = point.network.loads
        low, high = sectors.low[loads.port, None], sectors.high[loads.port, None]
        load, piece = np.nonzero((low <= loads.edges) & (loads.edges < high) & (loads.jumps != 0))
        self.port, first = np.unique(loads.port[load], return_index=True)
        if not len(first):
            return
        room = -point.limits.excesses(expansion.phasor).max(axis=0)[point.limits.port_quantity]
        kept = np.argsort(room[self.port], kind="stable")[:MOST_EDGES]
        self.port, first = self.port[kept], first[kept]
        self._edge = loads.edges[load, piece][first]
        self._falls = self._edge < 1  # the side that counts as jumped; either would be valid
        self._unknown, self._slopes = remainder, expansion.slopes
        self._crossed, self._short = (
            Remainder(expansion, self._on_side(sectors, below))
            for below in (self._falls, ~self._falls)
        )
        steps = loads.jumps[load, piece][first] / sectors.port_voltage[self.port]
        entries = np.conj(steps), (self.port, np.arange(len(first)))
        currents = sparse.csr_array(entries, shape=(len(sectors.low), len(first)))
        self._effect = np.abs(expansion.jacobian.drops(currents, point.limits.quantities.rows))

    def rows(
        self, limits: Limits, phasor: Complexes
    ) -> tuple[Integers, Integers, Integers, Floats]:
        """The edges that are in reach of `phasor`. Then the side, quantity and offset of each of
        those as a limit, and of the limits that their jumps put at risk.
        """
        own = limits.port_quantity[self.port]
        past = (np.abs(phasor[own]) - self._edge) * np.where(self._falls, -1, 1)
        near = np.flatnonzero(past + self._effect[own].sum(axis=1) > 0)
        excess, effects, own = limits.excesses(phasor), self._effect[:, near], own[near]
        risk = excess.max(axis=0) + effects.sum(axis=1)
        turn = np.exp(-1j * np.angle(phasor))[:, None]
        at_risk = own[risk[own] > 0].tolist()
        for is_kind in (limits.is_loading, ~limits.is_loading):
            effect = effects * is_kind[:, None]
            local = np.where(effect > LOCAL * effect.max(axis=0), risk[:, None], -np.inf)
            at_risk += local.argmax(axis=0)[local.max(axis=0) > 0].tolist()
            worst = np.flatnonzero(is_kind & (risk > 0))
            chosen = distinct((self._slopes(worst) * turn[worst]).real, excess.max(axis=0)[worst])
            at_risk += worst[chosen[:MOST_AT_RISK]].tolist()
        quantities = np.unique(at_risk).astype(np.int64)
        side, falls = excess[:, quantities].argmax(axis=0), self._falls[near]
        sides = np.append(np.where(falls, LOWER, UPPER), side)
        edges = np.where(falls, -1, 1) * self._edge[near]
        offsets = np.append(edges, limits.offsets[side, quantities])
        return near, sides, np.append(own, quantities), offsets

    def gains(self, influence: Complexes, near: Integers) -> Floats:
        """(rows, near): how much tighter each cut is once that load is known to have jumped.

        The diagonal has instead what an edge's own cut gains from its load keeping short.
        """
        unknown, crossed, short = (
            each.of_load_models(influence, self.port[near])
            for each in (self._unknown, self._crossed, self._short)
        )
        np.fill_diagonal(crossed, short.diagonal())
        return np.maximum(crossed - unknown, 0)

    def _on_side(self, sectors: Sectors, below: Flags) -> Sectors:
        low, high = sectors.low.copy(), sectors.high.copy()
        high[self.port[below]] = self._edge[below]
        low[self.port[~below]] = np.nextafter(self._edge[~below], np.inf)
        return replace(sectors, low=low, high=high)


def disjunctive_cuts(rows: Cuts, gains: Floats, region: Region, counts: Floats | Integers) -> Cuts:
    """Cuts that `counts` breaks. The first of `rows` are the edges, and the rest are limits."""
    box, edges, centre = region.box, gains.shape[1], rows.centre[0]
    middle = (rows.rising + rows.falling) / 2
    slopes = middle * ((box.width > 0) | (box.low != centre))
    length = np.linalg.norm(slopes, axis=1) + 1e-300
    unit, excess = slopes / length[:, None], rows.terms(counts).sum(axis=1) - rows.allowance
    # An edge's cut is broken by at most `most`, and not at all unless its load has jumped. So that
    # share of the jump counts for sure. A concave term lies below its middle slope.
    most = bound_steps(region, middle[:edges], centre, SOLVES) - rows.allowance[:edges]
    shares = np.where((excess[:edges] > 0) & (most > 0), 1 / np.maximum(most, 1e-9), 0)
    own = np.pad(gains.diagonal(), (0, len(rows) - edges))

    def lifted(by: Flags) -> Cuts:
        used = np.flatnonzero(by & (shares > 0))
        weights = gains[:, used] * shares[used]
        return Cuts(
            rows.centre,
            *(each + weights @ each[used] for each in (rows.rising, rows.falling, rows.allowance)),
        )

    cuts = lifted(np.ones(edges, dtype=bool))[np.arange(edges, len(rows))]
    is_covered = np.zeros(len(rows), dtype=bool)
    for leader in np.argsort(-((excess + own) / length)[:edges]).tolist():
        if not is_covered[leader] and excess[leader] + own[leader] > 0:
            is_parallel = unit @ unit[leader] > PARALLEL
            is_covered |= is_parallel
            terms = lifted(~is_parallel[:edges])
            if chain := _chain(terms, gains, is_parallel, length, box, counts):
                chosen = np.array(list(chain))
                cuts += _hull(terms[chosen], np.array(list(chain.values())), length[chosen])
    return cuts[cuts.terms(counts).sum(axis=1) > cuts.allowance]


def _chain(
    rows: Cuts,
    gains: Floats,
    is_parallel: Flags,
    length: Floats,
    box: CountBox,
    counts: Floats | Integers,
) -> dict[int, float]:
    """Rows, with their gains, of which every plan keeps one and `counts` keeps none.

    Take loads 1 to n in any order. If the first to keep short of its edge is k, its cut holds with
    the gains of 1 to k. If none does, any limit's cut holds with them all.
    """
    is_edge = np.arange(len(rows)) < gains.shape[1]
    excess = rows.terms(counts).sum(axis=1) - rows.allowance
    least = np.minimum(rows.terms(box.low), rows.terms(box.most)).sum(axis=1) - rows.allowance
    gained = np.pad(gains.diagonal(), (0, len(rows) - gains.shape[1]))
    terms: dict[int, float] = {}
    best, deepest, depth = terms, 0.0, np.inf
    while True:
        depths = np.where(is_parallel, (excess + gained) / length, -np.inf)
        limit = int(np.where(is_edge, -np.inf, depths).argmax())
        if terms and np.any(~is_edge & (least + gained > 0)):  # no plan bears these jumps
            return terms
        if terms and not is_edge[limit] and min(depth, depths[limit]) > deepest:
            best, deepest = terms | {limit: gained[limit]}, min(depth, depths[limit])
        depths[~is_edge] = depths[list(terms)] = -np.inf
        following = int(depths.argmax())
        if (depth := min(depth, depths[following])) <= deepest:
            return best
        terms = terms | {following: gained[following]}
        gained = gained + gains[:, following]


def _hull(terms: Cuts, gains: Floats, length: Floats) -> Cuts:
    """One cut that each of `terms` implies."""
    return Cuts(
        terms.centre[:1],
        (terms.rising / length[:, None]).min(axis=0, keepdims=True),
        (terms.falling / length[:, None]).max(axis=0, keepdims=True),
        ((terms.allowance - gains) / length).max(keepdims=True),
    )
