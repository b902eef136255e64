"""The process in which OpenDSS first meets a script. It imports little, so as to start quickly."""

import os
import pickle
import signal
import sys
import threading
import time
from queue import SimpleQueue
from typing import IO, Any

from grideco.compiler.feeders.opendss.engine.rehearsal import Rehearsal

MEMORY_LIMIT = 4 * 2**30  # bytes; a count such as npts=2000000000 would take all that there is
STALLED_SECONDS = 60  # for one call, and a tenth of a second more for each command so far


def serve() -> None:
    """Make each call that arrives on standard input, and answer those that ask for it."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the parent to handle
    requests, answers = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    for stream in (0, 1):  # OpenDSS prints
        os.dup2(os.open(os.devnull, os.O_RDWR), stream)
    _limit_resources()
    rehearsal = Rehearsal()
    calls: SimpleQueue[Any] = SimpleQueue()
    threading.Thread(target=_listen, args=(requests, calls), daemon=True).start()
    threading.Thread(target=_watch, args=(rehearsal,), daemon=True).start()
    while True:
        function, arguments, is_awaited = calls.get()
        _end_after(STALLED_SECONDS + rehearsal.count // 10)
        result = function(rehearsal, *arguments)
        _end_after(0)
        if is_awaited:
            pickle.dump(result, answers)
            answers.flush()


def _listen(requests: IO[bytes], calls: SimpleQueue[Any]) -> None:
    """The pipe closes with the parent, which ends this process even while OpenDSS is busy."""
    try:
        while True:
            calls.put(pickle.load(requests))
    finally:
        os._exit(0)


def _watch(rehearsal: Rehearsal) -> None:
    while time.process_time() < rehearsal.deadline:
        time.sleep(0.5)
    os._exit(1)


def _end_after(seconds: int) -> None:
    """By the clock, since a blocked OpenDSS uses no processor time. With 0, never.

    The parent takes that for a crash, and reads the script again in a new child.
    """
    if sys.platform != "win32":
        signal.alarm(seconds)


def _limit_resources() -> None:
    if sys.platform != "win32":
        import resource

        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        soft, hard = resource.getrlimit(resource.RLIMIT_AS)
        if sys.platform == "linux" and not 0 <= soft < MEMORY_LIMIT:
            resource.setrlimit(resource.RLIMIT_AS, (MEMORY_LIMIT, hard))


if __name__ == "__main__":
    serve()
