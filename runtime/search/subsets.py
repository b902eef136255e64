"""The subsets of a scenario's projects, each with a bound on the plans that take exactly it."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from grideco.compiler.model.rules.siting import Siting
from grideco.compiler.study.build import price_of
from grideco.runtime.search.siting_milp import SitingMilp
from grideco.runtime.search.target import attainable
from grideco.spec.scenario.upgrades import ProjectSpec
from grideco.spec.spelling import listed, quoted

GAP, NODES = 1e-7, 200  # of a bound from the siting rules
OUTWARD = 1e-9  # of the largest coefficient, for the solver's rounding


@dataclass(eq=False)
class Subset:
    """Some projects. No plan that takes them and no others has an objective above `bound`."""

    projects: tuple[ProjectSpec, ...]
    cost: float
    bound: float = math.inf
    is_priced: bool = False  # whether `bound` counts what its cost leaves of the budget
    is_loaded: bool = False  # whether its feeder has ever been
    is_spent: bool = False  # whether more time would not lower its bound

    @property
    def expense(self) -> tuple[float, int]:
        """Of two subsets with equal plans, the one with less is taken."""
        return self.cost, len(self.projects)

    def __str__(self) -> str:
        return listed((quoted(each.name) for each in self.projects), 12) or "no project"


class Subsets:
    """`rules` must bound the plans of every subset, before its cost."""

    def __init__(self, projects: Sequence[ProjectSpec], rules: Siting, seconds: float) -> None:
        self._rules = rules
        sizes = range(len(projects) + 1)
        every = (each for size in sizes for each in itertools.combinations(projects, size))
        self.all = sorted((Subset(at, price_of(at)) for at in every), key=lambda at: at.expense)
        self._by_names = {_names(each.projects): each for each in self.all}
        cheapest = -_rules_bound(replace(rules, least_cost=True), seconds / 2)
        for each in self.all:
            if cheapest == math.inf or cheapest + each.cost > rules.spending_limit * (1 + 1e-9):
                each.bound = -math.inf
            elif rules.least_cost:
                each.bound, each.is_priced = -cheapest - each.cost, True
        self.price(self.all[0], seconds / 2)

    @property
    def bound(self) -> float:
        return max(each.bound for each in self.all)

    def price(self, subset: Subset, seconds: float) -> None:
        """Bound a subset by the money that it leaves. That bounds the dearer ones too."""
        if subset.is_priced or subset.bound == -math.inf:
            return
        bound = _rules_bound(replace(self._rules, fixed_cost=subset.cost), seconds)
        for each in self.all:
            if each.cost >= subset.cost:
                each.bound = min(each.bound, bound)
                each.is_priced |= each.cost == subset.cost

    def toggled(self, subset: Subset, project: ProjectSpec) -> Subset:
        """With that project if it lacks it, and else without."""
        return self._by_names[_names(subset.projects) ^ {project.name}]


def _rules_bound(siting: Siting, seconds: float) -> float:
    """No plan that keeps these rules has a higher objective; -inf if there is none."""
    program = siting.program
    unit = float(np.abs(program.objective).max()) or 1.0
    found = SitingMilp(siting, -program.objective / unit).solve(seconds, GAP, NODES)
    plain = float(np.maximum(program.objective, 0) @ program.box.upper)
    return min(attainable(siting, (OUTWARD - found.bound) * unit), plain)


def _names(projects: Sequence[ProjectSpec]) -> frozenset[str]:
    return frozenset(each.name for each in projects)
