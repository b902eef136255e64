"""Doing a piece of work on each of a territory's feeders, in the pools that a matrix uses."""

import contextlib
import contextvars
import pickle
import queue
import tempfile
from collections import Counter, deque
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from grideco.compiler.feeders.progress import LISTENER, NOTICES, step
from grideco.compiler.parallel import usable_cores, using_workers
from grideco.compiler.territory.territory import Work
from grideco.runtime.workers.isolation import OUTPUT_FOLDER, POLL_SECONDS, JobError, Outcome
from grideco.runtime.workers.jobs import Job, Packer, pack, unseal, usual_timeout
from grideco.runtime.workers.pools import ClusterPool, LocalPool, Pool
from grideco.spec import Fault, InputError, Scenario
from grideco.spec.diagnostics import quoted
from grideco.spec.scenario.demand import DemandSpec

ATTEMPTS = 3  # at work whose process is killed or hangs
_ANSWER_FILE = "answer"
_QUEUED_PER_SLOT = 2


class FeederWorkers:
    """Each feeder's files are read once, so all its work sees the same feeder.

    With one core and no cluster, the work is done in this process.
    """

    def __init__(self, workers: int | None, scheduler: str | None = None) -> None:
        self._cores, self.scheduler = min(workers or usable_cores(), usable_cores()), scheduler
        self._packer, self._sealed = Packer(), dict[str, bytes]()
        self.slots = self._cores  # how many pieces went at once, when last seen

    @classmethod
    def of(cls, scenario: Scenario, scheduler: str | None = None) -> "FeederWorkers":
        """Raises InputError if a cluster would have nothing to do."""
        if scheduler is not None and not scenario.feeders:
            remedy = (
                "Leave it out, or list 'feeders'. `grideco matrix` sends whole runs to a cluster."
            )
            cause = "a cluster shares out feeders, and this scenario has one"
            raise InputError(Fault(cause, remedy, "--scheduler"))
        return cls(scenario.solver.workers, scheduler)

    def __call__(self, works: Sequence[Work]) -> list[Any]:
        """What each piece returns, or the InputError that it raises."""
        found = {}
        with step(f"{len(works):,} feeders"):
            for position, outcome in self.each(works):
                found[position] = outcome
                LISTENER.get()(f"{len(found):,} of {len(works):,} feeders are done")
        return [found[position] for position in range(len(works))]

    def each(
        self, works: Sequence[Work], must_stop: Callable[[], bool] = bool
    ) -> Iterator[tuple[int, Any]]:
        """The same with its position, as each ends. Work that is under way at `must_stop` is lost.

        Raises JobError, once the other pieces are done, if one cannot be.
        """
        waiting = deque[int]()
        for position, (scenario, _) in enumerate(works):
            try:
                self._seal(scenario)
                waiting.append(position)
            except InputError as error:
                yield position, error
        if self.scheduler is None and self._cores == 1:
            for position in (each for each in waiting if not must_stop()):
                yield position, contextvars.copy_context().run(self._do_here, *works[position])
            return
        news: queue.SimpleQueue[tuple[int, str | Outcome]] = queue.SimpleQueue()
        pool: Pool = (
            LocalPool(lambda *item: news.put(item), self._cores)
            if self.scheduler is None
            else ClusterPool(lambda *item: news.put(item), self.scheduler)
        )
        # A ticket names one attempt, since a cluster takes two tasks of one name for the same.
        under_way, attempts, failures = dict[int, int](), Counter[int](), list[str]()
        with contextlib.closing(pool):
            while (waiting or under_way) and not must_stop():
                self.slots = pool.slots() or 1
                while waiting and len(under_way) < _QUEUED_PER_SLOT * self.slots:
                    under_way[ticket := attempts.total()] = position = waiting.popleft()
                    attempts[position] += 1
                    scenario, work = works[position]
                    task, sealed = partial(_do, scenario, work), self._sealed[scenario.name]
                    pool.submit(ticket, pack(sealed, task, usual_timeout(scenario)))
                try:
                    ticket, outcome = news.get(timeout=POLL_SECONDS)
                except queue.Empty:
                    continue
                if isinstance(outcome, str):
                    continue
                position = under_way.pop(ticket)
                if not outcome.failure:
                    yield position, pickle.loads(outcome.files[_ANSWER_FILE])
                elif outcome.failure != "error" and attempts[position] < ATTEMPTS:
                    waiting.append(position)
                else:
                    failures.append(f"feeder {quoted(works[position][0].name)}: {outcome.message}")
        if failures:
            raise JobError("; ".join(failures[:5]))

    def _seal(self, scenario: Scenario) -> None:
        if scenario.name not in self._sealed:
            # The census tables can be large, and no work on one feeder reads them.
            bare = scenario.model_copy(update={"demand": DemandSpec(chargers=0), "coverage": None})
            with step(f"reading feeder {scenario.name}"):
                self._sealed[scenario.name] = self._packer.job(bare).sealed()

    def _do_here(self, scenario: Scenario, work: Callable[[Scenario], Any]) -> Any:
        NOTICES.set(lambda _: None)
        with tempfile.TemporaryDirectory(prefix="grideco-") as scratch:
            unseal(self._sealed[scenario.name], Path(scratch))
            return _outcome(scenario, work)


def _outcome(scenario: Scenario, work: Callable[[Scenario], Any]) -> Any:
    try:
        with using_workers(1):  # the cores go to the feeders
            return work(scenario)
    except InputError as error:
        return error


def _do(scenario: Scenario, work: Callable[[Scenario], Any], _: Job, folder: Path) -> None:
    (folder / OUTPUT_FOLDER).mkdir()
    (folder / OUTPUT_FOLDER / _ANSWER_FILE).write_bytes(pickle.dumps(_outcome(scenario, work)))
