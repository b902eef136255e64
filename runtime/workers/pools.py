"""Where runs go: processes on this machine, or the workers of an existing Dask cluster."""

import contextlib
import logging
import threading
import time
import uuid
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

from grideco.compiler.parallel import usable_cores
from grideco.runtime.workers.isolation import Outcome, Parcel, run_isolated
from grideco.spec import Fault, InputError

# Hears, from any thread, a run's position with a note on its progress or with its outcome.
Report = Callable[[int, str | Outcome], None]

_SECONDS_BETWEEN_COUNTS = 1.0
_CONNECT_SECONDS = 15


class LocalPool:
    """Up to `workers` processes at once, by default one for each core."""

    def __init__(self, report: Report, workers: int | None) -> None:
        self._report = report
        self._workers = workers or usable_cores()
        self._threads = ThreadPoolExecutor(self._workers)
        self._closing = threading.Event()

    def slots(self) -> int:
        """How many runs can go at once, just now."""
        return self._workers

    def submit(self, position: int, parcel: Parcel) -> None:
        """Start a run, or queue it. Exactly one outcome is reported for it."""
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
        """Stop whatever still runs."""
        self._closing.set()
        self._threads.shutdown(cancel_futures=True)


class ClusterPool:
    """One run for each thread of each worker. Dask gives a dead worker's runs to another."""

    def __init__(self, report: Report, address: str) -> None:
        self._report = report
        self._client = _connect(address)
        self._topic = f"grideco-{uuid.uuid4().hex}"
        self._client.subscribe_topic(self._topic, lambda event: report(*event[1]))
        self._futures: dict[int, Any] = {}  # Dask drops a task that no future refers to
        self._slots, self._counted = 0, -_SECONDS_BETWEEN_COUNTS

    def slots(self) -> int:
        if self._client.status == "closed":
            # A task that was submitted as the client gave up is never called back.
            for position in list(self._futures):
                self._settle(position, _lost(ConnectionError("the scheduler is gone")))
        if time.monotonic() - self._counted >= _SECONDS_BETWEEN_COUNTS:
            # A scheduler that is lost shows in the runs' outcomes.
            with contextlib.suppress(Exception):
                if self._client.status == "running":
                    self._slots = sum(self._client.nthreads().values())
            self._counted = time.monotonic()
        return self._slots

    def submit(self, position: int, parcel: Parcel) -> None:
        key = f"{self._topic}-{position}"
        try:
            future = self._client.submit(
                _work, parcel, self._topic, position, key=key, priority=-position
            )
        except Exception as error:
            return self._report(position, _lost(error))
        self._futures[position] = future
        future.add_done_callback(lambda done: self._collect(position, done))
        return None

    def _collect(self, position: int, future: Any) -> None:
        try:
            outcome = future.result()
        except BaseException as error:  # a cancelled future raises what is no Exception
            outcome = _lost(error)
        self._settle(position, outcome)

    def _settle(self, position: int, outcome: Outcome) -> None:
        if (future := self._futures.pop(position, None)) is not None:
            self._report(position, outcome)
            future.release()

    def close(self) -> None:
        # The scheduler cancels the tasks of a client that leaves, and `_work` sees that.
        self._client.close()


Pool = LocalPool | ClusterPool


def _connect(address: str) -> Any:
    try:
        import distributed
    except ImportError as error:
        remedy = "Install grideco with its cluster extra: pip install '.[cluster]'"
        raise InputError(Fault("--scheduler needs Dask, which is not installed", remedy)) from error
    for name in ("distributed", "distributed.client"):  # their faults reach the rows
        logging.getLogger(name).setLevel(logging.CRITICAL)
    remedy = "Give the address that `dask scheduler` prints, such as tcp://HOST:8786."
    try:
        # A client that is given a malformed address hangs as it closes.
        host, port = distributed.comm.get_address_host_port(address)
        if not host or not 0 < port < 2**16:
            raise ValueError("it needs a host and a port")
        return distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        cause = f"cannot reach the scheduler at {address}: {error}"
        raise InputError(Fault(cause, remedy)) from error


def _lost(error: BaseException) -> Outcome:
    from distributed import KilledWorker

    if isinstance(error, KilledWorker):
        return Outcome(failure="crashed", message="every worker that took it died")
    cause = f"the cluster failed it: {type(error).__name__}: {' '.join(str(error).split())}"
    remedy = "Check that the scheduler is up, and that it and the workers have this grideco."
    return Outcome(failure="error", message=str(Fault(cause, remedy)))


def _work(parcel: Parcel, topic: str, position: int) -> Outcome:
    """The task that a worker runs."""
    from distributed import Reschedule, get_worker

    worker = get_worker()
    task = worker.state.tasks[worker.get_current_task()]
    outcome = run_isolated(
        parcel,
        lambda note: worker.log_event(topic, (position, note)),
        # Dask cannot stop a thread, so the task looks whether it is still wanted.
        lambda: task.state == "cancelled" or worker.status.name in ("closing", "closed"),
    )
    if outcome.failure == "interrupted":
        raise Reschedule  # if the run is still wanted, another worker takes it
    return outcome
