"""The voltage support that is offered to the search for a plan."""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

from grideco.compiler.study.build import points_of
from grideco.compiler.study.study import Study
from grideco.runtime.checks.verification.verify import stations_of
from grideco.runtime.search.start import look_for_plans
from grideco.runtime.search.state import SAME, Candidate, Search, SearchStoppedError
from grideco.runtime.voltage_support.trials import propose, try_support
from grideco.spec.scenario.upgrades import PROJECT_LIMIT, ProjectSpec

WIDENINGS_PU = (0.02, 0.05, 0.15)  # the first that gives a better plan shows what to aim for
MOST_TRIALS = 6
# Each doubles the feeders to search. A plan that needs more than a few at once gets those.
FEW_PROJECTS, MOST_PROJECTS = 2, 4
SHARE_OF_REST = 0.75  # of what today's best plan leaves of the budget; the rest buys chargers


def with_voltage_support(study: Study, search: Search | None = None) -> Study:
    """The study with the proposed projects after the scenario's own.

    They aim at a good plan under wider voltage limits. `search` lends its clock, and cuts this
    short with no proposals.
    """
    scenario, proposed = study.scenario, list[ProjectSpec]()
    room = min(MOST_PROJECTS, PROJECT_LIMIT - len(scenario.upgrades.projects))
    if scenario.upgrades.voltage_support.items and room:
        with suppress(SearchStoppedError):
            proposed = propose(study, [*_proposals(study, room, search)])
    return replace(study, scenario=scenario.with_projects(proposed)) if proposed else study


def _proposals(study: Study, room: int, clock: Search | None) -> Iterator[ProjectSpec]:
    siting, costs, now = study.problem.siting, study.scenario.costs, _good_plan(study, 0, clock)
    worth = now.value + SAME * abs(now.value) if now else -math.inf
    plans = (_good_plan(study, wider, clock) for wider in WIDENINGS_PU[: 1 if now else None])
    if (wish := next((each for each in plans if each and each.value > worth), None)) is None:
        return
    money = siting.budget - siting.cost(wish.counts)
    if now and not siting.least_cost:
        money = SHARE_OF_REST * (siting.budget - siting.cost(now.counts))
    money = money if costs.utility_budget is None else costs.utility_budget
    if now and siting.least_cost:
        money = min(money, wish.value - now.value)
    trials, forecast = try_support(
        study,
        stations_of(study, wish.counts),
        most_trials=MOST_TRIALS,
        most_projects=room,
        money=money,
        checkpoint=clock.checkpoint if clock else lambda: None,
    )
    best = next((each.package for each in trials if each.package.projects), None)
    projects, subjects = ([*best.projects], best.subjects) if best else ([], frozenset())
    # The search may find a plan that makes do with less.
    for each in sorted(forecast, key=lambda at: sum(one.cost for one in at.projects)):
        is_single = len(each.projects) == 1 and subjects.isdisjoint(each.subjects)
        if is_single and len(projects) < min(FEW_PROJECTS, room):
            projects, subjects = [*projects, *each.projects], subjects | each.subjects
    yield from projects


def _good_plan(study: Study, wider: float, clock: Search | None) -> Candidate | None:
    """By the search's own heuristic, with the voltage limits that much wider (pu)."""
    snapshots = (each.widened(wider) for each in study.snapshots)
    points = points_of(snapshots, study.assets, study.problem.siting)
    problem = replace(study.problem, points=points) if wider else study.problem
    search = Search(problem, study.scenario.solver.gap)
    if clock:
        search = Search(problem, search.gap, clock.seconds_left, interrupt=clock.interrupt)
    look_for_plans(search)
    return search.best
