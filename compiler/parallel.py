"""Independent pieces of work on several cores. NumPy, SciPy and HiGHS release the GIL, so large
arrays go to threads. Work that is mostly Python needs a process.

The pieces never depend on how many cores there are, so neither does any result.
"""

import multiprocessing
import os
import signal
import sys
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, nullcontext, suppress
from contextvars import ContextVar
from functools import cached_property
from multiprocessing.connection import Connection
from typing import TypeVar

import numpy as np
from threadpoolctl import threadpool_limits

_KEPT_BYTES = 30_000_000
Item = TypeVar("Item")
Answer = TypeVar("Answer")

# The pool's own threads start without one, so they never wait for it.
_pool: ContextVar[ThreadPoolExecutor | None] = ContextVar("pool", default=None)


def usable_cores() -> int:
    # A batch job may use fewer cores than its machine has.
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@contextmanager
def using_workers(count: int | None) -> Iterator[None]:
    """Let `each` use up to that many cores, or all. No thread starts until it has work."""
    count = min(count or usable_cores(), usable_cores())
    # Freeing one large array teaches the C allocator to keep the many that follow, and not to ask
    # the system for each anew. That saves a third of the time.
    np.empty(_KEPT_BYTES, dtype=np.uint8)
    # The dense matrices are small, so BLAS's own threads would only contend.
    threads = ThreadPoolExecutor(count, thread_name_prefix="grideco")
    with threadpool_limits(1, user_api="blas"), threads as pool:
        token = _pool.set(pool if count > 1 else None)
        try:
            yield
        finally:
            _pool.reset(token)


class cached_unlocked(cached_property[Answer]):
    """For an object that one thread uses. In Python 3.11, all instances share a `cached_property`'s
    lock, so threads would work out their own objects' values one after another.
    """

    def __set_name__(self, owner: type, name: str) -> None:
        super().__set_name__(owner, name)
        self.lock = nullcontext()


def each(work: Callable[[Item], Answer], items: Iterable[Item], *, is_heavy: bool) -> list[Answer]:
    """The answers in order. Work that is not heavy would lose more to the threads than it won."""
    items, pool = list(items), _pool.get()
    if pool is None or not is_heavy or len(items) < 2:
        return [work(item) for item in items]
    return list(pool.map(work, items))


@contextmanager
def aside(
    work: Callable[[], Answer], checkpoint: Callable[[], None], *, is_heavy: bool
) -> Iterator[Callable[[], Answer]]:
    """Begin `work` in a forked copy of this process, and give a function that waits for its answer.

    The work must change nothing that is wanted later, and must not use HiGHS, whose threads a fork
    lacks. Only Linux forks safely. Elsewhere, on one core, or if the copy fails, that function does
    the work itself. `checkpoint` is called during the wait, and may raise.
    """
    can_fork = sys.platform == "linux" and not multiprocessing.current_process().daemon
    if not (is_heavy and can_fork and _pool.get()):
        yield work
        return
    answers, end = multiprocessing.Pipe(duplex=False)
    child = multiprocessing.get_context("fork").Process(target=_answer, args=(work, end))

    def wait() -> Answer:
        while not answers.poll(0.05):
            checkpoint()
        with suppress(EOFError):
            found: Answer = answers.recv()
            return found
        return work()

    with answers:
        with end:
            child.start()
        try:
            yield wait
        finally:
            child.kill()
            child.join()


def _answer(work: Callable[[], object], end: Connection) -> None:
    """The parent hears Ctrl-C, and meets any error again when it does the work itself."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    _pool.set(None)
    with suppress(Exception):
        end.send(work())
    os._exit(0)  # without flushing the parent's buffers a second time
