"""The siting rules and the objective, stated once for every strategy and explanation."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from scipy import sparse

from grideco.compiler.algebra.builder import Builder
from grideco.compiler.algebra.program import Namer, Program, numbered
from grideco.compiler.arrays import Flags, Floats, Integers, Sparse
from grideco.compiler.model.decisions.assets import Market
from grideco.compiler.model.decisions.vector import Decisions
from grideco.compiler.model.rules.goals import Goals, sums
from grideco.compiler.model.rules.resources import Amounts

ROUNDING = 1 + 1e-12  # of a sum of prices


class Mix(NamedTuple):
    """A station of several options, one for each type of charger, and its shared parking."""

    name: str
    options: tuple[int, ...]
    minimum: int  # chargers of all its types, if it opens; at least 1
    maximum: int


class Rating(NamedTuple):
    """Σ share·z ≤ 1 over the options of one station, which the grid's limits imply."""

    name: str
    options: tuple[int, ...]
    share: tuple[float, ...]  # of the rating, for one charger; not negative


class Quota(NamedTuple):
    """A part of the demand: Σ z ≥ least over these options."""

    name: str
    options: tuple[int, ...]
    least: int


class Spread(NamedTuple):
    """One-phase chargers on phases that fill independently.

    Its `options` count the chargers, and draw nothing. Each of its `phases` is a further option,
    with no worth or price, that draws for ⌈chargers ÷ phases⌉ of them.
    """

    options: tuple[int, ...]  # the first is open whenever any is
    phases: tuple[int, ...]


@dataclass(frozen=True, eq=False)
class Siting:
    """The rules that need no power flow. Option k opens (x = 1) with z chargers, or has none.

    An option is a station of its own unless it is in a mix, which opens (y = 1) with any of its
    options.
    """

    names: tuple[str, ...]  # "site phases", and then any service and type
    site: Integers  # the site of each option
    weight: Floats  # not negative
    minimum: Integers  # of an open option; at least 1
    maximum: Integers
    opening_cost: Floats  # of the option's station, paid once; not negative
    charger_cost: Floats | float
    budget: float  # may be inf
    demand: int
    # Options of which at most one station opens. They cover one station a site, and spacing.
    cliques: tuple[tuple[int, ...], ...]
    mixes: tuple[Mix, ...] = ()
    ratings: tuple[Rating, ...] = ()
    quotas: tuple[Quota, ...] = ()
    built: tuple[int, ...] = ()  # options that are open in every plan; none is in a mix
    spreads: tuple[Spread, ...] = ()
    least_cost: bool = False  # whether the objective is the cost, negated, and not the weights
    fixed_cost: float = 0.0  # what every plan pays besides: the price of the feeder's projects
    utility_budget: float | None = None  # which then pays for those, and for replacements
    market: Market | None = None  # what may be replaced. Its price is in none of these rules.
    required: tuple[int, ...] = ()  # sites that are open in every plan
    goals: Goals | None = None  # if so, they are the objective, and the weights only guide a search
    floor: float = 0.0  # the least that the goals must be worth
    types: tuple[int, ...] = ()  # of each option's chargers, by position in the scenario's list
    # For a feeder of a territory: the most of each resource that a plan may use; and any prices on
    # them, with which the objective is the price of the plan's use, negated.
    allowances: Amounts = ()
    charges: Amounts = ()

    def __len__(self) -> int:
        return len(self.names)

    def state(self, builder: Builder) -> None:
        """Add the `decisions` as variables, which are whole, bounded and not negative, and the
        rows. The objective is maximised, so a cost enters it negated.
        """

        def each(stem: str, names: Sequence[str] = self.names) -> tuple[int, Namer]:
            return len(names), partial(_option_names, stem, names)

        mixes = [mix.name for mix in self.mixes]
        objective = 0 - self.prices if self.least_cost else self.worths
        if self.charges:
            objective = 0 - np.sum([price * at.row(self) for at, price in self.charges], axis=0)
        of_z, of_x, of_y, of_fixed, of_met = (objective[part] for part in self.decisions)
        counts = builder.variables(*each("z"), 0, self.maximum, True, objective=of_z)
        opens = builder.variables(*each("x"), 0, 1, True, objective=of_x)
        # These rows come first, since each node of a search puts its own in their place.
        fewest = builder.rows(*each("parking_min"), 0, np.inf)
        builder.linear(fewest, 1, counts)
        builder.linear(fewest, -self.minimum, opens)
        most = builder.rows(*each("parking_max"), -np.inf, 0)
        builder.linear(most, 1, counts)
        builder.linear(most, -self.maximum, opens)

        mixed = builder.variables(*each("y", mixes), 0, 1, True, objective=of_y)
        variables = np.concatenate([counts, opens, mixed])
        if self.fixed_cost:
            paid = builder.variables(1, ["projects"].copy, 0, 1, True, objective=of_fixed)
            builder.linear(builder.rows(1, ["projects_paid"].copy, 1, np.inf), 1, paid)
            variables = np.concatenate([variables, paid])
            if self.utility_budget is not None:
                most_paid = self.utility_budget * ROUNDING / self.fixed_cost
                builder.linear(
                    builder.rows(1, ["utility_budget"].copy, -np.inf, most_paid), 1, paid
                )
        if self.goals:
            count = len(self.goals.most)
            met = builder.variables(count, numbered("met", count), 0, self.goals.most, True, of_met)
            variables = np.concatenate([variables, met])
            if self.floor:
                unit = self.goals.worth.max()
                floor = builder.rows(1, ["as_good"].copy, self.floor / unit, np.inf)
                builder.linear(floor, self.goals.worth / unit, met)

        cliques = len(self.cliques)
        exclusive = builder.rows(cliques, numbered("exclusive", cliques), -np.inf, 1)
        builder.block(exclusive, self._clique_rows, variables)
        builder.linear(
            builder.rows(1, ["demand"].copy, self.demand, np.inf), self.is_charger, counts
        )

        if np.isfinite(self.budget):
            unit = self.prices.max(initial=0.0) or 1.0
            budget = builder.rows(1, ["budget"].copy, -np.inf, self.spending_limit / unit)
            builder.linear(budget, self.prices / unit, variables)

        if self.mixes:
            members = np.flatnonzero(self.station >= self.decisions.stations.start)
            within = builder.rows(*each("within", [self.names[k] for k in members]), -np.inf, 0)
            builder.linear(within, 1, opens[members])
            builder.linear(within, -1, variables[self.station[members]])
            fewest = builder.rows(*each("station_min", mixes), 0, np.inf)
            builder.block(fewest, self._mix_rows, counts)
            builder.linear(fewest, [-mix.minimum for mix in self.mixes], mixed)
            most = builder.rows(*each("station_max", mixes), -np.inf, 0)
            builder.block(most, self._mix_rows, counts)
            builder.linear(most, [-mix.maximum for mix in self.mixes], mixed)
        if self.ratings:
            rated = builder.rows(*each("rating", [one.name for one in self.ratings]), -np.inf, 0)
            builder.block(rated, self._rating_rows, counts)
            firsts = [rating.options[0] for rating in self.ratings]
            builder.linear(rated, -1, variables[self.station[firsts]])
        if self.quotas:
            least = [quota.least for quota in self.quotas]
            parts = builder.rows(*each("quota", [one.name for one in self.quotas]), least, np.inf)
            builder.block(parts, self._quota_rows, counts)
            # No option may serve a quota, and solvers refuse a row that has no variable.
            builder.linear(parts[[not quota.options for quota in self.quotas]], -1, counts[0])
        if self.built:
            stays = builder.rows(*each("built", [self.names[k] for k in self.built]), 1, np.inf)
            builder.linear(stays, 1, opens[list(self.built)])
        if self.spreads:
            phases = np.flatnonzero(self.is_phase)
            named, ways = [self.names[k] for k in phases], self._ways[phases]
            leader = opens[self._leader[phases]]
            # chargers ≤ ways·z ≤ chargers + (ways − 1)·x, for the z of each phase
            enough = builder.rows(*each("phase_min", named), 0, np.inf)
            no_more = builder.rows(*each("phase_max", named), -np.inf, 0)
            for rows in (enough, no_more):
                builder.linear(rows, ways, counts[phases])
                builder.block(rows, -self.phase_rows[phases], counts)
            builder.linear(no_more, 1 - ways, leader)
            together = builder.rows(*each("phase_opens", named), 0, 0)
            builder.linear(together, 1, opens[phases])
            builder.linear(together, -1, leader)
        if count := len(self.required):
            rows = builder.rows(count, numbered("required", count), 1, np.inf)
            stations = self._stations_at(self._required_rows)
            builder.block(rows, stations, variables)
            builder.linear(rows[np.diff(stations.indptr) == 0], -1, counts[0])
        for resource, allowed in self.allowances:
            row = resource.row(self)
            unit = np.abs(row).max() or 1.0
            within = builder.rows(1, ["allowance"].copy, -np.inf, allowed / unit)
            builder.linear(within, row / unit, variables)
        rows = self._goal_rows()
        count = rows.shape[0]
        builder.block(builder.rows(count, numbered("goal", count), -np.inf, 0), rows, variables)

    def _goal_rows(self) -> Sparse:
        """Each at most 0: w ≤ most · the goal's open stations, and w ≤ its chargers, which follows
        from the first if its most is 1.
        """
        width = self.decisions.size
        if not self.goals:
            return sparse.csr_array((0, width))
        most, chargers = self.goals.most, self._goal_chargers
        met = sparse.eye_array(len(most), width, k=self.decisions.met.start, format="csr")
        stations = sparse.diags_array(most * 1.0) @ self._stations_at(chargers)
        counted = met - chargers @ sparse.eye_array(len(self), width, format="csr")
        return sparse.csr_array(sparse.vstack([met - stations, counted[most > 1]]))

    def _stations_at(self, options: Sparse) -> Sparse:
        """Rows over the options, as rows that count each of their stations once."""
        owners = sums([[each] for each in self.station.tolist()], self.decisions.size)
        return sparse.csr_array((options @ owners > 0).astype(float))

    def without(self, sites: Collection[int]) -> "Siting":
        """These rules with no new charger at those sites."""
        is_shut = np.isin(self.site, [*sites]) & (self.standing == 0)
        required = tuple(site for site in self.required if site not in sites)
        return replace(self, maximum=self.maximum * ~is_shut, required=required)

    def as_good_as(self, worth: float) -> "Siting":
        """The rules of the cheapest plan whose goals are worth that much, but for rounding."""
        return replace(self, least_cost=True, floor=worth / ROUNDING)

    def with_spreads(self, spreads: Sequence[Spread], names: Sequence[str]) -> "Siting":
        """These rules with an option for each phase of the spreads, after all that they have."""
        members = [list(each.options) for each in spreads for _ in each.phases]
        ways = [len(each.phases) for each in spreads for _ in each.phases]
        leader = [*range(len(self)), *(each[0] for each in members)]
        most = np.array([self.maximum[each].sum() for each in members])
        return replace(
            self,
            names=(*self.names, *names),
            site=self.site[leader],
            weight=np.pad(self.weight, (0, len(names))),
            minimum=np.append(self.minimum, -(-self.minimum[leader[len(self) :]] // ways)),
            maximum=np.append(self.maximum, -(-most // ways)),
            opening_cost=self.opening_cost[leader],
            charger_cost=np.pad(self.charger_cost * np.ones(len(self)), (0, len(names))),
            spreads=tuple(spreads),
            market=self.market and self.market._replace(feeds=self.market.feeds[:, leader]),
        )

    def evenly(self, counts: Integers) -> Floats:
        """The plan with an equal share of its station's chargers on each phase, whole or not."""
        return np.where(self.is_phase, self.phase_rows @ counts / self._ways, counts)

    def completed(self, counts: Integers) -> Integers:
        """The plan with the counts of its phases worked out from its chargers."""
        return np.ceil(self.evenly(counts)).astype(np.int64) if self.spreads else counts

    def with_count(self, counts: Integers, option: int, chargers: int) -> Integers:
        """The plan with that many chargers of one option."""
        return self.completed(np.where(np.arange(len(self)) == option, chargers, counts))

    def load_steps(self, counts: Integers, steps: Integers) -> Integers:
        """For each option, how far the count that draws its power moves as it gains `steps`.

        That count is its own, or else that of each of its phases.
        """
        if not self.spreads:
            return steps
        total = np.maximum(self.phase_rows.T @ (self.phase_rows @ counts) / self._ways, counts)
        moved = np.ceil((total + steps) / self._ways) - np.ceil(total / self._ways)
        return np.asarray(moved, dtype=np.int64)

    def chargers(self, counts: Integers) -> int:
        return int(self.is_charger @ counts)

    def options_at(self, site: int) -> Integers:
        """The options that count a site's chargers."""
        return np.flatnonzero((self.site == site) * self.is_charger)

    def values(self, counts: Integers | Floats) -> Floats:
        """What each variable is in a plan. The counts must decide them all."""
        mixed = self._mix_rows @ (counts != 0) > 0 if self.mixes else ()
        met = np.minimum(self._goal_chargers @ counts, self.goals.most) if self.goals else ()
        return np.concatenate(
            [counts, counts != 0, mixed, [1] * bool(self.fixed_cost), met], dtype=float
        )

    @property
    def decisions(self) -> Decisions:
        goals = len(self.goals.most) if self.goals else 0
        return Decisions.of(
            len(self), len(self.mixes), has_projects=bool(self.fixed_cost), goals=goals
        )

    @cached_property
    def is_charger(self) -> Floats:
        """1 for each option that counts towards the demand, and 0 for a phase."""
        return np.asarray(1.0 - self.is_phase)

    @cached_property
    def is_phase(self) -> Flags:
        return np.asarray(self._leader != np.arange(len(self)))

    @cached_property
    def phase_rows(self) -> Sparse:
        """(options, options): the row of a phase sums the chargers that it draws for."""
        members = {phase: each.options for each in self.spreads for phase in each.phases}
        return sums([members.get(k, ()) for k in range(len(self))], len(self))

    @cached_property
    def _leader(self) -> Integers:
        """The option that each opens with, which is itself unless it is a phase."""
        leader = np.arange(len(self))
        for each in self.spreads:
            leader[list(each.phases)] = each.options[0]
        return leader

    @cached_property
    def _ways(self) -> Integers:
        """How many phases each option's spread has; 1 with none."""
        ways = np.ones(len(self), dtype=np.int64)
        for each in self.spreads:
            ways[[*each.options, *each.phases]] = len(each.phases)
        return ways

    @cached_property
    def program(self) -> Program:
        builder = Builder()
        self.state(builder)
        return builder.build()

    @cached_property
    def station(self) -> Integers:
        """The variable that opens each option's station: its leader's x, or its mix's y."""
        station: Integers = self.decisions.opens.start + np.arange(len(self))
        for number, mix in enumerate(self.mixes):
            station[list(mix.options)] = self.decisions.stations.start + number
        return station[self._leader]

    @cached_property
    def prices(self) -> Floats:
        """Of each of the `decisions`."""
        prices = np.zeros(self.decisions.size)
        prices[self.decisions.counts], prices[self.station] = self.charger_cost, self.opening_cost
        prices[self.decisions.projects] = self.fixed_cost
        return prices

    @cached_property
    def worths(self) -> Floats:
        """Of each of the `decisions`: the weights, or else the goals' worth."""
        worths = np.pad(self.weight, (0, self.decisions.size - len(self)))
        if self.goals:
            worths[: len(self)], worths[self.decisions.met] = 0, self.goals.worth
        return worths

    @property
    def replacement_rate(self) -> float:
        """What the objective loses for each unit of money that goes to replacements."""
        rates = (price for resource, price in self.charges if resource.counts_replacements)
        return sum(rates) if self.charges else float(self.least_cost)

    @property
    def spending_limit(self) -> float:
        """The most that a plan's `cost` may be."""
        return self.budget * ROUNDING + self.fixed_cost * (self.utility_budget is not None)

    def left_for_replacements(self, counts: Integers) -> float:
        values = self.values(counts)
        return min((most - float(row @ values) for row, most in self.purses), default=np.inf)

    @cached_property
    def purses(self) -> list[tuple[Floats, float]]:
        """The limits that replacements count in: row · decisions + their price ≤ most."""
        purses = [(self.prices, self.spending_limit)]
        if self.utility_budget is not None:
            purses = [(0 * self.prices, self.utility_budget * ROUNDING - self.fixed_cost)]
        purses += ((at.row(self), most) for at, most in self.allowances if at.counts_replacements)
        return [(row, most) for row, most in purses if most < np.inf]

    @cached_property
    def conflicts(self) -> Flags:
        """(options, options): which pairs can never both open. The diagonal means nothing."""
        members = self._clique_rows[:, self.station]
        is_apart = self.station[:, None] != self.station
        np.fill_diagonal(is_apart, True)
        return np.asarray(((members.T @ members).toarray() > 0) & is_apart)

    @cached_property
    def standing(self) -> Integers:
        """The plan that adds nothing to what is built."""
        return self.completed(np.where(np.isin(np.arange(len(self)), self.built), self.minimum, 0))

    def cost(self, counts: Integers) -> float:
        return float(self.prices @ self.values(counts)[: len(self.prices)])

    def objective(self, counts: Integers | Floats) -> float:
        return float(self.program.objective @ self.values(counts))

    @property
    def highest_objective(self) -> float:
        """A bound from the parking alone."""
        return float(np.maximum(self.program.objective, 0) @ self.program.box.upper)

    def reported(self, objective: float) -> float:
        """An objective or a bound as results give it, with a cost the right way round."""
        return 0 - objective if self.least_cost else objective

    def allows(self, counts: Integers) -> bool:
        """Whether a plan keeps every rule, demand included."""
        program, values = self.program, self.values(counts)
        return not (program.box.excess(values) or program.sides.excess(program.matrix @ values))

    def is_station_open(self, counts: Integers) -> Flags:
        """For each option."""
        return np.asarray(self.values(counts)[self.station] > 0)

    def fewest_more(self, counts: Integers) -> Integers:
        """The least that each option can add to a plan, by itself."""
        fewest = self.minimum
        if self.mixes:
            lacking = np.array([mix.minimum for mix in self.mixes]) - self._mix_rows @ counts
            fewest = np.maximum(fewest, self._mix_rows.T @ lacking).astype(np.int64)
        return np.where(counts > 0, 1, fewest)

    def most_more(self, counts: Integers) -> Integers:
        """The most that each option can add to a plan by itself, within parking and ratings."""
        most = (self.maximum - counts) * (1.0 - self.is_phase)
        parking = np.array([mix.maximum for mix in self.mixes])
        for rows, limit in ((self._mix_rows, parking), (self._rating_rows, 1.0)):
            if rows.nnz:
                left = np.repeat(limit - rows @ counts, np.diff(rows.indptr))
                most[rows.indices] = np.minimum(most[rows.indices], left / rows.data)
        return np.asarray(np.floor(most), dtype=np.int64)

    def shortfalls(self, counts: Integers) -> tuple[Floats, Floats]:
        """What the demand, each quota and each required site lack, or have to spare if negative;
        and whose chargers count towards each, as a row over the options.
        """
        rows = np.vstack(
            [self.is_charger, self._quota_rows.toarray(), self._required_rows.toarray()]
        )
        least = [self.demand, *(each.least for each in self.quotas), *[1] * len(self.required)]
        return np.array(least) - rows @ counts, rows

    @cached_property
    def _required_rows(self) -> Sparse:
        return sums([self.options_at(site).tolist() for site in self.required], len(self))

    @cached_property
    def _goal_chargers(self) -> Sparse:
        """(goals, options): whose chargers count towards each goal."""
        assert self.goals is not None
        return sparse.csr_array(
            self.goals.sites[:, self.site] @ sparse.diags_array(self.is_charger)
        )

    @cached_property
    def _clique_rows(self) -> Sparse:
        """Over z, x and y."""
        station = self.station.tolist()
        groups = [dict.fromkeys(station[option] for option in each) for each in self.cliques]
        return sums([list(group) for group in groups], len(self.prices))

    @cached_property
    def _mix_rows(self) -> Sparse:
        return sums([mix.options for mix in self.mixes], len(self))

    @cached_property
    def _quota_rows(self) -> Sparse:
        return sums([quota.options for quota in self.quotas], len(self))

    @cached_property
    def _rating_rows(self) -> Sparse:
        rows = sums([rating.options for rating in self.ratings], len(self))
        rows.data[:] = [share for rating in self.ratings for share in rating.share]
        return rows


def _option_names(stem: str, names: Sequence[str]) -> list[str]:
    return [f"{stem}({name})" for name in names]
