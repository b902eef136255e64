"""The one way to GDAL.

GDAL picks a driver by a file's content, and some drivers follow a file to other files or to the
network. pyogrio cannot limit the drivers. So GDAL is never given a user's path: it gets a screened
copy, alone in a new folder, whose name or first bytes only the intended driver accepts.
"""

import os
import sys
import tempfile
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from grideco.spec.io.crs import crs_text

NO_PANDAS = "GRIDECO_NO_PANDAS"  # which the command and its workers set
Shapes = Any  # an array of shapely geometries, with None for those that are absent


class UnreadableError(Exception):
    """Its arguments are a cause, a remedy and, if there is one, a line."""


@dataclass(frozen=True, eq=False)
class Layer:
    """Features, which are numbered from 1 in messages."""

    columns: Mapping[str, list[object]]
    shapes: Shapes
    crs: str | None  # None if the file states none
    malformed: frozenset[int] = frozenset()  # the features whose geometry could not be read
    has_cut_names: bool = False  # a shapefile keeps ten letters of each column's name
    warnings: list[str] = field(default_factory=list)


@contextmanager
def private_copy(files: Mapping[str, bytes]) -> Iterator[Path]:
    """The path of the first of `files`, which have names of our own."""
    with tempfile.TemporaryDirectory(prefix="grideco-", ignore_cleanup_errors=True) as folder:
        for name, content in files.items():
            Path(folder, name).write_bytes(content)
        yield Path(folder, next(iter(files)))


@contextmanager
def _sparing_pandas() -> Iterator[None]:
    """Keep pyogrio from loading pandas, which is slow, where no user's code can need the two."""
    is_hidden = NO_PANDAS in os.environ and "pandas" not in sys.modules
    if is_hidden:
        sys.modules["pandas"] = None  # type: ignore[assignment]
    try:
        yield
    finally:
        if is_hidden:
            del sys.modules["pandas"]


def read_with_gdal(copy: Path, layer: str | None = None, driver: str = "", **options: str) -> Layer:
    """A layer of a private copy. `driver` is a prefix such as "GeoJSON:"."""
    import numpy as np
    import shapely

    with _sparing_pandas():
        import pyogrio.raw  # slow to import, and seldom needed

    restores = pyogrio.get_gdal_config_option("SHAPE_RESTORE_SHX")
    pyogrio.set_gdal_config_options({"SHAPE_RESTORE_SHX": not copy.with_suffix(".shx").exists()})
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # a geometry that is lost shows as absent
            about, numbers, blobs, values = pyogrio.raw.read(
                f"{driver}{copy}",
                layer=layer,
                force_2d=True,
                return_fids=True,
                datetime_as_string=True,
                **options,
            )
    except Exception as error:  # a damaged file fails in GDAL, or anywhere in pyogrio's decoding
        reason = str(error).replace(str(copy), "the file").partition(";")[0]
        cause = f"this layer is damaged or cut short ({reason.rstrip('.')})"
        raise UnreadableError(cause, "Download or export it again.") from error
    finally:
        pyogrio.set_gdal_config_options({"SHAPE_RESTORE_SHX": restores})
    blobs = np.full(len(numbers), None) if blobs is None else blobs
    with np.errstate(invalid="ignore"):
        shapes = shapely.from_wkb(blobs, on_invalid="ignore")
    points, owners = shapely.get_coordinates(shapes, return_index=True)
    shapes[owners[~np.isfinite(points).all(axis=1)]] = None
    malformed = np.flatnonzero(blobs.astype(bool) & shapely.is_missing(shapes)) + 1
    shapes[shapely.is_empty(shapes)] = None
    columns = {name: _plain(column) for name, column in zip(about["fields"], values, strict=True)}
    try:
        crs = crs_text(about["crs"] or "")
    except ValueError:
        crs = None
    is_undefined = "undefined" in (crs or "")[:40].casefold()  # a GeoPackage's word for none
    return Layer(columns, shapes, None if is_undefined else crs, frozenset(malformed.tolist()))


def _plain(column: Any) -> list[object]:
    if column.dtype == "float32":  # widened directly, 0.1 would gain digits
        column = column.astype(str).astype(float)
    return [None if isinstance(cell, float) and cell != cell else cell for cell in column.tolist()]
