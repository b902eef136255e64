"""What the terminal shows of a plan and of a result."""

from grideco.compiler.network.gauges import Gauge
from grideco.compiler.plan.models import Plan
from grideco.compiler.problem.limits import describe_reading
from grideco.runtime.cli.terminal import say, show_table, warn
from grideco.runtime.result.models import Result
from grideco.runtime.verification.models import Verification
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
        f"{plan.scenario.name}: {scope.nodes:,} nodes, {scope.sites:,} sites with "
        f"{scope.options:,} options{snapshots}, demand {scope.demand:,}, "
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
        stations = f"{len(result.stations):,} station{'' if len(result.stations) == 1 else 's'}"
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
    show_extremes(result.verification, several_snapshots=len(result.snapshots) > 1)
    for label, moved in (("Held", result.held_limits), ("Ignored", result.ignored_limits)):
        if moved:
            _fact(
                f"{label} limits", f"{len(moved):,} broken with no chargers, listed in the result"
            )
    if any(snapshot.taps or snapshot.capacitors for snapshot in result.snapshots):
        _fact("Assumes", "regulator taps and capacitors stay as pinned or settled")
    _fact("Time", f"{result.seconds:.1f} s, {result.nodes:,} nodes")


def show_extremes(verification: Verification, several_snapshots: bool) -> None:
    extremes = (
        ("Lowest voltage", verification.lowest_voltage),
        ("Highest loading", verification.highest_transformer_loading),
        ("Highest loading", verification.highest_line_loading),
    )
    for label, reading in extremes:
        if reading is not None:
            gauge = Gauge(reading.kind, reading.element, reading.phase)
            during = f" in {quoted(reading.snapshot)}" if several_snapshots else ""
            _fact(label, describe_reading(gauge, reading.value) + during)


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
