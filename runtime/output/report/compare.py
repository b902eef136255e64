"""Two results side by side."""

import json
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

from markupsafe import Markup

from grideco.compiler.model.limits.kinds import KINDS
from grideco.runtime.output.report.maps import site_map
from grideco.runtime.output.report.markup import amount
from grideco.runtime.output.report.occupancy import stress_verdict
from grideco.runtime.output.report.page import render_page
from grideco.runtime.output.report.people import objective_figure
from grideco.runtime.output.report.scene import Scene
from grideco.runtime.output.report.territory import territory_map
from grideco.runtime.result.models import Result

Cells = dict[str, str]  # of one result, by the row's heading
Table = list[tuple[str, ...]]  # each row's heading, and its cell for each result


def compared(results: Sequence[Result]) -> dict[str, Table]:
    """The tables that have rows, by title."""

    def table(cells_of: Callable[[Result], Cells], blank: str = "-") -> Table:
        columns = [cells_of(each) for each in results]
        rows = dict.fromkeys(row for column in columns for row in column)
        return [(row, *(column.get(row, blank) for column in columns)) for row in rows]

    tables = {
        "The plan": table(_figures),
        "Chargers by feeder": table(
            lambda one: {at.name: f"{at.chargers:,}" for at in one.feeders}
        ),
        "Chargers by site": table(lambda one: {at.site: f"{at.chargers:,}" for at in one.stations}),
        "Chargers against need": table(_needs),
        "Margins": table(_margins),
        "What differs": [row for row in table(_question, "default") if len({*row[1:]}) > 1],
    }
    return {title: rows for title, rows in tables.items() if rows}


def comparison_page(results: Sequence[Result], labels: Sequence[str]) -> str:
    maps = [_map_of(each) for each in results]
    template = Path(__file__).with_name("compare.html")
    return render_page(template, labels=labels, tables=compared(results), maps=maps)


def _map_of(result: Result) -> Markup:
    if not result.feeders:
        return site_map(Scene.of(result))[0]
    return territory_map(result, has_links=False)[0]


def _figures(result: Result) -> Cells:
    status = [result.status, stress_verdict(result.stress_tests)]
    status += ["UNSAFE unless full"] * bool(result.occupancy and result.occupancy.holds is False)
    cells = {"Status": ", ".join(filter(None, status))}
    if not result.verification.passed:
        return cells
    scenario = result.scenario
    cells |= {
        f"Objective: {scenario.objective.replace('_', ' ')}": objective_figure(
            scenario, result.objective
        ),
        "Stations": f"{len(result.stations):,}",
        "Chargers": f"{result.chargers:,}",
        "Cost": amount(result.cost),
        "Projects": ", ".join(result.projects),
        "Replacements": str(len(result.replacements) or ""),
        "Need met": str(result.need or ""),
    }
    for each in result.coverage if scenario.coverage else ():
        assert scenario.coverage is not None
        cells[f"Within {scenario.coverage.walk_m:g} m: {each.group}"] = str(each)
    return {row: cell for row, cell in cells.items() if cell}


def _needs(result: Result) -> Cells:
    zones = (each for each in result.zones if each.need and result.verification.passed)
    return {f"{at.noun} {at.name}": f"{at.chargers:,} for {at.need:,}" for at in zones}


def _margins(result: Result) -> Cells:
    """The reading nearest to each kind of limit, and that limit."""
    cells = Cells()
    margins = result.explanation.margins if result.explanation else ()
    for margin in sorted(margins, key=lambda each: (each.kind, each.side, each.margin)):
        unit = KINDS[margin.kind].unit
        value, limit = (
            f"{unit.scale * at:.4g}{unit.symbol}" for at in (margin.value, margin.limit)
        )
        row = f"{KINDS[margin.kind].title}, {margin.side} limit"
        cells.setdefault(row, f"{value} against {limit}, at {margin.element}{margin.on_feeder}")
    return cells


def _question(result: Result) -> Cells:
    """The scenario's keys, and the start of the checksum of each other file that was read."""

    def leaves(key: str, value: Any) -> Iterator[tuple[str, str]]:
        if isinstance(value, dict):
            for name, item in value.items():
                yield from leaves(f"{key}.{name}".lstrip("."), item)
        else:
            text = value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)
            yield key, Path(text).name if Path(text).is_absolute() else text.removesuffix(".0")

    files = (at for at in result.inputs if at.path.suffix.lower() not in (".yaml", ".yml"))
    contents = {f"file {at.path.name}": at.sha256[:8] for at in files}
    return dict(leaves("", result.scenario.written_keys() | {"name": ""})) | contents
