"""Running one job in a process of its own, so that a crash or a hang ends nothing else.

This runs inside Dask workers too, so it imports no solver.
"""

import json
import os
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from importlib.metadata import version
from pathlib import Path
from typing import Literal

from grideco.runtime.processes import OWN_ENVIRONMENT

Failure = Literal["invalid", "error", "crashed", "timeout", "interrupted"]

# What passes between the two processes, in a temporary folder.
JOB_FILE, PROGRESS_FILE, FAILURE_FILE, OUTPUT_FOLDER = "job", "progress", "failure.json", "out"

POLL_SECONDS = 0.2
_LOG_BYTES = 100_000


class JobError(RuntimeError):
    """A job has failed, and its message says all that there is to say."""


@dataclass(frozen=True)
class Parcel:
    """A packed job."""

    content: bytes = field(repr=False)
    grideco: str  # the version that packed it
    timeout_s: float


@dataclass(frozen=True)
class Outcome:
    """What came of a job: its files by relative path, or else why it failed."""

    files: dict[str, bytes] = field(default_factory=dict, repr=False)
    failure: Failure | None = None
    message: str = ""
    log: str = ""
    seconds: float | None = None


def run_isolated(
    parcel: Parcel, on_progress: Callable[[str], None], must_stop: Callable[[], bool]
) -> Outcome:
    """Run a job to its end, its timeout or `must_stop`, and leave nothing behind."""
    if (here := version("grideco")) != parcel.grideco:
        message = f"the worker has grideco {here}, not {parcel.grideco}. Install the same on all."
        return Outcome(failure="error", message=message)
    started = time.monotonic()
    try:
        with tempfile.TemporaryDirectory(prefix="grideco-", ignore_cleanup_errors=True) as name:
            folder = Path(name)
            (folder / JOB_FILE).write_bytes(parcel.content)
            on_progress("starting")
            with _spawn(folder, parcel.timeout_s) as process:
                try:
                    verdict = _watch(process, folder, parcel.timeout_s, on_progress, must_stop)
                finally:
                    process.kill()
            log = (folder / "log").read_bytes()[-_LOG_BYTES:].decode(errors="replace")
            seconds = time.monotonic() - started
            if verdict := verdict or _failure(folder, process.returncode):
                return Outcome({}, *verdict, log, seconds)
            out = folder / OUTPUT_FOLDER
            paths = (path for path in out.rglob("*") if path.is_file())
            files = {path.relative_to(out).as_posix(): path.read_bytes() for path in paths}
            return Outcome(files, log=log, seconds=seconds)
    except OSError as error:
        return Outcome(failure="error", message=f"the worker cannot run a process: {error}")


def _spawn(folder: Path, timeout_s: float) -> subprocess.Popen[bytes]:
    module = f"{__package__}.child"
    with (folder / "log").open("wb") as log:
        return subprocess.Popen(
            [sys.executable, "-P", "-m", module, str(folder), str(os.getpid()), str(timeout_s)],
            stdin=subprocess.DEVNULL,
            stdout=log,
            stderr=log,
            env=OWN_ENVIRONMENT | dict(os.environ),
            start_new_session=True,  # Ctrl-C is for the parent to handle
        )


def _watch(
    process: subprocess.Popen[bytes],
    folder: Path,
    timeout_s: float,
    on_progress: Callable[[str], None],
    must_stop: Callable[[], bool],
) -> tuple[Failure, str] | None:
    """Wait for the process. Returns why it must be killed, or None once it has ended."""
    deadline, shown = time.monotonic() + timeout_s, ""
    while not must_stop():
        try:
            process.wait(POLL_SECONDS)
            return None
        except subprocess.TimeoutExpired:
            if time.monotonic() > deadline:
                return "timeout", f"it was stopped after {timeout_s:g} s. --timeout allows more."
        progress = folder / PROGRESS_FILE
        if progress.exists() and (now := progress.read_text(encoding="utf-8")) not in ("", shown):
            on_progress(shown := now)
    return "interrupted", "the command was interrupted"


def _failure(folder: Path, code: int) -> tuple[Failure, str] | None:
    if code < 0:
        return "crashed", f"its process ended on signal {-code} ({signal.strsignal(-code)})"
    if code > 0:
        return "crashed", f"its process ended with the code {code}"
    if (folder / FAILURE_FILE).exists():
        failure, message = json.loads((folder / FAILURE_FILE).read_bytes())
        return failure, message
    return None
