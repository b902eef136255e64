"""One search over every subset of the projects, with one incumbent, one bound and one clock.

A project may do harm, so no subset's plans bound another's. Only cost and the siting rules rule a
subset out unseen. The bound is the highest of all the subsets' at every moment.
"""

import math
import threading
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from grideco.compiler.arrays import Integers
from grideco.compiler.model.decisions.options import Option
from grideco.compiler.model.limits.kinds import describe_breach
from grideco.compiler.model.operating_points.projects import ExclusiveProjectsError
from grideco.compiler.model.operating_points.snapshots import during
from grideco.compiler.model.problem import Problem
from grideco.compiler.model.rules.siting import Siting
from grideco.compiler.study.any_feeder import rules_on_any_feeder
from grideco.compiler.study.build import with_projects
from grideco.compiler.study.study import Study
from grideco.runtime.checks.occupancy.patterns import GridCheck
from grideco.runtime.cuts.box import CountBox, EmptyRegionError
from grideco.runtime.search.certify import certify, search_until_certified
from grideco.runtime.search.start import find_first_plan
from grideco.runtime.search.state import Progress, Search, SearchStoppedError, relative_gap
from grideco.runtime.search.subsets import Subset, Subsets
from grideco.spec import InputError

Details = dict[str, Any]
Strategy = Callable[[Study, Search], Details]

SCOUTING_SHARE = 0.4  # of the time, to find a good plan before any subset is proven
LEAST_TURN_SECONDS = 5.0  # beyond this, a subset leaves half of the time to those that wait
TIE = 2e-6  # relative; a cheaper subset is searched from this far below the incumbent
SAME = 1e-9  # relative
MOST_WARNINGS = 5


class _Turn(Search):
    """One subset's search, which ends as soon as it cannot beat its rival."""

    any_plan = False

    @property
    def must_stop(self) -> bool:
        return (self.is_proven if self.counts is None else self.any_plan) or super().must_stop


@dataclass(frozen=True, eq=False)
class _Best:
    subset: Subset
    study: Study
    grid: GridCheck
    counts: Integers | None = None
    value: float = -math.inf
    details: Details = field(default_factory=dict)


class ProjectSearch(Search):
    """After `run`, it is the search of `study`: the incumbent's feeder, or with no plan today's.

    `rules` changes the siting rules of every subset alike. `any_plan` ends it at the first plan.
    """

    def __init__(
        self,
        today: Study,
        strategy: Strategy,
        gap: float,
        time_limit_s: float,
        listener: Callable[[Progress], None] | None = None,
        interrupt: threading.Event | None = None,
        rules: Callable[[Siting], Siting] = lambda siting: siting,
        any_plan: bool = False,
    ) -> None:
        self._today, self._strategy, self._rules, self._any_plan = today, strategy, rules, any_plan
        self.study = today
        super().__init__(self._problem(today), gap, time_limit_s, listener, interrupt)
        self.warnings: list[str] = []
        self._subsets = Subsets(
            today.scenario.upgrades.projects, rules(rules_on_any_feeder(today)), self.seconds_left
        )
        self.bound = self._first_bound = self._subsets.bound
        self._best = _Best(self._subsets.all[0], today, GridCheck(today.problem))

    def run(self) -> Details:
        """Search until it is proven or must stop. Returns the details of the incumbent's search."""
        try:
            self._scout()
            self._drop_needless_projects()
            self._prove()
            self._drop_needless_projects()
        except KeyboardInterrupt:
            self.interrupt.set()
        best, every = self._best, self._subsets.all
        self.study, self.problem, self.grid = best.study, self._problem(best.study), best.grid
        self._show()
        if (rest := len(self.warnings) - MOST_WARNINGS) > 1:
            self.warnings[MOST_WARNINGS:] = [f"{rest:,} more subsets of the projects fare alike"]
        tally = {
            "subsets": len(every),
            "loaded": sum(each.is_loaded for each in every),
            "unsettled": sum(self._can_beat(each, best.value) for each in every),
        }
        return best.details | {"projects": tally}

    def tighten(self, bound: float) -> None:
        for subset in self._subsets.all:
            subset.bound = min(subset.bound, bound)
        super().tighten(bound)

    @property
    def _is_over(self) -> bool:
        return self.must_stop or (self._any_plan and self._best.counts is not None)

    def _scout(self) -> None:
        """Look for good plans: with no project, with all that can pay, and then one step away."""
        self.begin("projects")
        projects, subsets = self._today.scenario.upgrades.projects, self._subsets
        kept_seconds, seen = (1 - SCOUTING_SHARE) * self.seconds_left, set[Subset]()

        def leads() -> Iterator[Subset]:
            yield subsets.all[0]
            yield max(filter(self._is_open, subsets.all), key=_size, default=subsets.all[0])
            centre = None
            while centre is not self._best.subset:
                centre = self._best.subset
                for project in sorted(projects, key=lambda project: -project.cost):
                    yield subsets.toggled(self._best.subset, project)

        for subset in leads():
            if self._is_over or self.seconds_left < kept_seconds:
                return
            if subset not in seen:
                seen.add(subset)
                spare = self.seconds_left - kept_seconds if kept_seconds < math.inf else math.inf
                self._visit(subset, _find_a_plan, spare)

    def _prove(self) -> None:
        turns = dict.fromkeys(self._subsets.all, 0)
        while not self._is_over and (waiting := [*filter(self._is_open, self._subsets.all)]):
            best, left = self._best.subset, self.seconds_left
            subset = min(waiting, key=lambda at: (turns[at], at is not best, -at.bound))
            turns[subset] += 1
            seconds = min(left, max(left / 2, LEAST_TURN_SECONDS)) if waiting[1:] else left
            turn = self._visit(subset, self._strategy, seconds)
            if turn is not None:
                if not turn.is_proven:
                    self.obstacle = turn.obstacle or self.obstacle
                subset.is_spent = turn.is_proven or turn.seconds_left >= seconds / 10

    def _drop_needless_projects(self) -> None:
        """Within a gap, the incumbent's own stations may hold without one of its projects."""
        projects = sorted(self._best.study.projects, key=lambda project: -project.cost)
        while projects and not self._is_over:
            best = self._best
            assert best.counts is not None
            subset = self._subsets.toggled(best.subset, projects.pop(0))
            if subset.bound < best.value - SAME * abs(best.value) or not (
                study := self._load(subset)
            ):
                continue
            plan = dict(zip(map(_name, best.study.options), best.counts.tolist(), strict=True))
            counts = np.array([plan.get(_name(option), 0) for option in study.options])
            if counts.sum() == best.counts.sum():
                turn = self._turn(subset, study, -math.inf, self.seconds_left)
                turn.offer(counts)
                if turn.counts is None or (
                    study.problem.any_occupancy and not certify(turn, counts)
                ):
                    self._show()
                    continue
                self._keep(subset, study, turn, {})
                if self._best is not best:
                    projects = sorted(subset.projects, key=lambda project: -project.cost)

    def _to_beat(self, subset: Subset) -> float:
        """What a subset's plans must beat. Where cost is not the aim, it settles a tie."""
        best = self._best
        wins_ties = subset.expense < best.subset.expense and not self.problem.siting.least_cost
        return best.value - TIE * abs(best.value) if wins_ties else best.value

    def _can_beat(self, subset: Subset, value: float) -> bool:
        if value == -math.inf:
            return subset.bound > value
        return relative_gap(value, subset.bound) > self.gap

    def _is_open(self, subset: Subset) -> bool:
        return not subset.is_spent and self._can_beat(subset, self._to_beat(subset))

    def _visit(self, subset: Subset, strategy: Strategy, seconds: float) -> Search | None:
        """Give a subset a turn, unless it is ruled out first."""
        if self._is_open(subset):
            self._subsets.price(subset, seconds / 4)
        study = self._load(subset) if self._is_open(subset) else None
        self._show()
        if study is None or not self._is_open(subset):
            return None
        best, seconds = self._best, min(seconds, self.seconds_left)
        resumes = subset is best.subset and best.counts is not None
        turn = self._turn(subset, study, -math.inf if resumes else self._to_beat(subset), seconds)
        turn.offer(
            best.counts if resumes and best.counts is not None else turn.problem.siting.standing
        )
        details = search_until_certified(turn, lambda search: strategy(study, search))
        self._keep(subset, study, turn, details or {})
        return turn

    def _turn(self, subset: Subset, study: Study, cutoff: float, seconds: float) -> Search:
        nodes, is_first = self.nodes, self.stage != "solve"

        def listener(now: Progress) -> None:
            subset.bound, self.nodes = min(subset.bound, now.bound), nodes + now.nodes
            self.stage = now.stage if is_first and now.stage else self.stage
            self._show(turn, f"with {subset}{': ' * bool(now.note)}{now.note}")

        grid = self._best.grid if subset is self._best.subset else GridCheck(study.problem)
        turn = _Turn(
            self._problem(study), self.gap, seconds, listener, self.interrupt, grid, cutoff
        )
        turn.any_plan = self._any_plan
        turn.tighten(subset.bound)
        return turn

    def _keep(self, subset: Subset, study: Study, turn: Search, details: Details) -> None:
        """Take a turn's plan if it is better, or as good and cheaper."""
        best, gain = self._best, turn.value - self._best.value
        subset.bound = min(subset.bound, turn.bound)
        is_tie = abs(gain) <= SAME * abs(turn.value)
        if subset is best.subset and best.counts is not None and turn.counts is None:
            self._start_over(turn.value)
        elif turn.counts is not None and (
            subset is best.subset or (subset.expense < best.subset.expense if is_tie else gain > 0)
        ):
            self._best = _Best(subset, study, turn.grid, turn.counts, turn.value, details)
            if subset is best.subset and gain < 0:
                self._start_over(turn.value)
        self._show()

    def _start_over(self, value: float) -> None:
        """The incumbent has failed at some occupancy, so the subsets that it beat open again."""
        if value == -math.inf:
            self._best = _Best(self._subsets.all[0], self._today, GridCheck(self._today.problem))
        for subset in self._subsets.all:
            subset.is_spent = False

    def _show(self, turn: Search | None = None, note: str = "") -> None:
        """A turn's plan is shown at once, but it is a rival only after its certificate."""
        is_better = turn is not None and turn.counts is not None and turn.value > self._best.value
        shown = turn if turn is not None and is_better else self._best
        self.counts, self.value = shown.counts, shown.value
        self.bound = max(self._subsets.bound, self.value)
        self.report(note)

    def _load(self, subset: Subset) -> Study | None:
        """None if it cannot be loaded. Then its bound stays, unless no plan may take it."""
        if subset is self._best.subset:
            study = self._best.study
        else:
            self.report(f"loading the feeder with {subset}")
            try:
                study = with_projects(self._today, subset.projects)
            except ExclusiveProjectsError as error:
                subset.bound = -math.inf
                self._warn(f"{error.faults[0].cause}, so no plan takes that subset")
                return None
            except InputError as error:
                subset.is_spent = True
                self._warn(f"nothing is proven of plans with {subset}: {error.faults[0]}")
                return None
        if not subset.is_loaded:
            subset.is_loaded = True
            if study.problem.any_occupancy and (breach := breach_with_no_chargers(study)):
                subset.bound = -math.inf
                if len(subset.projects) == 1:
                    self._warn(f"no safe plan takes {subset} alone: with no chargers, {breach}")
        return study

    def _warn(self, text: str) -> None:
        if (line := " ".join(text.split())) not in self.warnings:
            self.warnings.append(line)

    def _problem(self, study: Study) -> Problem:
        return replace(study.problem, siting=self._rules(study.problem.siting))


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


def _find_a_plan(_: Study, search: Search) -> Details:
    siting = search.problem.siting
    with suppress(SearchStoppedError, EmptyRegionError):
        find_first_plan(CountBox.whole(siting).settled(siting), search)
    return {}


def _size(subset: Subset) -> int:
    return len(subset.projects)


def _name(option: Option) -> tuple[object, ...]:
    """What an option is on any feeder."""
    service = option.service and option.service.spec
    return option.site, option.phases, service, option.charger, option.is_existing
