"""The page that compares a matrix's runs."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from itertools import product
from pathlib import Path

from markupsafe import Markup

from grideco.runtime.matrix.rows import RunRow, tally
from grideco.runtime.matrix.store import LOG_FILE
from grideco.runtime.output.files import REPORT_FILE
from grideco.runtime.output.report.charts import SERIES_STYLES, Series, line_chart
from grideco.runtime.output.report.markup import amount, tag
from grideco.runtime.output.report.page import render_page
from grideco.spec.diagnostics import quoted
from grideco.spec.io.files import write_atomically
from grideco.spec.io.numbers import readings
from grideco.spec.matrix.load import Matrix

_OPEN_CHARTS = 2  # for each key; the rest are folded away
_OF_PEOPLE = {"most_need_met": "Need met", "most_covered": "People covered"}


@dataclass(frozen=True)
class Sweep:
    """One measure against one key, in as many charts as keep the lines apart."""

    key: str
    measure: str
    charts: list[Markup]
    left_out: int  # runs with no plan, or with a value that is no number


def write_comparison(matrix: Matrix, rows: list[RunRow], path: Path) -> None:
    page = render_page(
        Path(__file__).with_name("comparison.html"),
        matrix=matrix,
        rows=rows,
        name_of=partial(_name_of, len({row.run.name for row in rows}) > 1),
        in_words=_in_words,
        tally=tally(rows),
        sweeps=list(_sweeps(matrix, rows)),
        open_charts=_OPEN_CHARTS,
        most=max(row.chargers or 0 for row in rows),
        dearest=max(row.cost or 0 for row in rows),
        report_file=REPORT_FILE,
        log_file=LOG_FILE,
    )
    write_atomically(path, page)


def _in_words(key: str) -> str:
    """A key of the scenario as a reader would say it, such as "demand for chargers"."""
    section, _, rest = key.partition(".")
    part, _, name = rest.partition(".")
    if section == "demand" and part in ("", "chargers", "by_type", "by_zone"):
        scope = {"by_type": f" of type {name}", "by_zone": f" in zone {name}"}.get(part, "")
        return f"demand for chargers{scope * bool(name)}"
    if key.endswith(("budget", "radius_m")):
        return key.removeprefix("costs.").replace("_m", " in metres").replace("_", " ")
    return key.replace(".", " ").replace("_", " ")


def _name_of(has_several_scenarios: bool, row: RunRow) -> str:
    """A run by what sets it apart from the others."""
    values = "; ".join(f"{_in_words(key)}: {value}" for key, value in row.run.values.items())
    if not values or has_several_scenarios:
        return ", ".join(filter(None, [row.run.name, values]))
    return values[0].upper() + values[1:]


def _sweeps(matrix: Matrix, rows: list[RunRow]) -> Iterator[Sweep]:
    for key, measure in product(matrix.keys, ("Cost", "Chargers", "Worth", *_OF_PEOPLE.values())):
        varied = [row for row in rows if key in row.run.values and measure in _measures(row, key)]
        lines: dict[tuple[Path, str], list[tuple[float, RunRow]]] = defaultdict(list)
        for row in varied:
            x = row.demand if key == "demand" else _number(row.run.values[key])
            if x is not None and row.objective is not None:
                others = (
                    f"{name}={value}" for name, value in row.run.values.items() if name != key
                )
                lines[row.run.path, ", ".join([row.run.name, *others])].append((x, row))
        if len({x for line in lines.values() for x, _ in line}) < 2:
            continue
        named = [(name, line) for (_, name), line in lines.items()]
        charts = [
            _chart(named[first : first + SERIES_STYLES], key, measure)
            for first in range(0, len(named), SERIES_STYLES)
        ]
        yield Sweep(key, measure, charts, len(varied) - sum(map(len, lines.values())))


def _measures(row: RunRow, key: str) -> set[str]:
    """What the run's objective makes best, and against a demand its cost as well."""
    if row.is_least_cost:
        return {"Cost"}
    types = row.run.scenario.chargers if row.run.scenario else ()
    best = "Worth" if any(each.worth != 1 for each in types) else "Chargers"
    best = _OF_PEOPLE.get(row.run.scenario.objective, best) if row.run.scenario else best
    return {best, "Cost"} if key.partition(".")[0] == "demand" else {best}


def _height(row: RunRow, measure: str) -> float:
    if measure == "Worth" and row.run.scenario:
        return sum(each.worth * row.by_type[each.name] for each in row.run.scenario.chargers)
    if measure in _OF_PEOPLE.values():
        return row.objective or 0
    return (row.cost if measure == "Cost" else row.chargers) or 0


def _chart(lines: list[tuple[str, list[tuple[float, RunRow]]]], key: str, measure: str) -> Markup:
    """A numbered flag marks each run whose projects are not those of the run to its left."""
    series, changes = [], list[str]()
    for name, line in lines:
        line.sort(key=lambda point: point[0])
        flags, before = {}, set[str]()
        for number, (_, row) in enumerate(line):
            if set(row.projects) != before:
                where = row.run.title if len(lines) > 1 else row.run.values[key]
                changes.append(f"At {where}, the plan takes {_projects(row)}.")
                flags[number], before = str(len(changes)), set(row.projects)
        points = [(x, _height(row, measure)) for x, row in line]
        series.append(Series(name, points, [_tip(row) for _, row in line], flags))
    chart = line_chart(series, (words := _in_words(key))[0].upper() + words[1:], measure)
    notes = tag("ol", *(tag("li", words) for words in changes))
    return chart + tag("figcaption", notes) if changes else chart


def _projects(row: RunRow) -> str:
    return ", ".join(map(quoted, row.projects)) or "no project"


def _tip(row: RunRow) -> str:
    figures = f"{row.chargers:,} chargers for {amount(row.cost or 0)}, {row.status}"
    return "\n".join([row.run.title, figures, *[f"With {_projects(row)}"] * bool(row.projects)])


def _number(text: str) -> float | None:
    found = readings(text)
    return found.get(".", found.get(","))
