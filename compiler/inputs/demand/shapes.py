"""The blocks' shapes, in degrees of longitude and latitude."""

import json
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import shapely

from grideco.compiler.arrays import Flags
from grideco.spec.diagnostics import Fault, InputError
from grideco.spec.io.gis.gdal import Shapes
from grideco.spec.io.gis.layers import LayerChoice
from grideco.spec.io.gis.shapes import centres
from grideco.spec.io.gis.write import Geometry
from grideco.spec.io.tables.geometry import WKT_HEADINGS, shapes_in_degrees
from grideco.spec.io.tables.places import Place
from grideco.spec.io.tables.read import read_table


def as_geojson(shapes: Shapes) -> list[Geometry | None]:
    """The shapes as GeoJSON, whose outer rings run anticlockwise, unlike a shapefile's."""
    return [
        text and json.loads(text) for text in shapely.to_geojson(shapely.orient_polygons(shapes))
    ]


def as_points(places: Sequence[Place | None]) -> Shapes:
    return np.array([at and shapely.Point(at.lon, at.lat) for at in places], dtype=object)


def inside_area(shapes: Shapes, path: Path, layer: str | None, warnings: list[str]) -> Flags:
    """Which shapes have their centre in, or on the edge of, a polygon of the file `path`."""
    table = read_table(path, WKT_HEADINGS, LayerChoice(layer, "demand.service_area_layer"))
    areas = shapes_in_degrees(table, table.rows)
    if table.faults:
        raise InputError(table.faults)
    if areas is None or not len(areas := areas[shapely.get_dimensions(areas) == 2]):
        raise InputError(Fault("this file holds no polygon", "Draw the area as a polygon.", path))
    warnings += table.warnings
    inside = np.zeros(len(shapes), dtype=bool)
    inside[shapely.STRtree(centres(shapes)).query(areas, predicate="intersects")[1]] = True
    return inside


def holders(shapes: Shapes, points: Sequence[tuple[float, float]]) -> dict[int, int]:
    """For each (lon, lat) point that lies in a shape, the first such shape."""
    if not points:
        return {}
    pairs = shapely.STRtree(shapes).query(shapely.points(points), predicate="intersects")
    return dict(sorted(map(tuple, pairs.T.tolist()), reverse=True))


def lon_lat(shapes: Shapes) -> list[tuple[float, float] | tuple[None, None]]:
    return [(point.x, point.y) if point else (None, None) for point in centres(shapes)]
