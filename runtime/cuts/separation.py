"""Cuts from the grid's limits, valid for every feasible plan in a region."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Protocol

import numpy as np

from grideco.compiler.arrays import Complexes, Floats, Integers
from grideco.compiler.model.limits.conditional import worst_of_each_asset
from grideco.compiler.model.problem import LIMIT_TOLERANCE, LOWER, UPPER, Limits
from grideco.compiler.parallel import cached_unlocked, each
from grideco.runtime.cuts.convexity import Convexity
from grideco.runtime.cuts.cuts import Cuts, distinct
from grideco.runtime.cuts.disjunctions import Edges, disjunctive_cuts
from grideco.runtime.cuts.expansion import Expansion
from grideco.runtime.cuts.ranges import bound_all
from grideco.runtime.cuts.region import Maximum, Region
from grideco.runtime.cuts.remainder import Remainder
from grideco.runtime.cuts.sectors import Sectors

PADDING_PU = LIMIT_TOLERANCE + 5e-8  # also covers the error of the centre's power flow
SLOPE_ERROR = 1e-7  # relative; covers the error of the Jacobian's factors
CHORD_SOLVES = 6
SHORT_ARC = 0.01  # radians; its chord gives away about 10⁻⁵ pu
ROUNDS = 5


class Cutting(Protocol):
    """A source of cuts, which gives none twice."""

    def violated_at(self, region: Region, counts: Floats | Integers) -> Cuts: ...

    def first_reached(self, region: Region) -> Cuts: ...


class Separator:
    """Makes cuts from one expansion, valid while the port voltages stay in `sectors`."""

    def __init__(
        self,
        expansion: Expansion,
        limits: Limits,
        sectors: Sectors,
        convexity: Convexity | None = None,
    ) -> None:
        self._convexity = convexity
        self._expansion = expansion
        self._sectors = sectors
        self._remainder = Remainder(expansion, sectors)
        self._limits = limits
        self._is_used = np.zeros(limits.offsets.shape, dtype=bool)
        self._priced = expansion.point.priced
        self._is_priced = np.zeros(len(self._priced.quantity) if self._priced else 0, dtype=bool)

    def violated_at(self, region: Region, counts: Floats | Integers) -> Cuts:
        """Cuts for the limits that the expansion predicts `counts` to break."""
        phasor = self._expansion.predict(counts)
        excess = self._limits.excesses(phasor)
        side, quantities = self._pressing(excess, np.zeros(1))
        side, quantities = (at[excess[side, quantities] > 0] for at in (side, quantities))
        turn = np.conj(self._limits.normals(side, quantities, phasor[quantities]))
        slopes = (turn[:, None] * self._expansion.slopes(quantities)).real * (region.box.width > 0)
        chosen = distinct(slopes, excess[side, quantities])
        cuts = self._cuts(region, side[chosen], quantities[chosen], phasor[quantities[chosen]])
        priced = self._priced
        return cuts + self._priced_cuts(region, phasor[priced.quantity]) if priced else cuts

    def first_reached(self, region: Region) -> Cuts:
        """Cuts for the limit that each option reaches first as it alone grows."""
        expansion, box = self._expansion, region.box
        if expansion.point.has_many_options:  # too many for a cut each
            return Cuts.none(len(box.most))
        options = np.flatnonzero(box.most > expansion.centre)
        steps = (box.most - expansion.centre)[options]
        excess = self._limits.excesses(expansion.phasor)
        side, quantities = self._pressing(np.where(excess < 0, excess, -np.inf), steps)
        step = (expansion.slopes(quantities)[:, options] * steps).T
        phasor = expansion.phasor[quantities] + step
        end = (np.conj(self._limits.normals(side, quantities, phasor)) * phasor).real
        end -= self._limits.offsets[side, quantities]
        used = 1 - end / np.minimum(excess[side, quantities], -1e-12)
        columns = np.flatnonzero(used.max(axis=1, initial=0) > 0.9)
        rows = used[columns].argmax(axis=1) if len(columns) else columns
        rows, first = np.unique(rows, return_index=True)
        columns, side, quantities = columns[first], side[rows], quantities[rows]
        share = np.minimum(1, 1 / used[columns, rows])
        cuts = self._cuts(
            region, side, quantities, expansion.phasor[quantities] + share * step[columns, rows]
        )
        if not (self._priced and len(options)):
            return cuts
        phasor = expansion.phasor[self._priced.quantity]
        currents = np.flatnonzero(~self._priced.is_lower)
        step = expansion.slopes(self._priced.quantity[currents])[:, options] * steps
        farthest = np.abs(phasor[currents, None] + step).argmax(axis=1)
        phasor[currents] += step[np.arange(len(currents)), farthest]
        return cuts + self._priced_cuts(region, phasor)

    def _priced_cuts(self, region: Region, phasor: Complexes) -> Cuts:
        """Cuts for the limits that depend on the plan, where `phasor`, one for each, breaks them.

        A replacement changes no current, so it adds to a cut just what it adds to the limit.
        """
        priced = self._priced
        assert priced is not None
        rows = worst_of_each_asset(priced.relief, priced.excess(np.abs(phasor)))
        rows = rows[~self._is_priced[rows]]
        if not len(rows):
            return Cuts.none(len(region.box.most))
        region.checkpoint()
        self._is_priced[rows] = True
        side, quantities = np.where(priced.is_lower[rows], LOWER, UPPER), priced.quantity[rows]
        normal, limit = self._planes(region, side, quantities, phasor[rows], priced.offset[rows])
        exists = np.isfinite(limit)
        cuts = self.half_planes(quantities[exists], normal[exists], limit[exists])
        return replace(cuts, relief=priced.relief[rows[exists]])

    def _pressing(self, excess: Floats, steps: Floats | Integers) -> tuple[Integers, Integers]:
        """The side and the quantity of each family's worst limit, unless that has its cut."""
        side, quantities = self._expansion.pressing(excess, steps)
        is_new = ~self._is_used[side, quantities] & np.isfinite(excess[side, quantities])
        return side[is_new], quantities[is_new]

    def _cuts(
        self, region: Region, side: Integers, quantities: Integers, phasor: Complexes
    ) -> Cuts:
        if not len(quantities):
            return Cuts.none(len(region.box.most))
        region.checkpoint()
        self._is_used[side, quantities] = True
        normal, limit = self._planes(
            region, side, quantities, phasor, self._limits.offsets[side, quantities]
        )
        exists = np.isfinite(limit)
        return self.half_planes(quantities[exists], normal[exists], limit[exists])

    def across_jumps(self, region: Region, counts: Floats | Integers) -> Cuts:
        """Cuts for the limits that `counts` breaks through the jumps that it forces."""
        edges, expansion = self._edges, self._expansion
        if not len(edges.port):
            return Cuts.none(len(counts))
        phasor = expansion.predict(counts)
        near, side, quantities, offsets = edges.rows(self._limits, phasor)
        if not 0 < len(near) < len(quantities):
            return Cuts.none(len(counts))
        normal, limit = self._planes(region, side, quantities, phasor[quantities], offsets)
        gains = edges.gains(expansion.influence(quantities, normal), near)
        return disjunctive_cuts(self.half_planes(quantities, normal, limit), gains, region, counts)

    @cached_unlocked
    def _edges(self) -> Edges:
        return Edges(self._expansion, self._sectors, self._remainder)

    def _planes(
        self,
        region: Region,
        side: Integers,
        quantities: Integers,
        phasor: Complexes,
        offsets: Floats,
    ) -> tuple[Complexes, Floats]:
        """Half planes Re(conj(normal)·q) ≤ limit that hold those limits; inf where none does.

        |q| ≤ upper implies one for every unit normal.
        """
        normal, limit = self._limits.normals(side, quantities, phasor), offsets.copy()
        if (low := side == LOWER).any():
            normal[low], limit[low] = self._chords(
                region, quantities[low], -normal[low], -offsets[low]
            )
        return normal, limit

    def _chords(
        self, region: Region, quantities: Integers, direction: Complexes, floor: Floats
    ) -> tuple[Complexes, Floats]:
        """Half planes for |q| ≥ floor. Write q = d·(x + jy). Where |y| < floor and x is known to
        lie on the near side of the circle, x ≥ √(floor² - y²). That is concave in y, so q lies
        beyond the chord between the ends of y's range, as between those of its angle's.
        """
        floor = floor - PADDING_PU
        # A port's own sector gives an arc, which may be short enough.
        port = np.argmax(self._limits.port_quantity == quantities[:, None], axis=1)
        turn = np.angle(self._expansion.phasor[quantities] / direction)
        sector = turn + np.array([self._sectors.behind[port], self._sectors.ahead[port]])
        arcs = np.where(self._limits.port_quantity[port] == quantities, sector, [[-np.pi], [np.pi]])
        if len(wide := np.flatnonzero(np.ptp(arcs, axis=0) > SHORT_ARC)):
            sides = np.concatenate([turn * direction[wide] for turn in (1j, -1j, -1)])
            furthest = self._furthest(region, np.tile(quantities[wide], 3), sides)
            ahead, behind, back = furthest.reshape(3, -1) / floor[wide]
            ends = np.array([-behind, np.maximum(ahead, -behind)])
            widest = np.abs(ends).max(axis=0)
            is_near = (widest < 1) & (back < np.sqrt(np.maximum(1 - widest**2, 0)))
            arc = np.arcsin(np.clip(ends, -1, 1))
            is_shorter = is_near & (np.ptp(arc, axis=0) < np.ptp(arcs[:, wide], axis=0))
            arcs[:, wide[is_shorter]] = arc[:, is_shorter]
        first, last = arcs
        normal = direction * np.exp(0.5j * (first + last))
        return -normal, np.where(last - first < np.pi, -floor * np.cos((last - first) / 2), np.inf)

    def _furthest(self, region: Region, quantities: Integers, direction: Complexes) -> Floats:
        """Upper bounds on Re(conj(direction)·q) over the feasible plans of the region."""
        below = self.half_planes(quantities, -direction, np.zeros(len(quantities)), roughly=True)
        rows, constant = region.box.secant(below.centre, below.rising, below.falling)
        start = (np.conj(direction) * self._expansion.phasor[quantities]).real
        return bound_all(region, -rows, below.allowance - constant - start, CHORD_SOLVES) + start

    def half_planes(
        self, quantities: Integers, direction: Complexes, limit: Floats, *, roughly: bool = False
    ) -> Cuts:
        """The cuts that follow from Re(conj(direction)·q) ≤ limit."""
        expansion, turn = self._expansion, np.conj(direction)
        slope = turn[:, None] * expansion.slopes(quantities)
        allowance = limit + PADDING_PU - (turn * expansion.phasor[quantities]).real
        rising = slope.real - SLOPE_ERROR * np.abs(slope)
        falling = slope.real + SLOPE_ERROR * np.abs(slope)
        if len(quantities):
            influence = expansion.influence(quantities, direction)
            least, most = self._remainder.slopes(influence, None if roughly else self._convexity)
            rising, falling = rising + least, falling + most
            allowance -= self._remainder.constant(influence)
        return Cuts(np.tile(expansion.centre, (len(quantities), 1)), rising, falling, allowance)


class Separators:
    """Those of several operating points as one source of cuts.

    Each has a region for its own LPs. Where those are not all one, they work side by side.
    """

    def __init__(self, separators: Sequence[Separator], regions: Sequence[Region]) -> None:
        self._pairs = list(zip(separators, regions, strict=True))
        self._known = len(regions[0].cuts)  # the cuts that all those regions have

    def violated_at(self, region: Region, counts: Floats | Integers) -> Cuts:
        return self._of_all(region, lambda one, own: one.violated_at(own, counts))

    def first_reached(self, region: Region) -> Cuts:
        return self._of_all(region, Separator.first_reached)

    def across_jumps(self, region: Region, counts: Floats | Integers) -> Cuts:
        return self._of_all(region, lambda one, own: one.across_jumps(own, counts))

    def _of_all(self, region: Region, cut: Callable[[Separator, Region], Cuts]) -> Cuts:
        new, self._known = region.cuts[np.arange(self._known, len(region.cuts))], len(region.cuts)

        def work(pair: tuple[Separator, Region]) -> Cuts:
            if pair[1] is not region:
                pair[1].add(new)
            return cut(*pair)

        is_apart = any(own is not region for _, own in self._pairs)
        return sum(each(work, self._pairs, is_heavy=is_apart), Cuts.none(len(region.box.most)))


def separate(region: Region, source: Cutting, centre: Integers) -> Maximum:
    """Add the cuts that matter near `centre` and at the region's optimum, and return that."""
    region.add(source.violated_at(region, centre))
    region.add(source.first_reached(region))
    best = region.maximise(region.objective)
    for _ in range(ROUNDS):
        before = len(region.cuts)
        if best.point is not None:
            region.add(source.violated_at(region, best.point[: len(region.box.most)]))
        if len(region.cuts) == before:
            break
        best = region.maximise(region.objective)
    return best
