"""What the terminal shows of a plan and of a result."""

from grideco.compiler.network.gauges import Gauge
from grideco.compiler.plan.models import Plan
from grideco.compiler.problem.limits import describe_reading
from grideco.runtime.cli.terminal import say, show_table, warn
from grideco.runtime.result.models import Result
from grideco.runtime.verification.models import Verification
from grideco.spec import Scenario
from grideco.spec.spelling import quoted

_STOPS = {
    "time_limit": "the time limit was reached",
    "interrupted": "the search was interrupted",
    "solver": "the solver stopped",
}


def show_scope(plan: Plan) -> None:
    scope = plan.scope
    snapshots = f", {scope.snapshots} snapshots" if scope.snapshots > 1 else ""
    say(
        f"{plan.scenario.name}: {scope.nodes:,} nodes, {_counted(scope.sites, 'site')} with "
        f"{_counted(scope.options, 'option')}{snapshots}, demand {scope.demand:,}, "
        f"strategy {plan.scenario.solver.strategy}"
    )
    warn(plan.warnings)


def show_stages(plan: Plan) -> None:
    rows = []
    for stage in plan.stages:
        counts = [f"{count:,}" for count in dict(stage.size).values()] if stage.size else [""] * 4
        rows.append([stage.name, *counts, stage.note])
    show_table(["Stage", ">Variables", ">Integers", ">Constraints", ">Nonlinear", "Does"], rows)


def show_result(result: Result) -> None:
    say()
    if result.stations:
        rows = [
            (
                each.site,
                each.bus,
                each.phases,
                each.chargers,
                f"{each.kw:,.1f}",
                f"{each.cost:,.0f}",
            )
            for each in result.stations
        ]
        show_table(["Site", "Bus", "Phases", ">Chargers", ">kW", ">Cost"], rows)
        say()
    _fact("Status", f"{result.status}: {_meaning(result)}")
    if result.objective is not None:
        stations = _counted(len(result.stations), "station")
        _fact(
            "Chargers",
            f"{result.chargers:,} at {stations}, for a demand of {result.scope.demand:,}",
        )
        _fact("Cost", f"{result.cost:,.0f} of a budget of {result.scenario.costs.budget:,.0f}")
        _fact(
            "Objective", f"{result.objective:.6g}, bound {result.bound:.6g}, gap {result.gap:.4%}"
        )
    elif result.bound is not None:
        _fact("Bound", f"{result.bound:.6g}")
    show_extremes(result.verification, result.scenario)
    for label, moved in (("Held", result.held_limits), ("Ignored", result.ignored_limits)):
        if moved:
            _fact(
                f"{label} limits", f"{len(moved):,} broken with no chargers, listed in the result"
            )
    if any(snapshot.taps or snapshot.capacitors for snapshot in result.snapshots):
        _fact("Assumes", "regulator taps and capacitors stay as pinned or settled")
    _fact("Time", f"{result.seconds:.1f} s, {_counted(result.nodes, 'search node')}")


def show_extremes(verification: Verification, scenario: Scenario) -> None:
    limits = scenario.limits
    extremes = (
        ("Lowest voltage", verification.lowest_voltage, limits.voltage_min),
        ("Highest loading", verification.highest_transformer_loading, limits.transformer_loading),
        ("Busiest line", verification.highest_line_loading, limits.line_loading),
    )
    for label, reading, limit in extremes:
        if reading is not None:
            gauge = Gauge(reading.kind, reading.element, reading.phase)
            during = f" in {quoted(reading.snapshot)}" if scenario.snapshots else ""
            remark = " (not limited)" if limit is None else ""
            _fact(label, describe_reading(gauge, reading.value) + during + remark)


def _meaning(result: Result) -> str:
    if result.status == "optimal":
        gap = result.scenario.solver.gap
        return f"proven best within a gap of {gap:g}, and confirmed by OpenDSS"
    if result.status == "infeasible":
        return f"no plan places {result.scope.demand:,} chargers within the rules and limits"
    if result.status == "feasible":
        return f"confirmed by OpenDSS, but {_STOPS[result.stopped_by]} before it was proven best"
    return f"{_STOPS[result.stopped_by]} before a plan was found"


def _fact(label: str, text: str) -> None:
    say(f"{label:<17}{text}")


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
