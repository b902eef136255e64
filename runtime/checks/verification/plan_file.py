"""Reading a plan to check. Nothing that might change the plan is skipped, and cells must agree."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import chain
from pathlib import Path

from grideco.runtime.checks.verification.plan_table import JsonTable, open_plan_table
from grideco.runtime.checks.verification.plan_unread import (
    NO_VALUE,
    numbers_the_rows,
    refuse_skipped_lines,
    refuse_unread_columns,
)
from grideco.spec import Scenario
from grideco.spec.diagnostics import quoted
from grideco.spec.io.tables.sheets import Row
from grideco.spec.io.tables.table import Aliases, Table, headings_of, plain_name
from grideco.spec.sites.columns import SITE_COLUMNS
from grideco.spec.sites.table import Site, whole_number

_COUNTS = (
    *("chargers", "charger", "number of chargers", "no. of chargers", "num_chargers", "n_chargers"),
    *("charger_count", "total chargers", "chargers_total", "ports", "count", "quantity", "qty"),
)
PLAN_COLUMNS: Aliases = {
    "site": SITE_COLUMNS["site"],
    "bus": SITE_COLUMNS["bus"],
    "phase": SITE_COLUMNS["phase"],
    "chargers": [_COUNTS, ("number",)],
    "type": [("type", "charger_type")],
    "service": [("service", "new_transformer")],
    "flexible": [("flexible", "is_flexible")],
    "cap_kw": [("cap_kw",)],
    "projects": [("projects", "project")],
    "replacements": [("replacements", "replacement", "replaces", "replacemen")],
    "kw": [("kw", "total_kw", "power_kw")],
    "existing": [("existing", "existing chargers")],
}
PROJECT_SEPARATOR = "; "
_BLANK = ("", "-", "–", "—")
_FLEXIBLE = ("yes", "y", "true", "t", "1", "1.0", "x", "flexible")
_FIRM = ("no", "n", "false", "f", "0", "0.0", "firm", *NO_VALUE)
_SHAPEFILE_HEADING = 10  # letters


@dataclass(frozen=True)
class PlanRow:
    """One row of a plan. A text that it does not give is empty, and so is the type of a total."""

    row: Row
    site: str
    bus: str
    phases: str
    service: str
    counts: Mapping[str, int]  # by type
    existing: Mapping[str, int]  # by type, where the row says how many of them are built
    kw: float | None
    type: str
    is_flexible: bool
    cap_kw: float | None
    feeder: str
    projects: str
    replacements: str


@dataclass(frozen=True)
class PlanFile:
    """While `table` has faults, `entries` serves only to look for more."""

    table: Table
    entries: tuple[PlanRow, ...]
    totals: tuple[PlanRow, ...]
    projects: tuple[tuple[str, int | None], ...]  # one name or several, and the line
    replacements: tuple[tuple[str, int | None], ...]


def read_plan_file(
    path: Path, scenario: Scenario | None = None, sites: Sequence[Site] = ()
) -> PlanFile:
    """Read a result.json, a table or a layer. Raises InputError if it cannot be read at all.

    A table gives types in a `type` column with a row for each, or in columns `chargers_TYPE`.
    """
    types = [each.name for each in scenario.charger_types] if scenario else []
    services = [each.name for each in scenario.upgrades.services] if scenario else []
    projects = [each.name for each in scenario.upgrades.projects] if scenario else []
    aliases = dict(PLAN_COLUMNS)
    if services:
        aliases["service"] = [*aliases["service"], ("transformer",)]
    feeders = [each.name for each in scenario.feeders] if scenario else []
    if feeders:
        aliases["feeder"] = SITE_COLUMNS["feeder"]
    table = open_plan_table(path, [*headings_of(aliases), *(f"chargers_{at}" for at in types)])
    by_type = _type_columns(table, "chargers|by_type", types)
    existing = _type_columns(table, "existing", types)
    columns = table.columns(aliases, ())
    if by_type and "chargers" in columns and numbers_the_rows(table, columns["chargers"]):
        del columns["chargers"]
    table.columns(aliases, ["site"] * ("bus" not in columns) + ["chargers"] * (not by_type))
    if "existing" in columns:
        existing.append(("", columns["existing"]))

    # A second column with one of a role's names is read too, since `find` has compared the two.
    read = {*columns.values(), *(column for _, column in (*by_type, *existing))}
    for role, column in columns.items():
        for group in ({*map(plain_name, names)} for names in aliases[role]):
            if table.names[column] in group:
                read.update(k for k, name in enumerate(table.names) if name in group)
    key = columns["site" if "site" in columns else "bus"]
    read.update(
        column
        for column in range(len(table.names))
        if all(table.text(row, column) in ("", table.text(row, key)) for row in table.rows)
        and table.names[column] in map(plain_name, chain(*aliases["site"]))
    )
    names = [site.name for site in sites]
    places = [site.bus for site in sites] * ("site" not in columns)
    refuse_unread_columns(table, read, [*names, *types, *services, *projects, *feeders])
    refuse_skipped_lines(table, [*names, *places, *services, *projects])

    known = {name.casefold() for name in (*names, *places)}
    reader = _RowReader(table, columns, by_type, existing, {*types, *services, *projects, *feeders})
    entries, totals = [], []
    for row in table.rows:
        if row.line < 0 or (
            table.is_total(row, key) and table.text(row, key).casefold() not in known
        ):
            totals.append(reader.entry(row, is_total=True))
        else:
            entries.append(reader.entry(row))
    has_lines = not (table.layer or isinstance(table, JsonTable))

    def taken(role: str) -> tuple[tuple[str, int | None], ...]:
        in_rows = ((reader.name(row, role), row.line if has_lines else None) for row in table.rows)
        return (*in_rows, *((name, None) for name in getattr(table, role, ())))

    return PlanFile(table, tuple(entries), tuple(totals), taken("projects"), taken("replacements"))


def _type_columns(table: Table, stem: str, types: Sequence[str]) -> list[tuple[str, int]]:
    """The type and the column of each heading `stem`_TYPE, whether or not there is such a type."""
    found = []
    for column, heading in enumerate(table.header.cells):
        parts = re.fullmatch(rf"(?:{stem})(?:[_.]|\s*\((?=.*\)$)|[ :-]*)(.+)", heading, re.I | re.S)
        if parts and table.names[column] not in map(plain_name, headings_of(PLAN_COLUMNS)):
            name = parts[1]
            if table.layer and table.layer.has_cut_names and len(heading) == _SHAPEFILE_HEADING:
                whole = [each for each in types if each.casefold().startswith(name.casefold())]
                name = whole[0] if len(whole) == 1 else name
            found.append((name, column))
    return found


def spelt_alike(name: str) -> str:
    """A type or a service without its case, spaces and marks, so that `Level 2` is `level2`."""
    return re.sub(r"(?<!\d)[\s_()-]+|[\s_()-]+(?!\d)", "", name.casefold())


@dataclass(frozen=True)
class _RowReader:
    table: Table
    columns: Mapping[str, int]
    by_type: Sequence[tuple[str, int]]
    existing: Sequence[tuple[str, int]]
    names: set[str]  # the scenario's, which mean themselves even if one is 'none'

    def name(self, row: Row, role: str) -> str:
        text = self.table.text(row, self.columns.get(role))
        return "" if text.casefold() in NO_VALUE and text not in self.names else text

    def entry(self, row: Row, is_total: bool = False) -> PlanRow:
        table, kind, at_total = self.table, self.name(row, "type"), self.columns.get("chargers")
        has_total = not table.is_missing(row, at_total)
        # Only a total can show that a cell such as NA hides no chargers.
        counts = self._counts(row, self.by_type, NO_VALUE if has_total else _BLANK)
        others = [
            name for name in counts if counts[name] and spelt_alike(name) != spelt_alike(kind)
        ]
        if kind and others:
            cause = f"{quoted(kind)} contradicts the count of the type {quoted(others[0])}"
            table.refuse(row, self.columns["type"], cause, "Correct it, or leave it empty.")
        if has_total or not (counts or is_total):
            column = self.by_type[0][1] if at_total is None else at_total
            total = whole_number(table, row, column)
            counts = counts or {kind: total}
            if sum(counts.values()) != total:
                cause = f"the types add up to {sum(counts.values()):,} chargers, not {total:,}"
                table.refuse(row, column, cause, "Correct the total, or the count of a type.")
        entry = PlanRow(
            row=row,
            site=table.text(row, self.columns.get("site")),
            bus=self.name(row, "bus"),
            phases=self.name(row, "phase"),
            service=self.name(row, "service"),
            counts=counts,
            existing=self._counts(row, self.existing, NO_VALUE),
            kw=self._number(row, "kw"),
            type=kind,
            is_flexible=not is_total and self._is_flexible(row),
            cap_kw=self._number(row, "cap_kw"),
            feeder=self.name(row, "feeder"),
            projects=self.name(row, "projects"),
            replacements=self.name(row, "replacements"),
        )
        supply = entry.bus, entry.phases, entry.service
        has_supply = any(text and not re.search("(?i)total|sum", text) for text in supply)
        if is_total and row.line > 0 and has_supply:
            cause = "this row of totals has a bus, a phase or a service, as a station would"
            table.refuse(row, None, cause, "Empty those cells, or write the site's name.")
        return entry

    def _number(self, row: Row, role: str) -> float | None:
        is_missing = self.table.is_missing(row, self.columns.get(role))
        return None if is_missing else self.table.number(row, self.columns[role])

    def _is_flexible(self, row: Row) -> bool:
        text = self.table.text(row, column := self.columns.get("flexible"))
        if text.casefold() not in (*_FLEXIBLE, *_FIRM):
            cause = f"{quoted(text)} does not say whether the station is flexible"
            self.table.refuse(row, column, cause, "Write yes or no.")
        return text.casefold() in _FLEXIBLE

    def _counts(
        self, row: Row, columns: Sequence[tuple[str, int]], blank: Sequence[str]
    ) -> dict[str, int]:
        counts = dict[str, int]()
        for name, column in columns:
            if self.table.text(row, column).casefold() not in blank:
                count = whole_number(self.table, row, column)
                if counts.setdefault(name, count) != count:
                    cause = f"another column gives {counts[name]:,} of this type, not {count:,}"
                    self.table.refuse(row, column, cause, "Remove one of the two.")
        return counts
