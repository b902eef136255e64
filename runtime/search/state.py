"""The state of one search: the best plan so far, the bound, and when to stop."""

import math
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from grideco.compiler.arrays import Integers
from grideco.compiler.model.problem import OperatingPoint, Problem
from grideco.runtime.checks.occupancy.certificate import deadline
from grideco.runtime.checks.occupancy.patterns import GridCheck

BOUND_TOLERANCE = 1e-7  # relative; how far a solver's bound may round below a feasible plan
STRICT_SECONDS = 5.0  # for each snapshot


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


class Search:
    """A strategy offers plans to this object and reports bounds to it; it decides what is proven.

    `bound` is never below the objective of any feasible plan, and -inf proves that there is none.
    Given a `cutoff`, the objective of a plan from elsewhere, only better plans matter: `value` is
    the rival's until one is found, and `bound` does not fall below it.
    """

    def __init__(
        self,
        problem: Problem,
        gap: float = 1e-6,
        time_limit_s: float = math.inf,
        listener: Callable[[Progress], None] | None = None,
        interrupt: threading.Event | None = None,
        grid: GridCheck | None = None,
        cutoff: float = -math.inf,
    ) -> None:
        rules = problem.siting.program
        self.problem = problem
        self.grid = grid or GridCheck(problem)  # it may be shared by searches of one grid
        self.gap = gap
        self.counts: Integers | None = None
        self.value = self._cutoff = cutoff
        self._first_bound = float(np.maximum(rules.objective, 0) @ rules.box.upper)
        self.bound = max(self._first_bound, cutoff)
        self.nodes = 0
        self.stage = ""
        self.obstacle: str | None = None  # why a proof may be out of reach, for the user
        self.history: list[Progress] = []
        self.interrupt = interrupt or threading.Event()
        self._listener = listener
        self._started = time.monotonic()
        self._deadline = self._started + time_limit_s
        self._incumbents: list[Integers] = []

    @property
    def seconds_left(self) -> float:
        return max(0.0, self._deadline - time.monotonic())

    @property
    def must_stop(self) -> bool:
        """Whether the time is up or the user has interrupted."""
        return self.interrupt.is_set() or self.seconds_left == 0

    @property
    def is_proven(self) -> bool:
        """Whether the incumbent or rival is optimal within the gap, or no plan exists."""
        if self.value == -math.inf:
            return self.bound == -math.inf
        return relative_gap(self.value, self.bound) <= self.gap

    def checkpoint(self) -> None:
        """Raise SearchStoppedError if the search must stop."""
        if self.must_stop:
            raise SearchStoppedError

    def begin(self, stage: str) -> None:
        self.stage = stage
        self.report()

    def follow(self, earlier: "Search") -> None:
        """Take over the record and the bound of a search whose limits every plan here keeps."""
        self._started, self._first_bound = earlier._started, earlier._first_bound
        self.history, self.nodes, self.stage = [*earlier.history], earlier.nodes, earlier.stage
        self.bound, self.obstacle = earlier.bound, earlier.obstacle
        self.tighten(earlier.bound)

    def end_in(self, seconds: float) -> None:
        self._deadline = time.monotonic() + seconds

    def extended(
        self, points: tuple[OperatingPoint, ...], seconds: float, interrupt: threading.Event
    ) -> "Search":
        """A search with no plan yet that follows this one, at these points and then more."""
        problem = replace(self.problem, points=points)
        grid = self.grid.extended(replace(self.grid.problem, points=points))
        search = Search(problem, self.gap, seconds, self._listener, interrupt, grid)
        search.follow(self)
        return search

    def is_feasible(self, counts: Integers) -> bool:
        """Whether a plan keeps the siting rules, and the limits under the exact power flow."""
        return self.problem.siting.allows(counts) and self.grid.holds(counts)

    def offer(self, counts: Integers) -> bool:
        """Keep a plan if it is feasible and the best so far. Returns whether it is feasible."""
        if not self.is_feasible(counts):
            return False
        value = self.problem.siting.objective(counts)
        # A bound may rest on an occupancy between the corners, which `is_feasible` does not try.
        if self.problem.any_occupancy and _exceeds(value, self.bound):
            checkpoint = deadline(STRICT_SECONDS * len(self.problem.points))
            if not self.grid.holds_throughout(counts, checkpoint, strictly=True):
                return False
        if value > self.value:
            self.counts, self.value = counts.astype(np.int64), value
            self._incumbents.append(self.counts)
            self.tighten(self.bound)
        return True

    def fall_back_on(self, counts: Integers | None) -> None:
        """Take a lesser feasible plan, or none. The bound stays, so the gap widens."""
        self.counts = counts
        self.value = -math.inf if counts is None else self.problem.siting.objective(counts)
        self.report()

    def disprove(self) -> None:
        """Give up every bound that rests on the grid's model."""
        self.bound = max(self._first_bound, self.value)
        self.report()

    def retract(self) -> None:
        """If a new pattern rules the incumbent out, go back to the best earlier one that stands."""
        if self.counts is not None and not self.is_feasible(self.counts):
            self.counts, self.value = None, self._cutoff
        while self.counts is None and self._incumbents:
            self.offer(self._incumbents.pop())
        self.report()

    def tighten(self, bound: float) -> None:
        """Record that no feasible plan has an objective above `bound`."""
        bound = min(self.bound, bound)
        if self.counts is not None and _exceeds(self.value, bound):
            raise UnsoundBoundError(
                f"the solver's bound {bound:.9g} lies below {self.value:.9g}, the objective of a "
                "plan that passes the exact power flow"
            )
        self.bound = max(bound, self.value)
        self.report()

    def report(self, note: str = "") -> None:
        """Tell the listener where the search stands, and record it if it has moved."""
        incumbent = None if self.counts is None else self.value
        seconds = time.monotonic() - self._started
        now = Progress(seconds, self.stage, incumbent, self.bound, self.nodes, note)
        last = self.history[-1] if self.history else None
        if last is None or (last.incumbent, last.bound) != (incumbent, self.bound):
            self.history.append(now)
        if self._listener is not None:
            self._listener(now)


def _exceeds(value: float, bound: float) -> bool:
    return bound < value - BOUND_TOLERANCE * abs(value)


def relative_gap(value: float, bound: float) -> float:
    """(bound - value) / value, or relative to the bound where the plan is worth nothing."""
    return 0.0 if bound <= value else (bound - value) / (abs(value) or abs(bound))
