"""Reading a plan to check: a result.json, a stations.csv, or a table that a person typed."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

from pydantic import Field

from grideco.compiler.plan.files import read_record
from grideco.compiler.plan.models import Record
from grideco.spec import Fault, InputError
from grideco.spec.sites import CHARGER_LIMIT, SITE_COLUMNS, warn_of_unread_columns
from grideco.spec.tables.table import Aliases, Table, headings_of, read_table

PLAN_COLUMNS: Aliases = {
    "site": SITE_COLUMNS["site"],
    "bus": SITE_COLUMNS["bus"],
    "phase": SITE_COLUMNS["phase"],
    "chargers": [
        ("chargers", "charger", "number of chargers", "no. of chargers", "num_chargers"),
        ("n_chargers", "charger_count", "count", "number", "quantity", "qty"),
    ],
}


@dataclass(frozen=True)
class Entry:
    """One station as the file gives it. A text that it does not give is empty."""

    site: str
    bus: str
    phases: str
    chargers: int
    line: int | None = None


@dataclass(frozen=True)
class PlanFile:
    """While there are `faults`, `entries` serves only to look for more."""

    path: Path
    entries: tuple[Entry, ...]
    faults: tuple[Fault, ...] = ()
    warnings: tuple[str, ...] = ()


class _Station(Record):
    site: str
    bus: str | None = None
    phases: str | None = None
    chargers: Annotated[int, Field(ge=0, le=CHARGER_LIMIT)]


class Result(Record):
    """As much of a result as holds its plan, so that an edited or shortened one can be checked."""

    status: str | None = None
    stations: tuple[_Station, ...]


def read_plan_file(path: Path) -> PlanFile:
    """Raises InputError if the file cannot be read at all."""
    if re.search(r"\.(geo)?json$", path.name, re.IGNORECASE):
        return _read_result(path)
    table = read_table(path, headings_of(PLAN_COLUMNS))
    has_bus = table.find(*PLAN_COLUMNS["bus"]) is not None
    columns = table.columns(PLAN_COLUMNS, ("chargers",) if has_bus else ("site", "chargers"))
    warn_of_unread_columns(table, columns)
    entries = tuple(_entries(table, columns))
    return PlanFile(path, entries, tuple(dict.fromkeys(table.faults)), tuple(table.warnings))


def _read_result(path: Path) -> PlanFile:
    result = read_record(Result, path, "run")
    if not result.stations and result.status in ("infeasible", "no_solution"):
        cause = f"this result holds no plan: its status is {result.status}"
        raise InputError(Fault(cause, "Give a result that has stations, or a table of them.", path))
    entries = (Entry(at.site, at.bus or "", at.phases or "", at.chargers) for at in result.stations)
    return PlanFile(path, tuple(entries))


def _entries(table: Table, columns: dict[str, int]) -> Iterator[Entry]:
    def fits(value: float) -> bool:
        return 0 <= value <= CHARGER_LIMIT and value.is_integer()

    for row in table.records(columns["site" if "site" in columns else "bus"]):
        count = table.number(row, columns["chargers"], fits)
        if count is not None and not fits(count):
            cause = f"{count:g} is not a whole number from 0 to {CHARGER_LIMIT:,}"
            table.refuse(row, columns["chargers"], cause, "Correct the cell.")
        bus, phases = (
            "" if table.is_missing(row, columns.get(role)) else table.text(row, columns[role])
            for role in ("bus", "phase")
        )
        chargers = int(count) if count is not None and fits(count) else 0
        yield Entry(table.text(row, columns.get("site")), bus, phases, chargers, row.line)
