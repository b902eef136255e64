"""The exact power flow's verdict on the plans that a running solver comes across."""

import math

import numpy as np

from grideco.compiler.arrays import Floats, Integers
from grideco.compiler.model.problem import Problem
from grideco.compiler.network.powerflow import PowerFlowError
from grideco.compiler.passes.reduction.condense import Condensed
from grideco.runtime.search.repair import repair
from grideco.runtime.search.state import Search
from grideco.runtime.spatial.threads import on_calling_thread

MOST_REFUSALS = 300  # of plans that only the error bound of the linearised loads lets in


class FeasibilityCheck:
    """It answers a solver's callbacks, so it keeps a search of its own for the caller to read."""

    def __init__(self, model: Condensed, search: Search) -> None:
        self.options = len(model.source.siting)  # a program starts with z, and then x
        self.found = Search(
            search.problem, search.gap, search.seconds_left, None, search.interrupt, search.grid
        )
        self.unwatched: list[int] = []  # broken limits that the program lacks
        self.lacks_patterns = False  # whether a plan failed that the program cannot rule out
        self._model, self._problem = model, search.grid.relaxation
        self._nodes_seen = self._refusals = 0
        if search.counts is not None:
            self.found.offer(search.counts)
        self._told = self.found.value

    @property
    def needs_exact_loads(self) -> bool:
        return self._model.has_linear_loads and self._refusals > MOST_REFUSALS

    @property
    def is_outdated(self) -> bool:
        """Whether the solver should stop, and go on with a larger program."""
        return bool(self.unwatched) or self.lacks_patterns or self.needs_exact_loads

    @on_calling_thread
    def accepts(self, counts: Floats) -> bool:
        """Whether the plan nearest to `counts` is feasible."""
        plan = np.round(counts).astype(np.int64)
        if self.found.offer(plan):
            return True
        if self.found.problem.siting.allows(plan):
            self._refusals += 1
            self.lacks_patterns = len(self.found.grid.patterns) > len(self._model.source.points)
            try:
                point = exact_point(self._model, self._problem, plan)
            except PowerFlowError:
                return False
            self.unwatched += self._model.broken_by(point)
        return False

    @on_calling_thread
    def follow(self, counts: Floats) -> None:
        """Repair a node's fractional counts, ever less often as the search goes on."""
        self._nodes_seen += 1
        if math.isqrt(self._nodes_seen) ** 2 == self._nodes_seen:
            repair(self.found, counts)

    @on_calling_thread
    def news(self) -> Floats | None:
        """The point of the best plan, if the solver has not been told of it yet."""
        if self.found.counts is None or self.found.value <= self._told:
            return None
        self._told = self.found.value
        return exact_point(self._model, self._problem, self.found.counts)


def exact_point(model: Condensed, problem: Problem, counts: Integers) -> Floats:
    """The point of the condensed program for a plan, by the exact power flow."""
    voltages = [point.power_flow(counts) for point in problem.points[: len(model.source.points)]]
    return model.forward(model.source.point_of(counts, voltages))
