"""Trying packages by exact power flow, and proposing more on the feeder that each leaves."""

import math
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass

from grideco.compiler.feeders.progress import step
from grideco.compiler.model.decisions.options import Option
from grideco.compiler.study.build import price_of, with_projects
from grideco.compiler.study.study import Study
from grideco.runtime.checks.occupancy.patterns import GridCheck
from grideco.runtime.checks.verification.verify import counts_of
from grideco.runtime.search.variants import breach_with_no_chargers
from grideco.runtime.voltage_support.forecast import Forecast
from grideco.runtime.voltage_support.packages import Package, packages
from grideco.spec import InputError
from grideco.spec.scenario.upgrades import ProjectSpec

PARTIAL_TRIALS = 3  # of packages that are not forecast to be enough


@dataclass(frozen=True, eq=False)
class Trial:
    """A plan on the feeder with some proposed projects."""

    package: Package
    holds: bool
    cost: float  # of the projects, and of the replacements that the plan needs with them
    shortfall: float  # pu, that no replacement mends

    @property
    def rank(self) -> tuple[float, float]:
        return 0 if self.holds else max(self.shortfall, 1e-9), self.cost


def try_support(
    today: Study,
    stations: Mapping[Option, int],
    *,
    most_trials: int,
    most_projects: int,
    money: float = math.inf,
    visit: Callable[[Study, GridCheck], None] = lambda *_: None,
    checkpoint: Callable[[], None] = lambda: None,
) -> tuple[list[Trial], list[Package]]:
    """The trials for a plan, best first, and the packages that were forecast on today's feeder.

    `visit` sees each feeder with projects that keeps its limits with no chargers. Counts decide
    when this ends, and not the clock, so the same scenario always gets the same proposals.
    """
    trials, waiting, first = list[Trial](), list[Package](), list[Package]()
    package: Package | None = Package((), frozenset(), (), 0.0, math.inf)
    least, partial, tried = math.inf, 0, set[frozenset[str]]()
    while package and len(tried) <= most_trials:
        checkpoint()
        tried.add(_names(package))
        with step(f"trying voltage support: {len(tried)} of at most {most_trials + 1}"):
            trial, more = _try(today, stations, package, most_projects, money, visit)
        trials += [trial] if trial else []
        least = min(least, trial.cost) if trial and trial.holds else least
        first = first if package.projects else more
        # Until something holds, it is best to mend what nearly does.
        waiting = [each for each in (*more, *waiting) if _names(each) not in tried]
        enough = [each for each in waiting if each.shortfall <= 0 and each.cost < least]
        mended = [each for each in enough if each in more and least == math.inf]
        package = min(mended or enough, key=lambda each: each.cost, default=None)
        if package is None and least == math.inf and (partial := partial + 1) <= PARTIAL_TRIALS:
            package = min(waiting, key=lambda each: each.shortfall, default=None)
    return sorted(trials, key=lambda each: each.rank), first


def _try(
    today: Study,
    stations: Mapping[Option, int],
    package: Package,
    most_projects: int,
    money: float,
    visit: Callable[[Study, GridCheck], None],
) -> tuple[Trial | None, list[Package]]:
    """The trial, unless the feeder cannot be solved, and larger packages that start from it."""
    study = None
    with suppress(InputError):
        study = with_projects(today, propose(today, package.projects))
    if study is None or (counts := counts_of(study, stations)) is None:
        return None, []
    grid, spent = GridCheck(study.problem), price_of(package.projects)
    is_safe = not (package.projects and breach_with_no_chargers(study))
    holds, price = grid.holds(counts) and is_safe, grid.price(counts)
    if is_safe and package.projects:
        visit(study, grid)
    if holds and package.projects and spent + price <= package.cost + 1:
        return Trial(package, True, spent + price, 0.0), []
    forecast, room = Forecast(study, grid, counts), most_projects - len(package.projects)
    [shortfall], _ = forecast.shortfall(forecast.state[None])
    more = [
        Package(
            (*package.projects, *each.projects),
            package.subjects | each.subjects,
            (*package.kinds, *each.kinds),
            spent + each.cost,
            each.shortfall,
        )
        for each in packages(forecast, study.scenario.limits, room, money - spent, package.subjects)
    ]
    return Trial(package, holds, spent + price, shortfall) if is_safe else None, more


def propose(today: Study, projects: Sequence[ProjectSpec]) -> list[ProjectSpec]:
    """Make these projects known to the study's feeder. Returns them as it knows them."""
    return [*map(today.inputs.source.propose, projects)]


def _names(package: Package) -> frozenset[str]:
    return frozenset(each.name for each in package.projects)
