"""One census file, with its rows keyed by block id."""

import math
import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np

from grideco.compiler.arrays import Floats
from grideco.spec.diagnostics import InputError
from grideco.spec.scenario.demand import KeyedFile
from grideco.spec.spelling import listed, quoted, suggestion
from grideco.spec.tables.features import GEOJSON_SUFFIXES, Feature, feature_table, read_features
from grideco.spec.tables.ids import ID_HEADINGS, clean_id, join_key, mangled
from grideco.spec.tables.sheets import Row
from grideco.spec.tables.table import MISSING, Table, cell_text, read_table

_LEVELS = {5: "counties", 11: "tracts", 12: "block groups", 15: "blocks"}
# The Census Bureau writes -666666666 and the like for an estimate that it does not have.
_SENTINEL = re.compile(r"-(?:([2-9])\1{8}|9{3,})")


@dataclass(frozen=True)
class KeyedTable:
    table: Table
    ids: list[str]
    rows: list[Row]  # one for each id
    features: list[Feature]  # of a GeoJSON file, where row n is feature n - 1

    def numbers(self, column: int, *, signed: bool) -> Floats:
        """A column, with NaN where there is no value. Bad cells go to the table's faults."""
        known: dict[str, float] = {}
        values = []
        for row in self.rows:
            cell = row.cells[column]
            if cell not in known:
                known[cell] = self._number(row, column, signed)
            values.append(known[cell])
        return np.array(values)

    def _number(self, row: Row, column: int, signed: bool) -> float:
        text = cell_text(row.cells[column])
        if text.casefold() in MISSING:
            return math.nan
        # "250,000+" and "2,500-" are medians in the top and the bottom bracket.
        value = self.table.number(row, column, text=text if signed else text.rstrip("+-") or text)
        if value is None or (value < 0 and _SENTINEL.fullmatch(f"{value:.12g}")):
            return math.nan
        if value < 0 and not signed:
            remedy = "If it stands for no value, leave the cell empty or write NA."
            self.table.refuse(row, column, f"{value:g} is negative", remedy)
        return value


def read_keyed(source: KeyedFile, wanted: Sequence[str], *, as_geojson: bool = False) -> KeyedTable:
    """Read a table or a GeoJSON file. The `wanted` columns help to find a table's header."""
    groups = [(source.id,)] if source.id else ID_HEADINGS
    features = []
    if as_geojson or source.path.suffix.lower() in GEOJSON_SUFFIXES:
        features = read_features(source.path)
        table = feature_table(source.path, features)
    else:
        table = read_table(source.path, [*wanted, *(name for group in groups for name in group)])
    column = table.find(*groups)
    if column is None:
        names = table.header.cells
        cause = (
            f"there is no {quoted(source.id) if source.id else 'id'} column among {listed(names)}"
        )
        remedy = "Name the column of block ids in the scenario: {path: FILE, id: COLUMN}."
        table.refuse(table.header, None, cause, suggestion(source.id or "GEOID", names) + remedy)
        raise InputError(table.faults)
    rows = table.records(column)
    if rows and table.text(rows[0], column).casefold() in ("geography", "id"):
        del rows[0]  # data.census.gov's second header row
    ids = [clean_id(table.text(row, column)) for row in rows]
    _refuse_bad_ids(table, column, ids, rows)
    return KeyedTable(table, ids, rows, features)


def _refuse_bad_ids(table: Table, column: int, ids: list[str], rows: list[Row]) -> None:
    if not rows:
        table.refuse(table.header, None, "this table has no blocks", "Add a row for each block.")
    elif rounded := mangled(ids):
        first = next(index for index, block in enumerate(ids) if block in rounded)
        cause = f"a spreadsheet has rounded the ids to numbers like {ids[first]}"
        remedy = "Their digits are lost. Use the file as downloaded, or import its ids as text."
        table.refuse(rows[first], column, cause, remedy)
    else:
        seen: dict[str, int] = {}
        for block, row in zip(ids, rows, strict=True):
            if block.casefold() in MISSING:
                table.refuse(row, column, "this block has no id", "Fill it in, or remove the row.")
            elif (line := seen.setdefault(join_key(block), row.line)) != row.line:
                cause = f"the id {quoted(block)} is repeated (first in row {line})"
                table.refuse(row, column, cause, "Keep one row for each block.")


def why_unjoined(unmatched: Collection[str], others: Collection[str]) -> str:
    """A sentence on why the ids `unmatched` are not among `others`."""
    levels = [_level(ids) for ids in (unmatched, others)]
    if not all(levels):
        return f"Check that both use the same kind of id; the others are like {next(iter(others))}."
    if levels[0] != levels[1]:
        return f"They are ids of {levels[0]} and the others of {levels[1]}; use one level."
    return (
        f"Both are {levels[0]}, so they cover different areas or come from different census "
        "years: the 2020 census renumbered many of 2010's."
    )


def _level(ids: Collection[str]) -> str | None:
    first = next(iter(ids))
    return _LEVELS.get(len(first), _LEVELS.get(len(first) + 1)) if first.isdecimal() else None
