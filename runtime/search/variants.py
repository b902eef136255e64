"""The variants of the feeder that a plan may be built on: one for each subset of the projects.

A project may do harm, so no variant's plans bound another's. Only its cost and the siting rules can
rule a variant out with no power flow.
"""

import itertools
import math
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace

import numpy as np

from grideco.compiler.model.limits.kinds import describe_breach
from grideco.compiler.model.operating_points.conditions import during
from grideco.compiler.model.operating_points.projects import ExclusiveProjectsError
from grideco.compiler.model.problem import Problem
from grideco.compiler.model.rules.siting import Siting
from grideco.compiler.study.build import price_of, with_hours, with_projects
from grideco.compiler.study.rules import rules_on_any_feeder
from grideco.compiler.study.study import Study
from grideco.runtime.checks.controls.acting import ActingCheck
from grideco.runtime.checks.occupancy.patterns import GridCheck
from grideco.runtime.search.siting_milp import rules_bound
from grideco.spec import InputError
from grideco.spec.diagnostics import Notice, listed, quoted
from grideco.spec.scenario.upgrades import ProjectSpec

Rules = Callable[[Siting], Siting]  # a change to the siting rules of every variant alike
Subset = tuple[ProjectSpec, ...]
MOST_WARNINGS = 5
MOST_LOADED = 6  # variants that stay in memory, besides those that are in use


@dataclass(frozen=True, eq=False)
class Loaded:
    """A variant in memory, with the operating points that have been found to matter on it."""

    problem: Problem
    grid: GridCheck
    study: Study | None = None  # a bare problem has none, and so no projects or hours
    acting: ActingCheck | None = None  # if the scenario's controls act


@dataclass(eq=False)
class Variant:
    """No plan that takes these projects and no others has an objective above `bound`."""

    projects: tuple[ProjectSpec, ...] = ()
    cost: float = 0.0
    bound: float = math.inf
    loaded: Loaded | None = None
    was_loaded: bool = False
    is_priced: bool = False  # whether `bound` counts what its cost leaves of the budget
    is_unusable: bool = False  # if its feeder cannot be built or solved

    @property
    def expense(self) -> tuple[float, int]:
        """Of two variants with equally good plans, the one with less is taken."""
        return self.cost, len(self.projects)

    def __str__(self) -> str:
        return listed((quoted(each.name) for each in self.projects), 12) or "no project"


class Variants:
    """Every variant, the cheapest first. That is today's feeder, which stays loaded."""

    def __init__(self, today: Loaded) -> None:
        self.all = [Variant(bound=today.problem.siting.highest_objective, loaded=today)]
        self.is_least_cost = today.problem.siting.least_cost
        self.has_every_subset = True
        self._warnings: list[str] = []
        self._rules: Rules = lambda siting: siting
        self._widest = today.problem.siting  # rules that allow the plans of every variant
        self._first = today.study
        self._in_memory: list[Variant] = []  # the latest last

    @classmethod
    def of(
        cls,
        study: Study,
        seconds: float,
        rules: Rules = lambda siting: siting,
        grid: GridCheck | None = None,
        subsets: Sequence[Subset] | None = None,
    ) -> "Variants":
        """Those of a study of today's feeder: with these `subsets`, or with every subset of its
        projects. Bounding them by their cost may take `seconds`.
        """
        problem = replace(study.problem, siting=rules(study.problem.siting))
        variants = cls(Loaded(problem, grid or GridCheck(study.problem), study, _acting(study)))
        variants._rules = rules
        variants.has_every_subset = subsets is None
        if subsets := subsets_of(study.scenario.upgrades.projects) if subsets is None else subsets:
            variants._add(subsets, rules(rules_on_any_feeder(study)), seconds)
        return variants

    def _add(self, subsets: Sequence[Subset], widest: Siting, seconds: float) -> None:
        self._widest = widest
        self.all += sorted((Variant(at, price_of(at)) for at in subsets), key=lambda at: at.expense)
        cheapest = -rules_bound(replace(widest, least_cost=True, charges=()), seconds / 2)
        for each in self.all:
            own = replace(widest, fixed_cost=each.cost)
            is_too_dear = cheapest + each.cost > own.spending_limit * (1 + 1e-9)
            if (
                cheapest == math.inf
                or is_too_dear
                or each.cost > (1 + 1e-9) * _or_inf(own.utility_budget)
            ):
                each.bound = -math.inf
            elif widest.least_cost:
                each.bound, each.is_priced = -cheapest - each.cost, True
            else:
                each.bound = math.inf
        self.price(self.all[0], seconds / 2)

    def price(self, variant: Variant, seconds: float) -> None:
        """Bound a variant by the money that it leaves. That bounds the dearer ones too."""
        if variant.is_priced or variant.bound == -math.inf or not self.all[1:]:
            return
        bound = rules_bound(replace(self._widest, fixed_cost=variant.cost), seconds)
        for each in self.all:
            if each.cost >= variant.cost:
                each.bound = min(each.bound, bound)
                each.is_priced |= each.cost == variant.cost

    def with_projects_of(self, other: Variant) -> Variant:
        """The variant that has the projects of another search's."""
        return next(each for each in self.all if each.projects == other.projects)

    def toggled(self, variant: Variant, project: ProjectSpec) -> Variant:
        """The variant with that project if this one lacks it, and else without."""
        wanted = {each.name for each in variant.projects} ^ {project.name}
        return next(at for at in self.all if {each.name for each in at.projects} == wanted)

    def load(self, variant: Variant, in_use: Collection[Variant]) -> bool:
        """Bring a variant into memory, with every hour that has mattered so far.

        Returns false if it cannot be loaded. Its bound then stays, unless no plan may take it.
        """
        if variant.projects and not variant.is_unusable:
            try:
                variant.loaded = variant.loaded or self._read(variant)
                self.add_hours(variant, self._study_of(self.all[0]).inputs.source.hours)
            except ExclusiveProjectsError as error:
                variant.bound, variant.is_unusable = -math.inf, True
                self._warn(f"{error.faults[0].cause}, so no plan takes that subset")
            except InputError as error:
                variant.is_unusable = True
                self._warn(f"nothing is proven of plans with {variant}: {error.faults[0]}")
        if variant.is_unusable:
            return False
        variant.was_loaded = True
        self._in_memory = [*(each for each in self._in_memory if each is not variant), variant]
        idle = [each for each in self._in_memory if each.projects and each not in in_use]
        for each in idle[:-MOST_LOADED]:
            each.loaded = None
            self._in_memory.remove(each)
        return True

    def add_hours(self, variant: Variant, rows: Sequence[int]) -> None:
        """Make these rows of the profile operating points of a variant, and of all that are loaded
        later. Every plan must hold in every hour, so no bound is lost. Raises InputError.
        """
        for each in dict.fromkeys([self.all[0], variant]):
            if (study := with_hours(self._study_of(each), rows)) is not self._study_of(each):
                assert each.loaded is not None
                each.loaded = self._loaded(each, study, each.loaded.grid.extended(study.problem))

    @property
    def today(self) -> Loaded:
        assert self.all[0].loaded is not None
        return self.all[0].loaded

    def _study_of(self, variant: Variant) -> Study:
        assert variant.loaded and variant.loaded.study
        return variant.loaded.study

    def _read(self, variant: Variant) -> Loaded:
        """From the first study, since more hours could change the options that a plan counts."""
        assert self._first is not None
        study = with_projects(self._first, variant.projects)
        return self._loaded(variant, study, GridCheck(study.problem))

    def _loaded(self, variant: Variant, study: Study, grid: GridCheck) -> Loaded:
        must_be_safe = variant.projects and study.problem.any_occupancy
        if must_be_safe and (breach := breach_with_no_chargers(study)):
            variant.bound = -math.inf
            if len(variant.projects) == 1:
                self._warn(f"no safe plan takes {variant} alone: with no chargers, {breach}")
        problem = replace(study.problem, siting=self._rules(study.problem.siting))
        return Loaded(
            problem, grid, study, variant.loaded.acting if variant.loaded else _acting(study)
        )

    def _warn(self, text: str) -> None:
        if (line := " ".join(text.split())) not in self._warnings:
            self._warnings.append(line)

    @property
    def warnings(self) -> list[str]:
        """Of the variants that could not be searched."""
        shown, rest = self._warnings[:MOST_WARNINGS], self._warnings[MOST_WARNINGS:]
        words = f"{len(rest):,} more subsets of the projects fare alike"
        return [*shown, Notice(words, "more_subsets", rest)] if rest[1:] else self._warnings


def subsets_of(projects: Sequence[ProjectSpec]) -> list[Subset]:
    """All but the empty one."""
    sizes = range(1, len(projects) + 1)
    return [each for size in sizes for each in itertools.combinations(projects, size)]


def _or_inf(budget: float | None) -> float:
    return math.inf if budget is None else budget


def _acting(study: Study) -> ActingCheck | None:
    return ActingCheck(study) if study.scenario.controls == "acting" else None


def breach_with_no_chargers(study: Study) -> str | None:
    """The worst limit that a study's projects break by themselves, in words."""
    for point in study.problem.points:
        limits = point.limits
        if not limits.are_met_by(point.voltage):
            row = int(limits.excess(point.voltage).argmax())
            value = float(limits.quantities.read(point.voltage)[row])
            limit = float(np.clip(value, limits.lower[row], limits.upper[row]))
            when = during(study.scenario, point.name)
            return describe_breach(limits.quantities.labels[row], value, limit) + when
    return None
