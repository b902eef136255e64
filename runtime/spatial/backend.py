"""What the final solve asks of a global solver."""

import threading
from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

from grideco.compiler.algebra.program import Program
from grideco.compiler.arrays import Floats
from grideco.runtime.spatial.feasibility import FeasibilityCheck

POLL_SECONDS = 0.1


@dataclass(frozen=True, eq=False)
class Task:
    """A program to maximise, to within a relative gap."""

    program: Program
    gap: float = 0.0
    threads: int | None = None
    start: Floats | None = None
    feasibility: FeasibilityCheck | None = None


@dataclass
class Standing:
    """Where a solve stands. The solver's thread writes it and the caller's reads it."""

    bound: float = float("inf")  # -inf once the program is proven infeasible
    nodes: int = 0
    is_finished: bool = False  # whether the gap was reached or infeasibility proven


class Solver(Protocol):
    """One solve. The constructor loads the task, and raises InputError if it cannot."""

    standing: Standing

    def __init__(self, task: Task) -> None: ...

    def run(self) -> None: ...

    def interrupt(self) -> None: ...


def supervise(solver: Solver, should_stop: Callable[[Standing], bool]) -> Standing:
    """Run a solver on a thread of its own, so that this one sees signals and can stop it."""
    failures: list[BaseException] = []
    done = threading.Event()

    def run() -> None:
        try:
            solver.run()
        except BaseException as failure:
            failures.append(failure)
        finally:
            done.set()

    threading.Thread(target=run, daemon=True).start()
    try:
        while not done.wait(POLL_SECONDS) and not should_stop(solver.standing):
            pass
    finally:
        while not done.is_set():
            solver.interrupt()
            done.wait(POLL_SECONDS)
    if failures:
        raise failures[0]
    return solver.standing
