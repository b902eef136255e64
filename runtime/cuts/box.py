"""The charger counts that one node of the search still allows."""

from dataclasses import dataclass, replace

import numpy as np

from grideco.compiler.arrays import Flags, Floats, Integers
from grideco.compiler.model.rules.siting import Siting


class EmptyRegionError(Exception):
    """A part of the search is proven to hold no plan that matters."""


@dataclass(frozen=True, eq=False)
class CountBox:
    """Option k has from least[k] to most[k] chargers, or none unless must_open[k].

    Each row of `summed` is a weighted sum over (z, x) that is a whole number, and `totals` holds
    its least and its greatest value. The first two count the stations and the chargers: a budget
    buys a fraction of a station in the LP, and no single option's bound prevents that.
    """

    least: Integers  # at least 1
    most: Integers  # 0 where the option is closed
    must_open: Flags
    totals: Integers  # (2, totals)
    summed: Floats

    @classmethod
    def whole(cls, siting: Siting) -> "CountBox":
        summed = np.repeat(np.eye(2)[::-1], len(siting), axis=1) * np.tile(~siting.is_phase, 2)
        most = summed @ np.concatenate([siting.maximum, np.ones(len(siting))])
        totals, must_open = np.array([0 * most, most], np.int64), np.zeros(len(siting), dtype=bool)
        return cls(siting.minimum, siting.maximum, must_open, totals, summed)

    @property
    def low(self) -> Integers:
        return np.asarray(self.least * self.must_open)

    @property
    def width(self) -> Integers:
        return np.asarray(self.most - self.low)

    @property
    def undecided(self) -> Flags:
        return np.asarray((self.most > 0) & ~self.must_open)

    def settled(self, siting: Siting) -> "CountBox":
        """This box less the options that conflict with an open one. Raises if it is empty."""
        conflicts = siting.conflicts[self.must_open].sum(axis=0) - (
            self.must_open & siting.conflicts.diagonal()
        )
        most = np.where((conflicts > 0) | (self.most < self.least), 0, self.most)
        if (self.must_open & (most == 0)).any():
            raise EmptyRegionError
        return replace(self, most=most)

    def keeps_loads(self, counts: Integers) -> bool:
        """Whether a plan is within the range of each total that `with_total` has added."""
        totals, (least, most) = self.summed[2:, : len(counts)] @ counts, self.totals[:, 2:]
        return bool(np.all((least <= totals) & (totals <= most)))

    def nearest(self, counts: Floats | Integers) -> Integers:
        """The closest point of the box."""
        is_open = (self.must_open | (counts >= self.least / 2)) & (self.most > 0)
        inside = np.clip(np.round(counts), self.least, self.most)
        return np.where(is_open, inside, 0).astype(np.int64)

    def split(self, option: int, at: int) -> tuple["CountBox", "CountBox"]:
        """The plans with at most `at` chargers of `option`, and those with more."""
        most, least, must_open = self.most.copy(), self.least.copy(), self.must_open.copy()
        most[option] = at
        least[option] = max(least[option], at + 1)
        must_open[option] = True
        return replace(self, most=most), replace(self, least=least, must_open=must_open)

    def with_total(self, weights: Integers) -> "CountBox":
        """The same plans, with Σ weights·z as the last of the totals."""
        ends = np.sort([weights * self.low, weights * self.most], axis=0).sum(axis=1)
        summed = np.vstack([self.summed, np.append(weights, 0 * weights)])
        return replace(self, totals=np.column_stack([self.totals, ends]), summed=summed)

    def split_total(self, row: int, at: int) -> tuple["CountBox", "CountBox"]:
        """The plans with a total of at most `at`, and those with more."""
        fewer, more = self.totals.copy(), self.totals.copy()
        fewer[1, row], more[0, row] = at, at + 1
        return replace(self, totals=fewer), replace(self, totals=more)

    def secant(self, centre: Integers, rising: Floats, falling: Floats) -> tuple[Floats, Floats]:
        """Rows over (z, x), and constants, that meet a kinked function at the box's corners.

        The function is Σ rising·(z - centre) where z > centre and falling·(z - centre) elsewhere.
        The secant lies below it where rising ≤ falling, and above it where rising ≥ falling.
        """

        # The secant is linear in the two slopes, so work it out for each of them alone.
        steps = np.array([at - centre for at in (0, self.least, self.most)])
        closed, first, last = np.array([np.maximum(steps, 0), np.minimum(steps, 0)]).swapaxes(0, 1)
        slope = (last - first) / np.maximum(self.most - self.least, 1)
        slope[0] += self.most == self.least
        slope *= self.most > 0
        offset = first - slope * self.least
        opening = (offset - closed) * self.undecided
        constant = np.where(self.must_open, offset, closed)
        rows = [rising * part[0] + falling * part[1] for part in (slope, opening)]
        return np.hstack(rows), (rising * constant[0] + falling * constant[1]).sum(axis=1)
