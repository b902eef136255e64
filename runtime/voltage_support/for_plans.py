"""The voltage support that is offered to the search for a plan."""

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from grideco.compiler.study.build import build_problem, points_of
from grideco.compiler.study.study import Study
from grideco.runtime.search.start import look_for_plans
from grideco.runtime.search.state import SAME, Candidate, Search, SearchStoppedError
from grideco.runtime.voltage_support.packages import packages
from grideco.spec.scenario.upgrades import PROJECT_LIMIT, ProjectSpec

WIDENINGS_PU = (0.02, 0.05, 0.15)  # the first that gives a better plan shows what to aim for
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
            known = map(study.inputs.source.propose, _proposals(study, room, search))
            proposed = [each for each in known if each not in scenario.upgrades.projects]
    return replace(study, scenario=scenario.with_projects(proposed)) if proposed else study


def with_proposals_of(
    study: Study, names: Sequence[str], stated: Sequence[ProjectSpec], path: Path
) -> Study:
    """The study with the proposed projects that a plan may take. Raises InputError.

    A result states its own, which are read like the scenario's. Any other plan has only `names`, so
    the projects are proposed again.
    """
    scenario = study.scenario
    own = {each.name for each in scenario.upgrades.projects}
    if new := [each for each in stated if each.name not in own]:
        study = build_problem(scenario.with_projects(new))
        note = f"the edits and prices of the proposed projects are those in {path.name}"
        return replace(study, warnings=(*study.warnings, note))
    return with_voltage_support(study) if set(filter(None, names)) - own else study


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
    found = packages(study, wish.counts, room, money, clock.checkpoint if clock else lambda: None)
    projects, subjects = ([*found[0].projects], found[0].subjects) if found else ([], frozenset())
    # The search may find a plan that makes do with less.
    for each in sorted(found, key=lambda at: sum(one.cost for one in at.projects)):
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
