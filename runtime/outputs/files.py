"""The files that a run leaves in its folder."""

import contextlib
import json
import uuid
from collections.abc import Iterable
from pathlib import Path

from grideco.compiler.plan.models import InputRecord
from grideco.runtime.outputs.lock import locked
from grideco.runtime.outputs.stations import stations_csv, stations_dss, stations_geojson
from grideco.runtime.report.report import report_page
from grideco.runtime.result.models import Result
from grideco.spec import Fault, InputError
from grideco.spec.files import refuse_to_lose_edits, refuse_to_replace, write_atomically

RESULT_FILE = "result.json"
REPORT_FILE = "report.html"
_PLAN_FILES = {
    "stations.csv": stations_csv,
    "stations.geojson": stations_geojson,
    "stations.dss": stations_dss,
}
OUTPUT_FILES = (RESULT_FILE, *_PLAN_FILES, REPORT_FILE)


def check_folder(folder: Path, inputs: Iterable[InputRecord] = ()) -> None:
    """`check_writable` for a run's files."""
    check_writable(folder, OUTPUT_FILES, (each.path for each in inputs))


def check_writable(folder: Path, names: Iterable[str], inputs: Iterable[Path]) -> None:
    """Raise InputError if these files could not be written, or would replace one of `inputs`."""
    paths = [folder / name for name in names]
    try:
        folder.mkdir(parents=True, exist_ok=True)
        probe = folder / f".{uuid.uuid4().hex}.tmp"
        probe.touch()
        probe.unlink()
    except OSError as error:
        reason = "it is a file" if isinstance(error, FileExistsError) else error.strerror
        remedy = "Give --out a folder that you can write to."
        raise InputError(Fault(f"cannot write to this folder: {reason}", remedy, folder)) from error
    refuse_to_replace(paths, inputs)
    cause, remedy = "a folder has the name of this output", "Move it, or choose another --out."
    if faults := [Fault(cause, remedy, path) for path in paths if path.is_dir()]:
        raise InputError(faults)


def refuse_edited(folder: Path) -> None:
    """Raise InputError if a file of stations holds a user's work.

    A file that is what the result beside it gives holds none, wherever it was copied from.
    """
    with locked(folder):
        earlier = None
        with contextlib.suppress(OSError, ValueError):
            earlier = Result.model_validate_json((folder / RESULT_FILE).read_bytes())
        written = {
            folder / name: writer(earlier) if earlier else None
            for name, writer in _PLAN_FILES.items()
            if (folder / name).is_file()
        }
        refuse_to_lose_edits(written, force=False)


def write_outputs(result: Result, folder: Path) -> list[Path]:
    """Write a run's files in place of all an earlier run's, and return their paths.

    The result goes first and the old files next, so a later fault costs no result and leaves no
    mixture of two runs. A file that cannot be replaced is reported once the others are written.
    """
    check_folder(folder, result.inputs)
    with locked(folder):
        return _replace_outputs(result, folder)


def _replace_outputs(result: Result, folder: Path) -> list[Path]:
    write_atomically(folder / RESULT_FILE, _result_json(result))
    faults: dict[str, Fault] = {}
    for name in OUTPUT_FILES[1:]:
        try:
            (folder / name).unlink(missing_ok=True)
        except OSError as error:
            cause = f"this file is an earlier run's, and cannot be removed: {error.strerror}"
            remedy = "Close any program that has it open, and run again."
            faults[name] = Fault(cause, remedy, folder / name)
    writers = {**(_PLAN_FILES if result.verification.passed else {}), REPORT_FILE: report_page}
    for name, writer in writers.items():
        if name not in faults:
            write_atomically(folder / name, writer(result))
    if faults:
        raise InputError(faults.values())
    return [folder / name for name in (RESULT_FILE, *writers)]


def clear_outputs(folder: Path) -> None:
    """Remove an earlier run's files, so that they do not pass for those of a run that failed."""
    with locked(folder):
        for name in OUTPUT_FILES:
            with contextlib.suppress(OSError):
                (folder / name).unlink()


def _result_json(result: Result) -> str:
    """Indented for people, but with the view's thousands of rows on one last line."""
    rest = json.dumps(result.model_dump(mode="json", exclude={"view"}), indent=2, allow_nan=False)
    view = json.dumps(result.view.model_dump(mode="json"), separators=(",", ":"), allow_nan=False)
    return rest.removesuffix("\n}") + f',\n  "view": {view}\n}}\n'
