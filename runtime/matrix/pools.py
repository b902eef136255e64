"""What the matrix asks of a place to run, and the default one: this machine."""

import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Protocol

from grideco.compiler.parallel import usable_cores
from grideco.runtime.matrix.isolation import Outcome, Parcel, run_isolated

# Hears, from any thread, a run's position with a note on its progress or with its outcome.
Report = Callable[[int, str | Outcome], None]


class Pool(Protocol):
    def slots(self) -> int:
        """How many runs can go at once, just now."""

    def submit(self, position: int, parcel: Parcel) -> None:
        """Start a run, or queue it. Exactly one outcome is reported for it."""

    def close(self) -> None:
        """Stop whatever still runs."""


class LocalPool:
    """Up to `workers` processes at once, by default one for each core."""

    def __init__(self, report: Report, workers: int | None) -> None:
        self._report = report
        self._workers = workers or usable_cores()
        self._threads = ThreadPoolExecutor(self._workers)
        self._closing = threading.Event()

    def slots(self) -> int:
        return self._workers

    def submit(self, position: int, parcel: Parcel) -> None:
        self._threads.submit(self._run, position, parcel)

    def _run(self, position: int, parcel: Parcel) -> None:
        try:
            outcome = run_isolated(
                parcel, lambda note: self._report(position, note), self._closing.is_set
            )
        except Exception as error:  # the matrix would wait for ever on a run with no outcome
            outcome = Outcome(failure="error", message=f"internal fault: {error!r}")
        self._report(position, outcome)

    def close(self) -> None:
        self._closing.set()
        self._threads.shutdown(cancel_futures=True)
