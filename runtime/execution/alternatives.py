"""The best plan without each of a plan's sites in turn, for when a landowner refuses."""

from collections.abc import Callable, Iterator
from dataclasses import replace

from grideco.compiler.plan.passes import Compiled, run_passes
from grideco.compiler.study.study import Study
from grideco.runtime.result.models import Result
from grideco.runtime.result.people import Alternative
from grideco.spec.scenario.siting import site_key


def open_sites(result: Result) -> list[str]:
    """Those that get a new charger."""
    return [at.site for at in result.stations if at.chargers > sum(at.existing.values())]


def alternatives_to(
    result: Result, today: Study, solve: Callable[[Compiled], Result]
) -> Iterator[Alternative]:
    """Ends early if a search is interrupted."""
    for site in open_sites(result):
        found = solve(run_passes(_without(today, site)))
        yield Alternative(
            without=site,
            status=found.status,
            objective=found.objective,
            chargers=found.chargers,
            cost=found.cost,
            sites=tuple(station.site for station in found.stations),
        )
        if found.stopped_by == "interrupted":
            return


def _without(study: Study, site: str) -> Study:
    """The study with that site excluded, even if it was required."""
    spec, names = study.scenario.candidates, [each.name for each in study.sites]
    require = tuple(name for name in spec.require if site_key(name) != site_key(site))
    spec = spec.model_copy(update={"require": require, "exclude": (*spec.exclude, site)})
    problem = replace(study.problem, siting=study.problem.siting.without([names.index(site)]))
    scenario = study.scenario.model_copy(update={"candidates": spec})
    return replace(study, scenario=scenario, problem=problem)
