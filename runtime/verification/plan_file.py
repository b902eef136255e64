"""Reading a plan to check: a run's result.json or stations file, or a table that a person typed."""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

from pydantic import Field, JsonValue

from grideco.compiler.plan.files import read_record
from grideco.compiler.plan.models import Record
from grideco.spec import Fault, InputError, Scenario
from grideco.spec.site_columns import SITE_COLUMNS, columns_by_type, warn_of_unread_columns
from grideco.spec.sites import CHARGER_LIMIT, whole_number
from grideco.spec.spelling import quoted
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
# These are read only for a scenario that lists types or services.
TYPE_COLUMN: Aliases = {"type": [("type", "charger_type")]}
SERVICE_COLUMN: Aliases = {"service": [("service", "new_transformer"), ("transformer",)]}
PROJECTS_COLUMN: Aliases = {"projects": [("projects", "project")]}
PROJECT_SEPARATOR = "; "


@dataclass(frozen=True)
class Entry:
    """One station's chargers of one type. A text that the file does not give is empty."""

    site: str
    bus: str
    phases: str
    chargers: int
    line: int | None = None
    type: str = ""
    service: str = ""


@dataclass(frozen=True)
class PlanFile:
    """While there are `faults`, `entries` serves only to look for more."""

    path: Path
    entries: tuple[Entry, ...]
    faults: tuple[Fault, ...] = ()
    warnings: tuple[str, ...] = ()
    projects: tuple[tuple[str, int | None], ...] = ()  # one name or several, and the line


_Count = Annotated[int, Field(ge=0, le=CHARGER_LIMIT)]


class _Station(Record):
    site: str
    bus: str | None = None
    phases: str | None = None
    chargers: _Count
    by_type: dict[str, _Count] = Field(default={})
    service: str | None = None


class Result(Record):
    """As much of a result as holds its plan, so that an edited or shortened one can be checked."""

    status: str | None = None
    stations: tuple[_Station, ...]
    projects: tuple[str, ...] = ()


class _Cells(_Station, extra="allow"):
    __pydantic_extra__: dict[str, JsonValue]
    projects: str | None = None


class _Feature(Record):
    properties: _Cells


class Map(Record):
    """A stations.geojson."""

    features: tuple[_Feature, ...]

    def as_result(self, types: Sequence[str]) -> Result:
        stations = []
        for cells in (feature.properties for feature in self.features):
            given = ((name, cells.__pydantic_extra__.get(f"chargers_{name}")) for name in types)
            by_type = {name: count for name, count in given if type(count) is int and count >= 0}
            stations.append(cells.model_copy(update={"by_type": by_type}))
        return Result(stations=(*stations,), projects=(*(at.projects or "" for at in stations),))


def read_plan_file(path: Path, scenario: Scenario | None = None) -> PlanFile:
    """Raises InputError if the file cannot be read at all.

    A table gives types in a `type` column with a row for each, or in columns `chargers_TYPE`.
    """
    types = [each.name for each in scenario.chargers] if scenario else []
    if re.search(r"\.(geo)?json$", path.name, re.IGNORECASE):
        return _read_result(path, types)
    if path.suffix.casefold() == ".dss":
        remedy = "Give the result.json, stations.csv or stations.geojson beside it."
        raise InputError(Fault("OpenDSS commands do not say which sites a plan uses", remedy, path))
    aliases = {**PLAN_COLUMNS, **(TYPE_COLUMN if types else {})}
    aliases |= SERVICE_COLUMN if scenario and scenario.upgrades.services else {}
    aliases |= PROJECTS_COLUMN if scenario and scenario.upgrades.projects else {}
    table = read_table(path, [*headings_of(aliases), *(f"chargers_{name}" for name in types)])
    by_type = columns_by_type(table, "chargers", types)
    has_bus = table.find(*PLAN_COLUMNS["bus"]) is not None
    columns = table.columns(aliases, ["site"] * (not has_bus) + ["chargers"] * (not by_type))
    warn_of_unread_columns(
        table, columns | {f"chargers {name}": at for name, at in by_type.items()}
    )
    entries = tuple(_entries(table, columns, by_type))
    projects = tuple(
        (table.text(row, columns["projects"]), row.line)
        for row in table.rows
        if not table.is_missing(row, columns.get("projects"))
    )
    faults = tuple(dict.fromkeys(table.faults))
    return PlanFile(path, entries, faults, tuple(table.warnings), projects)


def _read_result(path: Path, types: Sequence[str]) -> PlanFile:
    if path.suffix.lower() == ".geojson":
        result = read_record(Map, path, "run").as_result(types)
    else:
        result = read_record(Result, path, "run")
    if not result.stations and result.status in ("infeasible", "no_solution"):
        cause = f"this result holds no plan: its status is {result.status}"
        raise InputError(Fault(cause, "Give a result that has stations, or a table of them.", path))
    entries, faults = [], []
    for at in result.stations:
        # With one type, the total is what a person edits.
        counts = at.by_type if len(at.by_type) > 1 else {next(iter(at.by_type), ""): at.chargers}
        if sum(counts.values()) != at.chargers:
            cause = f"the site {quoted(at.site)}: {_unequal(counts.values(), at.chargers)}"
            faults.append(Fault(cause, "Correct 'chargers' or 'by_type'.", path))
        entries += [
            Entry(at.site, at.bus or "", at.phases or "", count, None, name, at.service or "")
            for name, count in counts.items()
        ]
    return PlanFile(
        path, tuple(entries), tuple(faults), (), tuple((at, None) for at in result.projects)
    )


def _entries(
    table: Table, columns: Mapping[str, int], by_type: Mapping[str, int]
) -> Iterator[Entry]:
    for row in table.records(columns["site" if "site" in columns else "bus"]):
        bus, phases, kind, service = (
            "" if table.is_missing(row, columns.get(role)) else table.text(row, columns[role])
            for role in ("bus", "phase", "type", "service")
        )
        given = {name: at for name, at in by_type.items() if not table.is_missing(row, at)}
        counts = {name: whole_number(table, row, at) for name, at in given.items()}
        if not by_type or not table.is_missing(row, columns.get("chargers")):
            total = whole_number(table, row, columns["chargers"])
            counts = counts or {kind: total}
            if sum(counts.values()) != total:
                cause = _unequal(counts.values(), total)
                table.refuse(row, columns["chargers"], cause, "Correct it, or leave it empty.")
        site = table.text(row, columns.get("site"))
        for name, count in counts.items():
            yield Entry(site, bus, phases, count, None if table.layer else row.line, name, service)


def _unequal(counts: Iterable[int], total: int) -> str:
    return f"the types add up to {sum(counts):,} chargers, not {total:,}"
