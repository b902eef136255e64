"""Work that a solver's thread hands back to the thread that started it.

A power flow may call OpenDSS. If another module loaded that library first, it can crash in any
thread that has not called it before.
"""

import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from functools import partial, wraps
from queue import Empty, SimpleQueue
from typing import Any, ParamSpec, TypeVar

Arguments = ParamSpec("Arguments")
Answer = TypeVar("Answer")


class SolverThread(threading.Thread):
    """Runs a solver, and queues the calls that its callbacks hand back."""

    def __init__(self, solve: Callable[[], None]) -> None:
        super().__init__(daemon=True)
        self.outcome = Future[None]()
        self.requests = SimpleQueue[tuple[Future[Any], Callable[[], Any]] | None]()
        self._solve = solve

    def run(self) -> None:
        with suppress(BaseException):
            _settle(self.outcome, self._solve)
        self.requests.put(None)

    def serve(self, seconds: float) -> bool:
        """Do the work that it hands back for that long. Returns whether it has ended."""
        end = time.monotonic() + seconds
        with suppress(Empty):
            while (left := end - time.monotonic()) > 0 and (due := self.requests.get(timeout=left)):
                _settle(*due)
        return self.outcome.done()


def on_calling_thread(work: Callable[Arguments, Answer]) -> Callable[Arguments, Answer]:
    """Make a function run on the thread that started the solver, when a solver calls it."""

    @wraps(work)
    def handed_back(*arguments: Arguments.args, **named: Arguments.kwargs) -> Answer:
        if not isinstance(thread := threading.current_thread(), SolverThread):
            return work(*arguments, **named)
        answer = Future[Answer]()
        thread.requests.put((answer, partial(work, *arguments, **named)))
        return answer.result()

    return handed_back


def _settle(answer: Future[Answer], work: Callable[[], Answer]) -> None:
    """Ctrl-C is raised here too, and the thread that waits gets an ordinary error."""
    try:
        answer.set_result(work())
    except Exception as failure:
        answer.set_exception(failure)
    except BaseException:
        answer.set_exception(InterruptedError())
        raise
