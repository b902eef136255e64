"""The files of `grideco capacity`."""

import json
from collections.abc import Iterable
from dataclasses import fields
from pathlib import Path

from grideco.runtime.capacity.models import BusCapacity, CapacityMap
from grideco.runtime.outputs.files import check_writable
from grideco.runtime.outputs.lock import locked
from grideco.runtime.report.capacity import capacity_page
from grideco.spec.files import refuse_to_lose_edits, write_atomically
from grideco.spec.tables.write import csv_text


def capacity_csv(found: CapacityMap) -> str:
    """A byte-order mark only where Excel needs one, since it trips a plain reader of `bus`."""
    header = [field.name for field in fields(BusCapacity)]
    table = csv_text(header, ([*vars(row).values()] for row in found.buses))
    return table if table.isascii() else "\ufeff" + table


def capacity_geojson(found: CapacityMap) -> str:
    """A point for each bus, one to a line. With no longitude and latitude its geometry is null."""
    features = (
        {
            "type": "Feature",
            "geometry": None
            if row.lon is None
            else {"type": "Point", "coordinates": [row.lon, row.lat]},
            "properties": vars(row),
        }
        for row in found.buses
    )
    lines = ",\n".join(map(json.dumps, features))
    return f'{{"type": "FeatureCollection", "features": [\n{lines}\n]}}\n'


_WRITERS = {
    "capacity.csv": capacity_csv,
    "capacity.geojson": capacity_geojson,
    "capacity.html": capacity_page,
}


def check_capacity_folder(folder: Path, inputs: Iterable[Path], force: bool) -> None:
    """Raise InputError if the files could not be written, or would replace a user's work."""
    check_writable(folder, _WRITERS, inputs)
    refuse_to_lose_edits({folder / name: None for name in _WRITERS}, force)


def write_capacity(found: CapacityMap, folder: Path, force: bool) -> list[Path]:
    """All are made before any is written. Raises InputError."""
    contents = {folder / name: writer(found) for name, writer in _WRITERS.items()}
    with locked(folder):
        check_capacity_folder(folder, found.files, force)
        for path, content in contents.items():
            write_atomically(path, content)
    return list(contents)
