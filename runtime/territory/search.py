"""The search of a territory: rounds of questions to its feeders, until the master's gap closes.

While the feeders' plans are poorly known, each is asked for its best plan at the master's prices,
as in Dantzig-Wolfe decomposition. Prices leave the part of the gap that is due to whole stations.
That is closed by asking a feeder about the very share that the relaxation gives it, which either
finds a plan as good or rules that share out.
"""

import math
import threading
import time
from copy import copy
from dataclasses import replace
from functools import partial

import numpy as np

from grideco.compiler.arrays import Floats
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
from grideco.runtime.territory.asking import HAIR, Asking, Prices, Round
from grideco.runtime.territory.journal import Journal
from grideco.runtime.territory.master import Choice, Master
from grideco.runtime.territory.questions import Answer, FeederBound, FeederPlan, Question
from grideco.runtime.workers.feeders import FeederWorkers
from grideco.spec import InputError

FEEDERS_SHARE = 0.6  # of the gap, that the feeders' own searches may leave open
MASTER_SHARE = 0.1  # and the master's MILPs
MASTER_NODES = 300
PRICING_SHARE = 0.3  # prices are asked while they could close this much of the gap that is left
DEAREST = 1e4  # the highest price of a rule, in the master's units
FINEST = 1e-6  # the precision at which rounds that bring nothing new are given up
# The seconds for which a search that has met an obstacle may bring nothing, and their growth.
FIRST_PATIENCE, MORE_PATIENCE = 8.0, 4.0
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
        self._unfinished: set[tuple[int, Question]] = set()  # those of them that ran out of time
        self._patience = FIRST_PATIENCE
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
        brief = Brief.of(self.territory.members[feeder], self.master.sharing.shares[feeder])
        return replace(brief, proposed=next((each.proposed for each in self.answers[feeder]), None))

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
            elif self._unfinished and self._precision < 1:  # the other feeders have done their best
                self._asked -= self._unfinished
                self._unfinished, self._patience = set(), self._patience * MORE_PATIENCE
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
        incumbent = self.value + 0.0 if self.choice is not None else None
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
        master, feeders = self.master, len(self.answers)
        known = [abs(each) for each in (self.value, self.bound) if each and math.isfinite(each)]
        unit = master.unit(master.objective)
        allowed = max(FEEDERS_SHARE * self.gap * (known or [unit])[0], HAIR * unit * (feeders > 1))
        asking = Asking(master, point, allowed * self._precision / feeders, self._precision)
        if not any(len({k for k, _ in terms}) > 1 for terms in master.sharing.sums):
            asked = asking.for_shares(None, math.inf)
            if feeders == 1 and self._precision == 1:  # then this is the feeder's own run
                asked = {
                    k: [Question(at.prices, at.limits, self.gap, 0.0)] for k, [at] in asked.items()
                }
            return self._new(asked)
        if unheard := [k for k, own in self.answers.items() if not own]:
            return asking.first_guesses(unheard)
        prices, is_worthwhile = self._prices()
        if prices and is_worthwhile and (asked := self._new(asking.at_prices(prices))):
            return asked
        return self._new(asking.for_shares(prices, self.bound - self.value))

    def _prices(self) -> tuple[Prices | None, bool]:
        """Those of the known plans' LP, and whether asking at them could close much of the gap."""
        master = self.master
        if len(self._dearest) != len(master.limits):
            self._dearest = 2 * master.first_duals() + 1
        if (found := master.duals(self._dearest)) is None:
            return None, False
        duals, total = found
        # Where the known plans cannot keep a rule, its price goes up until some feeder helps.
        is_broken = (duals >= self._dearest * (1 - 1e-9)) & (self._dearest < DEAREST)
        self._dearest = np.where(is_broken, 3 * self._dearest, self._dearest)
        is_worthwhile = self.bound + total >= PRICING_SHARE * (self.bound - self.value)
        return master.prices(duals), is_worthwhile or bool(is_broken.any())

    def _new(self, asked: Round) -> Round:
        """Without what has been asked, and without the feeders that are waiting for more time."""
        slow = {k for k, _ in self._unfinished}
        new = {k: [at for at in own if (k, at) not in self._asked] for k, own in asked.items()}
        return {k: own for k, own in new.items() if own and k not in slow}

    # The answers

    def _ask(self, questions: Round) -> None:
        feeders, members = sorted(questions), self.territory.members
        if len(feeders) > self._workers.slots:  # the largest first, so that none is left to the end
            feeders.sort(key=lambda k: -members[k].survey.nodes)
        # One hard search must not hold up the other feeders, which may close the gap without it.
        share = min(2 * self._workers.slots / len(feeders), self._patience / FIRST_PATIENCE / 3, 1)
        seconds = self.seconds_left * (share if len(self.answers) > 1 else 1)
        works = [
            (
                members[k].scenario,
                partial(
                    answer,
                    brief=self.brief(k),
                    questions=questions[k],
                    known=[*self.master.plans[k].values()],
                    seconds=max(seconds, min(self.seconds_left, LATE_SECONDS)),
                    patience=self._patience if self.answers.keys() - {k} else math.inf,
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
            done = {(k, each) for each in questions[k][: heard[k].questions]}
            self._asked |= done
            if heard[k].ran_out_of_time:
                self._unfinished |= done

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
