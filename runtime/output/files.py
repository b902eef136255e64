"""The files that a run leaves in its folder."""

import contextlib
import json
import uuid
from collections.abc import Callable, Collection, Iterable
from functools import partial
from pathlib import Path

from grideco.compiler.plan.models import InputRecord
from grideco.runtime.output import tables
from grideco.runtime.output.coverage import coverage_csv, coverage_geojson
from grideco.runtime.output.folders import BY_FEEDER, feeder_folders
from grideco.runtime.output.report.report import report_page
from grideco.runtime.output.stations import stations_csv, stations_dss, stations_geojson
from grideco.runtime.result.models import Result
from grideco.spec.diagnostics import Fault, InputError, raise_faults
from grideco.spec.io.files import (
    checksum,
    edits,
    locked,
    refuse_to_lose_edits,
    refuse_to_replace,
    set_aside,
    write_output,
)

RESULT_FILE = "result.json"
REPORT_FILE = "report.html"
_DSS_FILE = "stations.dss"
_COVERAGE_FILES = {"coverage.csv": coverage_csv, "coverage.geojson": coverage_geojson}
_UPGRADES_FILE = "upgrades.geojson"


def _layer(table_of: Callable[[Result], tables.Table]) -> Callable[[Result], str]:
    return lambda result: tables.of_every_feeder(table_of, result).geojson()


_PLAN_FILES = {
    "stations.csv": stations_csv,
    "stations.geojson": stations_geojson,
    _DSS_FILE: stations_dss,
    "feeder.geojson": _layer(partial(tables.branches, are_lines=True)),
    "limits.geojson": _layer(tables.limits),
    _UPGRADES_FILE: _layer(tables.upgrades),
    **_COVERAGE_FILES,
}
OUTPUT_FILES = (RESULT_FILE, *_PLAN_FILES, REPORT_FILE)


def check_folder(folder: Path, inputs: Iterable[InputRecord] = ()) -> None:
    """`check_writable` for a run's files."""
    check_writable(folder, OUTPUT_FILES, (each.path for each in inputs))


def check_writable(folder: Path, names: Iterable[str], inputs: Iterable[Path]) -> None:
    """Check that these files can be written, and replace none of `inputs`. Raises InputError."""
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
    raise_faults(Fault(cause, remedy, path) for path in paths if path.is_dir())


def refuse_edited(folder: Path, force: bool = False) -> set[str]:
    """Protect a file of stations that holds a user's work: unless forced, raise InputError.

    Returns the checksums of what the run may replace, so that a later edit is told apart.
    """
    with locked(folder):
        spare = _spare(folder, force)
        names = [*_PLAN_FILES, *_feeders_files(folder, [_DSS_FILE])]
        refuse_to_lose_edits((folder / name for name in names), spare)
        return spare


def _spare(folder: Path, force: bool = False) -> set[str]:
    """With no manifest, a file of stations is untouched if the result beside it gives the same."""
    found = edits(folder / name for name in (*OUTPUT_FILES, *_feeders_files(folder)))
    spare = {digest for path, digest in found.items() if force or path.name not in _PLAN_FILES}
    with contextlib.suppress(OSError, ValueError, LookupError):
        if len(spare) < len(found):
            earlier = Result.model_validate_json((folder / RESULT_FILE).read_bytes())
            writers = (
                at for at in _PLAN_FILES.values() if at != stations_dss or not earlier.feeders
            )
            spare.update(checksum(writer(earlier)) for writer in writers)
            spare.update(checksum(stations_dss(part)) for part in earlier.parts.values())
    return spare


def write_outputs(result: Result, folder: Path, spare: Collection[str] = ()) -> list[Path]:
    """Write a run's files in place of all an earlier run's, and return their paths.

    The result goes first and the old files next, so a later fault costs no result and leaves no
    mixture of two runs. A file that cannot be replaced is reported once the others are written.
    An edit is kept under another name, unless `refuse_edited` listed it as `spare`.
    """
    check_folder(folder, result.inputs)
    writers = {**(_PLAN_FILES if result.verification.passed else {}), REPORT_FILE: report_page}
    if not (result.projects or result.replacements or any(at.service for at in result.stations)):
        writers.pop(_UPGRADES_FILE, None)
    if not result.coverage:
        writers = {name: writers[name] for name in writers if name not in _COVERAGE_FILES}
    if result.feeders:  # each has its own
        writers.pop(_DSS_FILE, None)
    with locked(folder):
        write_output(folder / RESULT_FILE, _result_json(result), spare)
        faults = _remove(folder, [*OUTPUT_FILES[1:], *_feeders_files(folder)], spare)
        for name, writer in writers.items():
            if name not in faults:
                write_output(folder / name, writer(result))
        places = feeder_folders(each.name for each in result.feeders)
        for name, part in result.parts.items():
            own = {_DSS_FILE: stations_dss(part), REPORT_FILE: report_page(part, result)}
            for file, content in own.items():
                if (places[name] / file).as_posix() not in faults:
                    write_output(folder / places[name] / file, content)
    raise_faults(faults.values())
    return [folder / name for name in (RESULT_FILE, *writers, *[BY_FEEDER] * bool(result.parts))]


def _feeders_files(folder: Path, names: Collection[str] = (_DSS_FILE, REPORT_FILE)) -> list[str]:
    """Those that a territory's run has left, by their paths from `folder`."""
    found = (at for at in folder.glob(f"{BY_FEEDER}/*/*") if at.name in names)
    return sorted(at.relative_to(folder).as_posix() for at in found)


def clear_outputs(folder: Path, spare: Collection[str] | None = None) -> None:
    """Remove an earlier run's files, so that they do not pass for those of a run that failed."""
    if any((folder / name).exists() for name in OUTPUT_FILES):
        with locked(folder):
            names = [*OUTPUT_FILES, *_feeders_files(folder)]
            _remove(folder, names, _spare(folder) if spare is None else spare)


def _remove(folder: Path, names: Iterable[str], spare: Collection[str]) -> dict[str, Fault]:
    faults = {}
    for name in names:
        try:
            set_aside(folder / name, spare)
            (folder / name).unlink(missing_ok=True)
        except OSError as error:
            cause = f"this file is an earlier run's, and cannot be removed: {error.strerror}"
            remedy = "Close any program that has it open, and run again."
            faults[name] = Fault(cause, remedy, folder / name)
    return faults


def _result_json(result: Result) -> str:
    """Indented for people, but with one last line for each part that has thousands of rows."""
    data = result.model_dump(mode="json")
    compact = partial(json.dumps, separators=(",", ":"), allow_nan=False)
    last = "".join(
        f',\n  "{key}": {compact(data.pop(key))}' for key in ("details", "view", "feeders")
    )
    return json.dumps(data, indent=2, allow_nan=False).removesuffix("\n}") + last + "\n}\n"
