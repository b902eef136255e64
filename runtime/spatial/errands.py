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
    def __init__(self, solve: Callable[[], None]) -> None:
        super().__init__(daemon=True)
        self.outcome = Future[None]()
        self.errands = SimpleQueue[tuple[Future[Any], Callable[[], Any]] | None]()
        self._solve = solve

    def run(self) -> None:
        with suppress(BaseException):
            _settle(self.outcome, self._solve)
        self.errands.put(None)

    def serve(self, seconds: float) -> bool:
        """Run its errands for that long. Returns whether it has ended."""
        end = time.monotonic() + seconds
        with suppress(Empty):
            while (left := end - time.monotonic()) > 0 and (due := self.errands.get(timeout=left)):
                _settle(*due)
        return self.outcome.done()


def errand(work: Callable[Arguments, Answer]) -> Callable[Arguments, Answer]:
    @wraps(work)
    def handed_back(*arguments: Arguments.args, **named: Arguments.kwargs) -> Answer:
        if not isinstance(thread := threading.current_thread(), SolverThread):
            return work(*arguments, **named)
        answer = Future[Answer]()
        thread.errands.put((answer, partial(work, *arguments, **named)))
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
