"""The search of a territory: rounds of questions to its feeders, until the master's gap closes.

While the feeders' plans are poorly known, each is asked for its best plan at the master's prices,
as in Dantzig-Wolfe decomposition. Prices leave the part of the gap that is due to whole stations.
That is closed by asking a feeder for its best plan within the very share that the relaxation gives
it, which either finds that plan or rules that share out.
"""

import math
import threading
import time
from collections.abc import Mapping, Sequence
from copy import copy
from dataclasses import replace
from functools import partial

import numpy as np

from grideco.compiler.arrays import Floats
from grideco.compiler.territory.part import Part
from grideco.compiler.territory.sharing import Sharing
from grideco.compiler.territory.territory import Territory, faults_of_feeders
from grideco.runtime.execution.solve import Listener
from grideco.runtime.search.state import (
    BOUND_TOLERANCE,
    SAME,
    Progress,
    UnsoundBoundError,
    is_within,
    relative_gap,
)
from grideco.runtime.territory.answering import Brief, answer
from grideco.runtime.territory.journal import Journal
from grideco.runtime.territory.master import Choice, Master
from grideco.runtime.territory.questions import Answer, FeederBound, FeederPlan, Limits, Question
from grideco.runtime.workers.feeders import FeederWorkers
from grideco.spec import InputError

Round = Mapping[int, Sequence[Question]]  # by feeder

FEEDERS_SHARE = 0.6  # of the gap, that the feeders' own searches may leave open
MASTER_SHARE = 0.1  # and the master's MILPs
MASTER_NODES = 300
PRICING_SHARE = 0.3  # prices are asked while they could close this much of the gap that is left
FIRST_PRICES = (0.5, 0.85)  # of those of the siting rules alone, which overrate every station
HAIR = 1e-4  # of a resource's unit: how far past the relaxation's share a question reaches
FINEST = 1e-6  # the precision at which rounds that bring nothing new are given up
LATE_SECONDS = 5.0  # for answers that are under way when time ends


class TerritorySearch:
    """`bound` is never below the value of any plan. A value is the master's total, negated."""

    def __init__(
        self,
        territory: Territory,
        sharing: Sharing,
        workers: FeederWorkers,
        journal: Journal,
        interrupt: threading.Event,
        listener: Listener,
    ) -> None:
        self.territory, self._workers, self._journal = territory, workers, journal
        self.interrupt, self._listener, self.gap = (
            interrupt,
            listener,
            territory.scenario.solver.gap,
        )
        is_steady = not any(each.priorities.impact for each in territory.members)
        self.master = Master(sharing, has_steady_weights=is_steady)
        self.choice: Choice | None = None
        self.value, self.bound = -math.inf, math.inf
        self.answers: dict[int, list[Answer]] = {k: [] for k in sharing.shares}
        self.stage, self.rounds, self.recalled = "solve", 0, 0
        self._started, self._end = time.monotonic(), math.inf
        self._asked: set[tuple[int, Question]] = set()
        self._corrected: set[tuple[int, object]] = set()  # plans that have had their last checks
        self._precision, self._dearest = 1.0, np.zeros(0)
        for k in sharing.shares:
            self._add_standing_plan(k)
        for k, found in journal.recall():
            self._learn(k, found)
            self.recalled += 1

    @property
    def is_proven(self) -> bool:
        return is_within(self.gap, self.value, self.bound)

    @property
    def seconds_left(self) -> float:
        return max(self._end - time.monotonic(), 0.0)

    @property
    def must_stop(self) -> bool:
        return self.interrupt.is_set() or not self.seconds_left

    @property
    def ran_out_of_time(self) -> bool:
        return self._precision >= FINEST

    def brief(self, feeder: int) -> Brief:
        member, share = self.territory.members[feeder], self.master.sharing.shares[feeder]
        part = Part(member.survey.sites, member.priorities, share.siting.goals)
        proposed = next((each.proposed for each in self.answers[feeder]), None)
        return Brief(part, share.resources, share.allowances, share.fair, proposed)

    def solve(self, seconds: float) -> None:
        """Go on until the gap is closed, the time is up, or no question would bring anything."""
        self._end, self._precision = time.monotonic() + seconds, 1.0
        while True:
            self.combine()
            point = None if self.is_proven else self._relax()
            self.report()
            if self.is_proven or self.must_stop or self._precision < FINEST:
                return
            if point is not None and (questions := self._next_round(point)):
                self._ask(questions)
            else:
                self._precision /= 4

    def combine(self) -> None:
        """Take the best plan that the feeders' known plans make together."""
        seconds, nodes = self._effort
        choice = self.master.combine(seconds, MASTER_SHARE * self.gap * self._precision, nodes)
        if choice is not None and -self.master.total(choice) > self.value:
            self.take(choice)

    def take(self, choice: Choice) -> None:
        self.choice, self.value = choice, -self.master.total(choice)
        self._tighten(self.bound)

    def for_cheapest(self) -> "TerritorySearch":
        """A search for the least cost among the plans that are as good as the best.

        The two share all that the feeders have answered, and will answer.
        """
        assert self.choice is not None
        other = copy(self)
        other.master = self.master.for_cheapest(-self.value)
        other.stage, other.bound, other._dearest = "cheapest", math.inf, np.zeros(0)
        # Its figures are costs, which would mean nothing beside this search's.
        other._listener = lambda now: self._listener(
            replace(self._progress(now.note), stage=now.stage)
        )
        other.take(self.choice)
        return other

    def correct(self, feeder: int, plan: FeederPlan, checked: FeederPlan | None) -> bool:
        """Replace a chosen plan by what its last checks have left of it. Returns whether it
        stands, at no more cost.
        """
        self._corrected.add((feeder, plan.key))
        del self.master.plans[feeder][plan.key]
        if checked:
            self.master.plans[feeder][plan.key] = checked
        if not (stands := checked is not None and checked.grid_cost <= plan.grid_cost):
            self.choice, self.value = None, -math.inf
        return stands

    def distrust(self, feeder: int) -> None:
        """Give up every bound that rests on that feeder's model."""
        self.master.bounds[feeder], self.bound = [], math.inf
        self._relax()

    def report(self, note: str = "") -> None:
        self._listener(self._progress(note))

    def _progress(self, note: str) -> Progress:
        incumbent = self.value if self.choice is not None else None
        nodes = sum(each.nodes for own in self.answers.values() for each in own)
        seconds = time.monotonic() - self._started
        return Progress(seconds, self.stage, incumbent, self.bound, nodes, note)

    # The master

    @property
    def _effort(self) -> tuple[float, int]:
        """The seconds and the nodes for one of the master's MILPs."""
        return max(self.seconds_left, LATE_SECONDS), int(MASTER_NODES / self._precision)

    def _relax(self) -> Floats | None:
        seconds, nodes = self._effort
        # While the gap is wide, the next answers will soon outdate this bound.
        wide = min(relative_gap(self.value, self.bound), 0.1) if self.bound < math.inf else 0.1
        gap = max(self.gap, wide if self.choice is not None else 0) * MASTER_SHARE * self._precision
        found = self.master.relax(seconds, gap, nodes)
        self._tighten(-found.least)
        return found.point

    def _tighten(self, bound: float) -> None:
        value = self.value
        if bound < value - BOUND_TOLERANCE * (abs(value) + self.master.unit(self.master.objective)):
            raise UnsoundBoundError(f"the bound {bound:.9g} lies below a plan's {value:.9g}")
        bound = min(self.bound, bound)
        self.bound = value if bound <= value + SAME * abs(value) else bound

    # The questions

    def _next_round(self, point: Floats) -> Round:
        master, shares = self.master, self._shares(point)
        if not any(len({k for k, _ in terms}) > 1 for terms in master.sharing.sums):
            return self._new(shares)
        if unheard := [k for k, own in self.answers.items() if not own]:
            duals = master.first_duals()
            # A lower price on a limit, or a higher one on a demand, asks for larger plans.
            power = np.where(master.limits > 0, 1, -1)
            prices = [master.prices(duals * share**power) for share in FIRST_PRICES]
            guesses = {k: [*(Question(each[k]) for each in prices)] for k in unheard}
            for k in guesses.keys() & shares.keys():
                guesses[k].append(Question(shares[k][0].prices, shares[k][0].limits))
            return {k: [*dict.fromkeys(own)] for k, own in guesses.items()}
        return self._new(self._priced(point)) or self._new(shares)

    @property
    def _scale(self) -> float:
        """The size of the objective."""
        known = [abs(each) for each in (self.value, self.bound) if each and math.isfinite(each)]
        return known[0] if known else self.master.unit(self.master.objective)

    def _tolerance(self, feeders: int) -> float:
        """How far from its bound each of so many feeders may stop."""
        return FEEDERS_SHARE * self.gap * self._scale * self._precision / max(feeders, 1)

    def _priced(self, point: Floats) -> Round:
        """For each feeder whose share is better, at the prices, than any plan that it has found."""
        master = self.master
        if len(self._dearest) != len(master.limits):
            self._dearest = 2 * master.first_duals() + 1
        if (found := master.duals(self._dearest)) is None:
            return {}
        duals, total = found
        is_broken = duals >= self._dearest * (1 - 1e-9)
        self._dearest = np.where(is_broken, 3 * self._dearest, self._dearest)
        to_gain, left = self.bound + total, self.bound - self.value
        if not is_broken.any() and to_gain < PRICING_SHARE * left:
            return {}
        prices, gains = master.prices(duals), dict[int, float]()
        for k, columns in master.columns.items():
            share = float(prices[k] @ (point * master.units)[columns])
            gains[k] = min(plan.price(prices[k]) for plan in master.plans[k].values()) - share
        tolerance = self._tolerance(len(gains))
        asked = [k for k, gain in gains.items() if gain > tolerance]
        return {k: [Question(prices[k], (), 0.0, tolerance)] for k in asked}

    def _shares(self, point: Floats) -> Round:
        """For each feeder that has found no plan as good as its share of the relaxation."""
        master, tolerance = self.master, self._tolerance(len(self.answers))

        def lacks(k: int, limits: Limits) -> bool:
            aim = self._aim(k)
            wanted = point[master.columns[k][aim]] * master.unit(master.objective) + tolerance
            plans = master.plans[k].values()
            return not any(plan.keeps(limits) and plan.uses[aim] <= wanted for plan in plans)

        lacking = [k for k in master.columns if lacks(k, self._limits(k, point))]
        most, questions = self._with_slack(point, lacking), {}
        for k in (k for k in lacking if lacks(k, self._limits(k, most))):
            columns, aim, limits = master.columns[k], self._aim(k), self._limits(k, most)
            share, unit = master.sharing.shares[k], master.unit(master.objective)
            margin = 0.5 if master.is_whole[columns[aim]] else HAIR * self._precision
            is_fine = (at for at, _ in limits if not master.is_whole[columns[at]])
            is_alone = len(master.columns) == 1 and self._precision == 1
            questions[k] = [
                Question(
                    prices=tuple(float(at == aim) for at in range(len(columns))),
                    limits=limits,
                    gap=self.gap * is_alone,
                    absolute_gap=tolerance * (not is_alone),
                    wanted=point[columns[aim]] * unit + tolerance,
                    margin=max(margin * unit, tolerance / 2),
                    # The siting rules fix the kW and the stations' cost, so those move in steps.
                    trade=tuple(
                        at
                        for at in is_fine
                        if math.isinf(share.highest[at]) or share.resources[at].kind == "worth"
                        if not is_alone
                    ),
                )
            ]
        return questions

    def _aim(self, feeder: int) -> int:
        return self.master.sharing.shares[feeder].resources.index(self.master.objective)

    def _with_slack(self, point: Floats, feeders: Sequence[int]) -> Floats:
        """The most of each resource, once those feeders have divided what the rules leave over."""
        master = self.master
        is_open = np.zeros(len(point), dtype=bool)
        for k in feeders:
            is_open[master.columns[k]] = True
        more = np.full(len(point), np.inf)
        for row, left in zip(master.rows, master.limits - master.rows @ point, strict=True):
            if len(own := np.flatnonzero((row > 0) & is_open)):
                ends = np.arange(len(own) + 1) * max(left, 0) / row[own].sum()
                parts = np.diff(np.floor(ends + 1e-9) if master.is_whole[own].all() else ends)
                more[own] = np.minimum(more[own], parts)
        return np.asarray(point + more)

    def _limits(self, feeder: int, most: Floats) -> Limits:
        """Those that say more than the feeder's own rules, each a little past `most`."""
        master, share = self.master, self.master.sharing.shares[feeder]
        columns, allowed = master.columns[feeder], dict(share.allowances)
        past = np.where(master.is_whole[columns], 0.5, HAIR * self._precision)
        limits = ((most[columns] + past) * master.units[columns]).tolist()
        return tuple(
            (at, limits[at])
            for at, resource in enumerate(share.resources)
            if resource != master.objective and master.rows[:, columns[at]].any()
            if limits[at] < min(share.highest[at], allowed.get(resource, math.inf))
        )

    def _new(self, questions: Round) -> Round:
        return {k: own for k, own in questions.items() if (k, own[0]) not in self._asked}

    # The answers

    def _ask(self, questions: Round) -> None:
        feeders, members = sorted(questions), self.territory.members
        if len(feeders) > self._workers.slots:  # the largest first, so that none is left to the end
            feeders.sort(key=lambda k: -members[k].survey.nodes)
        seconds = self.seconds_left * min(2 * self._workers.slots / len(feeders), 1)
        # One hard search must leave time for the next rounds.
        seconds = min(seconds, self.seconds_left / (3 if self.answers.keys() - {feeders[0]} else 1))
        works = [
            (
                members[k].scenario,
                partial(
                    answer,
                    brief=self.brief(k),
                    questions=questions[k],
                    known=[*self.master.plans[k].values()],
                    seconds=max(seconds, min(self.seconds_left, LATE_SECONDS)),
                    wants_smaller=bool(self.master.sharing.sums),
                ),
            )
            for k in feeders
        ]

        def must_stop() -> bool:
            return self.interrupt.is_set() or time.monotonic() > self._end + LATE_SECONDS

        self.rounds, heard = self.rounds + 1, {}
        for position, found in self._workers.each(works, must_stop):
            if isinstance(found, InputError):
                raise InputError(faults_of_feeders([works[position][0]], [found]))
            self._journal.add(feeders[position], found)
            heard[feeders[position]] = found
            self.report(f"round {self.rounds}: {len(heard)} of {len(feeders)} feeders")
        for k in sorted(heard):  # so that the order in which they came plays no part
            self._learn(k, heard[k])
            if not heard[k].ran_out_of_time:
                self._asked.add((k, questions[k][0]))

    def _learn(self, feeder: int, found: Answer) -> None:
        plans, bounds = self.master.plans[feeder], self.master.bounds[feeder]
        if self.answers[feeder] and found.proposed != self.answers[feeder][0].proposed:
            return  # from another run into the same folder, which proposed other projects
        self.answers[feeder].append(found)
        bounds += found.bounds
        for plan in (each for each in found.plans if (feeder, each.key) not in self._corrected):
            if plan.key not in plans or plan.is_checked > plans[plan.key].is_checked:
                plans[plan.key] = plan
        # A bound may rest on a check that a plan has not had yet, and would fail.
        for key, plan in [*plans.items()]:
            if not plan.is_checked and any(map(partial(_rules_out, plan), bounds)):
                del plans[key]
        if self.choice and plans.get(self.choice[feeder].key) != self.choice[feeder]:
            again = plans.get(self.choice[feeder].key)
            is_same = again is not None and again.uses == self.choice[feeder].uses
            self.choice, self.value = (self.choice, self.value) if is_same else (None, -math.inf)

    def _add_standing_plan(self, feeder: int) -> None:
        """The plan that adds nothing needs no search to be known."""
        share = self.master.sharing.shares[feeder]
        siting, sites = share.siting, self.territory.members[feeder].survey.sites
        if siting.allows(siting.standing):
            standing = siting.values(siting.standing)
            plan = FeederPlan(
                projects=(),
                counts=(),
                uses=tuple(float(at.row(siting) @ standing) for at in share.resources),
                is_checked=False,
                chargers=tuple((k, at.existing_total) for k, at in enumerate(sites) if at.existing),
                new_kw=0.0,
                station_cost=0.0,
                grid_cost=0.0,
            )
            self.master.plans[feeder][plan.key] = plan


def _rules_out(plan: FeederPlan, bound: FeederBound) -> bool:
    size = sum(abs(price * use) for price, use in zip(bound.prices, plan.uses, strict=True))
    is_below = bound.least is None or plan.price(bound.prices) < bound.least - SAME * size
    return plan.keeps(bound.limits) and is_below
