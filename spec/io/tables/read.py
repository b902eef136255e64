"""The one table reader: finds the header, and tells rows of data from titles and notes."""

import re
from collections.abc import Callable, Collection, Iterable
from pathlib import Path

from grideco.spec.diagnostics import Fault, InputError, quoted
from grideco.spec.io.gis.gdal import Layer
from grideco.spec.io.gis.layers import LayerChoice, read_layer
from grideco.spec.io.reading import read_bytes
from grideco.spec.io.tables.sheets import (
    HEADER_DEPTH,
    Row,
    Skipped,
    as_cell,
    check_size,
    read_sheet,
)
from grideco.spec.io.tables.table import WKT, Table, cell_text, plain_name

_OSM_TAG = re.compile(r'"([^"]*)"=>"([^"]*)"')
_ONLY_LAYER = LayerChoice()


def read_table(
    path: Path,
    headings: Iterable[str],
    choice: LayerChoice = _ONLY_LAYER,
    is_key: Callable[[str], object] = WKT.match,
) -> Table:
    """Read CSV, TSV, xlsx, JSON rows or a GIS layer.

    The header is the early row with the most of `headings`. A first cell that stands alone is taken
    for a note, unless it `is_key`.
    """
    wanted = {plain_name(heading) for heading in headings}

    def score(cells: Iterable[str]) -> int:
        return len(wanted.intersection(plain_name(cell[:200]) for cell in cells))

    content = read_bytes(path)
    if layer := read_layer(content, path, choice):
        return _layer_table(path, layer, wanted)
    rows, delimiter, warnings, unread = read_sheet(content, path, score)
    if not rows:
        raise InputError(Fault("this table is empty", "Give it a header and some rows.", path))
    start = max(range(min(len(rows), HEADER_DEPTH)), key=lambda index: score(rows[index].cells))
    names = [cell_text(cell) for cell in rows[start].cells]
    while len(names) > 1 and not names[-1]:
        names.pop()
    table = Table(path, Row(rows[start].line, names), [], delimiter, warnings=warnings)
    table.skipped += [*unread, *(Skipped("title", *row) for row in rows[:start])]
    if score(names):
        table.rows += (row for row in rows[start + 1 :] if _fits(table, row, rows[start], is_key))
    return table


def _layer_table(path: Path, layer: Layer, wanted: Collection[str]) -> Table:
    columns, count = dict(layer.columns), len(layer.shapes)
    # Exports of OpenStreetMap pack most tags, such as a lot's capacity, into one column.
    tags = [dict(_OSM_TAG.findall(str(cell))) for cell in columns.get("other_tags", ())]
    for name in dict.fromkeys(name for each in tags for name in each if name in wanted):
        columns.setdefault(name, [each.get(name) for each in tags])
    check_size(path, dict.fromkeys(range(count), len(columns)))
    rows = [Row(k + 1, [as_cell(cells[k]) for cells in columns.values()]) for k in range(count)]
    return Table(path, Row(0, [*columns]), rows, ",", warnings=[*layer.warnings], layer=layer)


def _fits(table: Table, row: Row, header: Row, is_key: Callable[[str], object]) -> bool:
    """Whether `row` holds data, in which case it is padded to the header's width."""
    cells, width = row.cells, len(table.header.cells)
    if cells == header.cells:
        table.skipped.append(Skipped("repeated header", *row))
        return False
    first = cells[0].strip()
    is_alone = width > 1 and not any(map(str.strip, cells[1:])) and not is_key(first)
    where = f"{table.path.name}:{row.line}"
    if (is_alone and re.search(r" |^\W+$", first)) or (
        first.startswith("#") and (is_alone or len(cells) < width)
    ):
        table.warnings.append(f"{where}: skipped the note {quoted(first)}")
        table.skipped.append(Skipped("note", *row))
        return False
    if re.match(r"#\s*[^\d\s]", first):
        table.warnings.append(f"{where}: this row is read, though it starts with #")
    if any(map(str.strip, cells[width:])):
        remedy = "Put quotes around a cell that holds the delimiter, or name the extra column."
        table.refuse(row, None, f"this row has more cells than the header's {width}", remedy)
        return False
    if table.delimiter and "\n" in "".join(cells):
        swallowed = max(cell.count(table.delimiter) for cell in cells if "\n" in cell)
        if swallowed >= max(width - 1, 2):
            cause = "a quoted cell runs on over the rows below"
            table.refuse(row, None, cause, "Close or remove the quotation mark in this row.")
            return False
    cells += [""] * (width - len(cells))
    return True
