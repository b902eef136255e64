"""A territory's sites, ranked by capacity."""

from dataclasses import replace
from functools import partial

from grideco.compiler.study.ranking import RankedSite, ranked
from grideco.compiler.territory.part import Part
from grideco.compiler.territory.territory import Runner, faults_of_feeders, read_territory
from grideco.spec import Scenario
from grideco.spec.diagnostics import raise_faults


def rank_territory(scenario: Scenario, run: Runner) -> tuple[list[RankedSite], tuple[str, ...]]:
    """As `rank_by_capacity`. A lot has a row for each feeder in reach, and each feeder's indices
    are on its own scale.
    """
    territory = read_territory(scenario, run)
    works = [
        (each.scenario, partial(_rank, part=Part(each.survey.sites, each.priorities, None)))
        for each in territory.members
        if each.survey.sites
    ]
    found = run(works)
    raise_faults(faults_of_feeders([own for own, _ in works], found))
    rows = (row for each in found for row in each)
    return sorted(rows, key=lambda row: -row.capacity.kw), territory.warnings


def _rank(scenario: Scenario, *, part: Part) -> list[RankedSite]:
    rows = ranked(scenario, part.inputs(scenario))
    return [replace(row, site=replace(row.site, feeder=scenario.name)) for row in rows]
