"""Independent pieces of numerical work, on threads. NumPy, SciPy and HiGHS release the GIL.

The pieces never depend on how many threads there are, so neither does any result.
"""

import os
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, nullcontext
from contextvars import ContextVar
from functools import cached_property
from typing import TypeVar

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
    with ThreadPoolExecutor(count, thread_name_prefix="grideco") as pool:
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
