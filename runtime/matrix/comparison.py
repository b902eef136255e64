"""The page that compares a matrix's runs."""

import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from markupsafe import Markup

from grideco.runtime.matrix.rows import Row, tally
from grideco.runtime.matrix.store import LOG_FILE
from grideco.runtime.outputs.files import REPORT_FILE
from grideco.runtime.report.charts import SERIES_STYLES, Series, line_chart
from grideco.runtime.report.page import render_page
from grideco.spec.files import write_atomically
from grideco.spec.matrix.load import Matrix
from grideco.spec.numbers import readings

_OPEN_CHARTS = 2  # for each key; the rest are folded away


@dataclass(frozen=True)
class Sweep:
    """Chargers against one key, in as many charts as keep the lines apart."""

    key: str
    charts: list[Markup]
    left_out: int  # runs with no plan, or with a value that is no number


def write_comparison(matrix: Matrix, rows: list[Row], path: Path) -> None:
    page = render_page(
        Path(__file__).with_name("comparison.html"),
        matrix=matrix,
        rows=rows,
        tally=tally(rows),
        sweeps=list(_sweeps(matrix, rows)),
        open_charts=_OPEN_CHARTS,
        most=max(row.chargers or 0 for row in rows),
        report_file=REPORT_FILE,
        log_file=LOG_FILE,
    )
    write_atomically(path, page)


def _sweeps(matrix: Matrix, rows: list[Row]) -> Iterator[Sweep]:
    for key in matrix.keys:
        varied = [row for row in rows if key in row.run.values]
        lines: dict[tuple[Path, str], list[tuple[float, Row]]] = defaultdict(list)
        for row in varied:
            x = _number(row.run.values[key])
            if x is not None and row.objective is not None:
                others = (
                    f"{name}={value}" for name, value in row.run.values.items() if name != key
                )
                lines[row.run.path, ", ".join([row.run.name, *others])].append((x, row))
        if len({x for line in lines.values() for x, _ in line}) < 2:
            continue
        series = [_series(name, line) for (_, name), line in lines.items()]
        charts = [
            line_chart(series[first : first + SERIES_STYLES], key, "Chargers")
            for first in range(0, len(series), SERIES_STYLES)
        ]
        yield Sweep(key, charts, len(varied) - sum(map(len, lines.values())))


def _series(name: str, line: list[tuple[float, Row]]) -> Series:
    line = sorted(line, key=lambda point: point[0])
    tips = [f"{row.run.title}\n{row.chargers:,} chargers, {row.status}" for _, row in line]
    return Series(name, [(x, row.chargers or 0) for x, row in line], tips)


def _number(text: str) -> float | None:
    found = readings(text)
    number = found.get(".", found.get(","))
    return float(number) if number is not None and math.isfinite(number) else None
