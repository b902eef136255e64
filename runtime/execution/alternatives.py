"""The best plan without each of a plan's sites in turn, for when a landowner refuses."""

from collections.abc import Callable
from dataclasses import replace

from grideco.compiler.plan.passes import Compiled, run_passes
from grideco.compiler.study.study import Study
from grideco.runtime.result.models import NoticeRecord, Result
from grideco.runtime.result.people import Alternative
from grideco.spec.diagnostics import naming, quoted
from grideco.spec.scenario.siting import site_key


def with_alternatives(
    result: Result, today: Study, solve: Callable[[Compiled, str], Result]
) -> Result:
    """`solve` takes the models, and words for its progress. An interrupt ends the list."""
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
        last = solve(run_passes(_without(today, site)), f"without {quoted(site)}")
        figures = last.model_dump(include={"status", "objective", "chargers", "cost"})
        found.append(
            Alternative(without=site, sites=tuple(at.site for at in last.stations), **figures)
        )
    return result.model_copy(update={"alternatives": tuple(found)})


def _without(study: Study, site: str) -> Study:
    """The study with that site excluded, even if it was required."""
    spec, names = study.scenario.candidates, [each.name for each in study.sites]
    require = tuple(name for name in spec.require if site_key(name) != site_key(site))
    spec = spec.model_copy(update={"require": require, "exclude": (*spec.exclude, site)})
    problem = replace(study.problem, siting=study.problem.siting.without([names.index(site)]))
    scenario = study.scenario.model_copy(update={"candidates": spec})
    return replace(study, scenario=scenario, problem=problem)
