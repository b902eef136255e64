"""Which questions to put to which feeders, given the relaxation's best solution.

That solution gives each feeder a *share*: an amount of each resource. Nothing here bears on the
proof, since any question's answer is true.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from grideco.compiler.arrays import Floats
from grideco.runtime.territory.master import Master
from grideco.runtime.territory.questions import FeederPlan, Limits, Question

Round = dict[int, list[Question]]  # by feeder
Prices = Mapping[int, tuple[float, ...]]

FIRST_PRICES = (0.85, 0.5)  # of those of the siting rules alone, which overrate every station
HAIR = 1e-4  # of a resource's unit: how far past a share, or short of a plan, a limit is set


@dataclass(frozen=True, eq=False)
class Asking:
    master: Master
    point: Floats  # the master's variables
    tolerance: float  # how far from its bound each feeder may stop, in the objective's unit
    precision: float  # 1, and less after rounds that have brought nothing

    def first_guesses(self, feeders: Sequence[int]) -> Round:
        """Good plans with no proof, from which the first true prices follow."""
        master, duals = self.master, self.master.first_duals()
        # A lower price on a limit, or a higher one on a demand, asks for larger plans.
        power = np.where(master.limits > 0, 1, -1)
        prices = [master.prices(duals * share**power) for share in FIRST_PRICES]
        guesses = {k: [Question(each[k]) for each in prices] for k in feeders}
        for k in guesses.keys() & self._lacking.keys():
            guesses[k].append(Question(self._objective(k), self._lacking[k]))
        return {k: [*dict.fromkeys(own)] for k, own in guesses.items()}

    def at_prices(self, prices: Prices) -> Round:
        """For each feeder that might do better at those prices than its known plans do."""
        master, asked = self.master, Round()
        if (ideal := master.ideal(prices)) is None:
            return asked
        for k, columns in master.columns.items():
            best = min(plan.price(prices[k]) for plan in master.plans[k].values())
            if best > prices[k] @ (ideal * master.units)[columns] + self.tolerance:
                asked[k] = [Question(prices[k], (), 0.0, self.tolerance)]
        return asked

    def for_shares(self, prices: Prices | None, depth: float) -> Round:
        """For each feeder that has no plan as good as its share: first among all plans like the
        share, at the prices, and failing that within the share itself.

        `depth` is the gap that is left.
        """
        asked = Round()
        for k, limits in self._lacking.items():
            tolerance = self.tolerance * len(self.master.columns) / len(self._lacking)
            aim = self._price(k, own := self._objective(k))
            asked[k] = [Question(own, limits, 0.0, tolerance, aim, aim + depth)]
            if prices:
                aim = self._price(k, prices[k])
                wide = self._between_plans(k, prices[k], aim + (depth if depth < math.inf else 0))
                asked[k].insert(0, Question(prices[k], wide, 0.0, tolerance, aim, aim + depth))
        return asked

    def _objective(self, feeder: int) -> tuple[float, ...]:
        """The prices at which only the objective counts."""
        resources = self.master.sharing.shares[feeder].resources
        return tuple(float(each == self.master.objective) for each in resources)

    def _price(self, feeder: int, prices: tuple[float, ...]) -> float:
        """Of its share, with the tolerance."""
        uses = (self.point * self.master.units)[self.master.columns[feeder]]
        return float(prices @ uses) + self.tolerance

    @cached_property
    def _lacking(self) -> dict[int, Limits]:
        """The feeders with no plan as good as their share, and the most that each can be given."""

        def lacks(k: int, limits: Limits) -> bool:
            own, plans = self._objective(k), self.master.plans[k].values()
            aim = self._price(k, own)
            return not any(plan.keeps(limits) and plan.price(own) <= aim for plan in plans)

        feeders = [k for k in self.master.columns if lacks(k, self._limits(k, self.point))]
        most = self._with_slack(feeders)
        return {k: limits for k in feeders if lacks(k, limits := self._limits(k, most))}

    def _with_slack(self, feeders: Sequence[int]) -> Floats:
        """The shares, once those feeders have divided what the rules leave over."""
        master, is_open = self.master, np.zeros(len(self.point), dtype=bool)
        for k in feeders:
            is_open[master.columns[k]] = True
        more = np.full(len(self.point), np.inf)
        for row, left in zip(master.rows, master.limits - master.rows @ self.point, strict=True):
            if len(own := np.flatnonzero((row > 0) & is_open)):
                ends = np.arange(len(own) + 1) * max(left, 0) / row[own].sum()
                parts = np.diff(np.floor(ends + 1e-9) if master.is_whole[own].all() else ends)
                more[own] = np.minimum(more[own], parts)
        return np.asarray(self.point + more)

    def _hairs(self, feeder: int) -> Floats:
        columns = self.master.columns[feeder]
        hairs = np.where(self.master.is_whole[columns], 0.5, HAIR * self.precision)
        return np.asarray(hairs * self.master.units[columns])

    def _limits(self, feeder: int, most: Floats) -> Limits:
        """Those that say more than the feeder's own rules, each a little past `most`."""
        master, share = self.master, self.master.sharing.shares[feeder]
        columns, allowed = master.columns[feeder], dict(share.allowances)
        limits = ((most * master.units)[columns] + self._hairs(feeder)).tolist()
        return tuple(
            (at, limits[at])
            for at, resource in enumerate(share.resources)
            if resource != master.objective and master.rows[:, columns[at]].any()
            if limits[at] < min(share.highest[at], allowed.get(resource, math.inf))
        )

    def _between_plans(self, feeder: int, prices: tuple[float, ...], price: float) -> Limits:
        """The widest limits that hold the share, and none of the known plans below that price.

        A bound within them rules out all that lies between those plans, and not one share alone.
        """
        master, own, hairs = self.master, self._objective(feeder), self._hairs(feeder)
        units, is_whole = (
            master.units[master.columns[feeder]],
            master.is_whole[master.columns[feeder]],
        )
        most, limits = dict(self._lacking[feeder]), dict[int, float]()
        most[aim := own.index(1.0)] = self._price(feeder, own)
        short = np.where(is_whole, hairs, hairs / 2)
        short[aim] = short[aim] if is_whole[aim] else self.tolerance / 2

        def excesses(plan: FeederPlan) -> dict[int, float]:
            return {at: (plan.uses[at] - limit) / units[at] for at, limit in most.items()}

        plans = [at for at in master.plans[feeder].values() if at.price(prices) < price]
        for plan in sorted(plans, key=lambda at: max(excesses(at).values())):
            if plan.keeps(tuple(limits.items())):
                at = max(over := excesses(plan), key=over.__getitem__)
                # Nothing but a limit keeps the search from using up a resource that has no price.
                limits[at] = plan.uses[at] - short[at] if prices[at] else most[at]
        return tuple(sorted((at, float(limit)) for at, limit in limits.items()))
