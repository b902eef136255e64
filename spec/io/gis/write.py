"""Writing GeoJSON."""

import json
from collections.abc import Iterable, Mapping
from typing import Any

Geometry = Mapping[str, Any]  # as GeoJSON has it


def point(lon: float | None, lat: float | None) -> Geometry | None:
    """A point, or a null geometry where there are no degrees: GeoJSON takes no other system."""
    return None if lon is None else {"type": "Point", "coordinates": [lon, lat]}


def geojson_text(
    rows: Iterable[tuple[Geometry | None, Mapping[str, object]]], indent: int | None = None
) -> str:
    """A layer with each row's geometry and properties: one feature to a line, unless indented."""
    features = [{"type": "Feature", "geometry": shape, "properties": own} for shape, own in rows]
    if indent:
        return json.dumps({"type": "FeatureCollection", "features": features}, indent=indent) + "\n"
    lines = ",\n".join(map(json.dumps, features))
    return f'{{"type": "FeatureCollection", "features": [\n{lines}\n]}}\n'
