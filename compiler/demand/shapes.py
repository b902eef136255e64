"""The blocks' shapes, in degrees of longitude and latitude."""

import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from grideco.compiler.arrays import Flags
from grideco.spec.diagnostics import Fault, InputError
from grideco.spec.spelling import listed
from grideco.spec.tables.features import read_features

Geometry = Mapping[str, Any]  # GeoJSON
Shapes = Any  # an array of shapely geometries, with None for those that are absent


def parse_shapes(geometries: Sequence[Geometry | None], path: Path) -> Shapes:
    """Raises InputError for shapes that are malformed, or that are not in degrees."""
    texts = np.array([json.dumps(shape) if shape else None for shape in geometries], dtype=object)
    shapes = shapely.from_geojson(texts, on_invalid="ignore")
    if len(broken := np.flatnonzero(texts.astype(bool) & shapely.is_missing(shapes))):
        cause = f"the geometry of these features is malformed: {listed(broken + 1)}"
        raise InputError(Fault(cause, "Repair it in a GIS; each ring ends where it starts.", path))
    extent = np.nan_to_num(np.abs(shapely.bounds(shapes)))
    if np.any(extent > [180, 90, 180, 90]):
        cause = "these coordinates are not longitude and latitude, in that order"
        raise InputError(Fault(cause, "Export the file in WGS 84 (EPSG:4326).", path))
    return shapes


def centres(shapes: Shapes) -> Shapes:
    """Each shape's centroid, or a point inside it where the centroid falls outside."""
    points = shapely.centroid(shapes)
    outside = ~shapely.intersects(shapes, points)
    points[outside] = shapely.point_on_surface(shapes[outside])
    points[shapely.is_empty(points)] = None
    return points


def inside_area(shapes: Shapes, path: Path) -> Flags:
    """Which shapes have their centre in, or on the edge of, a polygon of the file `path`."""
    areas = parse_shapes([feature.get("geometry") for feature in read_features(path)], path)
    areas = areas[shapely.get_dimensions(areas) == 2]
    if not len(areas):
        raise InputError(Fault("this file holds no polygon", "Draw the area as a polygon.", path))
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
