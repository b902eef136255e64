"""Searching and verifying a study under other siting rules than its own."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, partial

from grideco.compiler.arrays import Integers
from grideco.compiler.model.decisions.assets import Purchases
from grideco.compiler.model.rules.siting import Siting
from grideco.compiler.passes import project
from grideco.compiler.study.rules import rules_on_any_feeder
from grideco.compiler.study.study import Study
from grideco.runtime.checks.controls.acting import ActingCheck
from grideco.runtime.checks.occupancy.certificate import UndecidedError, counterexample, deadline
from grideco.runtime.checks.occupancy.patterns import GridCheck
from grideco.runtime.checks.verification.occupancies import CERTIFICATE_SECONDS, Occupancies, assess
from grideco.runtime.checks.verification.simulator import Simulator
from grideco.runtime.checks.verification.siting import (
    by_station,
    cost_of,
    count_by_type,
    describe_replacements,
    supply_of,
)
from grideco.runtime.checks.verification.verify import stations_of, verify_plan
from grideco.runtime.explain.time_limit import RefutedProofError, TimeLimit
from grideco.runtime.result.explanation import Placement, Replacement
from grideco.runtime.result.verification import Violation
from grideco.runtime.search import tree
from grideco.runtime.search.run import run_search
from grideco.runtime.search.state import Progress, Search
from grideco.runtime.search.variants import Rules, Variants
from grideco.spec import Scenario
from grideco.spec.diagnostics import listed, quoted
from grideco.spec.scenario.solving import SolverSpec


@dataclass(frozen=True, eq=False)
class WhatIf:
    """Every search here is by the projected strategy, whichever the scenario names."""

    study: Study
    grid: GridCheck
    simulator: Simulator
    time_limit: TimeLimit

    @property
    def siting(self) -> Siting:
        """The study's rules, with each charger worth 1."""
        return _counting(self.study.problem.siting)

    @cached_property
    def widest(self) -> Siting:
        """Rules that allow every plan, whichever projects it takes and before their cost."""
        has_projects = self.study.scenario.upgrades.projects
        return _counting(rules_on_any_feeder(self.study)) if has_projects else self.siting

    @property
    def with_projects(self) -> str:
        """Words for the projects that this feeder has."""
        names = listed((quoted(each.name) for each in self.study.projects), 12)
        return f" with {names}" if names else ""

    def search(
        self,
        rules: Rules,
        seconds: float,
        listener: Callable[[Progress], None] | None = None,
        ceiling: float = math.inf,
        any_plan: bool = False,
    ) -> tuple[Search, "WhatIf"]:
        """A search from today's feeder over all projects, and the feeder that its plan is on.

        No plan is worth more than `ceiling`.
        """
        variants = Variants.of(self.study, seconds, lambda own: rules(_counting(own)), self.grid)
        search = Search(variants, 0.0, seconds, listener, self.time_limit.interrupt)
        search.wants_any_plan = any_plan
        search.late_checkpoint = deadline(self.time_limit.seconds_left, search.interrupt.is_set)
        search.tighten(ceiling)
        run_search(search, partial(tree.solve, project.apply(search.problem), SolverSpec()))
        if search.grid is self.grid:
            return search, self
        return search, WhatIf(search.study, search.grid, Simulator(search.study), self.time_limit)

    def find_any(self, rules: Rules, seconds: float) -> tuple[Search, "WhatIf"]:
        """A search that has a plan, or has proven that there is none, or ran out of time."""
        return self.search(rules, seconds, any_plan=True)

    def check_proof(self, counts: Integers) -> None:
        """Raise if a plan keeps the study's own rules and limits: none was to exist."""
        problem = self.study.problem
        if not Search(problem, grid=self.grid).is_feasible(counts) or self._acting(
            counts, self.grid.bought(counts)
        ):
            return
        with suppress(UndecidedError):  # it may still fail between its corners
            checkpoint = deadline(self.time_limit.seconds_left)
            points = problem.points if problem.any_occupancy else ()
            choices = self.grid.choices(counts, self.grid.bought(counts))
            own = (each.for_plan(choices) for each in points)
            if not any(counterexample(at, counts, checkpoint, strictly=True) for at in own):
                raise RefutedProofError("a plan meets the demand that was proven out of reach")

    def violations(
        self, counts: Integers, scenario: Scenario | None = None, *, may_replace: bool = True
    ) -> list[Violation]:
        """By OpenDSS and the siting rules, with `scenario`'s budget and radius if it is given."""
        study = replace(self.study, scenario=scenario or self.study.scenario)
        stations, also = stations_of(study, counts), []
        bought = self.grid.bought(counts) if may_replace else ()
        if study.problem.any_occupancy and not self.grid.is_certified(counts):
            checkpoint = deadline(min(self.time_limit.seconds_left, CERTIFICATE_SECONDS))
            also = [assess(Occupancies(study, stations, bought), self.simulator, checkpoint).worst]
        return [
            *verify_plan(study, stations, self.simulator, also, bought).violations,
            *self._acting(counts, bought),
        ]

    def _acting(self, counts: Integers, bought: Purchases) -> list[Violation]:
        """What a plan breaks once the controls act, if the scenario's do."""
        if self.study.scenario.controls == "frozen":
            return []
        plan = Occupancies(self.study, stations_of(self.study, counts), bought)
        known = self.grid.failures
        found = ActingCheck(self.study).simulate(
            plan, self.time_limit.check, known, to_the_end=True
        )
        return found.violations(self.study)

    def replacements(self, counts: Integers) -> tuple[Replacement, ...]:
        return describe_replacements(self.study, self.grid.bought(counts))

    def cost(self, counts: Integers) -> float:
        return cost_of(self.study, stations_of(self.study, counts), self.grid.bought(counts))

    def placements(self, counts: Integers) -> tuple[Placement, ...]:
        return tuple(
            Placement(
                site=self.study.sites[supply.site].name,
                phases=supply.phases,
                chargers=sum(station.values()),
                by_type=count_by_type(station),
                service=supply.service.spec.name if supply.service else None,
                flexible=supply.is_flexible,
            )
            for station in by_station(stations_of(self.study, counts))
            for supply in [supply_of(station)]
        )


def refuse_violations(violations: list[Violation]) -> None:
    """A plan that was meant to pass and does not is never shown."""
    if violations:
        raise RuntimeError(f"a plan failed verification: {violations[0].message}")


def _counting(siting: Siting) -> Siting:
    return replace(siting, weight=siting.is_charger, least_cost=False, goals=None)
