"""GeoJSON files, and their features' properties as a table."""

from pathlib import Path
from typing import Any

from grideco.spec.diagnostics import Fault, InputError
from grideco.spec.tables.sheets import JSON_ROWS, Row, as_cell
from grideco.spec.tables.table import Table
from grideco.spec.text import parse_json, read_text

Feature = dict[str, Any]


class FeatureTable(Table):
    """A table whose rows are features, numbered from 1 in place of lines."""

    def fault(self, row: Row, cause: str, remedy: str) -> Fault:
        return Fault(f"feature {row.line}: {cause}" if row.line else cause, remedy, self.path)


def is_geojson(path: Path) -> bool:
    """Whether the file is named like GeoJSON, and is not a table in JSON."""
    return path.suffix.lower() in (".geojson", ".json") and not JSON_ROWS.match(read_text(path))


def read_features(path: Path) -> list[Feature]:
    """The features of a collection. A lone feature or geometry counts as one."""
    remedy = "Export it again as GeoJSON."
    document = parse_json(read_text(path), path, remedy)
    kind = document.get("type") if isinstance(document, dict) else None
    if kind == "FeatureCollection":
        features = document.get("features")
    else:
        features = kind and [document if kind == "Feature" else {"geometry": document}]
    if not features or not isinstance(features, list) or not all(map(_is_feature, features)):
        raise InputError(Fault("this file holds no GeoJSON features", remedy, path))
    return features


def _is_feature(feature: object) -> bool:
    return isinstance(feature, dict) and all(
        isinstance(feature.get(part), dict | None) for part in ("properties", "geometry")
    )


def feature_table(path: Path, features: list[Feature]) -> Table:
    records = [feature.get("properties") or {} for feature in features]
    if "id" in features[0]:
        pairs = zip(features, records, strict=True)
        records = [{"id": feature.get("id")} | record for feature, record in pairs]
    names = list(dict.fromkeys(name for record in records for name in record))
    rows = [
        Row(number, [as_cell(record.get(name)) for name in names])
        for number, record in enumerate(records, start=1)
    ]
    return FeatureTable(path, Row(0, names), rows, ",")
