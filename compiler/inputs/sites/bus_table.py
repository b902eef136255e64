"""A file of bus coordinates: a table, or OpenDSS's BusCoords format, which has no header."""

from pathlib import Path

from grideco.compiler.feeders.opendss.script.coordinates import coordinate_lines
from grideco.spec.diagnostics import InputError
from grideco.spec.io.numbers import readings
from grideco.spec.io.tables.geometry import has_own_shapes, wkt_column
from grideco.spec.io.tables.places import PLACE_COLUMNS, Place, read_places
from grideco.spec.io.tables.read import read_table
from grideco.spec.io.tables.sheets import Row
from grideco.spec.io.tables.table import Table, headings_of
from grideco.spec.io.text import read_text
from grideco.spec.sites.columns import SITE_COLUMNS
from grideco.spec.spelling import quoted

_COLUMNS = {"bus": [*SITE_COLUMNS["bus"], ("name", "id")], **PLACE_COLUMNS}


def read_bus_places(path: Path, unit: str | None, crs: str | None = None) -> dict[str, Place]:
    """Each bus's place, by its case-folded name. `unit` and `crs` are those of x and y.

    Raises InputError.
    """
    table = _without_header(path) or read_table(path, headings_of(_COLUMNS))
    has_degrees = table.find(*PLACE_COLUMNS["lat"]) is not None
    is_drawn = has_own_shapes(table) or wkt_column(table) is not None
    axes = () if is_drawn else ("lat", "lon") if has_degrees else ("x", "y")
    aliases = {"bus": _COLUMNS["bus"]} if has_own_shapes(table) else _COLUMNS
    columns = table.columns(aliases, ("bus", *axes))
    by_line = read_places(table, table.rows, columns, unit, crs)
    places: dict[str, Place] = {}
    for row in table.rows:
        bus, place = table.text(row, columns["bus"]), by_line.get(row.line)
        if place and places.setdefault(bus.casefold(), place) != place:
            table.refuse(row, None, f"the bus {quoted(bus)} has two places", "Keep one row for it.")
    if table.faults:
        raise InputError(table.faults)
    return places


def _without_header(path: Path) -> Table | None:
    try:
        text = read_text(path)
    except InputError:  # a workbook or a layer, or else read_table says what is wrong
        return None
    rows = [Row(line, [*filter(None, cells)]) for line, cells in coordinate_lines(text)]
    if not rows or len(rows[0].cells) != 3 or not all(map(readings, rows[0].cells[1:])):
        return None
    table = Table(path, Row(rows[0].line, ["bus", "x", "y"]), [], ",")
    for row in rows:
        if len(row.cells) == 3:
            table.rows.append(row)
        else:
            table.refuse(row, None, "this line is not a bus, its x and its y", "Give those three.")
    return table
