"""The one screen that ends a run."""

from collections.abc import Iterator, Sequence
from pathlib import Path

from grideco.runtime.cli.terminal import fact_lines, metres, say, show_columns, wrapped
from grideco.runtime.output.report import brief
from grideco.runtime.output.report.advice import advice, plan_words, remedies_of
from grideco.runtime.output.report.materials import mix_of
from grideco.runtime.result.explanation import Placement
from grideco.runtime.result.models import Result, Station
from grideco.spec.diagnostics import counted

SCREEN_LINES = 23  # and the prompt
_FEWEST_ROWS = 3  # of stations. What says that a plan is unsafe is never cut to make room.
_OTHER_LINES = 5  # the table's heading, and the blank ones
_MOST_PROJECTS, _LONGEST_CELL = 3, 28
_SAFETY = {True: "Safety", False: "UNSAFE", None: "Not certified"}


def show_closing(result: Result, written: Sequence[Path]) -> None:
    """What to build, what it costs, whether it is proven and safe, and what would get more."""
    stations = result.diagnosis.plan.stations if result.diagnosis else result.stations
    top = wrapped(brief.headline(result))
    # To make room for the stations, the later advice goes first, and then the cautions' detail.
    for steps, is_brief in ((3, False), (2, False), (1, False), (2, True), (1, True)):
        facts = *_facts(result, steps, is_brief), ("Details", _files(result, written))
        lines = [line for label, words in facts for line in fact_lines(label, words)]
        room = SCREEN_LINES - len(top) - len(lines) - _OTHER_LINES
        if room >= min(len(stations), 2 * _FEWEST_ROWS):
            break
    room = max(room, _FEWEST_ROWS)
    for line in ("", *top, ""):
        say(line)
    if stations:
        _show_stations(result, stations, len(stations) if len(stations) <= room else room - 1)
    for line in lines:
        say(line)


def _show_stations(result: Result, every: Sequence[Station | Placement], rows: int) -> None:
    kw = {each.name: each.kw for each in result.scenario.charger_types}
    power = {at.site: sum(kw[name] * count for name, count in at.by_type.items()) for at in every}
    largest = {*sorted(power, key=power.__getitem__, reverse=True)[:rows]}
    shown = [at for at in every if at.site in largest]
    priced = [at for at in shown if isinstance(at, Station)]
    columns = {
        "Site": [at.site for at in shown],
        "Feeder": [at.feeder or "" for at in shown],
        ">Connection": [metres(at.connection_m) for at in priced],
        "Phases": [at.phases for at in shown],
        ">Chargers": [f"{at.chargers:,}" for at in shown],
        "Types": [mix_of(at.by_type) for at in shown if result.scenario.chargers],
        ">Existing": [str(sum(at.existing.values()) or "") for at in priced],
        "New service": [at.service or "" for at in shown],
        ">kW": [f"{at.kw:,.0f}" for at in priced],
        ">Turns down to": ["" if at.cap_kw is None else f"{at.cap_kw:,.0f}" for at in priced],
        ">Cost": [f"{at.cost:,.0f}" for at in priced],
    }
    show_columns({heading: [*map(_cut, cells)] for heading, cells in columns.items()})
    if rest := [at for at in every if at.site not in largest]:
        chargers = counted(sum(at.chargers for at in rest), "charger")
        say(f"and {counted(len(rest), 'more station')}, with {chargers}")
    say()


def _cut(cell: str) -> str:
    """Long names often differ only at their ends."""
    half = _LONGEST_CELL // 2 - 2
    return cell if len(cell) <= _LONGEST_CELL else f"{cell[:half]}...{cell[-half:]}"


def _facts(result: Result, most_advice: int, is_brief: bool) -> Iterator[tuple[str, str]]:
    scenario, diagnosis = result.scenario, result.diagnosis
    plan = diagnosis.plan if diagnosis else result
    if diagnosis:
        yield "What fits", diagnosis.message
        if plan.stations and plan.cost is not None:
            yield "", f"{plan_words(result)} is shown above. It costs {plan.cost:,.0f}."
    projects = [*plan.projects[:_MOST_PROJECTS]]
    if rest := plan.projects[_MOST_PROJECTS:]:
        projects.append(counted(len(rest), "more project"))
    if work := brief.grid_work_words(projects, plan.replacements):
        yield "Grid work", work
    if result.verification.passed and result.need and scenario.objective == "most_need_met":
        yield "Need met", str(result.need)
    if result.verification.passed and scenario.coverage and result.coverage:
        yield "Covered", f"{result.coverage[0]} within {scenario.coverage.walk_m:g} m of a station"
    yield "Status", brief.status_words(result)
    for test in (each for each in result.stress_tests or () if not each.holds):
        yield "FAILED TEST" if test.holds is False else "Stress test", brief.failure_words(test)
    if result.occupancy and (words := brief.safety_words(result)):
        yield _SAFETY[result.occupancy.holds], words
    cautions = [*brief.caution_words(result)]
    if is_brief and cautions:
        cautions = [brief.cautions_in_sum(result)]
    yield from _under("Before you build", cautions)
    is_frugal = scenario.objective == "least_cost" and result.verification.passed
    steps = [*advice(result)] or [each.message for each in remedies_of(result)]
    yield from _under("Grid's cost" if is_frugal else "To get more", steps[:most_advice])


def _under(label: str, lines: Sequence[str]) -> Iterator[tuple[str, str]]:
    return (("" if number else label, line) for number, line in enumerate(lines))


def _files(result: Result, written: Sequence[Path]) -> str:
    page = next(path for path in written if path.suffix == ".html")
    words = f"See {page}, or add --verbose."
    views = [each.view for each in result.parts.values()] or [result.view]
    if any(path.suffix == ".geojson" for path in written) and all(
        at.bus_unit != "degrees" for at in views
    ):
        words += " The GIS layers need a crs."
    return words
