"""Worker processes for bound tightening.

Each is a fresh interpreter that runs this module. `multiprocessing` would import the user's main
script again in every worker, and so run an unguarded one twice.
"""

import contextlib
import multiprocessing
import os
import pickle
import queue
import subprocess
import sys
import threading
from collections.abc import Callable, Iterator, Sequence

from grideco.runtime.processes import ONE_THREAD
from grideco.runtime.spatial.subproblems import NewBound, Subproblems, solve_subproblems

POLL_SECONDS = 0.05


class Workers:
    """`count` processes, or this process alone if that is 1 or none can be started."""

    def __init__(self, count: int) -> None:
        self._processes: list[subprocess.Popen[bytes]] = []
        if count > 1 and sys.executable and not multiprocessing.current_process().daemon:
            with contextlib.suppress(OSError):
                self._processes.extend(_spawn() for _ in range(count))

    def __len__(self) -> int:
        return max(len(self._processes), 1)

    def run(
        self, shares: Sequence[Subproblems], must_stop: Callable[[], bool]
    ) -> Iterator[NewBound]:
        """Answers as they come, for one share to each worker. Read them all, or close."""
        answers: queue.SimpleQueue[NewBound | Subproblems | None] = queue.SimpleQueue()
        for process, share in zip(self._processes, shares, strict=False):
            threading.Thread(target=_relay, args=(process, share, answers), daemon=True).start()
        left_over, busy = list(shares[len(self._processes) :]), len(self._processes)
        while busy and not must_stop():
            try:
                answer = answers.get(timeout=POLL_SECONDS)
            except queue.Empty:
                continue
            if isinstance(answer, NewBound):
                yield answer
                continue
            busy -= 1
            if answer is not None:
                left_over.append(answer)
        for share in left_over:
            yield from solve_subproblems(share, must_stop)

    def close(self) -> None:
        for process in self._processes:
            process.kill()
            process.wait()
            for pipe in filter(None, (process.stdin, process.stdout)):
                with contextlib.suppress(OSError):
                    pipe.close()
        self._processes = []


def _spawn() -> subprocess.Popen[bytes]:
    return subprocess.Popen(
        [sys.executable, "-P", "-m", __name__],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        env={**os.environ, **ONE_THREAD, "PYTHONPATH": os.pathsep.join(filter(None, sys.path))},
        start_new_session=True,  # Ctrl-C is for the parent to handle
    )


def _relay(
    process: subprocess.Popen[bytes],
    share: Subproblems,
    answers: queue.SimpleQueue[NewBound | Subproblems | None],
) -> None:
    """Pass on a worker's answers and then None. If the worker dies, hand its share back."""
    assert process.stdin is not None and process.stdout is not None
    try:
        pickle.dump(share, process.stdin)
        process.stdin.flush()
        for _ in share.variables:
            answers.put(pickle.load(process.stdout))
    except (OSError, EOFError, ValueError, pickle.UnpicklingError):
        answers.put(share)
    else:
        answers.put(None)


def _serve() -> None:
    """Answer shares until the parent closes either pipe."""
    with os.fdopen(os.dup(1), "wb") as answers, contextlib.suppress(EOFError):
        os.dup2(2, 1)  # whatever a library prints must stay out of the answers
        while True:
            for answer in solve_subproblems(pickle.load(sys.stdin.buffer), lambda: False):
                pickle.dump(answer, answers)
                answers.flush()


if __name__ == "__main__":
    _serve()
