"""Checking a territory's plan that a file gives: each feeder's part, and then the shared rules."""

import math
from collections.abc import Mapping, Sequence
from copy import copy
from dataclasses import replace
from functools import partial
from pathlib import Path

from grideco.compiler.model.decisions.options import Option
from grideco.compiler.territory.sharing import share_out
from grideco.compiler.territory.territory import Territory, faults_of_feeders
from grideco.runtime.checks.verification.matching import match_projects, site_of, wrong_totals
from grideco.runtime.checks.verification.people import people_served
from grideco.runtime.checks.verification.plan_file import PlanFile, PlanRow
from grideco.runtime.checks.verification.plan_table import JsonTable
from grideco.runtime.execution.given_plan import CheckedPlan, check_given_plan
from grideco.runtime.territory.answering import Brief
from grideco.runtime.territory.merging import merged_checks
from grideco.runtime.territory.whole import chargers_of, territory_violations, with_zones
from grideco.runtime.workers.feeders import FeederWorkers
from grideco.spec import Scenario
from grideco.spec.diagnostics import Collecting, Fault, listed, quoted, raise_faults
from grideco.spec.scenario.fields import Refusal
from grideco.spec.scenario.territory import position_of, unknown_name
from grideco.spec.scenario.upgrades import ProjectSpec

_NAME_ITS_FEEDER = "Write its feeder in a 'feeder' column."


def check_territory_plan(
    territory: Territory,
    workers: FeederWorkers,
    listing: PlanFile,
    projects: Sequence[str],
    path: Path,
) -> tuple[CheckedPlan, Mapping[Option, int]]:
    """As `check_given_plan`. A row's projects and replacements are those of its own feeder."""
    scenario, members, table = territory.scenario, territory.members, listing.table
    shares, stated = share_out(territory).shares, getattr(table, "proposed", ())
    rows: dict[int, list[PlanRow]] = {k: [] for k in shares}
    for entry in (
        *listing.entries,
        *(at for at in listing.totals if at.projects or at.replacements),
    ):
        try:
            rows[_feeder_of(territory, entry)].append(entry)
        except Refusal as error:
            table.refuse(entry.row, None, error.cause, error.remedy)
    replaced: dict[int, list[str]] = {k: [] for k in shares}
    if isinstance(table, JsonTable):
        for text, name in zip(table.replacements, table.replaced_on, strict=True):
            if (k := position_of(name, scenario.feeders) if shares.keys() - {0} else 0) in replaced:
                replaced[k or 0].append(text)
            else:
                cause = f"the replacement {quoted(text)} is on no feeder that has a site"
                table.faults.append(Fault(cause, "Give it the key 'feeder'.", path))
    taken: list[ProjectSpec] = []
    with Collecting(table.faults):
        names = ((name, None) for name in (*projects, *getattr(table, "projects", ())))
        taken = match_projects(scenario.with_projects(stated), names, path)
    raise_faults(table.faults)

    def work(k: int) -> partial[CheckedPlan]:
        own = [
            at for at in taken if position_of(at.feeder or members[k].name, scenario.feeders) == k
        ]
        lines = [
            (at, None if table.layer or isinstance(table, JsonTable) else at.row.line)
            for at in rows[k]
        ]
        part = PlanFile(
            copy(table),
            tuple(rows[k]),
            (),
            (*((at.projects, line) for at, line in lines), *((at.name, None) for at in own)),
            (*((at.replacements, line) for at, line in lines), *((at, None) for at in replaced[k])),
        )
        part.table.faults = []
        brief, known = Brief.of(members[k], shares[k]), [at for at in own if at in stated]
        return partial(_check_part, brief=brief, listing=part, stated=known, path=path)

    scenarios = [members[k].scenario for k in shares]
    found = workers([(members[k].scenario, work(k)) for k in shares])
    raise_faults(faults_of_feeders(scenarios, found))
    return _whole(territory, dict(zip((at.name for at in scenarios), found, strict=True)), listing)


def _feeder_of(territory: Territory, entry: PlanRow) -> int:
    """The one feeder that a row can be on. Raises Refusal."""
    feeders, members = territory.scenario.feeders, territory.members
    if entry.feeder and position_of(entry.feeder, feeders) is None:
        raise Refusal(*unknown_name("feeder", entry.feeder, feeders))
    asked = [position_of(entry.feeder, feeders) or 0] if entry.feeder else range(len(members))
    if not entry.feeder and entry.site:  # or else a name could match loosely on another feeder
        name = territory.sites[site_of(territory.sites, replace(entry, bus=""))].name
        asked = [k for k in asked if any(at.name == name for at in members[k].survey.sites)]
    found, refusals = [], []
    for k in asked:
        try:
            site_of(members[k].survey.sites, entry)
            found.append(k)
        except Refusal as error:
            refusals.append(error)
    if found[1:]:
        names = listed(quoted(members[k].name) for k in found)
        raise Refusal(f"this could be on any of the feeders {names}", _NAME_ITS_FEEDER)
    if not found:
        where = f"on feeder {quoted(entry.feeder)}, " * bool(entry.feeder)
        raise Refusal(where + refusals[0].cause, refusals[0].remedy)
    if not members[found[0]].survey.siting:
        cause = f"no charger can be connected to the feeder {quoted(members[found[0]].name)}"
        raise Refusal(cause, "Remove the row.")
    return found[0]


def _check_part(
    scenario: Scenario,
    *,
    brief: Brief,
    listing: PlanFile,
    stated: Sequence[ProjectSpec],
    path: Path,
) -> CheckedPlan:
    """Voltage support that the plan only names is proposed again."""
    scenario = scenario.with_projects(stated)
    own = {"", *(each.name for each in scenario.upgrades.projects)}
    is_known = own.issuperset(name for name, _ in listing.projects)
    # The shared rules are checked once, for the whole.
    costs = scenario.costs.model_copy(update={"budget": None, "utility_budget": None})
    study = replace(brief, proposed=() if is_known else None).study(scenario)
    study = replace(study, scenario=study.scenario.model_copy(update={"costs": costs}))
    return check_given_plan(study, listing, (), path)[0]


def _whole(
    territory: Territory, parts: Mapping[str, CheckedPlan], listing: PlanFile
) -> tuple[CheckedPlan, Mapping[Option, int]]:
    scenario, every, keys = (
        territory.scenario,
        parts.values(),
        merged_checks(territory.scenario, parts),
    )
    keys["stations"] = stations = with_zones(territory, keys["stations"])
    chargers, grid_cost = chargers_of(territory, stations), math.fsum(at.grid_cost for at in every)
    # A feeder's own check has found its sites that are too close, and so does that of the whole.
    own = (at for at in keys["verification"].violations if at.rule != "spacing")
    broken = (*territory_violations(territory, stations, grid_cost), *own)
    keys["verification"] = keys["verification"].model_copy(
        update={"passed": not broken, "violations": broken}
    )
    objective = math.fsum(each.objective for each in every)
    if scenario.is_for_people:
        objective = people_served(scenario, territory.wants, chargers)
    figures = (
        *(at for each in every for at in each.wrong_figures),
        *wrong_totals(scenario, listing),
    )
    checked = CheckedPlan(
        **keys,
        projects=tuple(name for each in every for name in each.projects),
        cost=math.fsum(each.cost for each in every),
        grid_cost=grid_cost,
        objective=objective,
        is_whole=all(each.is_whole for each in every),
        hours=max(each.hours for each in every),
        has_generation_off=any(each.has_generation_off for each in every),
        wrong_figures=figures,
    )
    return checked, chargers
