"""From a scenario to the siting problem."""

import math
import time
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from grideco.compiler.feeders.progress import stopping_at
from grideco.compiler.inputs.sites.connections import NO_SITE
from grideco.compiler.model.decisions.assets import Assets, unused_items, unused_support
from grideco.compiler.model.decisions.options import OPTION_LIMIT, Option
from grideco.compiler.model.decisions.phases import with_phases
from grideco.compiler.model.decisions.stations import unusable_warnings, weights_from
from grideco.compiler.model.limits.refusals import (
    refuse_cut_offs,
    refuse_existing_violations,
    violation_warnings,
)
from grideco.compiler.model.operating_points.hours import ProfileHours
from grideco.compiler.model.operating_points.snapshots import Snapshot, build_snapshot
from grideco.compiler.model.operating_points.widest import widest_point
from grideco.compiler.model.priorities import Impact, Priorities, grid_impact_priorities
from grideco.compiler.model.problem import OperatingPoint, Problem
from grideco.compiler.model.rules.siting import Siting
from grideco.compiler.study.choices import choice_warnings
from grideco.compiler.study.inputs import Inputs, Wants, inputs_with_projects, read_inputs
from grideco.compiler.study.rules import capacities, siting_rules, within_ratings
from grideco.compiler.study.study import Study
from grideco.spec import InputError, Scenario
from grideco.spec.diagnostics import OUT_OF_TIME, coded, naming
from grideco.spec.scenario.upgrades import ProjectSpec
from grideco.spec.sites.table import BALANCED


def build_problem(
    scenario: Scenario, inputs: Inputs | None = None, *, seconds: float = math.inf
) -> Study:
    """Set up the scenario's problem on today's feeder, from its files unless they are given.

    Raises InputError with every fault, or if a profile takes more than `seconds` to settle.
    """
    inputs, hourly = inputs or read_inputs(scenario), None
    if scenario.profile:
        hourly = _settled_hours(scenario, inputs, seconds)
    assets = Assets.of(scenario, inputs.feeders[0])
    sites, (options, snapshots) = inputs.sites.sites, _grid(scenario, inputs)
    refuse_existing_violations(scenario, snapshots)
    refuse_cut_offs(scenario, snapshots)
    of_places = inputs.priorities or _place_priorities(scenario, inputs, options, snapshots[0])
    priorities = _spread(of_places, inputs.places, options)
    files = (*inputs.feeders[0].script.files, *inputs.sites.files, *inputs.demand.files)
    files += inputs.residents.files if inputs.residents else ()
    warnings = (
        *_warnings(scenario, inputs, snapshots),
        *coded("no_option", unusable_warnings(scenario, sites, options)),
        *coded("unused_item", unused_items(assets) if assets else ()),
        *coded("unused_item", unused_support(scenario, inputs.feeders[0])),
    )
    study = Study(
        scenario=scenario,
        problem=_problem(scenario, inputs, options, snapshots, priorities, assets),
        sites=sites,
        options=options,
        snapshots=snapshots,
        priorities=priorities,
        demand=inputs.demand,
        needs=inputs.needs,
        warnings=tuple(dict.fromkeys(warnings)),
        files=tuple(dict.fromkeys(files)),
        inputs=inputs,
        place_priorities=of_places,
        assets=assets,
    )
    return _with_profile(study, hourly) if hourly else study


def _settled_hours(scenario: Scenario, inputs: Inputs, seconds: float) -> ProfileHours:
    end = time.monotonic() + seconds

    def checkpoint() -> None:
        if time.monotonic() > end:
            raise TimeoutError

    try:
        with stopping_at(checkpoint):
            hourly = ProfileHours(scenario, inputs.source, inputs.feeders[0])
            if scenario.limits.existing_violations == "repair":
                hourly.fix_voltage_room()
    except TimeoutError:
        cause = "time ran out before the controls had settled in every hour of the profile"
        fault = scenario.fault(("solver", "time_limit_s"), cause, "Allow more, or use fewer rows.")
        raise InputError(replace(fault, code=OUT_OF_TIME)) from None
    return hourly


def _with_profile(study: Study, hourly: ProfileHours) -> Study:
    scenario = study.scenario
    for hour in hourly.maybe_broken() if scenario.limits.existing_violations == "error" else ():
        refuse_existing_violations(scenario, [hourly.snapshot(hour, study.options)])
    return replace(
        study,
        hourly=hourly,
        warnings=(*study.warnings, *coded("profile", hourly.profile.warnings)),
        files=(*study.files, *hourly.profile.files),
    )


def with_hours(study: Study, rows: Sequence[int]) -> Study:
    """The study with those rows of its profile as further snapshots. Raises InputError.

    Its options and siting rules stay, since those that fewer snapshots allow lose no plan.
    """
    if set(rows) <= set(study.inputs.source.hours):
        return study
    scenario, source = study.scenario, study.inputs.source.with_hours(rows)
    feeders = source.with_projects([project.name for project in study.projects])
    inputs = replace(study.inputs, source=source, feeders=feeders)
    added = _snapshots(scenario, inputs, study.options, start=len(study.snapshots))
    refuse_cut_offs(scenario, added)
    points = points_of(added, study.assets, study.problem.siting)
    return replace(
        study,
        problem=replace(study.problem, points=(*study.problem.points, *points)),
        snapshots=(*study.snapshots, *added),
        warnings=tuple(dict.fromkeys([*study.warnings, *coded("feeder", source.warnings())])),
        inputs=replace(study.inputs, source=source, feeders=source.today),
    )


def with_projects(today: Study, projects: Sequence[ProjectSpec]) -> Study:
    """The study with these projects built and paid for. Raises InputError.

    Its weights, and the limits that existing violations move, stay today's.
    """
    if not projects:
        return today
    scenario, inputs = today.scenario, today.inputs
    changed = inputs_with_projects(scenario, inputs, [project.name for project in projects])
    options, snapshots = _grid(scenario, changed)
    refuse_cut_offs(scenario, snapshots)
    priorities = _spread(today.place_priorities, inputs.places, options)
    assets = Assets.of(scenario, changed.feeders[0])
    problem = _problem(scenario, changed, options, snapshots, priorities, assets)
    return replace(
        today,
        problem=replace(problem, siting=replace(problem.siting, fixed_cost=price_of(projects))),
        options=options,
        snapshots=snapshots,
        priorities=priorities,
        projects=tuple(projects),
        assets=assets,
    )


def price_of(projects: Sequence[ProjectSpec]) -> float:
    return math.fsum(project.cost for project in projects)


def _problem(
    scenario: Scenario,
    inputs: Inputs,
    options: Sequence[Option],
    snapshots: Sequence[Snapshot],
    priorities: Priorities,
    assets: Assets | None,
) -> Problem:
    capacity = capacities(options, snapshots)
    siting = siting_rules(scenario, inputs, options, capacity, priorities.weight, assets)
    return Problem(siting, points_of(snapshots, assets, siting), scenario.any_occupancy)


def points_of(
    snapshots: Iterable[Snapshot], assets: Assets | None, siting: Siting
) -> tuple[OperatingPoint, ...]:
    """The snapshots as the search sees them."""
    if assets is None or siting.market is None:
        return tuple(each.point for each in snapshots)
    return tuple(widest_point(each, assets, siting.market, siting.maximum) for each in snapshots)


def _grid(scenario: Scenario, inputs: Inputs) -> tuple[tuple[Option, ...], tuple[Snapshot, ...]]:
    """The options that can open and any of their phases, and snapshots with a port for each."""
    sites, options = inputs.sites.sites, inputs.options
    if len(every := with_phases(scenario, options)) > OPTION_LIMIT:
        cause = (
            f"the {len(sites):,} sites can be connected in {len(every):,} ways, past the limit "
            f"of {OPTION_LIMIT:,}"
        )
        remedy = "Keep fewer sites, give their phases, or set candidates.connection to balanced."
        if scenario.chargers or scenario.upgrades.services:
            remedy += " Each type of charger and each service multiplies the ways."
        if scenario.flexible or len(every) > len(options):
            remedy += " So do 'flexible' and 'occupancy: any_phase'."
        raise InputError(scenario.fault(("candidates",), cause, remedy))
    snapshots = _snapshots(scenario, inputs, every)
    kept = with_phases(scenario, within_ratings(sites, options, capacities(options, snapshots)))
    return kept, snapshots if kept == every else _snapshots(scenario, inputs, kept)


def _snapshots(
    scenario: Scenario, inputs: Inputs, options: Sequence[Option], start: int = 0
) -> tuple[Snapshot, ...]:
    if not options:
        key = ("upgrades", "services") if scenario.upgrades.services else ("chargers",)
        remedy = (
            "Three phases need a three-phase bus, and for a charger candidates.connection: "
            "balanced. A service must be rated for the smallest station."
        )
        if scenario.upgrades.projects:
            remedy += " If every plan needs one project, make its edits in the feeder file."
        fault = scenario.fault(key, "none of these fits any site", remedy)
        raise InputError(replace(fault, code=NO_SITE))
    feeders = zip(inputs.source.specs, inputs.feeders, inputs.source.today, strict=True)
    return tuple(
        build_snapshot(scenario, spec, feeder, options, None if feeder is today else today)
        for spec, feeder, today in list(feeders)[start:]
    )


def _place_priorities(
    scenario: Scenario, inputs: Inputs, options: Sequence[Option], first: Snapshot
) -> Priorities:
    """The weights of the sites' own buses in today's feeder. `first` was built for `options`."""
    places = inputs.places
    if scenario.weighs_by_column:
        cells = np.array([inputs.sites.sites[place.site].weight for place in places], dtype=float)
        return Priorities(cells / (cells.sum() or 1), None)
    if scenario.priority.method == "uniform" or scenario.objective != "most_chargers":
        return Priorities(np.ones(len(places)) / max(len(places), 1), None)
    if options != places:
        first = build_snapshot(scenario, first.spec, first.feeder, places)
    return grid_impact_priorities(scenario, first, places)


def _spread(found: Priorities, places: Sequence[Option], options: Sequence[Option]) -> Priorities:
    if options == places:
        return found
    spread, impact = weights_from(places, options), found.impact
    if impact is None:
        by_site = dict(zip((place.site for place in places), found.weight, strict=True))
        return Priorities(np.array([by_site[option.site] for option in options]), None)
    indices = (spread @ index for index in impact)
    return Priorities(spread @ found.weight, Impact(*indices))


def demand_warnings(scenario: Scenario, wants: Wants) -> Iterator[str]:
    yield from coded("demand", wants.demand.warnings)
    yield from coded("coverage", wants.residents.warnings if wants.residents else ())
    if scenario.objective == "most_need_met" and scenario.demand.chargers and wants.goals:
        yield "demand.chargers is not enforced under most_need_met, which counts the zones' needs"
    if wants.goals and not len(wants.goals.most):
        lack = "is within a walk of" if scenario.objective == "most_covered" else "in need has"
        whom = "nobody" if scenario.objective == "most_covered" else "no zone"
        yield f"{whom} {lack} a site, so every plan's objective is 0"


def _warnings(scenario: Scenario, inputs: Inputs, snapshots: Sequence[Snapshot]) -> Iterator[str]:
    yield from coded("scenario", scenario.warnings)
    yield from coded("feeder", inputs.source.warnings())
    yield from coded("sites", inputs.sites.warnings)
    yield from demand_warnings(scenario, inputs.wants)
    yield from choice_warnings(scenario, inputs.sites.sites)
    options = [(inputs.sites.sites[option.site], option) for option in inputs.places]
    pinned = [
        site.name
        for site, option in options
        if len(option.connections) > 1 and site.phase not in (None, BALANCED)
    ]
    if pinned:
        uses = ["existing chargers"] * any(site.existing for site in inputs.sites.sites)
        uses += ["one-phase services"] * any(at.phases == 1 for at in scenario.upgrades.services)
        fate = "is not used" + f", except for {' and '.join(uses)}" * bool(uses)
        names = naming("phase_not_used", pinned)
        yield "the connection is balanced, so the phase given for " + names + f" {fate}"
    if fewer := [
        f"{site.name} ({option.phases})"
        for site, option in options
        if site.phase == BALANCED != option.phases
    ]:
        yield "the phase is ABC, but the bus offers fewer phases, at " + naming("few_phases", fewer)
    yield from violation_warnings(scenario, snapshots)
