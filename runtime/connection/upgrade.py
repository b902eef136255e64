"""The cheapest way that is found to a whole request."""

import threading
from dataclasses import dataclass, field
from itertools import product

from grideco.compiler.feeders.progress import step
from grideco.compiler.study.build import price_of
from grideco.compiler.study.study import Study
from grideco.runtime.checks.verification.simulator import Simulator
from grideco.runtime.connection.request import UNITS
from grideco.runtime.execution.conclude import VerificationError
from grideco.runtime.execution.confirm import confirm
from grideco.runtime.search.run import run_search
from grideco.runtime.search.state import Search
from grideco.runtime.search.tree import solve_each_variant
from grideco.runtime.search.variants import Subset, Variants, subsets_of
from grideco.runtime.voltage_support.trials import propose, try_support
from grideco.spec.scenario.upgrades import ProjectSpec

MOST_TRIALS, MOST_PROJECTS = 8, 5
LESSER = 3  # packages that fall short, which are kept for the steps between
ROUNDS = 3  # of proposals, each with the hours that the last failed in


@dataclass
class Upgrading:
    """A finished search. Its best plan, if it has one, has passed every check and OpenDSS."""

    search: Search
    lesser: list[Subset]
    proposed: list[ProjectSpec]
    warnings: list[str] = field(default_factory=list)


def find_upgrade(today: Study, interrupt: threading.Event) -> Upgrading:
    """Search the scenario's own projects, with each package of voltage support that holds.

    Raises VerificationError if OpenDSS rejects the plan.
    """
    scenario, proposed = today.scenario, dict[ProjectSpec, None]()
    seconds = scenario.solver.time_limit_s
    for _ in range(ROUNDS):
        holding, lesser = _packages(today) if scenario.upgrades.voltage_support.items else ([], [])
        proposed |= {project: None for each in (*holding, *lesser) for project in each}
        own = [(), *subsets_of(scenario.upgrades.projects)]
        subsets = [first + second for first, second in product(own, [(), *holding])][1:]
        search = Search(Variants.of(today, seconds, subsets=subsets), 0.0, seconds, None, interrupt)
        with step("checking the cheapest upgrade"):
            run_search(search, lambda whole: solve_each_variant(_offer_the_request, whole))
        seconds, latest = search.seconds_left, search.variants.today.study
        assert latest is not None
        if search.best or search.must_stop or len(latest.snapshots) == len(today.snapshots):
            break
        today = latest
    found = Upgrading(search, lesser, [*proposed], [*search.variants.warnings])
    if search.must_stop:
        found.warnings.append(
            "the search for an upgrade was cut short, so a cheaper one may exist; allow more in "
            "solver.time_limit_s"
        )
    if search.best:
        verification, warnings = confirm(search.study, search, Simulator(search.study))
        if search.best and not verification.passed:
            raise VerificationError(verification)
        found.warnings += warnings[1:]
    return found


def _offer_the_request(search: Search) -> dict[str, object]:
    siting = search.problem.siting
    search.offer(siting.with_count(siting.standing, 0, UNITS))
    return {}


def _packages(today: Study) -> tuple[list[Subset], list[Subset]]:
    """Those with which the request holds in the snapshots, and cheaper ones that go some way."""
    trials, forecast = try_support(
        today, {today.options[0]: UNITS}, most_trials=MOST_TRIALS, most_projects=MOST_PROJECTS
    )
    holding = [each.package.projects for each in trials if each.holds and each.package.projects]
    most = min((each.cost for each in trials if each.holds), default=float("inf"))
    short = [each.package for each in trials[:1] if not each.holds] + forecast
    lesser, least = list[Subset](), float("inf")
    for each in sorted(short, key=lambda at: (price_of(at.projects), at.shortfall)):
        if each.projects and price_of(each.projects) < most and each.shortfall < least:
            lesser, least = [*lesser, each.projects], each.shortfall
    # The cheapest, the strongest, and some between.
    kept = {round(at * (len(lesser) - 1) / (LESSER - 1)) for at in range(LESSER) if lesser}
    if trials and not trials[0].holds and trials[0].package.projects:
        lesser[-1:] = [trials[0].package.projects] if lesser else []
    return (
        [tuple(propose(today, each)) for each in holding],
        [tuple(propose(today, lesser[at])) for at in sorted(kept)],
    )
