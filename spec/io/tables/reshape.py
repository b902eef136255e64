"""Census tables in other shapes: an id split over columns, or a row for each variable."""

import re
from dataclasses import dataclass, field

from grideco.spec.diagnostics import InputError, listed, quoted
from grideco.spec.io.tables.ids import ID_HEADINGS, clean_id, join_key
from grideco.spec.io.tables.sheets import Row, check_size
from grideco.spec.io.tables.table import Table, plain_name


def _names(part: str, code: str, *others: str) -> list[list[str]]:
    """The codes of TIGER and NHGIS come first, since beside them `state` is the state's name."""
    codes = [[code + year] for year in ("", "20", "10")]
    return [*codes, [*others, f"{part} fips", f"{part} code"], [part]]


# Each part's headings, and the digits of the id before it and with it. A block's number starts
# with that of its block group.
_PARTS = (
    (_names("state", "STATEFP", "STATEA"), 0, 2),
    (_names("county", "COUNTYFP", "COUNTYA"), 2, 5),
    ([*_names("tract", "TRACTCE", "TRACTA"), ["census tract"]], 5, 11),
    (_names("block group", "BLKGRPCE", "BLKGRPA", "BLKGRP"), 11, 12),
    ([*_names("block", "BLOCKCE", "BLOCKA"), ["census block"]], 11, 15),
)
_TRACT_NAME = re.compile(r"(\d{1,4})(?:\.(\d\d?))?")  # 4001.02 is the tract 400102
_VARIABLE = ("variable", "indicator", "measure", "metric")
_VALUE = ("estimate", "value")

PART_HEADINGS = [name for part in _PARTS for group in part[0] for name in group]


def join_id_parts(table: Table) -> int | None:
    """Add a column of whole ids, if the table has them only in parts. Raises InputError."""
    named = (set(map(plain_name, group)).intersection(table.names) for group in ID_HEADINGS)
    if (first := next(filter(None, named), None)) and first.isdisjoint(
        map(plain_name, PART_HEADINGS)
    ):
        return None
    found = [(table.find(*names), start, end) for names, start, end in _PARTS]
    parts = [part for part in found if part[0] is not None and not table.is_empty(part[0])]
    small = [table.header.cells[k] for k, start, _ in parts if k is not None and start >= 5]
    if len(parts) < 2 or not small:
        return None
    tracts = [table.text(row, found[2][0]) for row in table.rows]
    if any(re.fullmatch(r"\d{1,4}\.(?:\d\d|[1-9])", tract) for tract in tracts):
        tracts = [_tract_code(tract) for tract in tracts]
    ids = []
    for row, tract in zip(table.rows, tracts, strict=True):
        whole: str | None = ""
        for column, start, end in parts:
            if not table.is_missing(row, column):
                whole = _extended(
                    whole, tract if end == 11 else table.text(row, column), start, end
                )
        ids.append(whole)
    if not any(whole and len(whole) >= 11 for whole in ids):
        if len(small) == 1:
            return None  # that column may be an id of the user's own
        cause = f"the columns {listed(map(quoted, small))} do not make up a census id"
        remedy = "Add state and county columns of FIPS codes, or write {path: FILE, id: COLUMN}."
        table.refuse(table.header, None, cause, remedy)
        raise InputError(table.faults)
    column = len(table.header.cells)
    for row, whole in zip(table.rows, ids, strict=True):
        written = [table.text(row, part[0]) for part in parts]
        row.cells[column:] = [whole or ""]
        if whole is None and not table.is_total(row, column):
            cause = f"{quoted(', '.join(written))} are not the parts of a census id"
            table.refuse(row, None, cause, "Write each part's code in digits.")
            row.cells[column] = " ".join(written)
    table.header.cells.append("GEOID")
    table.names.append("geoid")
    return column


def _tract_code(name: str) -> str:
    match = _TRACT_NAME.fullmatch(name)
    return match[1] + (match[2] or "").ljust(2, "0") if match else name


def _extended(above: str | None, text: str, start: int, end: int) -> str | None:
    """The id with one more part, which may have lost its zeros or hold the parts above it too."""
    digits = clean_id(text)
    if not digits.isdecimal():
        return None
    if end - 1 <= len(digits) <= end:
        return digits.zfill(end)
    if above and len(above) >= start and len(digits) <= end - start:
        return above[:start] + digits.zfill(end - start)
    return None


@dataclass
class _WideTable(Table):
    lines: dict[tuple[int, int | None], int] = field(default_factory=dict)  # of each value's row

    def refuse(self, row: Row, column: int | None, cause: str, remedy: str) -> None:
        line = self.lines.get((row.line, column), row.line)
        super().refuse(row._replace(line=line), column, cause, remedy)


def widened(table: Table, rows: list[Row], key: int) -> Table | None:
    """A long table with one row for each id, which comes first, and a column for each variable.

    Other columns are kept if they have one value for each id. None if the table is not long.
    """
    variable, value = (table.find(*zip(names)) for names in (_VARIABLE, _VALUE))
    if variable is None or value is None:
        return None
    blocks: dict[str, list[Row]] = {}
    for row in rows:
        blocks.setdefault(join_key(clean_id(table.text(row, key))), []).append(row)
    names = {(name := table.text(row, variable)).casefold(): name for row in rows}
    if len(blocks) == len(rows) and len(names) != 1:
        return None
    kept = [key] + [
        column
        for column in range(len(table.header.cells))
        if column != key
        and all(len({row.cells[column] for row in block}) == 1 for block in blocks.values())
    ]
    columns = {name: column for column, name in enumerate(names, start=len(kept))}
    check_size(table.path, {block[0].line: len(kept) + len(names) for block in blocks.values()})
    header = Row(
        table.header.line, [*(table.header.cells[column] for column in kept), *names.values()]
    )
    wide = _WideTable(table.path, header, [], table.delimiter, table.faults, table.warnings)
    for block in blocks.values():
        first = block[0]
        cells = [first.cells[column] for column in kept] + [""] * len(names)
        for row in block:
            column = columns[(name := table.text(row, variable)).casefold()]
            if (line := wide.lines.setdefault((first.line, column), row.line)) != row.line:
                cause = f"{quoted(name)} is repeated for this block (first in row {line})"
                table.refuse(row, variable, cause, "Keep one row for each block and variable.")
            cells[column] = row.cells[value]
        wide.rows.append(Row(first.line, cells))
    return wide
