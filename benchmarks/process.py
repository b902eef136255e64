"""The wall time and peak memory of a whole process."""

import os
import subprocess
import sys
import threading
import time
from dataclasses import dataclass
from pathlib import Path

GRIDECO = str(Path(sys.executable).with_name("grideco"))


@dataclass(frozen=True)
class Usage:
    seconds: float
    megabytes: float
    exit_code: int  # negative where a signal ended it


def measure(*command: str | Path, kill_after: float = 3600) -> Usage:
    """Run `command` with its output discarded. Linux only, for the unit of `ru_maxrss`."""
    started = time.perf_counter()
    process = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    timer = threading.Timer(kill_after, process.kill)
    timer.start()
    try:
        _, status, usage = os.wait4(process.pid, 0)
    finally:
        timer.cancel()
    process.returncode = os.waitstatus_to_exitcode(status)
    return Usage(time.perf_counter() - started, usage.ru_maxrss / 1024, process.returncode)
