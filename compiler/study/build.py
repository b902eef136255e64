"""From a scenario to the siting problem."""

from collections.abc import Iterator, Sequence

from grideco.compiler.problem.cut_offs import cut_off_faults
from grideco.compiler.problem.feeders import snapshot_specs
from grideco.compiler.problem.options import OPTION_LIMIT, Option
from grideco.compiler.problem.priorities import (
    Impact,
    Priorities,
    grid_impact_priorities,
    uniform_priorities,
)
from grideco.compiler.problem.problem import Problem
from grideco.compiler.problem.snapshots import Snapshot, build_snapshot, during
from grideco.compiler.problem.stations import unusable_warnings, weights_from
from grideco.compiler.study.inputs import Inputs, read_inputs
from grideco.compiler.study.rules import siting_rules, within_ratings
from grideco.compiler.study.study import Study
from grideco.spec import Fault, InputError, Scenario
from grideco.spec.sites import BALANCED
from grideco.spec.spelling import listed

_MOST_LISTED_VIOLATIONS = 50


def build_problem(scenario: Scenario) -> Study:
    """Read the scenario's files and set up its problem. Raises InputError with every fault."""
    if scenario.upgrades.projects:
        cause = "this is not supported yet"
        raise InputError(scenario.fault(("upgrades", "projects"), cause, "Remove it."))
    inputs = read_inputs(scenario)
    sites, options = inputs.sites.sites, inputs.options
    if len(options) > OPTION_LIMIT:
        cause = (
            f"the {len(sites):,} sites can be connected in {len(options):,} ways, past the limit "
            f"of {OPTION_LIMIT:,}"
        )
        remedy = "Keep fewer sites, give their phases, or set candidates.connection to balanced."
        if scenario.chargers or scenario.upgrades.services:
            remedy += " Each type of charger and each service multiplies the ways."
        raise InputError(scenario.fault(("candidates",), cause, remedy))
    snapshots = _snapshots(scenario, inputs, options)
    if len(options := within_ratings(sites, options, snapshots)) < len(inputs.options):
        snapshots = _snapshots(scenario, inputs, options)
    if scenario.limits.existing_violations == "error":
        _refuse_existing_violations(scenario, snapshots)
    if faults := list(cut_off_faults(scenario, snapshots)):
        raise InputError(faults)
    priorities = _priorities(scenario, inputs, options, snapshots[0])
    siting = siting_rules(scenario, inputs, options, snapshots, priorities.weight)
    files = (*inputs.feeders[0].script.files, *inputs.sites.files, *inputs.demand.files)
    warnings = (
        *_warnings(scenario, inputs, snapshots),
        *unusable_warnings(scenario, sites, options),
    )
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
        needs=inputs.needs,
        warnings=tuple(dict.fromkeys(warnings)),
        files=tuple(dict.fromkeys(files)),
    )


def _snapshots(
    scenario: Scenario, inputs: Inputs, options: Sequence[Option]
) -> tuple[Snapshot, ...]:
    if not options:
        key = ("upgrades", "services") if scenario.upgrades.services else ("chargers",)
        remedy = (
            "Three phases need a three-phase bus, and for a charger candidates.connection: "
            "balanced. A service must be rated for the smallest station."
        )
        raise InputError(scenario.fault(key, "none of these fits any site", remedy))
    return tuple(
        build_snapshot(scenario, spec, feeder, options)
        for spec, feeder in zip(snapshot_specs(scenario), inputs.feeders, strict=True)
    )


def _priorities(
    scenario: Scenario, inputs: Inputs, options: Sequence[Option], first: Snapshot
) -> Priorities:
    """Each option's weight, from its site's own bus in today's feeder."""
    places = inputs.places
    if scenario.priority.method == "uniform" or scenario.objective == "least_cost":
        found = uniform_priorities(len(places))
    else:
        if options != places:
            first = build_snapshot(scenario, first.spec, first.feeder, places)
        found = grid_impact_priorities(scenario, first, places)
    if options == places:
        return found
    spread, impact = weights_from(places, options), found.impact
    if impact is None:
        return Priorities(found.weight[:1].repeat(len(options)), None)
    indices = (spread @ index for index in (impact.voltage, impact.current, impact.grid))
    return Priorities(spread @ found.weight, Impact(*indices))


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
    options = [(inputs.sites.sites[option.site], option) for option in inputs.places]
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
