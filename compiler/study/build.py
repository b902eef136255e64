"""From a scenario to the siting problem."""

from collections.abc import Iterator, Sequence

import numpy as np

from grideco.compiler.problem.cut_offs import cut_off_faults
from grideco.compiler.problem.feeders import snapshot_specs
from grideco.compiler.problem.options import OPTION_LIMIT, Option
from grideco.compiler.problem.priorities import (
    Priorities,
    grid_impact_priorities,
    uniform_priorities,
)
from grideco.compiler.problem.problem import Problem
from grideco.compiler.problem.siting import Siting
from grideco.compiler.problem.snapshots import Snapshot, build_snapshot, during
from grideco.compiler.problem.spacing import option_cliques
from grideco.compiler.study.inputs import Inputs, read_inputs
from grideco.compiler.study.study import Study
from grideco.spec import Fault, InputError, Scenario
from grideco.spec.sites import BALANCED, Site
from grideco.spec.spelling import listed

_MOST_LISTED_VIOLATIONS = 50


def build_problem(scenario: Scenario) -> Study:
    """Read the scenario's files and set up its problem. Raises InputError with every fault."""
    _refuse_unsupported(scenario)
    inputs = read_inputs(scenario)
    sites, options = inputs.sites.sites, inputs.options
    if len(options) > OPTION_LIMIT:
        cause = (
            f"the {len(sites):,} sites can be connected in {len(options):,} ways, past the limit "
            f"of {OPTION_LIMIT:,}"
        )
        remedy = "Keep fewer sites, give their phases, or set candidates.connection to balanced."
        raise InputError(scenario.fault(("candidates",), cause, remedy))
    snapshots = tuple(
        build_snapshot(scenario, spec, feeder, options)
        for spec, feeder in zip(snapshot_specs(scenario), inputs.feeders, strict=True)
    )
    if scenario.limits.existing_violations == "error":
        _refuse_existing_violations(scenario, snapshots)
    if faults := list(cut_off_faults(scenario, snapshots)):
        raise InputError(faults)
    if scenario.priority.method == "uniform":
        priorities = uniform_priorities(len(options))
    else:
        priorities = grid_impact_priorities(scenario, snapshots[0], options)
    siting = _siting(scenario, sites, options, priorities, inputs.demand.chargers)
    files = (*inputs.feeders[0].script.files, *inputs.sites.files, *inputs.demand.files)
    return Study(
        scenario=scenario,
        problem=Problem(
            siting, tuple(snapshot.point for snapshot in snapshots), scenario.occupancy == "any"
        ),
        sites=sites,
        options=options,
        snapshots=snapshots,
        priorities=priorities,
        demand=inputs.demand,
        warnings=tuple(dict.fromkeys(_warnings(scenario, inputs, snapshots))),
        files=tuple(dict.fromkeys(files)),
    )


def _refuse_unsupported(scenario: Scenario) -> None:
    given = {
        ("upgrades", "projects"): scenario.upgrades.projects,
        ("upgrades", "services"): scenario.upgrades.services,
        ("chargers",): scenario.chargers,
        ("demand", "by_zone"): scenario.demand.by_zone,
        ("objective",): scenario.objective == "least_cost",
    }
    if keys := [key for key, value in given.items() if value]:
        raise InputError(
            scenario.fault(key, "this is not supported yet", "Remove it.") for key in keys
        )


def _siting(
    scenario: Scenario,
    sites: Sequence[Site],
    options: Sequence[Option],
    priorities: Priorities,
    demand: int,
) -> Siting:
    at = [sites[option.site] for option in options]
    site_of = np.array([option.site for option in options], dtype=np.int64)
    return Siting(
        names=tuple(f"{sites[option.site].name} {option.phases}" for option in options),
        site=site_of,
        weight=priorities.weight,
        minimum=np.array([max(site.minimum, 1) for site in at], dtype=np.int64),
        maximum=np.array([site.maximum for site in at], dtype=np.int64),
        opening_cost=np.array([site.cost for site in at], dtype=float),
        charger_cost=scenario.costs.per_charger or 0.0,
        budget=scenario.costs.budget or 0.0,
        demand=demand,
        cliques=option_cliques(sites, site_of, scenario.service_radius_m),
    )


def _refuse_existing_violations(scenario: Scenario, snapshots: Sequence[Snapshot]) -> None:
    causes = [
        f"with no chargers, {violation}{during(scenario, snapshot.spec.name)}"
        for snapshot in snapshots
        for violation in sorted(snapshot.existing, key=lambda each: -abs(each.value - each.limit))
    ]
    if len(causes) > _MOST_LISTED_VIOLATIONS:
        rest = len(causes) - _MOST_LISTED_VIOLATIONS
        causes[_MOST_LISTED_VIOLATIONS:] = [f"{rest:,} more limits are broken with no chargers"]
    remedy = "Widen the limit, or set limits.existing_violations to ease, hold or ignore."
    faults: list[Fault] = [
        scenario.fault(("limits", "existing_violations"), cause, remedy) for cause in causes
    ]
    if faults:
        raise InputError(faults)


def _warnings(scenario: Scenario, inputs: Inputs, snapshots: Sequence[Snapshot]) -> Iterator[str]:
    yield from scenario.warnings
    for feeder in inputs.feeders:
        yield from feeder.warnings
    yield from inputs.sites.warnings
    yield from inputs.demand.warnings
    options = [(inputs.sites.sites[option.site], option) for option in inputs.options]
    pinned = [
        site.name
        for site, option in options
        if len(option.connections) > 1 and site.phase not in (None, BALANCED)
    ]
    if pinned:
        yield f"the connection is balanced, so the phase given for {listed(pinned)} is not used"
    if fewer := [
        f"{site.name} ({option.phases})"
        for site, option in options
        if site.phase == BALANCED != option.phases
    ]:
        yield f"the phase is ABC, but the bus offers fewer phases, at {listed(fewer)}"
    fate = "ignored" if scenario.limits.existing_violations == "ignore" else "held near its value"
    for snapshot in snapshots:
        if broken := snapshot.existing:
            worst = max(broken, key=lambda each: abs(each.value - each.limit))
            yield (
                f"with no chargers, the feeder breaks {len(broken):,} of its limits"
                f"{during(scenario, snapshot.spec.name)}, and each is {fate}; at worst, {worst}"
            )
