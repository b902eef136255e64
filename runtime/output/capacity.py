"""The files of `grideco capacity`."""

import contextlib
import json
from collections.abc import Callable, Iterable
from pathlib import Path

from grideco.runtime.hosting_capacity.models import BusCapacity, CapacityMap
from grideco.runtime.output.files import check_writable
from grideco.runtime.output.folders import BY_FEEDER, feeder_folders
from grideco.runtime.output.report.capacity import COLUMNS, capacity_page, columns_of
from grideco.runtime.output.report.layout import spanning_tree
from grideco.runtime.output.tables import FeederShapes, Table, by_feeder
from grideco.spec.io.files import (
    checksum,
    edits,
    locked,
    read_manifest,
    refuse_to_lose_edits,
    set_aside,
    write_output,
)
from grideco.spec.io.gis.write import geojson_text, point
from grideco.spec.io.tables.write import csv_text


def capacity_csv(found: CapacityMap) -> str:
    """A row for each bus. Only non-ASCII text gets a byte-order mark, which trips scripts."""
    table = csv_text(*capacity_table(found)[:2])
    return table if table.isascii() else "\ufeff" + table


def capacity_geojson(found: CapacityMap) -> str:
    return geojson_text((point(row.lon, row.lat), _cells(found, row)) for row in found.buses)


def capacity_table(found: CapacityMap) -> Table:
    rows = [_cells(found, row) for row in found.buses]
    return Table([*rows[0]], [[*row.values()] for row in rows])


def capacity_branches(found: CapacityMap, *, are_lines: bool) -> Table:
    """With the capacity of the bus that each feeds, if that was mapped and reaches a limit."""
    if found.feeders:
        own = found.feeders.items()
        return by_feeder({name: capacity_branches(at, are_lines=are_lines) for name, at in own})
    diagram, shapes = found.wiring, FeederShapes(found.wiring)
    by_row = {diagram.row_of[at.bus.casefold()]: at for at in reversed(found.buses)}
    _, parent = spanning_tree(len(diagram.places), diagram.links, diagram.sources)
    ends = shapes.branches(are_lines=are_lines)
    fed = [by_row.get(at.start if parent[at.start] == at.end else at.end) for at in ends]
    table = shapes.table(are_lines=are_lines)
    for name, key in (("capacity_kw", "found_kw"), ("limited_by",) * 2, ("element",) * 2):
        table = table.with_column(name, [at and getattr(at, key) for at in fed])
    return table


def _cells(found: CapacityMap, row: BusCapacity) -> dict[str, object]:
    """Only a flexible connection has a column for the firm capacity."""
    absent = {*COLUMNS} - {*columns_of(found)} | ({"firm_kw"} if row.firm_kw is None else set())
    cells = {key: value for key, value in vars(row).items() if key not in {*absent, "feeder"}}
    return {"feeder": row.feeder} | cells if found.feeders else cells


_PAGE = "capacity.html"
_WRITERS: dict[str, Callable[[CapacityMap], str]] = {
    "capacity.csv": capacity_csv,
    "capacity.geojson": capacity_geojson,
    "capacity_lines.geojson": lambda found: capacity_branches(found, are_lines=True).geojson(),
    _PAGE: capacity_page,
}


def check_capacity_folder(folder: Path, inputs: Iterable[Path], force: bool) -> list[str]:
    """Check that the map can be written without replacing a user's work. Raises InputError.

    Returns the checksums of the edited files that `force` gives up.
    """
    check_writable(folder, _WRITERS, inputs)
    if not force and ("capacity.csv" in read_manifest(folder) or not _is_consistent(folder)):
        refuse_to_lose_edits(folder / name for name in _WRITERS)
    return [*edits(folder / name for name in _WRITERS).values()] if force else []


def _is_consistent(folder: Path) -> bool:
    """Whether a map with no manifest looks untouched: its table and its layer hold the same."""
    with contextlib.suppress(OSError, ValueError, LookupError, TypeError, AttributeError):
        features = json.loads((folder / "capacity.geojson").read_bytes())["features"]
        rows = [each["properties"] for each in features]
        table = csv_text([*rows[0]], ([*row.values()] for row in rows))
        return checksum(table) == checksum((folder / "capacity.csv").read_bytes())
    return False


def write_capacity(found: CapacityMap, folder: Path, spare: list[str]) -> list[Path]:
    """Write the map. An edited file is kept under another name, unless its checksum is `spare`."""
    contents = {folder / name: writer(found) for name, writer in _WRITERS.items()}
    check_writable(folder, _WRITERS, found.files)
    with locked(folder):
        for path, content in contents.items():
            write_output(path, content, spare)
        for path in folder.glob(f"{BY_FEEDER}/*/{_PAGE}"):  # an earlier map's
            with contextlib.suppress(OSError):
                set_aside(path, spare)
                path.unlink(missing_ok=True)
        for name, place in feeder_folders(each.name for each in found.scenario.feeders).items():
            if name in found.feeders:
                write_output(folder / place / _PAGE, capacity_page(found.feeders[name]), spare)
    return [*contents, *[folder / BY_FEEDER] * bool(found.feeders)]
