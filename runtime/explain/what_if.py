"""Searching and verifying a study under other siting rules than its own."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from grideco.compiler.arrays import Integers
from grideco.compiler.passes.project import Projected, ProjectedPoint
from grideco.compiler.problem.siting import Siting
from grideco.compiler.study.study import Study
from grideco.runtime.explain.time_limit import RefutedProofError, TimeLimit
from grideco.runtime.occupancy.certificate import UndecidedError, counterexample, deadline
from grideco.runtime.occupancy.patterns import GridCheck
from grideco.runtime.projected import strategy
from grideco.runtime.result.explanation import Placement
from grideco.runtime.result.verification import Violation
from grideco.runtime.search.certify import search_until_certified
from grideco.runtime.search.state import Progress, Search
from grideco.runtime.verification.occupancies import Occupancies
from grideco.runtime.verification.simulator import Simulator
from grideco.runtime.verification.siting import by_station, count_by_type, supply_of
from grideco.runtime.verification.verify import stations_of, verify_plan
from grideco.runtime.verification.worst_case import CERTIFICATE_SECONDS, assess
from grideco.spec import Scenario
from grideco.spec.scenario.solving import SolverSpec


class _FirstPlan(Search):
    """Ends with any plan at all."""

    @property
    def must_stop(self) -> bool:
        return self.counts is not None or super().must_stop


@dataclass(frozen=True, eq=False)
class WhatIf:
    """Every search here is by the projected strategy, whichever the scenario names."""

    study: Study
    points: tuple[ProjectedPoint, ...]
    grid: GridCheck
    simulator: Simulator
    time_limit: TimeLimit

    @property
    def siting(self) -> Siting:
        """The study's rules, with each charger worth 1."""
        siting = self.study.problem.siting
        return replace(siting, weight=np.ones(len(siting)), least_cost=False)

    def new_search(
        self, siting: Siting, seconds: float, listener: Callable[[Progress], None]
    ) -> Search:
        problem = replace(self.study.problem, siting=siting)
        return Search(problem, 0.0, seconds, listener, self.time_limit.interrupt, self.grid)

    def run(self, search: Search) -> None:
        model = Projected(search.problem.siting, self.points)
        search_until_certified(search, partial(strategy.solve, model, SolverSpec()))

    def find_any(self, siting: Siting, seconds: float) -> Search:
        """A search that has a plan, or has proven that there is none, or ran out of time."""
        problem = replace(self.study.problem, siting=siting)
        search = _FirstPlan(problem, 0.0, seconds, None, self.time_limit.interrupt, self.grid)
        if not search.must_stop:
            self.run(search)
        return search

    def check_proof(self, counts: Integers) -> None:
        """Raise if a plan keeps the study's own rules and limits: none was to exist."""
        problem = self.study.problem
        if not Search(problem, grid=self.grid).is_feasible(counts):
            return
        with suppress(UndecidedError):  # it may still fail between its corners
            checkpoint = deadline(self.time_limit.seconds_left)
            points = problem.points if problem.any_occupancy else ()
            if not any(counterexample(at, counts, checkpoint, strictly=True) for at in points):
                raise RefutedProofError("a plan meets the demand that was proven out of reach")

    def violations(self, counts: Integers, scenario: Scenario | None = None) -> list[Violation]:
        """By OpenDSS and the siting rules, with `scenario`'s budget and radius if it is given."""
        study = replace(self.study, scenario=scenario or self.study.scenario)
        stations, also = stations_of(study, counts), []
        if study.problem.any_occupancy and counts.tobytes() not in self.grid.certified:
            checkpoint = deadline(min(self.time_limit.seconds_left, CERTIFICATE_SECONDS))
            also = [assess(Occupancies(study, stations), self.simulator, checkpoint).worst]
        return list(verify_plan(study, stations, self.simulator, also).violations)

    def placements(self, counts: Integers) -> tuple[Placement, ...]:
        return tuple(
            Placement(
                site=self.study.sites[supply.site].name,
                phases=supply.phases,
                chargers=sum(station.values()),
                by_type=count_by_type(station),
                service=supply.service.spec.name if supply.service else None,
            )
            for station in by_station(stations_of(self.study, counts))
            for supply in [supply_of(station)]
        )


def refuse_violations(violations: list[Violation]) -> None:
    """A plan that was meant to pass and does not is never shown."""
    if violations:
        raise RuntimeError(f"a plan failed verification: {violations[0].message}")
