"""What holds a plan back and what would get more, for the terminal and the page."""

from collections.abc import Iterator, Sequence

from grideco.compiler.model.limits.kinds import KINDS
from grideco.compiler.model.operating_points.conditions import during
from grideco.runtime.explain.bottleneck import cause_of, remedy_for
from grideco.runtime.output.report.markup import gap_figure, sentence
from grideco.runtime.output.report.materials import binding_needs
from grideco.runtime.result.explanation import Reason, Remedy, Shortfall
from grideco.runtime.result.models import Result
from grideco.runtime.result.verification import Violation
from grideco.spec.diagnostics import counted, quoted

_MOST_CAUSES = 2


def advice(result: Result) -> Iterator[str]:
    """A few sentences, the most useful first."""
    scenario, explanation, diagnosis = result.scenario, result.explanation, result.diagnosis
    if result.status in ("feasible", "no_solution"):
        yield from _more_time(result)
    if diagnosis:
        if sure := [each.message for each in remedies_of(result) if each.outcome == "meets_demand"]:
            yield from sure
        elif is_near(result):
            yield from _obstacles(result, diagnosis.plan.limited_by)
        else:
            yield "Lower the demand by type or zone, or add sites that can serve it."
    elif explanation and explanation.bottleneck:
        yield explanation.bottleneck
    elif explanation and scenario.objective != "least_cost":
        stations = () if scenario.objective == "most_covered" else explanation.stations
        yield from _obstacles(result, (*stations, *explanation.unused_sites))
    if explanation and (cost := explanation.grid_cost):
        saved = result.cost - cost.objective_without_limits
        if scenario.objective == "least_cost" and saved >= 0.5:
            share = f"{'up to ' * (not cost.proven)}{saved:,.0f}"
            yield f"The grid's limits add {share} to the cost."
        elif scenario.objective == "most_chargers" and cost.chargers_lost > 0:
            most = counted(cost.chargers_without_limits, "charger")
            yield f"With no grid limits, the best plan has {most}."


def remedies_of(result: Result) -> list[Remedy]:
    """Those of a diagnosis, without any for a budget or a radius that the scenario does not set."""
    scenario = result.scenario
    is_absent = {"budget": scenario.costs.budget is None, "radius": not scenario.service_radius_m}
    remedies = result.diagnosis.remedies if result.diagnosis else ()
    return [each for each in remedies if not is_absent.get(each.change)]


def is_near(result: Result) -> bool:
    """Whether a diagnosis's plan lacks what the demand lacks, and is not merely the largest."""
    diagnosis = result.diagnosis
    assert diagnosis is not None
    is_total_short = diagnosis.max_chargers < diagnosis.demand
    return bool(diagnosis.nearest or is_total_short or not binding_needs(result))


def lacking(result: Result) -> Shortfall | None:
    """The type or zone that a result with no plan is about."""
    if not (diagnosis := result.diagnosis):
        return None
    return diagnosis.nearest.lacks if diagnosis.nearest else next(iter(diagnosis.shortfalls), None)


def plan_words(result: Result) -> str:
    """What a diagnosis's plan is, such as "The nearest plan"."""
    nearest = result.diagnosis and result.diagnosis.nearest
    if nearest and not nearest.meets_the_rest:
        return "The nearest plan, which leaves out the rest of the demand,"
    if is_near(result) and (nearest or not binding_needs(result)):
        return "The nearest plan"
    return "The largest plan, which pays no heed to types or zones,"


def _more_time(result: Result) -> Iterator[str]:
    seconds = f"solver.time_limit_s than {result.scenario.solver.time_limit_s:g}"
    step = {"time_limit": f"A longer {seconds}", "interrupted": "A search that runs to its end"}
    if result.stopped_by not in step:
        yield "The warnings say why the search could go no further."
    elif result.objective and result.gap:
        yield f"{step[result.stopped_by]} may find a plan up to {gap_figure(result.gap)} better."
    else:
        yield f"{step[result.stopped_by]} may find a plan, or prove that there is none."


def _obstacles(result: Result, reasons: Sequence[Reason]) -> Iterator[str]:
    """For the commonest sets of rules and limits that stop a site: where, and the remedy."""
    groups: dict[frozenset[str], list[Reason]] = {}
    for reason in (each for each in reasons if each.obstacles):
        groups.setdefault(frozenset(each.rule for each in reason.obstacles), []).append(reason)
    has_taps = any(each.taps for each in result.snapshots)
    for first, *others in sorted(groups.values(), key=len, reverse=True)[:_MOST_CAUSES]:
        obstacles = {each.rule: each for each in reversed(first.obstacles)}
        causes, remedies = [], []
        for rule, example in reversed(obstacles.items()):
            alike = (at for each in others for at in each.obstacles if at.rule == rule)
            is_one = all(at.element == example.element for at in alike)
            when = during(result.scenario, example.snapshot) if example.snapshot and is_one else ""
            causes.append(_cause(example, is_one) + when)
            remedies.append(remedy_for(result.scenario, example, has_taps))
        sites = counted(1 + len(others), "site") if others else f"the site {quoted(first.site)}"
        stop = f"{' and '.join(causes)} {'stop' if causes[1:] else 'stops'} {sites}"
        yield sentence(f"{stop}: try {'; and '.join(remedies)}")


def _cause(obstacle: Violation, is_named: bool) -> str:
    if obstacle.rule not in KINDS or not is_named:
        return cause_of(obstacle.rule)
    kind = KINDS[obstacle.rule]
    element = f"{kind.element} {quoted(obstacle.element)}"
    if kind.is_loading:
        return f"the rating of {element}"
    side = "low " if (obstacle.value or 0) < (obstacle.limit or 0) else "high "
    return f"{side * bool(kind.lower_key)}{kind.quantity} at {element}"
