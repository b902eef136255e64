"""One census file, with its rows keyed by block id."""

import math
import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from grideco.compiler.arrays import Floats
from grideco.spec.diagnostics import InputError, listed, naming, quoted, suggestion
from grideco.spec.io.gis.layers import LayerChoice
from grideco.spec.io.tables.geometry import WKT_HEADINGS
from grideco.spec.io.tables.ids import ID_HEADINGS, clean_id, enclosing, join_key, mangled
from grideco.spec.io.tables.places import PLACE_COLUMNS
from grideco.spec.io.tables.read import read_table
from grideco.spec.io.tables.reshape import PART_HEADINGS, join_id_parts, widened
from grideco.spec.io.tables.sheets import Row
from grideco.spec.io.tables.table import MISSING, Table, cell_text, headings_of, plain_name
from grideco.spec.scenario.demand import KeyedFile

_LEVELS = {5: "counties", 11: "tracts", 12: "block groups", 15: "blocks"}
_SECOND_HEADERS = ("geography", "id", "gis join match code")  # of data.census.gov and NHGIS
# The Census Bureau writes -666666666 and the like for an estimate that it does not have.
_SENTINEL = re.compile(r"-(?:([2-9])\1{8}|9{3,})")


@dataclass(frozen=True)
class KeyedTable:
    table: Table
    column: int  # of the ids
    ids: list[str]
    rows: list[Row]  # one for each id
    crs: str | None  # of its shapes, if the file states none

    def without_totals(self) -> "KeyedTable":
        """Less the rows of larger areas, which would count their blocks again."""
        texts = [self.table.text(row, self.column) for row in self.rows]
        totals = enclosing(texts)
        kept = [index for index, text in enumerate(texts) if text not in totals]
        ids, name = [self.ids[index] for index in kept], self.table.path.name
        if totals:
            first = next(index for index, text in enumerate(texts) if text in totals)
            self.table.warnings.append(
                f"{self.table.where(self.rows[first])}: skipped the totals of larger areas, "
                "which are not blocks: "
                + naming("area_totals", filter(totals.__contains__, texts), 3)
            )
        levels = sorted(filter(None, {_level([block]) for block in ids}))
        # A block group's id without its leading zero is as long as a tract's.
        if len(levels) > 1 and levels != ["block groups", "tracts"]:
            self.table.warnings.append(f"{name} mixes {' and '.join(levels)}; each is one block.")
        return replace(self, ids=ids, rows=[self.rows[index] for index in kept])

    def numbers(self, column: int, *, signed: bool) -> Floats:
        """A column, with NaN where there is no value. Bad cells go to the table's faults."""
        known: dict[str, float] = {}
        for row in self.rows:
            if row.cells[column] not in known:
                known[row.cells[column]] = self._number(row, column, signed)
        return np.array([known[row.cells[column]] for row in self.rows])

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


def read_keyed(source: KeyedFile, wanted: Sequence[str]) -> KeyedTable:
    """Read a table or a layer. The `wanted` columns help to find a table's header."""
    groups = [(source.id,)] if source.id else ID_HEADINGS
    headings = [*wanted, *PART_HEADINGS, *(name for group in groups for name in group)]
    choice = LayerChoice(source.layer, "the scenario: {path: FILE, layer: NAME}")
    table = read_table(source.path, headings, choice)
    column = None if source.id else join_id_parts(table)
    if column is None:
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
    if rows and table.text(rows[0], column).casefold() in _SECOND_HEADERS:
        del rows[0]
    if not table.layer and (wide := widened(table, rows, column)):
        table, rows, column = wide, wide.rows, 0
    ids = [clean_id(table.text(row, column)) for row in rows]
    _refuse_bad_ids(table, column, ids, rows)
    return KeyedTable(table, column, ids, rows, source.crs)


def read_unkeyed(path: Path, layer: str | None, wanted: Sequence[str]) -> KeyedTable:
    """Read places that join no other file, so that their ids may be absent or repeated."""
    names = [*(name for group in ID_HEADINGS for name in group), "name"]
    headings = [*wanted, *names, *headings_of(PLACE_COLUMNS), *WKT_HEADINGS]
    table = read_table(path, headings, LayerChoice(layer, "coverage.layer"))
    found = (table.names.index(at) for at in map(plain_name, names) if at in table.names)
    column = next(found, None)
    rows = table.rows if table.layer else table.records(column or 0)
    if rows and table.text(rows[0], column).casefold() in _SECOND_HEADERS:
        del rows[0]
    if not rows:
        table.refuse(table.header, None, "this table has no places", "Add a row for each place.")
    ids = [clean_id(table.text(row, column)) or table.where(row) for row in rows]
    return KeyedTable(table, column or 0, ids, rows, None)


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
                remedy = "Keep one row for each block, or head a long table 'variable' and 'value'."
                table.refuse(row, column, cause, remedy)


def why_unjoined(unmatched: Collection[str], others: Collection[str], nested: bool = False) -> str:
    """A sentence on why the ids `unmatched` are not among `others`.

    With `nested`, an id would have joined a tract, block group or block around it or inside it.
    """
    levels = [_level(ids) for ids in (unmatched, others)]
    if not all(levels):
        return f"Check that both use the same kind of id; the others are like {next(iter(others))}."
    if levels[0] != levels[1] and (not nested or "counties" in levels):
        return f"They are ids of {levels[0]} and the others of {levels[1]}; use one level."
    if {"county", "region"} in (
        {one, other} for one in _connecticut(unmatched) for other in _connecticut(others)
    ):
        return (
            "In 2022 Connecticut's county codes (09001 to 09015) gave way to those of planning "
            "regions (09110 to 09190), which changed every id. Take both files from one year."
        )
    subject = f"Both are {levels[0]}, so they" if levels[0] == levels[1] else "The two files"
    return (
        f"{subject} cover different areas or come from different census years: the 2020 census "
        "renumbered many of 2010's."
    )


def _connecticut(ids: Collection[str]) -> set[str]:
    """Which of the state's two kinds of county code the ids have."""
    found = (re.match(r"0?9(?:(0[01]\d)|1[1-9]0)", block) for block in ids)
    return {"county" if match[1] else "region" for match in found if match}


def _level(ids: Collection[str]) -> str | None:
    first = next(iter(ids))
    return _LEVELS.get(len(first), _LEVELS.get(len(first) + 1)) if first.isdecimal() else None
