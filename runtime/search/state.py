"""The state of one search: the plans so far, the bound, and when to stop."""

import math
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import reduce

import numpy as np

from grideco.compiler.arrays import Integers
from grideco.compiler.model.decisions.assets import Purchases
from grideco.compiler.model.problem import Problem
from grideco.compiler.study.study import Study
from grideco.runtime.checks.controls.acting import Outcome
from grideco.runtime.checks.hours.check import HourlyCheck
from grideco.runtime.checks.occupancy.certificate import UndecidedError, deadline
from grideco.runtime.checks.occupancy.patterns import GridCheck
from grideco.runtime.checks.verification.occupancies import Occupancies
from grideco.runtime.checks.verification.verify import stations_of
from grideco.runtime.search.variants import Loaded, Variant, Variants

BOUND_TOLERANCE = 1e-7  # relative; how far a solver's bound may round below a feasible plan
STRICT_SECONDS = 5.0  # for each snapshot
TIE = 2e-6  # relative; a cheaper variant is searched from this far below the best plan
SAME = 1e-9  # relative


class UnsoundBoundError(RuntimeError):
    """A bound lies below the value of a feasible plan, so it proves nothing."""


class SearchStoppedError(Exception):
    """The time is up or the user has interrupted."""


@dataclass(frozen=True)
class Progress:
    """The search at one moment."""

    seconds: float
    stage: str
    incumbent: float | None
    bound: float
    nodes: int
    note: str = ""

    @property
    def gap(self) -> float | None:
        """The relative gap, of a worth or of a cost. None until there is a plan."""
        if self.incumbent is None:
            return None
        sign = -1 if self.bound < self.incumbent else 1  # a cost's bound lies below it
        return relative_gap(sign * self.incumbent, sign * self.bound)


@dataclass(eq=False)
class Candidate:
    """A plan that keeps the siting rules, and the limits at the operating points known so far."""

    variant: Variant
    counts: Integers
    value: float
    bought: Purchases = ()  # the least that it must replace, as far as is known
    is_checked: bool = False  # whether it has been through every check, and failed none
    is_last: bool = False  # whether the search has ended with it
    hours: HourlyCheck | None = None  # how it fares in the rest of a profile
    acting: Outcome | None = None  # how it fares with the controls acting


class Search:
    """A strategy offers plans to this object and reports bounds to it; it decides what is proven.

    `bound` is never below the objective of any feasible plan, and -inf proves that there is none.
    It is that of the whole search, or of one variant of the feeder while the search is `within` it.
    """

    def __init__(
        self,
        problem: Problem | Variants,
        gap: float = 1e-6,
        time_limit_s: float = math.inf,
        listener: Callable[[Progress], None] | None = None,
        interrupt: threading.Event | None = None,
        grid: GridCheck | None = None,
    ) -> None:
        """`grid` lets a bare problem share the operating points of another search."""
        if isinstance(problem, Problem):
            problem = Variants(Loaded(problem, grid or GridCheck(problem)))
        self.variants, self.gap = problem, gap
        self.absolute_gap = 0.0  # a bound this near to the best plan will do too
        self.least_wanted = -math.inf  # no plan that is worth this or less is of any use
        self.candidates: list[Candidate] = []
        self.accepted: list[Candidate] = []  # all that may have pruned, even if they failed later
        self.in_use: set[Variant] = set()  # those with open nodes, which must stay loaded
        self.nodes = self.roots = 0
        self.stage = ""
        self.obstacle: str | None = None  # why a proof may be out of reach, for the user
        self.history: list[Progress] = []
        self.interrupt = interrupt or threading.Event()
        self.wants_any_plan = False  # then it stops at the first that passes every check
        self.may_postpone, self._kept_seconds = False, 0.0
        # For the checks that no plan is given without, which may outlast the search.
        self.late_checkpoint = deadline(math.inf)
        self._listener = listener
        self._within: Variant | None = None
        self._first_bound = self.bound
        self._started = time.monotonic()
        self._deadline = self._started + time_limit_s

    # The feeder in view

    @contextmanager
    def within(self, variant: Variant) -> Iterator[None]:
        """Meanwhile plans and bounds are those of one variant."""
        outer, self._within = self._within, variant
        try:
            yield
        finally:
            self._within = outer

    def load(self) -> bool:
        """Have the variant in view in memory. Returns false if its feeder cannot be built."""
        if self.variant.loaded is None:
            self.report("loading the feeder")
        best = self.best
        return self.variants.load(self.variant, self.in_use | ({best.variant} if best else set()))

    def prepare(self) -> bool:
        """Price and load the variant in view. Returns whether it may still hold a better plan."""
        if not self.is_proven:
            self.variants.price(self.variant, self.seconds_left / 4)
        is_ready = not self.is_proven and self.load()
        self.report()
        return is_ready and not self.is_proven

    def is_unsettled(self, variant: Variant) -> bool:
        """Whether a variant may hold a plan that is better by more than the gap."""
        return not self._is_within_gap(variant.bound)

    @property
    def variant(self) -> Variant:
        """The one that the search is within, or else the best plan's, or else today's feeder."""
        if self._within:
            return self._within
        return best.variant if (best := self.best) else self.variants.all[0]

    @property
    def loaded(self) -> Loaded:
        assert self.variant.loaded is not None
        return self.variant.loaded

    @property
    def study(self) -> Study:
        assert self.loaded.study is not None
        return self.loaded.study

    @property
    def problem(self) -> Problem:
        return self.loaded.problem

    @property
    def grid(self) -> GridCheck:
        return self.loaded.grid

    # Plans

    @property
    def best(self) -> Candidate | None:
        """Of all variants."""
        return reduce(better_of, self.candidates) if self.candidates else None

    @property
    def next_to_check(self) -> Candidate | None:
        waiting = [each for each in self.candidates if not each.is_checked]
        return reduce(better_of, waiting) if waiting else None

    @property
    def plan(self) -> Candidate | None:
        """The plan of the variant in view that is worth `value`, if there is one."""
        wanted = self.variant, self.value
        return next((at for at in self.candidates if (at.variant, at.value) == wanted), None)

    @property
    def counts(self) -> Integers | None:
        return plan.counts if (plan := self.plan) else None

    @property
    def value(self) -> float:
        """What a plan in view must beat to be the best so far."""
        best = self.best
        return self._to_beat([best] if best and not self._within else self.candidates)

    @property
    def cutoff(self) -> float:
        """The same among plans that have been accepted. Only this may prune or tighten."""
        return self._to_beat(self.accepted)

    def _to_beat(self, plans: Iterable[Candidate]) -> float:
        """Where cost is not the objective, a cheaper variant needs only to tie."""
        own, tie = self.variant.expense, 0.0 if self.variants.is_least_cost else TIE
        values = (at.value - tie * abs(at.value) * (own < at.variant.expense) for at in plans)
        return max([self.least_wanted, *values])

    def is_feasible(self, counts: Integers) -> bool:
        """Whether a plan keeps the siting rules, and the limits under the exact power flow with
        replacements that it can pay for.
        """
        holds = self.problem.siting.allows(counts) and self.grid.holds(counts)
        return holds and self.can_pay(counts)

    def can_pay(self, counts: Integers) -> bool:
        """Whether the budget covers a plan's replacements."""
        price = self.grid.price(counts)
        return not price or price <= self.problem.siting.left_for_replacements(counts)

    def candidate(self, counts: Integers) -> Candidate:
        """A feasible plan of the variant in view, with its replacements."""
        siting, grid = self.problem.siting, self.grid
        value = siting.objective(counts) - grid.price(counts) * siting.replacement_rate
        return Candidate(self.variant, counts.astype(np.int64), value, grid.bought(counts))

    def stands(self, plan: Candidate) -> bool:
        """Whether a plan is still feasible with no more replacements."""
        return self.is_feasible(plan.counts) and self.grid.bought(plan.counts) == plan.bought

    def simulate_acting(self, counts: Integers, *, quickly: bool = False) -> Outcome:
        """Simulate a plan with the controls acting, and keep any failure to rule out others by."""
        acting, stations = self.loaded.acting, stations_of(self.study, counts)
        plan = Occupancies(self.study, stations, self.grid.bought(counts))
        assert acting is not None
        try:
            found = acting.simulate(plan, self.late_checkpoint, quickly=quickly)
        except UndecidedError:
            raise SearchStoppedError from None
        if found.failed and self.grid.require(counts, found.mending):
            return found
        for run in found.failed:
            is_general = self.problem.any_occupancy and acting.bars_all_above(plan, run)
            full_plan = None if is_general else counts
            self.grid.failures.add(acting.least_failure(plan, run), full_plan)
        return found

    def offer(self, counts: Integers) -> bool:
        """Keep a plan if it is feasible and the best so far. Returns whether it is feasible."""
        if not self.is_feasible(counts):
            return False
        plan = self.candidate(counts)
        value, variant = plan.value, self.variant
        # A bound may rest on what `is_feasible` does not try: the controls acting, or an occupancy
        # between the corners.
        is_beyond = _exceeds(value, variant.bound)
        if is_beyond and self.loaded.acting and self.simulate_acting(counts).failed:
            return self.grid.bought(counts) != plan.bought and self.offer(counts)
        if is_beyond and self.problem.any_occupancy:
            checkpoint = deadline(STRICT_SECONDS * len(self.problem.points))
            if not (holds := self.grid.holds_throughout(counts, checkpoint, strictly=True)):
                return holds is False and self.offer(counts)  # more replacements may mend it
        _refuse_unsound(value, variant.bound)
        if value > self.value:
            self.candidates.append(plan)
            self.report()
        return True

    def accept(self, plan: Candidate) -> None:
        """Let a plan that has failed no check prune. Those that it beats need no check."""
        plan.is_checked = True
        self.accepted.append(plan)
        for each in [*self.candidates]:
            with self.within(each.variant):
                if not each.is_checked and each.value <= self._to_beat([plan]):
                    self.candidates.remove(each)

    def retract(self) -> None:
        """Forget the best plans of the variant in view while newer operating points break them."""
        while (plan := self.plan) and not self.stands(plan):
            self.candidates.remove(plan)
        self.report()

    def fall_back_on(self, plan: Candidate | None) -> None:
        """Take a lesser feasible plan, or none. The bound stays, so the gap widens."""
        self.candidates = [plan] if plan else []
        self.report()

    # The bound

    @property
    def bound(self) -> float:
        in_view = [self._within] if self._within else self.variants.all
        return max(self.value, *(each.bound for each in in_view))

    @property
    def is_proven(self) -> bool:
        """Whether nothing in view beats the best plan by more than the gap, or no plan exists."""
        return self._is_within_gap(self.bound)

    def _is_within_gap(self, bound: float) -> bool:
        value = self.value
        return is_within(self.gap, value, bound) or bound <= value + self.absolute_gap

    def tighten(self, bound: float) -> None:
        """Record that no feasible plan in view has an objective above `bound`."""
        value = self.value
        if self.counts is not None:
            _refuse_unsound(value, bound)
        for each in [self._within] if self._within else self.variants.all:
            each.bound = min(each.bound, max(bound, value))
        self.report()

    def disprove(self) -> None:
        """Give up every bound that rests on the grid's model."""
        self.variant.bound = self._first_bound
        self.report()

    # The clock

    @property
    def seconds_left(self) -> float:
        return max(0.0, self._deadline - time.monotonic())

    @property
    def must_stop(self) -> bool:
        """Whether the time is up, the user has interrupted, or the one plan wanted is found."""
        is_done = self.wants_any_plan and self.cutoff > -math.inf
        return is_done or self.interrupt.is_set() or self.seconds_left == 0

    def checkpoint(self) -> None:
        """Raise SearchStoppedError if the search must stop."""
        if self.must_stop:
            raise SearchStoppedError

    def postpone(self, seconds: float) -> bool:
        """Whether a check of that length may wait. The search then ends that much sooner."""
        if not self.may_postpone or self.must_stop or self.seconds_left < 2 * seconds:
            return False
        self._deadline -= max(seconds - self._kept_seconds, 0)
        self._kept_seconds = max(seconds, self._kept_seconds)
        return True

    @contextmanager
    def overtime(self, seconds: float) -> Iterator[None]:
        """Meanwhile a search that must stop has that much more time."""
        usual = self._deadline, self.interrupt
        self._deadline, self.interrupt = time.monotonic() + seconds, threading.Event()
        try:
            yield
        finally:
            self._deadline, self.interrupt = usual

    def begin(self, stage: str) -> None:
        self.stage = stage
        self.report()

    def report(self, note: str = "") -> None:
        """Tell the listener where the whole search stands, and record it if it has moved."""
        if self._within and self.variants.all[1:]:
            note = f"with {self._within}{': ' * bool(note)}{note}"
        # Most plans that are offered fail once the controls act, and would only be noise here.
        shown = (at.value for at in self.candidates if at.acting or not self.variants.today.acting)
        incumbent = max(shown, default=None)
        bound = max(each.bound for each in self.variants.all)
        bound = bound if incumbent is None else max(bound, incumbent)
        seconds = time.monotonic() - self._started
        now = Progress(seconds, self.stage, incumbent, bound, self.nodes, note)
        last = self.history[-1] if self.history else None
        if last is None or (last.incumbent, last.bound) != (incumbent, bound):
            self.history.append(now)
        if self._listener is not None:
            self._listener(now)


def better_of(first: Candidate, second: Candidate) -> Candidate:
    """Of two equally good plans, that on the cheaper variant, or else the first."""
    is_tie = math.isclose(first.value, second.value, rel_tol=SAME)
    if is_tie and first.variant is not second.variant:
        return second if second.variant.expense < first.variant.expense else first
    return second if second.value > first.value else first


def is_within(gap: float, value: float, bound: float) -> bool:
    return bound == -math.inf if value == -math.inf else relative_gap(value, bound) <= gap


def _exceeds(value: float, bound: float) -> bool:
    return bound < value - BOUND_TOLERANCE * abs(value)


def _refuse_unsound(value: float, bound: float) -> None:
    if _exceeds(value, bound):
        raise UnsoundBoundError(
            f"the solver's bound {bound:.9g} lies below {value:.9g}, the objective of a plan that "
            "passes the exact power flow"
        )


def relative_gap(value: float, bound: float) -> float:
    """(bound - value) / value, or relative to the bound where the plan is worth nothing."""
    return 0.0 if bound <= value else (bound - value) / (abs(value) or abs(bound))
