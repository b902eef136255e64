"""A result, a capacity map and the answer to a request, as tables, files, text and a page."""

from collections.abc import Callable, Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from grideco.runtime.connection.models import Connection
from grideco.runtime.hosting_capacity.models import CapacityMap
from grideco.runtime.output import capacity, connection, files, tables
from grideco.runtime.output.report import brief
from grideco.runtime.output.report import connection as request
from grideco.runtime.output.report.advice import advice
from grideco.runtime.output.report.capacity import capacity_page, limit_words, summaries
from grideco.runtime.output.report.report import report_page
from grideco.runtime.output.stations import stations_table
from grideco.runtime.output.tables import FeederShapes, Table
from grideco.runtime.result.answer import Answer
from grideco.runtime.result.models import Result
from grideco.runtime.text import plain
from grideco.spec.diagnostics import counted, listed, quoted

if TYPE_CHECKING:
    import pandas

Tables = Mapping[str, Callable[[], Table]]
_TEXTS = ("element", "limited_by", "projects", "replacements", "service", "upgrade", "zone")
_LONGEST_LINE, _MOST_LINES = 190, 9  # of a summary, which is then under 2,000 characters


def frame(choices: Tables, name: str) -> "pandas.DataFrame":
    import pandas  # slow to import, and no command needs it

    if name not in choices:
        raise ValueError(f"there is no table {quoted(name)}; the tables are {', '.join(choices)}")
    table = choices[name]()
    found = pandas.DataFrame([[*row] for row in table.rows], columns=[*table.columns])
    # pandas cannot tell the type of a column that has no value.
    blank = found.columns[found.isna().all()] if len(found) else ()
    return found.astype({column: "string" if column in _TEXTS else float for column in blank})


def tables_of(answer: Answer) -> Tables:
    if isinstance(answer, Result):
        of_each: dict[str, Callable[[Result], Table]] = {
            "replacements": tables.replacements,
            "upgrades": tables.upgrades,
            "buses": tables.buses,
            "lines": partial(tables.branches, are_lines=True),
            "transformers": partial(tables.branches, are_lines=False),
            "limits": tables.limits,
        }
        whole = {key: partial(tables.of_every_feeder, at, answer) for key, at in of_each.items()}
        return {"stations": lambda: Table(*stations_table(answer)), **whole}
    if isinstance(answer, CapacityMap):
        return {
            "buses": partial(capacity.capacity_table, answer),
            "lines": partial(capacity.capacity_branches, answer, are_lines=True),
            "transformers": partial(capacity.capacity_branches, answer, are_lines=False),
        }
    assert isinstance(answer, Connection)
    return _request_tables(answer)


def _request_tables(answer: Connection) -> Tables:
    steps = [
        (at.kw, at.cost, request.work_words(at), at.limited_by, at.element) for at in answer.steps
    ]
    hours = [(at.month, at.hour, at.kw) for at in answer.schedule]
    found: dict[str, Callable[[], Table]] = {
        "steps": partial(Table, ["kw", "cost", "work", "limited_by", "element"], steps),
        "replacements": partial(tables.replacements, answer.upgrade or answer.steps[0]),
        "schedule": partial(Table, ["month", "hour", "kw"], hours),
    }
    if view := answer.view:  # which connection.json does not hold
        shapes = FeederShapes.of(view)
        found["lines"] = partial(shapes.table, are_lines=True)
        found["transformers"] = partial(shapes.table, are_lines=False)
    return found


def write(answer: Answer, folder: Path, force: bool) -> list[Path]:
    if isinstance(answer, Result):
        files.check_folder(folder, answer.inputs)
        return files.write_outputs(answer, folder, files.refuse_edited(folder, force))
    if isinstance(answer, CapacityMap):
        spare = capacity.check_capacity_folder(folder, answer.files, force)
        return capacity.write_capacity(answer, folder, spare)
    assert isinstance(answer, Connection)
    if answer.view is None:
        raise ValueError("connection.json does not hold the feeder, so call connect() again")
    spare = connection.check_connection_folder(folder, answer.files, force)
    return connection.write_connection(answer, folder, spare)


def summary(answer: Answer) -> str:
    lines = [*map(plain, filter(None, _lines(answer)))][:_MOST_LINES]
    lines = [at if len(at) <= _LONGEST_LINE else at[: _LONGEST_LINE - 3] + "..." for at in lines]
    return "\n  ".join([*lines, f"Tables: {', '.join(tables_of(answer))}"])


def _lines(answer: Answer) -> Iterator[str]:
    if isinstance(answer, Result):
        yield f"Result {quoted(answer.name)}: {brief.headline(answer)}"
        yield brief.status_words(answer)
        yield answer.diagnosis.message if answer.diagnosis else brief.safety_words(answer)
        yield listed((f"{quoted(at.site)}: {at.chargers:,}" for at in answer.stations), 4)
        yield brief.grid_work_words(answer.projects, answer.replacements)
        yield next(brief.caution_words(answer), "")
        yield next(advice(answer), "")
    elif isinstance(answer, CapacityMap):
        yield f"Capacity of {quoted(answer.scenario.name)}, each bus alone:"
        for at in summaries(answer):
            yield f"{at.level}: {at.buses} buses, {at.least} to {at.most} kW, median {at.median}"
    else:
        assert isinstance(answer, Connection)
        yield f"Request on {quoted(answer.name)}: {request.headline(answer)}."
        yield f"Firm today: {answer.firm_kw:,.1f} kW. Limit: {limit_words(answer.steps[0])}"
        if answer.upgrade and answer.upgrade.cost:
            yield f"Work: {request.work_words(answer.upgrade)}"
    if answer.warnings:
        yield f"{counted(len(answer.warnings), 'warning')}, in .warnings"


def framed_page(answer: Answer) -> str | None:
    """The page in a frame, where its styles and the notebook's cannot reach each other."""
    if isinstance(answer, Result):
        page = report_page(answer)
    elif isinstance(answer, CapacityMap):
        page = capacity_page(answer)
    else:
        assert isinstance(answer, Connection)
        if answer.view is None:
            return None
        page = request.connection_page(answer)
    quoted_page = page.replace("&", "&amp;").replace('"', "&quot;")
    style = "width: 100%; height: 1200px; border: 0; resize: vertical"
    settings = f'title="grideco" sandbox="allow-scripts" style="{style}"'
    return f'<iframe {settings} srcdoc="{quoted_page}"></iframe>'
