"""A table's shapes: a layer's own, or those of a column of well-known text."""

from collections.abc import Sequence
from typing import NamedTuple

from grideco.spec.diagnostics import Fault, InputError, listed
from grideco.spec.io.crs import CRS_REMEDY, WGS84, crs_text
from grideco.spec.io.gis.gdal import Shapes
from grideco.spec.io.tables.sheets import Row
from grideco.spec.io.tables.table import WKT, Table

WKT_HEADINGS = ("WKT", "geometry", "geom", "the_geom", "wkt_geom", "shape")


class Drawing(NamedTuple):
    shapes: Shapes  # one for each row
    crs: str | None  # as the file states it
    malformed: list[Row]


def wkt_column(table: Table) -> int | None:
    """The first column that holds well-known text, whatever its heading."""
    for column in range(len(table.names)):
        if any(WKT.match(row.cells[column].strip()) for row in table.rows[:200]):
            return column
    return None


def has_own_shapes(table: Table) -> bool:
    layer = table.layer
    return bool(layer and (layer.malformed or any(shape is not None for shape in layer.shapes)))


def read_drawing(table: Table, rows: Sequence[Row]) -> Drawing | None:
    """The shapes of these rows, or None if the table has none."""
    if (layer := table.layer) and has_own_shapes(table):
        shapes = layer.shapes[[row.line - 1 for row in rows]]
        return Drawing(shapes, layer.crs, [row for row in rows if row.line in layer.malformed])
    if (column := wkt_column(table)) is None:
        return None
    from grideco.spec.io.gis.shapes import from_wkt

    texts = ["" if table.is_missing(row, column) else table.text(row, column) for row in rows]
    shapes, crs = from_wkt(texts), None
    codes = {match[1] for match in map(WKT.match, texts) if match and match[1] not in (None, "0")}
    try:
        crs = crs_text(",".join(codes)) if codes else None
    except ValueError:
        cause = f"SRID {listed(sorted(codes))} is not one known coordinate system"
        table.refuse(table.header, column, cause, CRS_REMEDY)
    lost = (text and "EMPTY" not in text.upper() for text in texts)
    trios = zip(rows, lost, shapes, strict=True)
    return Drawing(shapes, crs, [row for row, given, shape in trios if given and shape is None])


def shapes_in_degrees(table: Table, rows: Sequence[Row], crs: str | None = None) -> Shapes | None:
    """The rows' shapes in WGS 84. `crs` serves where the file states none. Raises InputError."""
    if (drawing := read_drawing(table, rows)) is None:
        return None
    import shapely

    from grideco.spec.io.gis.shapes import in_degrees

    if drawing.malformed:
        numbers = listed(row.line for row in drawing.malformed)
        cause = f"the geometry of these {'features' if table.layer else 'lines'} is malformed"
        remedy = "Repair it in a GIS; each ring ends where it starts."
        raise InputError(Fault(f"{cause}: {numbers}", remedy, table.path))
    shapes, crs = drawing.shapes, drawing.crs or crs
    remedy = "Export the file in WGS 84 (EPSG:4326), or with its coordinate system, as in a .prj."
    try:
        shapes = shapes if crs in (None, WGS84) else in_degrees(shapes, crs or "")
    except ValueError as error:
        raise InputError(Fault(f"these coordinates {error}", remedy, table.path)) from error
    if (abs(shapely.get_coordinates(shapes)) > [180, 90]).any():
        cause = "these coordinates are not longitude and latitude, in that order"
        raise InputError(Fault(cause, remedy, table.path))
    if table.layer and not crs:
        table.warnings.append(f"{table.path.name} states no coordinate system: read as degrees.")
    return shapes
