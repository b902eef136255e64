"""Coordinates in tables: latitude and longitude, or planar with a stated unit."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from statistics import median_low

from grideco.spec.tables.sheets import Row
from grideco.spec.tables.table import Aliases, Table

METRES = {"m": 1.0, "km": 1000.0, "ft": 0.3048, "mi": 1609.344}
UNIT_REMEDY = "Set candidates.coordinate_unit to m, km, ft, mi or degrees."

_UNIT_WORDS = {unit: unit for unit in METRES} | {"metres": "m", "meters": "m", "feet": "ft"}
_HEMISPHERE = re.compile(r"([NSEW]?)\s*(.*?)\s*[°º]?\s*([NSEW]?)", re.IGNORECASE | re.DOTALL)
_FAR_DEGREES = 5.0  # no feeder is this long

PLACE_COLUMNS: Aliases = {
    "lat": [("lat", "latitude"), ("INTPTLAT", "INTPTLAT20", "INTPTLAT10")],
    "lon": [
        ("lon", "longitude", "long", "lng"),
        ("INTPTLON", "INTPTLON20", "INTPTLON10", "INTPTLONG"),
    ],
    "x": [["x", "easting", *(f"x_{unit}" for unit in _UNIT_WORDS)]],
    "y": [["y", "northing", *(f"y_{unit}" for unit in _UNIT_WORDS)]],
}


@dataclass(frozen=True)
class Place:
    """Degrees of latitude and longitude, or else x and y in metres, or else neither."""

    lat: float | None = None
    lon: float | None = None
    x: float | None = None
    y: float | None = None


def place_at(x: float, y: float, unit: str) -> Place:
    if unit == "degrees":
        return Place(lat=y, lon=x)
    return Place(x=x * METRES[unit], y=y * METRES[unit])


def read_places(
    table: Table, rows: list[Row], columns: Mapping[str, int], unit: str | None
) -> dict[int, Place]:
    """The place of each row that has a good one, by line. `unit` is that of x and y."""
    axes = ("lon", "lat") if columns.keys() & {"lat", "lon"} else ("x", "y")
    absent = [axis for axis in axes if axis not in columns]
    if len(absent) == 1:
        table.refuse(
            table.header, None, f"there is no {absent[0]} column", "Give both coordinates."
        )
    if absent:
        return {}
    across, up = columns[axes[0]], columns[axes[1]]
    rows = [
        row for row in rows if not (table.is_missing(row, across) and table.is_missing(row, up))
    ]
    stated = {_UNIT_WORDS.get(table.names[column][1:], unit) for column in (across, up)}
    unit = "degrees" if axes[0] == "lon" else stated.pop() if len(stated) == 1 else None
    if unit is None:
        if rows:
            table.refuse(table.header, across, "x and y have no one stated unit", UNIT_REMEDY)
        return {}
    read = _degrees if unit == "degrees" else Table.number
    points = []
    for row in rows:
        x, y = read(table, row, across), read(table, row, up)
        if x is not None and y is not None:
            points.append((row, x, y))
    if unit == "degrees":
        points = _on_the_map(table, points)
    return {row.line: place_at(x, y, unit) for row, x, y in points}


def _degrees(table: Table, row: Row, column: int) -> float | None:
    match = _HEMISPHERE.fullmatch(table.text(row, column))
    assert match is not None
    text = None if table.is_missing(row, column) else match[2]
    value = table.number(row, column, lambda degrees: abs(degrees) <= 180, text)
    return -abs(value) if value and (match[1] + match[3]).upper() in ("S", "W") else value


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
    good = []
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
            if is_far:
                table.warnings.append(
                    f"{table.path.name}:{row.line}: this place is hundreds of km from the others"
                )
    return good
