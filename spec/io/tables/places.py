"""Places in tables and layers: in degrees, in a coordinate system, or planar with a unit."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from statistics import median_low
from typing import Any

from grideco.spec.diagnostics import naming
from grideco.spec.io.crs import (
    WGS84,
    Point,
    are_unprojected,
    could_be_degrees,
    crs_name,
    metres_per_unit,
    to_degrees,
)
from grideco.spec.io.tables.geometry import Drawing, read_drawing
from grideco.spec.io.tables.sheets import Row
from grideco.spec.io.tables.table import Aliases, Table, plain_name

METRES = {"m": 1.0, "km": 1000.0, "ft": 0.3048, "mi": 1609.344}
UNIT_REMEDY = (
    "Give their coordinate system as feeder.crs, or set candidates.coordinate_unit to m, km, ft, "
    "mi or degrees."
)

_UNIT_WORDS = {unit: unit for unit in METRES} | {"metres": "m", "meters": "m", "feet": "ft"}
_HEMISPHERE = re.compile(r"([NSEW]?)\s*([^a-z].*?)\s*[°º]?\s*([NSEW]?)", re.IGNORECASE)
_FAR_DEGREES = 5.0  # no feeder is this long


def _exported(axis: str) -> list[list[str]]:
    """The headings of ArcGIS and QGIS. A point that is known to be inside its lot comes first."""
    forms = ("POINT_{}", "INSIDE_{}", "CENTROID_{}", "{}_coord", "{}_coordinate", "coord_{}")
    return [[form.format(axis)] for form in forms]


PLACE_COLUMNS: Aliases = {
    "lat": [("lat", "latitude"), ("INTPTLAT", "INTPTLAT20", "INTPTLAT10")],
    "lon": [
        ("lon", "longitude", "long", "lng"),
        ("INTPTLON", "INTPTLON20", "INTPTLON10", "INTPTLONG"),
    ],
    "x": [["x", "easting", *(f"x_{unit}" for unit in _UNIT_WORDS)], *_exported("x")],
    "y": [["y", "northing", *(f"y_{unit}" for unit in _UNIT_WORDS)], *_exported("y")],
}


@dataclass(frozen=True)
class Place:
    """Degrees of WGS 84, or x and y in metres, or both, in which case the degrees count."""

    lat: float | None = None
    lon: float | None = None
    x: float | None = None
    y: float | None = None
    unit: str = field(default="m", compare=False)  # of outputs: m or ft, as layers come in
    outline: Any = field(default=None, compare=False)  # a lot's shape, in the terms that count


def unit_of(crs: str) -> str | None:
    """The name of a system's unit, if it has one. The two kinds of foot are both "ft"."""
    if (metres := metres_per_unit(crs)) is None:
        return "degrees"
    return next((unit for unit in METRES if abs(METRES[unit] / metres - 1) < 1e-5), None)


def places_at(points: Sequence[Point], unit: str, crs: str | None = None) -> list[Place | None]:
    """The place of each point, which is in `unit`. Raises ValueError if they cannot be in `crs`."""
    if unit == "degrees":
        places = [Place(lat=y, lon=x) for x, y in points]
    else:
        shown = "ft" if unit == "ft" else "m"
        places = [Place(x=x * METRES[unit], y=y * METRES[unit], unit=shown) for x, y in points]
    if crs is None or crs == WGS84:
        return [*places]
    return [
        None if math.isnan(lon) else replace(place, lat=lat, lon=lon)
        for place, (lon, lat) in zip(places, to_degrees(crs, points).tolist(), strict=True)
    ]


def read_places(
    table: Table,
    rows: list[Row],
    columns: Mapping[str, int],
    unit: str | None,
    crs: str | None = None,
) -> dict[int, Place]:
    """The place of each row that has a good one, by line: in `columns`, or else its shape.

    `unit` and `crs` are those of x and y, where the file states none.
    """
    has_axes = not columns.keys().isdisjoint(PLACE_COLUMNS)
    drawing = read_drawing(table, rows) if not has_axes else None
    if drawing:
        points = _centres(table, rows, drawing)
        unit, crs = (None, drawing.crs) if drawing.crs else (unit, crs)
    else:
        points, unit, crs = _in_columns(table, rows, columns, unit, crs)
    if not points:
        return {}
    if not (drawing and drawing.crs):
        unit, crs = _likely_system(table, [point[1:] for point in points], unit, crs)
    if not (unit := (unit_of(crs) or "m") if crs else unit):
        cause = "x and y have no one stated unit"
        cause = "this layer states no coordinate system, as a .prj would" if table.layer else cause
        table.refuse(table.header, None if drawing else columns["x"], cause, UNIT_REMEDY)
        return {}
    if (crs or unit == "degrees") and any(math.hypot(x, y) > _FAR_DEGREES for _, x, y in points):
        points = [point for point in points if any(point[1:])]  # a geocoder's word for "not found"
    if unit == "degrees":
        points = _on_the_map(table, points)
    try:
        places = places_at([point[1:] for point in points], unit, crs)
        pairs = zip(points, places, strict=True)
        found = {row.line: place for (row, _, _), place in pairs if place}
        return _with_outlines(found, rows, drawing, unit, crs) if drawing else found
    except ValueError as error:
        remedy = "Correct the layer's coordinate system, or give a table's as candidates.crs."
        table.refuse(table.header, None, f"the coordinates {error}", remedy)
        return {}


def _in_columns(
    table: Table, rows: list[Row], columns: Mapping[str, int], unit: str | None, crs: str | None
) -> tuple[list[tuple[Row, float, float]], str | None, str | None]:
    """The points, and their unit and system once the headings have had their say."""
    axes = ("lon", "lat") if columns.keys() & {"lat", "lon"} else ("x", "y")
    absent = [axis for axis in axes if axis not in columns]
    if len(absent) == 1:
        table.refuse(
            table.header, None, f"there is no {absent[0]} column", "Give both coordinates."
        )
    if absent:
        return [], unit, crs
    across, up = columns[axes[0]], columns[axes[1]]
    headings = (plain_name(table.header.cells[column]) for column in (across, up))
    headed, scale = [_UNIT_WORDS.get(heading[1:]) for heading in headings], 1.0
    if axes[0] == "lon":
        unit, crs = "degrees", None
    elif any(headed):
        stated = {each or unit for each in headed}
        unit = stated.pop() if len(stated) == 1 else None
        metres = crs and metres_per_unit(crs)
        if not (unit in METRES and crs and metres):
            crs = None
        elif unit_of(crs) != unit:
            scale = METRES[unit or ""] / metres
    is_degrees = unit == "degrees" or (crs and unit_of(crs) == "degrees")
    read, points = _degrees if is_degrees else Table.number, []
    for row in rows:
        if (gaps := table.is_missing(row, across) + table.is_missing(row, up)) == 1:
            table.warnings.append(
                f"{table.where(row)}: one coordinate is missing, so no place is read"
            )
        elif not gaps:
            x, y = read(table, row, across), read(table, row, up)
            if x is not None and y is not None:
                points.append((row, x * scale, y * scale))
    return points, unit, crs


def _likely_system(
    table: Table, points: Sequence[Point], unit: str | None, crs: str | None
) -> tuple[str | None, str | None]:
    """The unit and system of a file that states no system. A guess is named in a warning."""
    name = table.path.name
    if unit == "degrees":
        return unit, crs if crs and unit_of(crs) == unit else None
    is_free = unit_of(crs) != "degrees" if crs else unit is None
    is_town = could_be_degrees([point for point in points if any(point)])
    if is_free and (is_town or (crs and are_unprojected(crs, points))):
        instead = f", and not as {crs_name(crs)}" if crs else ""
        table.warnings.append(f"{name}: x and y are read as longitude and latitude{instead}.")
        return "degrees", None
    if table.layer and (taken := crs_name(crs) if crs else unit):
        table.warnings.append(f"{name} states no coordinate system, and is read as {taken}.")
    return unit, crs


def _centres(table: Table, rows: list[Row], drawing: Drawing) -> list[tuple[Row, float, float]]:
    from grideco.spec.io.gis.shapes import centres

    if drawing.malformed:
        where = naming("malformed_geometry", map(table.where, drawing.malformed))
        table.warnings.append("The geometry is malformed, and gives no place, at " + where + ".")
    found = zip(rows, centres(drawing.shapes), strict=True)
    return [(row, round(at.x, 9), round(at.y, 9)) for row, at in found if at is not None]


def _with_outlines(
    places: dict[int, Place], rows: list[Row], drawing: Drawing, unit: str, crs: str | None
) -> dict[int, Place]:
    import shapely

    from grideco.spec.io.gis.shapes import in_degrees

    sizes = shapely.get_num_coordinates(drawing.shapes)
    kept = [k for k, row in enumerate(rows) if row.line in places and sizes[k] > 1]
    shapes = drawing.shapes[kept]
    if crs and crs != WGS84:
        shapes = in_degrees(shapes, crs)
    elif unit != "degrees":
        shapes = shapely.transform(shapes, lambda points: points * METRES[unit])
    for k, shape in zip(kept, shapes, strict=True):
        places[rows[k].line] = replace(places[rows[k].line], outline=shape)
    return places


def _degrees(table: Table, row: Row, column: int) -> float | None:
    match = _HEMISPHERE.fullmatch(text := table.text(row, column))
    before, digits, after = match.groups() if match else ("", text, "")
    value = table.number(row, column, lambda degrees: abs(degrees) <= 180, digits or text)
    return -abs(value) if value and (before + after).upper() in ("S", "W") else value


def _on_the_map(
    table: Table, points: list[tuple[Row, float, float]]
) -> list[tuple[Row, float, float]]:
    """The points that are neither impossible, swapped nor missing a sign."""
    swap = "latitude {:g} and longitude {:g} look swapped"
    # No grid lies south of 60° S, where the eastern Americas land when they are swapped.
    swapped = [point for point in points if abs(point[1]) <= 90 and not -60 <= point[2] <= 90]
    swapped = [point for point in swapped if abs(point[2]) <= 180]
    if len(swapped) == len(points) > 1:
        row, lon, lat = points[0]
        cause = swap.format(lat, lon) + f", as they do in all {len(points)} rows"
        table.refuse(row, None, cause, "Exchange the two columns' headings.")
        return []
    possible = [point for point in points if abs(point[1]) <= 180 and -60 <= point[2] <= 90]
    lons, lats = [point[1] for point in possible], [point[2] for point in possible]
    middle = complex(median_low(lons), median_low(lats)) if possible else 0j
    swapped_lines = {row.line for row, _, _ in swapped}
    good, far = [], []
    for row, lon, lat in points:
        is_far = len(possible) > 2 and abs(complex(lon, lat) - middle) > _FAR_DEGREES
        mirrored = (complex(-lon, lat), complex(lon, -lat))
        is_possible = abs(lon) <= 180 and -60 <= lat <= 90
        if row.line in swapped_lines or (is_far and abs(complex(lat, lon) - middle) < 1):
            table.refuse(row, None, swap.format(lat, lon), "Exchange them.")
        elif not is_possible:
            cause = f"latitude {lat:g} and longitude {lon:g} are not on the map"
            table.refuse(row, None, cause, "Give degrees, or name planar columns x and y.")
        elif is_far and abs(lon) < 179 and min(abs(point - middle) for point in mirrored) < 1:
            cause = f"latitude {lat:g} or longitude {lon:g} has another sign than the other rows'"
            table.refuse(row, None, cause, "South and west are negative.")
        else:
            good.append((row, lon, lat))
            far += [table.where(row)] * is_far
    if far:
        places = naming("far_from_others", far, 5)
        table.warnings.append(places + ": this place is hundreds of km from the others")
    return good
