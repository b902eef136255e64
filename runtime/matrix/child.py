"""The process of one run. Its arguments are its folder, its parent's id and its timeout."""

import faulthandler
import json
import os
import shutil
import sys
import threading
import time
import traceback
from pathlib import Path

from grideco.runtime.execution.conclude import VerificationError
from grideco.runtime.execution.execute import execute
from grideco.runtime.matrix.isolation import (
    FAILURE_FILE,
    JOB_FILE,
    OUTPUT_FOLDER,
    POLL_SECONDS,
    PROGRESS_FILE,
    Failure,
)
from grideco.runtime.matrix.jobs import open_parcel
from grideco.runtime.output.files import write_outputs
from grideco.runtime.search.state import Progress
from grideco.spec import InputError

_SECONDS_BETWEEN_NOTES = 1.0
_LONGEST_WAIT = 1e6  # seconds; more overflows the timer on some systems


class _Notes:
    """Leaves the search's progress where the parent looks for it."""

    def __init__(self, path: Path) -> None:
        self._path, self._due = path, 0.0

    def __call__(self, now: Progress) -> None:
        if now.seconds >= self._due:
            self._due = now.seconds + _SECONDS_BETWEEN_NOTES
            text = now.stage if now.gap is None else f"{now.stage}, gap {now.gap:.2%}"
            self._path.write_text(text, encoding="utf-8")


def _solve(folder: Path) -> tuple[Failure, str] | None:
    try:
        plan = open_parcel((folder / JOB_FILE).read_bytes(), folder)
        result = execute(plan, listener=_Notes(folder / PROGRESS_FILE))
        write_outputs(result, folder / OUTPUT_FOLDER)
    except InputError as error:
        return "invalid", str(error)
    except VerificationError as error:
        return "error", str(error)
    except Exception as error:
        traceback.print_exc()
        return "error", f"internal fault: {type(error).__name__}: {error}"
    return None


def _follow(parent: int, folder: Path) -> None:
    """End with the parent. On Windows, which hides a parent's death, the timeout does it."""
    while os.name == "nt" or os.getppid() == parent:
        time.sleep(POLL_SECONDS)
    shutil.rmtree(folder, ignore_errors=True)
    os._exit(1)


def _main(folder: Path, parent: int, timeout_s: float) -> None:
    faulthandler.enable()
    if timeout_s < _LONGEST_WAIT:
        # This timer works even if the parent is dead and a solver holds the interpreter's lock.
        faulthandler.dump_traceback_later(timeout_s + 10, exit=True)
    threading.Thread(target=_follow, args=(parent, folder), daemon=True).start()
    if failure := _solve(folder):
        (folder / FAILURE_FILE).write_text(json.dumps(failure), encoding="utf-8")


if __name__ == "__main__":
    _main(Path(sys.argv[1]), int(sys.argv[2]), float(sys.argv[3]))
