"""How a run shares out its time limit, which bounds the wait from when the feeder is read."""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

OVERTIME_SECONDS, OVERTIME_SHARE = 5.0, 0.1  # the larger is all that a run may exceed its limit by
# Steps that cannot be cut short grow with the feeder as its reading does. These are their times,
# as shares of the reading's.
CHECKING, WRITING = 0.8, 0.5
RESERVE_SECONDS = 1.5  # for what is under way when time ends, and for the exit
LEAST_SEARCH = 0.25  # of what is left of the limit, however long those steps take

_end: ContextVar[float] = ContextVar("end", default=math.inf)


@contextmanager
def timing_run(limit: float, reading: float, spent: float) -> Iterator[float]:
    """Gives the seconds for the search, and sets the end of all work that can be cut short.

    `reading` is how long the inputs took to read, and `spent` the seconds that have gone since.
    """
    overtime = max(OVERTIME_SECONDS, OVERTIME_SHARE * limit)
    left = limit + overtime - spent - WRITING * reading - RESERVE_SECONDS
    searching = min(
        limit, max(left - CHECKING * reading - overtime / 4, LEAST_SEARCH * (limit - spent), 0)
    )
    token = _end.set(time.monotonic() + max(left, searching + CHECKING * reading))
    try:
        yield searching
    finally:
        _end.reset(token)


def seconds_to_end() -> float:
    """Of certificates and explanations. It is inf outside a run."""
    return max(_end.get() - time.monotonic(), 0.0)
