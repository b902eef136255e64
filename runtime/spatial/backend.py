"""What the final solve asks of a global solver."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

from grideco.compiler.algebra.program import Program
from grideco.compiler.arrays import Floats
from grideco.runtime.spatial.feasibility import FeasibilityCheck
from grideco.runtime.spatial.threads import SolverThread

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
class SolverStatus:
    """How far a solve has come. The solver's thread writes it and the caller's reads it."""

    bound: float = float("inf")  # -inf once the program is proven infeasible
    nodes: int = 0
    is_finished: bool = False  # whether the gap was reached or infeasibility proven


class Solver(Protocol):
    """One solve. The constructor loads the task, and raises InputError if it cannot."""

    status: SolverStatus

    def __init__(self, task: Task) -> None: ...

    def run(self) -> None: ...

    def interrupt(self) -> None: ...


def supervise(solver: Solver, should_stop: Callable[[SolverStatus], bool]) -> SolverStatus:
    """Run a solver on a thread of its own, so that this one sees signals and can stop it."""
    thread = SolverThread(solver.run)
    thread.start()
    try:
        while not thread.serve(POLL_SECONDS) and not should_stop(solver.status):
            pass
    finally:
        while not thread.outcome.done():
            solver.interrupt()
            thread.serve(POLL_SECONDS)
    thread.outcome.result()
    return solver.status
