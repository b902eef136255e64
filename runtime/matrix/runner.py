"""Seeing a matrix through: skip what is done, hand out the rest, and keep what comes back."""

import contextlib
import queue
import threading
from collections import deque
from collections.abc import Callable
from pathlib import Path

from grideco.runtime.matrix import store
from grideco.runtime.matrix.rows import RunRow
from grideco.runtime.matrix.task import run_scenario
from grideco.runtime.workers.isolation import POLL_SECONDS, Outcome
from grideco.runtime.workers.jobs import Packer, pack, usual_timeout
from grideco.runtime.workers.pools import Pool
from grideco.spec import InputError
from grideco.spec.matrix.load import Matrix

# Called again and again, with the rows that have ended since and the pool's number of slots.
Watcher = Callable[[list[RunRow], int], None]

_QUEUED_PER_SLOT = 2  # keeps workers busy without holding every run's inputs in memory
_FEWEST_QUEUED = 8


class MatrixRunner:
    """`rows` is true to the state of the runs at every moment, however `run` ends."""

    def __init__(self, matrix: Matrix, out: Path, timeout_s: float | None, force: bool) -> None:
        self.rows = list(map(RunRow, matrix.runs, store.folders(matrix.runs)))
        self._out, self._timeout_s, self._force = out, timeout_s, force
        self._packer = Packer()
        self._news: queue.SimpleQueue[tuple[int, str | Outcome]] = queue.SimpleQueue()
        self._under_way: dict[int, str] = {}  # position -> fingerprint
        self._ended: list[RunRow] = []

    def report(self, position: int, news: str | Outcome) -> None:
        """For the pool to call, from any thread."""
        self._news.put((position, news))

    def run(self, pool: Pool, watcher: Watcher, interrupt: threading.Event) -> None:
        """Run until all have ended or `interrupt` is set."""
        waiting = deque(range(len(self.rows)))
        try:
            while (waiting or self._under_way) and not interrupt.is_set():
                slots = pool.slots()
                if waiting and len(self._under_way) < max(_QUEUED_PER_SLOT * slots, _FEWEST_QUEUED):
                    self._start(waiting.popleft(), pool)
                else:
                    with contextlib.suppress(queue.Empty):
                        self._hear(*self._news.get(timeout=POLL_SECONDS))
                self._catch_up()
                watcher(self._ended, slots)
                self._ended = []
            self._catch_up()
        finally:
            for row in self.rows:
                if row.status == "running":
                    row.status, row.message = "interrupted", ""

    def _start(self, position: int, pool: Pool) -> None:
        row = self.rows[position]
        try:
            if row.run.scenario is None:
                raise InputError(row.run.faults)
            job = self._packer.job(row.run.scenario)
        except InputError as error:
            return self._end(row, "", Outcome(failure="invalid", message=str(error)))
        except Exception as error:  # a reader's fault on one feeder must not end the other runs
            message = f"internal fault: {type(error).__name__}: {error}"
            return self._end(row, "", Outcome(failure="error", message=message))
        if not self._force and (result := store.recall(self._out / row.folder, job.fingerprint)):
            row.accept(result)
            row.is_reused = True
            self._ended.append(row)
        else:
            self._under_way[position] = job.fingerprint
            pool.submit(
                position,
                pack(job.sealed(), run_scenario, self._timeout_s or usual_timeout(job.scenario)),
            )
        return None

    def _catch_up(self) -> None:
        while not self._news.empty():
            self._hear(*self._news.get())

    def _hear(self, position: int, news: str | Outcome) -> None:
        row = self.rows[position]
        if isinstance(news, Outcome):
            self._end(row, self._under_way.pop(position), news)
        elif position in self._under_way:  # on a cluster a note may arrive after the outcome
            row.status, row.message = "running", news

    def _end(self, row: RunRow, fingerprint: str, outcome: Outcome) -> None:
        try:
            result = store.keep(self._out / row.folder, fingerprint, outcome)
        except InputError as error:
            result, outcome = None, Outcome(failure="error", message=str(error))
        if result:
            row.accept(result)
        else:
            row.status, row.message = str(outcome.failure), outcome.message
            row.seconds = outcome.seconds
        self._ended.append(row)
