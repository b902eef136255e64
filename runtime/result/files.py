"""The files that a run leaves in its folder."""

import contextlib
import uuid
from pathlib import Path

from grideco.compiler.plan.files import write_record
from grideco.runtime.result.models import Result
from grideco.spec import Fault, InputError

RESULT_FILE = "result.json"
OUTPUT_FILES = (RESULT_FILE,)


def check_folder(folder: Path) -> None:
    """Raise InputError now if the outputs could not be written, rather than after the search."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        probe = folder / f".{uuid.uuid4().hex}.tmp"
        probe.touch()
        probe.unlink()
    except OSError as error:
        reason = "it is a file" if isinstance(error, FileExistsError) else error.strerror
        remedy = "Give --out a folder that you can write to."
        raise InputError(Fault(f"cannot write to this folder: {reason}", remedy, folder)) from error


def write_outputs(result: Result, folder: Path) -> list[Path]:
    """Write a run's files, and return their paths."""
    write_record(result, folder / RESULT_FILE)
    return [folder / RESULT_FILE]


def clear_outputs(folder: Path) -> None:
    """Remove an earlier run's files, so that they do not pass for those of a run that failed."""
    for name in OUTPUT_FILES:
        with contextlib.suppress(OSError):
            (folder / name).unlink()
