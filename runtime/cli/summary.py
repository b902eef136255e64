"""What the terminal shows of a plan, of its check, and under --verbose of a result."""

from collections.abc import Mapping, Sequence

from grideco.compiler.model.decisions.options import Option
from grideco.compiler.model.limits.kinds import KINDS, describe_reading
from grideco.compiler.network.monitored import Quantity
from grideco.compiler.plan.models import Plan
from grideco.compiler.study.inputs import Wants
from grideco.runtime.checks.verification.people import coverage_of, need_met
from grideco.runtime.cli.purchases import (
    show_connections,
    show_demand,
    show_feeders,
    show_materials,
    show_people,
    show_stations,
)
from grideco.runtime.cli.terminal import fact, facts, say, show_table, warn, wrapped
from grideco.runtime.cli.why import in_snapshot, show_diagnosis, show_explanation
from grideco.runtime.execution.describe import (
    describe_needs,
)
from grideco.runtime.execution.given_plan import CheckedPlan
from grideco.runtime.output.report.markup import gap_figure
from grideco.runtime.output.report.materials import (
    cost_words,
    flexible_summary,
    grid_work_of,
)
from grideco.runtime.output.report.occupancy import reservations, verdict_on
from grideco.runtime.output.report.people import objective_figure
from grideco.runtime.result.explanation import Replacement
from grideco.runtime.result.models import Result
from grideco.runtime.result.profile import ProfileCheck
from grideco.runtime.result.verification import (
    ActingControls,
    Caution,
    Occupancy,
    StressTest,
    Verification,
)
from grideco.spec import Scenario
from grideco.spec.diagnostics import counted, listed, quoted


def show_scope(plan: Plan) -> None:
    scope = plan.scope
    feeders = f"{counted(scope.feeders, 'feeder')}, " * bool(plan.scenario.feeders)
    snapshots = f", {scope.snapshots} snapshots" if scope.snapshots > 1 else ""
    if scope.hours:
        own = len(plan.scenario.snapshots)
        snapshots = (
            f", {counted(own, 'snapshot')}" * bool(own)
            + f", a profile of {counted(scope.hours, 'row')}"
        )
    words = (
        f"{plan.scenario.name}: {feeders}{scope.nodes:,} nodes, "
        f"{counted(scope.sites, 'site')} with {counted(scope.options, 'option')}{snapshots}, "
        f"demand {_demand(plan.scenario, scope.demand)}, strategy {plan.scenario.solver.strategy}"
    )
    for line in wrapped(words, "  "):
        say(line)
    warn(plan.warnings)


def show_stages(plan: Plan) -> None:
    rows = []
    for stage in plan.stages:
        counts = [f"{count:,}" for count in dict(stage.size).values()] if stage.size else [""] * 4
        rows.append([stage.name, stage.reads or "", *counts, stage.note])
    sizes = ">Variables", ">Integers", ">Constraints", ">Nonlinear"
    show_table(["Stage", "Reads", *sizes, "Does"], rows)


def show_details(result: Result) -> None:
    """All that the closing screen leaves to the report."""
    say()
    if result.stations:
        reasons = result.explanation.stations if result.explanation else ()
        show_stations(result.scenario, result.stations, reasons)
        show_feeders(result)
        show_materials(result)
    show_demand(result.scenario, result.types, result.zones, has_plan=result.verification.passed)
    tests, cautions = result.stress_tests, result.cautions
    _show_reservations(tests or (), cautions)
    if result.occupancy:
        _show_occupancy(result.occupancy, tests, result.controls)
    if result.scenario.flexible and result.stations:
        fact("Flexible", flexible_summary(result))
    if result.profile and result.profile.margins:
        _show_profile(result.profile, _scope(result.scenario, result.occupancy))
    if result.objective is not None:
        counts = [each.chargers for each in result.stations]
        _show_totals(
            result.scenario, result.scope.demand, counts, result.cost, grid_work_of(result)
        )
        _show_replacements(result.scenario, result.replacements)
        if result.offered_projects:
            fact(
                "Projects",
                ("; " if result.proposed_projects else ", ").join(result.projects)
                or "none is taken",
            )
        is_cost = result.scenario.objective == "least_cost"
        show_people(result.scenario, result.need, result.coverage)
        objective = "least cost" if is_cost else objective_figure(result.scenario, result.objective)
        fact("Objective", f"{objective}, bound {_bound(result)}, gap {gap_figure(result.gap or 0)}")
        worths = {each.name: each.worth for each in result.scenario.chargers}
        if result.scenario.objective == "most_chargers" and set(worths.values()) - {1}:
            worth = sum(worths[each.name] * each.chargers for each in result.types)
            fact("Worth", f"{worth:,g}, before the sites' weights")
    elif result.bound is not None:
        fact("Bound", _bound(result))
    show_connections(result)
    _show_extremes(result.verification, result.scenario)
    for label, moved in (("Held", result.held_limits), ("Ignored", result.ignored_limits)):
        if moved:
            eased = sum(not each.is_broken for each in moved)
            more = f" and {eased:,} more eased" if eased else ""
            words = f"{len(moved) - eased:,} broken with no chargers{more}, listed in the result"
            fact(f"{label} limits", words)
    has_controls = any(snapshot.taps or snapshot.capacitors for snapshot in result.snapshots)
    assumed = ["regulator taps and capacitors stay as pinned or settled"] * (
        has_controls and result.scenario.controls == "frozen"
    )
    if result.feeders[1:]:
        assumed.append("one feeder's chargers move no voltage or current on another")
    if assumed:
        fact("Assumes", "; ".join(assumed))
    fact("Time", f"{result.seconds:.1f} s, {counted(result.nodes, 'search node')}")
    if result.explanation:
        show_explanation(result.explanation, result.scenario)
    if result.diagnosis:
        show_diagnosis(result)


def show_verification(
    scenario: Scenario, wants: Wants, stations: Mapping[Option, int], plan: CheckedPlan
) -> None:
    """The plan as it was understood, and all that it breaks."""
    violations, occupancy, controls = plan.verification.violations, plan.occupancy, plan.controls
    tests, cautions, is_whole = plan.stress_tests, plan.cautions, plan.is_whole
    if stations:
        show_stations(scenario, plan.stations)
    types, zones = (describe_needs(wants, stations, kind) for kind in ("type", "zone"))
    show_demand(scenario, types, zones)
    counts = [each.chargers for each in plan.stations]
    _show_totals(scenario, wants.demand.chargers, counts, plan.cost, plan.grid_cost)
    _show_replacements(scenario, plan.replacements)
    if scenario.upgrades.projects or plan.projects:
        fact("Projects", ", ".join(map(quoted, plan.projects)) or "none")
    show_people(scenario, need_met(wants, stations), coverage_of(wants, stations))
    objective = objective_figure(scenario, plan.objective)
    fact("Objective", "least cost, " * (scenario.objective == "least_cost") + objective)
    _show_extremes(plan.verification, scenario)
    _show_occupancy(occupancy, tests, controls)
    _show_reservations(tests, cautions)
    if plan.hours and violations:
        fact("Profile", "only its worst hours are listed, and the plan may fail in more")
    elif plan.hours and is_whole:
        rows = "the rows of each feeder's" if scenario.feeders else f"{plan.hours:,} rows"
        fact("Profile", f"holds in all {rows}{_scope(scenario, occupancy)}")
    say()
    for violation in violations:
        fact(violation.rule.replace("_", " ").capitalize(), violation.message)
    if violations:
        say(f"The plan fails, with {counted(len(violations), 'violation')}.")
    elif not is_whole:
        is_unsimulated = scenario.controls == "acting" and controls is None
        scope = "with the controls acting" if is_unsimulated else "in every hour of the profile"
        say(f"The plan is not shown to hold {scope} in solver.time_limit_s.")
    elif occupancy.is_uncertified:
        say("The plan is not shown to be safe: its worst corners hold, but it is not certified.")
    else:
        everywhere = " in every snapshot" if scenario.snapshots else ""
        everywhere = " in the profile's critical hours" if plan.hours else everywhere
        everywhere += " at any occupancy" if scenario.any_occupancy else ""
        everywhere += ", with generation on and off" * plan.has_generation_off
        everywhere += ", and with the controls acting wherever that was simulated" * bool(
            controls and controls.occupancies
        )
        caveat = reservations(tests, cautions)
        everywhere += f", but it {caveat}" * bool(caveat)
        say(f"The plan passes: it keeps the siting rules, and by OpenDSS the limits{everywhere}.")


def _demand(scenario: Scenario, total: int) -> str:
    """Such as "12", "12 (4 of type fast)" or "4 of type fast, 12 in zone town"."""
    parts = [f"{count:,} of type {name}" for name, count in scenario.demand.by_type.items()]
    if scenario.objective == "most_need_met":
        return listed([*parts[:3], "each zone's need where it can be met"])
    parts += (f"{count:,} in zone {name}" for name, count in scenario.demand.by_zone.items())
    if not parts:
        return f"{total:,}"
    return f"{total:,} ({listed(parts, 3)})" if total else listed(parts, 3)


def _bound(result: Result) -> str:
    remark = " (no plan costs less)" * (result.scenario.objective == "least_cost")
    return objective_figure(result.scenario, result.bound) + remark


def _show_profile(profile: ProfileCheck, scope: str) -> None:
    states = counted(profile.control_states, "position")
    fact("Profile", f"holds in all {profile.rows:,} rows{scope}, with {states} of the controls")
    binding = [hour.name for hour in profile.critical if hour.binds]
    fact("Binds at" if binding else "Tightest at", listed(binding or [profile.critical[0].name]))


def _scope(scenario: Scenario, occupancy: Occupancy | None) -> str:
    """What the check of every row leaves out."""
    frozen = " if the controls do not answer the chargers" * (scenario.controls == "acting")
    if occupancy is None or occupancy.holds:
        return frozen
    return (" when full" if occupancy.mode == "full" else " at its worst corners") + frozen


def _show_reservations(tests: Sequence[StressTest], cautions: Sequence[Caution]) -> None:
    for test in sorted(tests, key=lambda each: bool(each.holds)):
        fact("FAILED TEST" if test.holds is False else "Stress test", test.message)
    facts("Before you build", (caution.message for caution in cautions))


def _show_occupancy(
    occupancy: Occupancy, tests: Sequence[StressTest] | None, controls: ActingControls | None
) -> None:
    if occupancy.worst and occupancy.worst.shares:
        verdict = verdict_on(occupancy, tests, controls)
        fact("UNSAFE" if occupancy.holds is False else "Occupancy", verdict)
        if controls:
            fact("Controls", controls.message)


def _show_totals(
    scenario: Scenario, demand: int, counts: list[int], cost: float, of_grid_work: float
) -> None:
    stations = counted(len(counts), "station")
    fact("Chargers", f"{sum(counts):,} at {stations}, for a demand of {_demand(scenario, demand)}")
    fact("Cost", f"{cost:,.0f} {cost_words(scenario, cost, of_grid_work)}".rstrip())


def _show_replacements(scenario: Scenario, replacements: Sequence[Replacement]) -> None:
    if scenario.upgrades.replacements.items:
        fact("Replaces", listed((at.in_full for at in replacements), 6) or "nothing")


def _show_extremes(verification: Verification, scenario: Scenario) -> None:
    for name, kind in KINDS.items():
        label, reading = kind.headline, verification.highest.get(name)
        if name == "voltage":  # load lowers it
            label, reading = "Lowest voltage", verification.lowest_voltage
        if reading is not None:
            quantity = Quantity(reading.kind, reading.element, reading.phase)
            during = in_snapshot(scenario, reading.snapshot)
            remark = "" if kind.is_limited(scenario.limits) else " (not limited)"
            during += "" if reading.in_use is None else " at its worst occupancy"
            during += f" on feeder {quoted(reading.feeder)}" * bool(reading.feeder)
            fact(label, describe_reading(quantity, reading.value) + during + remark)
