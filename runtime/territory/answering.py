"""The search of one feeder, at the prices and within the limits that its territory sets."""

import math
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from grideco.compiler.arrays import Integers
from grideco.compiler.model.decisions.options import group_by
from grideco.compiler.model.rules.resources import Amounts, Resource
from grideco.compiler.model.rules.siting import Siting
from grideco.compiler.passes import project
from grideco.compiler.study.study import Study
from grideco.compiler.territory.part import Part
from grideco.compiler.territory.sharing import Share, allowing, charging
from grideco.compiler.territory.territory import Member
from grideco.runtime.checks.occupancy.certificate import deadline
from grideco.runtime.checks.occupancy.patterns import GridCheck
from grideco.runtime.checks.verification.siting import costs_of, grid_work_cost, new_kw
from grideco.runtime.checks.verification.verify import stations_of
from grideco.runtime.execution.economise import choose_cheapest_services
from grideco.runtime.execution.solve import PROPOSING_SHARE
from grideco.runtime.search import tree
from grideco.runtime.search.run import run_search, until_stopped
from grideco.runtime.search.start import look_for_plans, scout
from grideco.runtime.search.state import Candidate, Progress, Search
from grideco.runtime.search.variants import Variant, Variants
from grideco.runtime.territory.questions import Answer, FeederBound, FeederPlan, Question
from grideco.runtime.voltage_support.for_plans import with_voltage_support
from grideco.spec import Scenario
from grideco.spec.scenario.upgrades import ProjectSpec

FEWER_CHARGERS = (1, 2, 3, 4, 6, 9, 13)  # plans with so many less help the master to fill a budget
CHECKING_SECONDS = 30.0  # past its time, for the hours and the acting controls of a last plan


@dataclass(frozen=True, eq=False)
class Brief:
    """All that work on one feeder needs to know of its territory."""

    part: Part
    resources: tuple[Resource, ...]
    allowances: Amounts
    fair: Amounts  # which voltage support aims at
    proposed: tuple[ProjectSpec, ...] | None  # None until that has been proposed

    @classmethod
    def of(cls, member: Member, share: Share) -> "Brief":
        part = Part(member.survey.sites, member.priorities, share.siting.goals)
        return cls(part, share.resources, share.allowances, share.fair, None)

    def study(self, scenario: Scenario, seconds: float = math.inf) -> Study:
        """With the voltage support after the scenario's own projects."""
        study = self.part.study(scenario)
        if self.proposed is not None:
            known = [*map(study.inputs.source.propose, self.proposed)]
            return replace(study, scenario=scenario.with_projects(known))
        aimed = replace(study.problem, siting=allowing(study.problem.siting, self.fair))
        found = with_voltage_support(replace(study, problem=aimed), Search(aimed, 0.0, seconds))
        return replace(study, scenario=found.scenario)


def answer(
    scenario: Scenario,
    *,
    brief: Brief,
    questions: Sequence[Question],
    known: Sequence[FeederPlan],
    seconds: float,
    patience: float,
    wants_smaller: bool,
) -> Answer:
    """Search for each question in turn, from the best of the `known` plans.

    A search that has met an obstacle ends once it has brought nothing for `patience` seconds. With
    `wants_smaller`, the answer also has parts of each best plan.
    """
    end = time.monotonic() + seconds
    study = brief.study(scenario, PROPOSING_SHARE * seconds)
    session = _Session(study, brief, known, patience, wants_smaller)
    for number, question in enumerate(questions):
        session.end = time.monotonic() + (end - time.monotonic()) / (len(questions) - number)
        if session.ask(question):
            break
    return Answer(
        plans=tuple(session.found.values()),
        bounds=tuple(session.bounds),
        proposed=study.scenario.upgrades.projects[len(scenario.upgrades.projects) :],
        questions=number + 1,
        nodes=session.nodes,
        ran_out_of_time=session.ran_out_of_time,
        obstacles=tuple(dict.fromkeys(session.obstacles)),
        warnings=tuple(dict.fromkeys(session.warnings)),
    )


class _Session:
    """Searches that share one loaded feeder, and the occupancies that have mattered on it."""

    def __init__(
        self,
        study: Study,
        brief: Brief,
        known: Sequence[FeederPlan],
        patience: float,
        wants_smaller: bool,
    ) -> None:
        self._study, self._brief, self._known = study, brief, known
        self._wants_smaller, self._grid = wants_smaller, GridCheck(study.problem)
        self._model, self._patience = project.apply(study.problem), patience
        self.found: dict[object, FeederPlan] = {}
        self.bounds: list[FeederBound] = []
        self.obstacles: list[str] = []
        self.warnings: list[str] = []
        self.nodes, self.ran_out_of_time, self.end = 0, False, math.inf

    def ask(self, question: Question) -> bool:
        """Returns whether its aim is out of reach."""
        aim, plans = question.aim, (at for at in self.found.values() if at.keeps(question.limits))
        if aim is not None and any(plan.price(question.prices) <= aim for plan in plans):
            return False
        resources, seconds = self._brief.resources, max(self.end - time.monotonic(), 0)
        limits = (*self._brief.allowances, *((resources[k], most) for k, most in question.limits))
        charges = tuple(each for each in zip(resources, question.prices, strict=True) if each[1])

        def rules(siting: Siting) -> Siting:
            return charging(allowing(siting, limits), charges)

        variants = Variants.of(self._study, seconds, rules, self._grid)
        moved: dict[tuple[float, ...], float] = {}  # when each state of the bounds was first seen

        def give_up_if_stuck(now: Progress) -> None:
            since = moved.setdefault(
                (search.value, *(at.bound for at in variants.all)), now.seconds
            )
            if search.obstacle and now.seconds - since > self._patience:
                search.interrupt.set()

        search = Search(variants, question.gap, seconds, give_up_if_stuck)
        search.late_checkpoint = deadline(seconds + CHECKING_SECONDS)
        if question.absolute_gap is None:
            with until_stopped(search):
                self._guess(search)
                if not search.problem.siting.replacement_rate:  # nothing else tells it to save
                    choose_cheapest_services(search)
        else:
            search.absolute_gap, search.least_wanted = question.absolute_gap, -question.cutoff
            run_search(search, partial(self._prove, question))
            least = None if search.bound == -math.inf else -search.bound
            if least != -math.inf:
                self.bounds.append(FeederBound(**question._asdict(), least=least))
            self.ran_out_of_time |= not search.is_proven and search.must_stop
            self.obstacles += [search.obstacle] if search.obstacle and not search.is_proven else []
        self.nodes, self.warnings = self.nodes + search.nodes, self.warnings + variants.warnings
        if (best := search.best) and search.load():
            self._keep(search, best)
            for counts in _smaller_plans(search.problem.siting, best.counts) * self._wants_smaller:
                self._try(search, counts)
        return aim is not None and -search.bound > aim

    def _guess(self, search: Search) -> None:
        """Only the first guess tries the projects in turn. The others keep those that it took."""
        first = next(iter(self.found.values()), None)
        if first is None and search.variants.all[1:]:
            return scout(search)
        with search.within(variant_of(search, first) if first else search.variant):
            if search.load():
                look_for_plans(search)
        return None

    def _prove(self, question: Question, search: Search) -> dict[str, object]:
        plans = (at for at in (*self._known, *self.found.values()) if at.keeps(question.limits))
        if start := min(plans, key=lambda plan: plan.price(question.prices), default=None):
            with search.within(variant_of(search, start)):
                if search.load():
                    search.offer(counts_in(search, start))
        details = tree.solve(self._model, self._study.scenario.solver, search)
        choose_cheapest_services(search)
        return details

    def _try(self, search: Search, counts: Integers) -> None:
        """Keep a plan that holds, whether or not it is within the question's limits."""
        siting = allowing(search.study.problem.siting, self._brief.allowances)
        holds = siting.allows(counts) and search.grid.holds(counts)
        if holds and search.grid.price(counts) <= siting.left_for_replacements(counts):
            self._keep(search, search.candidate(counts))

    def _keep(self, search: Search, candidate: Candidate) -> None:
        plan = describe_plan(search, candidate, self._brief.resources)
        if plan.is_checked or plan.key not in self.found:
            self.found[plan.key] = plan


def variant_of(search: Search, plan: FeederPlan) -> Variant:
    variants = search.variants.all
    return next(at for at in variants if tuple(each.name for each in at.projects) == plan.projects)


def counts_in(search: Search, plan: FeederPlan) -> Integers:
    """`plan` must be of the variant in view."""
    counts = search.problem.siting.standing.copy()
    for option, count in plan.counts:
        counts[option] = count
    return counts


def describe_plan(search: Search, plan: Candidate, resources: Sequence[Resource]) -> FeederPlan:
    """`plan` must be of the variant in view."""
    study, siting = search.study, search.study.problem.siting
    values, stations = siting.values(plan.counts), stations_of(study, plan.counts)
    paid = siting.market.cost(plan.bought) if siting.market else 0.0
    at_site = group_by(option.site for option in stations)
    added = np.flatnonzero(plan.counts > siting.standing).tolist()
    return FeederPlan(
        projects=tuple(each.name for each in study.projects),
        counts=tuple((option, int(plan.counts[option])) for option in added),
        uses=tuple(
            float(at.row(siting) @ values) + paid * at.counts_replacements for at in resources
        ),
        is_checked=plan.is_checked,
        chargers=tuple((site, int(plan.counts[siting.options_at(site)].sum())) for site in at_site),
        new_kw=new_kw(stations),
        station_cost=sum(costs_of(study, stations)),
        grid_cost=grid_work_cost(study, plan.bought),
    )


def _smaller_plans(siting: Siting, counts: Integers) -> list[Integers]:
    """The plan less each station; less one after another; and less a few chargers."""
    is_new = (counts > siting.standing) & ~siting.is_phase
    stations = [is_new & (siting.station == each) for each in np.unique(siting.station[is_new])]

    def without(plan: Integers, station: Integers) -> Integers:
        return siting.completed(plan * ~station)

    def merit(station: Integers) -> float:
        saving = siting.cost(counts) - siting.cost(without(counts, station))
        return float(siting.weight @ (counts * station)) / (saving or 1)

    def trimmed() -> Iterator[Integers]:
        plan = counts
        for fewer in range(1, max(FEWER_CHARGERS) + 1):
            if not len(spare := np.flatnonzero(is_new & (plan > siting.minimum))):
                return
            option = spare[np.argmin(siting.weight[spare] / (siting.prices[spare] + 1e-9))]
            plan = siting.with_count(plan, option, plan[option] - 1)
            if fewer in FEWER_CHARGERS:
                yield plan

    chain = [counts]
    for station in sorted(stations, key=merit):
        chain.append(without(chain[-1], station))
    return [*chain[1:], *(without(counts, each) for each in stations), *trimmed()]
