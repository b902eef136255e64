"""Shapes of features. Importing this loads shapely."""

import json
import re
from collections.abc import Sequence

import numpy as np
import shapely

from grideco.spec.io.crs import to_degrees
from grideco.spec.io.gis.gdal import Shapes
from grideco.spec.io.gis.write import Geometry


def from_wkt(texts: Sequence[str]) -> Shapes:
    """The shape of each well-known text, or None where it is empty or malformed."""
    bare = np.array([re.sub(r"(?i)^SRID=\d+;", "", text) or None for text in texts], dtype=object)
    try:
        with np.errstate(invalid="ignore"):
            shapes = shapely.force_2d(shapely.from_wkt(bare, on_invalid="ignore"))
    except NotImplementedError:  # a curve
        return np.concatenate([from_wkt([at]) for at in texts]) if texts[1:] else np.array([None])
    shapes[~np.isfinite(shapely.bounds(shapes)).all(axis=1)] = None
    return shapes


def centres(shapes: Shapes) -> Shapes:
    """Each shape's centroid, or a point inside it where the centroid falls outside."""
    shapes = shapes.copy()
    tangled = ~shapely.is_valid(shapes)
    shapes[tangled] = shapely.make_valid(shapes[tangled])
    points = shapely.centroid(shapes)
    outside = ~shapely.intersects(shapes, points)
    points[outside] = shapely.point_on_surface(shapes[outside])
    points[shapely.is_empty(points)] = None
    return points


def as_geojson(shapes: Shapes) -> list[Geometry | None]:
    """GeoJSON's outer rings run anticlockwise, unlike a shapefile's."""
    texts = shapely.to_geojson(shapely.orient_polygons(shapes))
    return [text and json.loads(text) for text in texts]


def in_degrees(shapes: Shapes, crs: str) -> Shapes:
    """The shapes in WGS 84. Raises ValueError if they cannot be in `crs`."""
    moved = shapely.transform(shapes, lambda points: to_degrees(crs, points))
    points, owners = shapely.get_coordinates(moved, return_index=True)
    moved[owners[np.isnan(points).any(axis=1)]] = None
    return moved
