"""The cheapest way that is found to a whole request."""

import math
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
from grideco.runtime.voltage_support.packages import Package, packages
from grideco.spec.scenario.upgrades import ProjectSpec

MOST_PROJECTS = 5  # in a package
LESSER_GAIN = 0.8  # a package that falls short must leave this share of a cheaper one's lack
PARTS = (1.0, 0.5, 0.25)
ROUNDS = 3  # of proposals, each with the hours that the last failed in


@dataclass
class Upgrading:
    """A finished search. Its best plan, if it has one, has passed every check and OpenDSS."""

    search: Search
    proposed: list[ProjectSpec]
    warnings: list[str] = field(default_factory=list)


def find_upgrade(today: Study) -> Upgrading:
    """Search the scenario's own projects, with some packages of voltage support.

    Raises VerificationError if OpenDSS rejects the plan.
    """
    scenario, proposed = today.scenario, dict[ProjectSpec, None]()
    seconds = scenario.solver.time_limit_s
    for _ in range(ROUNDS):
        support = _packages(today) if scenario.upgrades.voltage_support.items else []
        proposed |= {project: None for each in support for project in each}
        own = [(), *subsets_of(scenario.upgrades.projects)]
        subsets = [first + second for first, second in product(own, [(), *support])][1:]
        search = Search(Variants.of(today, seconds, subsets=subsets), 0.0, seconds)
        with step("checking the cheapest upgrade"):
            run_search(search, lambda whole: solve_each_variant(_offer_the_request, whole))
        if search.interrupt.is_set():
            raise KeyboardInterrupt
        seconds, latest = search.seconds_left, search.variants.today.study
        assert latest is not None
        if search.best or search.must_stop or len(latest.snapshots) == len(today.snapshots):
            break
        today = latest
    found = Upgrading(search, [*proposed], [*search.variants.warnings])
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


def _packages(today: Study) -> list[Subset]:
    """Those with which OpenDSS finds the request to hold, and cheaper ones that go some way.

    If none holds, a package for a part of the request shows what can be had.
    """
    siting = today.problem.siting
    for share in PARTS:
        found = packages(
            today, siting.with_count(siting.standing, 0, round(share * UNITS)), MOST_PROJECTS
        )
        holding = [each for each in found if each.is_tried and each.shortfall <= 0]
        if share == 1:
            chosen = [*holding, *_lesser(found, min((at.cost for at in holding), default=math.inf))]
        else:
            chosen += holding[:1]
        if holding or not found:
            break
    return [*dict.fromkeys(tuple(map(today.inputs.source.propose, at.projects)) for at in chosen)]


def _lesser(found: list[Package], most_cost: float) -> list[Package]:
    """Of those that fall short, the cheapest and a middling one."""
    rising: list[Package] = []
    for each in sorted(found, key=lambda at: (price_of(at.projects), at.shortfall)):
        least = LESSER_GAIN * rising[-1].shortfall if rising else math.inf
        if price_of(each.projects) < most_cost and 0 < each.shortfall < least:
            rising.append(each)
    return rising[:: len(rising) // 2 or 1][:2]
