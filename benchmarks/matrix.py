"""Times `grideco matrix`, whole process, for 24 runs on one worker and on two.

Run it as `python -m benchmarks.matrix`, with two idle cores. It times local processes and, with
the cluster extra, Dask workers on the loopback address. It exits with 1 unless two workers give the
same answers at least 1.6 times as fast.
"""

import contextlib
import csv
import json
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from importlib.util import find_spec
from pathlib import Path

from grideco import scenarios

LEAST_SPEED_UP = 1.6
MATRIX = (
    str(Path(scenarios.__file__).with_name("residential.yaml")),
    *("--vary", "feeder.load_scale=0.95,0.96,0.97,0.98,0.99,1.0"),
    *("--vary", "candidates.connection=single_phase,balanced"),
    *("--vary", "priority.method=grid_impact,uniform"),
    *("--set", "expect={status: optimal}"),
)
LOOPBACK = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")


@contextlib.contextmanager
def local(workers: int) -> Iterator[list[str]]:
    yield ["--workers", str(workers)]


@contextlib.contextmanager
def dask(workers: int) -> Iterator[list[str]]:
    """A cluster that is up before the clock starts."""
    from distributed import Client

    with contextlib.ExitStack() as stack:
        contact = Path(stack.enter_context(tempfile.TemporaryDirectory()), "scheduler.json")
        roles = [("scheduler", "--port", "0")]
        roles += [("worker", "--nthreads", "1", "--no-nanny")] * workers
        for role in roles:
            command = [sys.executable, "-m", "dask", *role, *LOOPBACK, "--scheduler-file", contact]
            process = stack.enter_context(subprocess.Popen(command, stderr=subprocess.DEVNULL))
            stack.callback(process.kill)
        with Client(scheduler_file=str(contact), timeout=120) as client:
            client.wait_for_workers(workers, 120)
        yield ["--scheduler", json.loads(contact.read_text())["address"]]


def measure(options: list[str]) -> tuple[float, list[str]]:
    """Wall seconds, and each run's objective."""
    with tempfile.TemporaryDirectory() as out:
        command = [sys.executable, "-m", "grideco.runtime.cli", "matrix", *MATRIX, *options]
        started = time.perf_counter()
        subprocess.run([*command, "--out", out], check=True, stdout=subprocess.DEVNULL)
        seconds = time.perf_counter() - started
        with Path(out, "summary.csv").open(newline="", encoding="utf-8") as file:
            return seconds, [row["objective"] for row in csv.DictReader(file)]


def main() -> int:
    print(f"{'pool':<6} {'runs':>4} {'1 worker s':>11} {'2 workers s':>12} {'speed-up':>9} answers")
    within = True
    for pool in (local, dask) if find_spec("distributed") else (local,):
        measured = []
        for workers in (1, 2):
            with pool(workers) as options:
                measured.append(measure(options))
        (one, answers), (two, again) = measured
        figures = f"{len(answers):>4} {one:>11.1f} {two:>12.1f} {one / two:>9.2f}"
        print(f"{pool.__name__:<6} {figures} {'same' if answers == again else 'DIFFER'}")
        within &= one / two >= LEAST_SPEED_UP and answers == again
    return 0 if within else 1


if __name__ == "__main__":
    sys.exit(main())
