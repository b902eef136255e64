"""A result in a few sentences: what to build, whether it is proven and safe, and what to heed."""

from collections import Counter
from collections.abc import Iterator, Sequence

from grideco.compiler.model.limits.kinds import KINDS, describe_reading
from grideco.compiler.network.monitored import Quantity
from grideco.runtime.checks.stress.suite import key_that_demands
from grideco.runtime.output.report.advice import lacking
from grideco.runtime.output.report.markup import gap_figure
from grideco.runtime.output.report.materials import binding_needs, cost_words, grid_work_of
from grideco.runtime.output.report.occupancy import reservations, scope_of_proof, verdict_on
from grideco.runtime.result.explanation import Replacement
from grideco.runtime.result.models import Result
from grideco.runtime.result.verification import StressTest
from grideco.spec.diagnostics import counted, quoted

_STOPS = {
    "time_limit": "the time limit was reached",
    "interrupted": "the search was interrupted",
    "solver": "the solver stopped",
}
_SITUATIONS = {
    "controls_acting": "once the controls act",
    "one_phase": "with uneven phases",
    "generation_off": "with generation off",
}
_NOUNS = {"lines": "line", "switches": "switch", "transformers": "transformer"}


def headline(result: Result) -> str:
    """Such as "Build 16 chargers at 3 stations for 636,900."."""
    if diagnosis := result.diagnosis:
        if short := lacking(result):
            rest = " beside the rest of the demand" * (not diagnosis.shortfalls)
            return f"No plan can place {counted(short.demand, 'charger')} {short.scope}{rest}."
        return f"No plan can {_demand_to_meet(result)}."
    if not result.verification.passed:
        return (
            "No plan meets the demand." if result.status == "infeasible" else "No plan was found."
        )
    new = [count for at in result.stations if (count := at.chargers - sum(at.existing.values()))]
    if not new:
        return f"The plan builds no {'new ' * bool(result.stations)}chargers."
    noun = "new charger" if sum(new) < result.chargers else "charger"
    is_unsafe = result.occupancy and (
        result.occupancy.holds is False or result.occupancy.is_uncertified
    )
    budget = cost_words(result.scenario, result.cost, grid_work_of(result))
    return (
        f"{'The plan has' if is_unsafe else 'Build'} {counted(sum(new), noun)} at "
        f"{counted(len(new), 'station')} for {result.cost:,.0f}{f' {budget}' * bool(budget)}."
    )


def _demand_to_meet(result: Result) -> str:
    if not result.scope.demand or binding_needs(result):
        return "meet the demand"
    return f"place {counted(result.scope.demand, 'charger')}"


def status_words(result: Result) -> str:
    """The status, what it means, and in the same breath any reservation."""
    meaning, caveat = _meaning(result), reservations(result.stress_tests, result.cautions)
    joint = ". It also" if ", but " in meaning else ", but it"
    return f"{result.status}: {meaning}{f'{joint} {caveat}' * bool(caveat)}"


def _meaning(result: Result) -> str:
    figure = gap_figure(result.gap or 0)
    if result.status == "optimal":
        is_unsafe = result.occupancy is not None and result.occupancy.holds is False
        scope = ", for full stations only" * is_unsafe
        margin = f" to within {figure}" * (figure != "0%")
        has_projects = any(each.offered_projects for each in (result, *result.parts.values()))
        margin += " with the projects on offer" * has_projects
        return f"proven best{margin}{scope}, and confirmed by OpenDSS"
    if result.status == "infeasible":
        return f"no plan can {_demand_to_meet(result)} within the rules and limits, as is proven"
    if result.occupancy and result.occupancy.is_uncertified:
        return "OpenDSS confirms its worst corners, but it is NOT CERTIFIED safe between them"
    if result.status == "feasible":
        stop = _STOPS[result.stopped_by]
        return f"confirmed by OpenDSS, but {stop} before it was proven best (gap {figure})"
    return f"{_STOPS[result.stopped_by]} before a plan was found"


def safety_words(result: Result) -> str:
    """In what use a plan keeps its limits, and what that assumes. Empty with no station."""
    occupancy, tests, controls = result.occupancy, result.stress_tests, result.controls
    if not (result.stations and occupancy and occupancy.worst):
        return ""
    if not occupancy.holds:
        return verdict_on(occupancy, tests, controls)
    scope = scope_of_proof(occupancy, tests, controls)
    hours = f" in all {result.profile.rows:,} rows of the profile," if result.profile else ""
    words = [f"The limits hold{hours} {scope}."]
    if controls and controls.occupancies:
        words.append("Acting controls are simulated, not proven.")
    elif any(each.taps or each.capacitors for each in result.snapshots):
        words.append("Taps and capacitors are frozen.")
    if result.feeders[1:]:
        words.append("Feeders are solved apart.")
    if flexible := sum(each.flexible for each in result.stations):
        words.append(f"{counted(flexible, 'flexible station')} must turn down in the agreed hours.")
    return " ".join(words)


def failure_words(test: StressTest) -> str:
    """Such as "Once the controls act: 1.0563 pu at bus 'n4' phase A. Write 'controls: acting'."."""
    if test.holds is None or (worst := test.worst) is None:
        return test.message
    found = worst.message
    if worst.rule in KINDS and worst.value is not None:
        reading = Quantity(worst.rule, worst.element or "", worst.phase or "")
        found = describe_reading(reading, worst.value) + worst.on_feeder
    situation = _SITUATIONS[test.name].capitalize()
    return f"{situation}: {found}. Write {quoted(key_that_demands(test.name))}."


def caution_words(result: Result) -> Iterator[str]:
    """The first sentence of each, and a voltage's without its value of today."""
    for each in result.cautions:
        words = each.message.partition(". Those limits")[0]
        if each.kind in ("newly_broken", "worsened"):
            words = words.rpartition(", from ")[0] or words
        yield words.removesuffix(".") + "."


def cautions_in_sum(result: Result) -> str:
    """All the cautions in a sentence or two. One of overloaded equipment keeps its names."""
    counts = Counter[str]()
    for each in result.cautions:
        counts[each.kind] += len(each.elements)
    harm = [f"takes {counted(counts['newly_broken'], 'more element')} past a limit"] * bool(
        counts["newly_broken"]
    )
    harm += [f"worsens {counted(counts['worsened'], 'bus')} already out of range"] * bool(
        counts["worsened"]
    )
    words = [f"The plan {', and '.join(harm)}."] * bool(harm)
    if harm and (low := result.verification.lowest_voltage):
        words.append(f"The lowest voltage is {low.value:.4f} pu.")
    words += [at.message for at in result.cautions if at.kind == "overloaded"][:1]
    if counts["unrated"]:
        words.append(f"No rated line feeds {counted(counts['unrated'], 'site')}.")
    if counts["forecast"] or counts["no_generation"]:
        words.append("Limits that break only in a forecast, or with generation off, were eased.")
    return " ".join(words)


def grid_work_words(projects: Sequence[str], replacements: Sequence[Replacement]) -> str:
    """Such as "capacitor at the exit; replace 3 lines"."""
    kinds = Counter(each.kind for each in replacements)
    services, parts = kinds.pop("customer_services", 0), [*projects]
    if kinds:
        nouns = (counted(count, _NOUNS[kind]) for kind, count in kinds.items())
        parts.append("replace " + " and ".join(nouns))
    if services:
        parts.append(f"rebuild {counted(services, 'customer service')}")
    return "; ".join(parts)
