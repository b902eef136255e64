"""The best plan without each of a plan's sites in turn, for when a landowner refuses."""

from collections.abc import Callable
from dataclasses import replace

from grideco.compiler.study.study import Study
from grideco.runtime.result.models import NoticeRecord, Result
from grideco.runtime.result.people import Alternative
from grideco.spec import Scenario
from grideco.spec.diagnostics import naming, quoted
from grideco.spec.scenario.siting import site_key


def with_alternatives(result: Result, solve_without: Callable[[str, str], Result]) -> Result:
    """`solve_without` takes a site, and words for its progress. An interrupt ends the list."""
    sites = [at.site for at in result.stations if at.chargers > sum(at.existing.values())]
    found, last = list[Alternative](), result
    for site in sites:
        if last.stopped_by == "interrupted":
            words = "the run was interrupted before it sought a plan without "
            notice = words + naming("alternatives_left_out", sites[len(found) :])
            record = NoticeRecord(message=notice, **vars(notice))
            told = {"warnings": (*result.warnings, notice), "notices": (*result.notices, record)}
            result = result.model_copy(update=told)
            break
        last = solve_without(site, f"without {quoted(site)}")
        figures = last.model_dump(include={"status", "objective", "chargers", "cost"})
        found.append(
            Alternative(without=site, sites=tuple(at.site for at in last.stations), **figures)
        )
    return result.model_copy(update={"alternatives": tuple(found)})


def excluding(scenario: Scenario, site: str) -> Scenario:
    """The scenario with that site excluded, even if it was required."""
    spec = scenario.candidates
    require = tuple(name for name in spec.require if site_key(name) != site_key(site))
    spec = spec.model_copy(update={"require": require, "exclude": (*spec.exclude, site)})
    return scenario.model_copy(update={"candidates": spec})


def without_site(study: Study, site: str) -> Study:
    siting = study.problem.siting.without([[each.name for each in study.sites].index(site)])
    problem = replace(study.problem, siting=siting)
    return replace(study, scenario=excluding(study.scenario, site), problem=problem)
