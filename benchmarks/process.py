"""The wall time and peak memory of a whole process."""

import contextlib
import os
import subprocess
import sys
import threading
import time
from dataclasses import dataclass
from pathlib import Path

import psutil

GRIDECO = str(Path(sys.executable).with_name("grideco"))
SECONDS_BETWEEN_SAMPLES = 0.5


@dataclass(frozen=True)
class Usage:
    seconds: float
    megabytes: float
    exit_code: int  # negative where a signal ended it


def measure(*command: str | Path, kill_after: float = 3600) -> Usage:
    """Run `command` with its output discarded. Linux only, for the unit of `ru_maxrss`."""
    started, together = time.perf_counter(), [0.0]
    process = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    timer = threading.Timer(kill_after, process.kill)
    timer.start()
    ended = threading.Event()
    threading.Thread(target=_watch, args=(process.pid, together, ended), daemon=True).start()
    try:
        _, status, usage = os.wait4(process.pid, 0)
    finally:
        timer.cancel()
        ended.set()
    process.returncode = os.waitstatus_to_exitcode(status)
    megabytes = max(usage.ru_maxrss / 1024, *together)
    return Usage(time.perf_counter() - started, megabytes, process.returncode)


def _watch(pid: int, megabytes: list[float], ended: threading.Event) -> None:
    """Sample the memory of a process that has workers, and of theirs, added up."""
    while not ended.wait(SECONDS_BETWEEN_SAMPLES):
        with contextlib.suppress(psutil.Error):
            family = [psutil.Process(pid), *psutil.Process(pid).children(recursive=True)]
            if any("grideco.runtime.workers.child" in each.cmdline() for each in family):
                megabytes.append(sum(each.memory_info().rss for each in family) / 2**20)
