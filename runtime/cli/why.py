"""What the terminal shows of an explanation and of a diagnosis."""

from collections.abc import Sequence

from grideco.compiler.model.limits.kinds import KINDS
from grideco.compiler.model.operating_points import conditions
from grideco.compiler.model.rules.words import RULE_WORDS
from grideco.runtime.cli.terminal import fact, facts, say, show_table
from grideco.runtime.output.report.advice import remedies_of
from grideco.runtime.result.explanation import Explanation, Margin, Reason, Relief
from grideco.runtime.result.models import Result
from grideco.runtime.result.verification import Violation
from grideco.spec import Scenario
from grideco.spec.diagnostics import listed, quoted

_MOST_UNUSED_LINES = 6


def stopped_by(reason: Reason, scenario: Scenario) -> str:
    """The reason in a few words."""
    causes = dict.fromkeys(_in_brief(each, scenario) for each in reason.obstacles)
    is_frugal = scenario.objective != "most_chargers"
    return "; ".join(causes) or ("not needed" if is_frugal else "nothing, within the gap")


def show_explanation(explanation: Explanation, scenario: Scenario) -> None:
    say()
    unused: dict[str, list[str]] = {}
    for reason in explanation.unused_sites:
        unused.setdefault(stopped_by(reason, scenario), []).append(reason.site)
    groups = sorted(unused.items(), key=lambda group: -len(group[1]))
    lines = [f"{listed(sites, 5)}: {cause}" for cause, sites in groups[:_MOST_UNUSED_LINES]]
    if rest := sum(len(sites) for _, sites in groups[_MOST_UNUSED_LINES:]):
        lines.append(f"and {rest:,} more, each with its reason in the result")
    facts("Unused sites", lines)

    tightest: dict[tuple[str, str], Margin] = {}
    for margin in sorted(explanation.margins, key=lambda margin: margin.margin):
        tightest.setdefault((margin.kind, margin.side), margin)
    facts("Margins", [margin.message for margin in tightest.values()])
    for label, part in (
        ("Grid's cost", explanation.grid_cost),
        ("Sensitivity", explanation.sensitivity),
        ("Load growth", explanation.load_growth),
    ):
        facts(label, [part.message] if part else [])
    if scenario.pins_controls:  # or else this is the stress test, which stands by the status
        facts("Free controls", [each.message for each in explanation.free_controls])
    _show_reliefs(explanation.reliefs)
    facts("Omitted", explanation.omitted)


def show_diagnosis(result: Result) -> None:
    diagnosis, scenario = result.diagnosis, result.scenario
    assert diagnosis is not None
    say()
    plan = diagnosis.plan
    if plan.replacements:
        fact("It replaces", listed((at.in_full for at in plan.replacements), 6))
    for remedy in remedies_of(result):
        fact(remedy.change.replace("_", " ").capitalize(), remedy.message)
    _show_reliefs(diagnosis.reliefs)
    facts("Omitted", diagnosis.omitted)
    if plan.stations:
        causes = {reason.site: stopped_by(reason, scenario) for reason in plan.limited_by}
        say()
        say(f"A plan that places {sum(at.chargers for at in plan.stations):,}:")
        rows = ((at.site, at.phases, at.chargers, causes.get(at.site, "")) for at in plan.stations)
        show_table(["Site", "Phases", ">Chargers", "One more is stopped by"], rows)


def _show_reliefs(reliefs: Sequence[Relief]) -> None:
    """Unwrapped, and indented as an entry of `upgrades.projects`."""
    facts("Relief", [relief.message for relief in reliefs])
    if reliefs:
        say()
        say("To let the plan choose, add under upgrades.projects and fill in each PRICE:")
        for line in (line for relief in reliefs for line in relief.yaml.split("\n")):
            say(f"    {line}")
        say()


def in_snapshot(scenario: Scenario, name: str) -> str:
    """Shorter than `during`, for a table."""
    return f" in {quoted(name)}" if scenario.names_snapshots else conditions.during(scenario, name)


def _in_brief(obstacle: Violation, scenario: Scenario) -> str:
    during = in_snapshot(scenario, obstacle.snapshot) if obstacle.snapshot else ""
    if obstacle.rule in RULE_WORDS:
        return RULE_WORDS[obstacle.rule].in_brief + during
    kind = KINDS[obstacle.rule]
    noun = kind.name.replace("_", " ") + ("" if kind.is_loading else " at")
    acting = ", once the controls act" * obstacle.is_acting
    return f"{noun} {quoted(obstacle.element)} {obstacle.phase}{during}{acting}"
