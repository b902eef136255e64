"""The bytes of users' files: from the disk, or from the copies that a cluster's worker is sent."""

import io
import os
from collections.abc import Mapping
from contextvars import ContextVar
from pathlib import Path

from grideco.spec.diagnostics import Fault, InputError

MEGABYTE = 1_000_000
FILE_LIMIT = 250 * MEGABYTE
SHAPEFILE_PARTS = (".shp", ".shx", ".dbf", ".prj", ".cpg")

# A run that was sent its inputs reads these, by the sender's paths, and never the disk.
SHIPPED_FILES: ContextVar[Mapping[Path, bytes] | None] = ContextVar("shipped_files", default=None)


def read_bytes(path: Path, limit: int = FILE_LIMIT) -> bytes:
    """The file's content. Raises InputError if it cannot be read or passes `limit` bytes."""
    shipped = SHIPPED_FILES.get()
    try:
        with path.open("rb") if shipped is None else io.BytesIO(shipped[path]) as file:
            content = file.read(limit + 1)
    except (OSError, ValueError) as error:
        cause = f"cannot read this file: {getattr(error, 'strerror', None) or error}"
        remedy = "Check the path, and that it names a file that you may read."
        raise InputError(Fault(cause, remedy, path)) from error
    if len(content) > limit:
        cause = f"this file is larger than the limit of {limit / MEGABYTE:g} MB"
        raise InputError(Fault(cause, "Check that it is the file that you meant.", path))
    return content


def with_sidecars(path: Path) -> tuple[Path, ...]:
    """`path`, and the other files that are there of the shapefile that it is a part of."""
    if path.suffix.lower() not in SHAPEFILE_PARTS:
        return (path,)
    shipped = SHIPPED_FILES.get()
    exists = os.path.isfile if shipped is None else shipped.__contains__
    others = (part for part in SHAPEFILE_PARTS if part != path.suffix.lower())
    spellings = (map(path.with_suffix, (part, part.upper())) for part in others)
    return (path, *filter(None, (next(filter(exists, each), None) for each in spellings)))
