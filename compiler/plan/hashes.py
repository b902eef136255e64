"""Knowing whether the files behind a plan are still the same."""

import hashlib
from collections.abc import Iterable
from pathlib import Path

from grideco.compiler.plan.models import InputRecord
from grideco.spec.diagnostics import Fault, InputError, raise_faults
from grideco.spec.io.reading import read_bytes, with_sidecars


def record_inputs(files: Iterable[Path]) -> tuple[InputRecord, ...]:
    paths = dict.fromkeys(file.parent.resolve() / file.name for file in files)
    return tuple(InputRecord(path=path, sha256=_digest(path)) for path in paths)


def check_inputs(inputs: Iterable[InputRecord]) -> None:
    """Check that a plan's files are as they were. The InputError names all that are not."""
    records = {record.path: record for record in inputs}
    added = {part: None for path in records for part in with_sidecars(path) if part not in records}
    cause = "this part of a shapefile has appeared since the plan was compiled"
    faults = [Fault(cause, "Compile the scenario again.", part) for part in added]
    for record in records.values():
        try:
            if _digest(record.path) == record.sha256:
                continue
            cause = "this input has changed since the plan was compiled"
        except InputError as error:
            cause = f"this input of the plan is missing or unreadable: {error.faults[0].cause}"
        faults.append(Fault(cause, "Restore it, or compile the scenario again.", record.path))
    raise_faults(faults)


def _digest(path: Path) -> str:
    return hashlib.sha256(read_bytes(path)).hexdigest()
