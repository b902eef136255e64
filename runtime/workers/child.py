"""The process of one job. Its arguments are its folder, its parent's id and its timeout."""

import faulthandler
import json
import os
import pickle
import shutil
import sys
import threading
import time
import traceback
from pathlib import Path

from grideco.runtime.workers.isolation import (
    FAILURE_FILE,
    JOB_FILE,
    POLL_SECONDS,
    Failure,
    JobError,
)
from grideco.runtime.workers.jobs import unseal
from grideco.spec import InputError

_LONGEST_WAIT = 1e6  # seconds; more overflows the timer on some systems


def _solve(folder: Path) -> tuple[Failure, str] | None:
    try:
        sealed, task = pickle.loads((folder / JOB_FILE).read_bytes())
        task(unseal(sealed, folder), folder)
    except InputError as error:
        return "invalid", str(error)
    except JobError as error:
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
