"""What the final solve asks of a global solver, and the choice of one."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

from grideco.compiler.algebra.program import Program
from grideco.compiler.arrays import Floats
from grideco.runtime.spatial.feasibility import FeasibilityCheck
from grideco.runtime.spatial.threads import SolverThread
from grideco.spec.diagnostics import Collecting, Fault, InputError

POLL_SECONDS = 0.1
INSTALL = {
    "scip": ("SCIP", "Install it with: pip install pyscipopt"),
    "gurobi": (
        "Gurobi",
        "Install it with: pip install gurobipy, or set solver.backend to scip.",
    ),
}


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


def load_solver(backend: str, task: Task) -> Solver:
    """Load a task into the solver `backend`. Raises InputError if it will not take it."""
    try:
        if backend == "gurobi":
            from grideco.runtime.spatial.gurobi import Gurobi

            return Gurobi(task)
        from grideco.runtime.spatial.scip import Scip

        return Scip(task)
    except ImportError as error:
        title, remedy = INSTALL[backend]
        raise InputError(Fault(f"{title} is not installed ({error})", remedy)) from error


def choose_solver(wanted: str, task: Task) -> tuple[str, Solver]:
    """The solver that the scenario asks for. `auto` is the first that takes the task."""
    faults: list[Fault] = []
    for backend in INSTALL if wanted == "auto" else (wanted,):
        with Collecting(faults):
            return backend, load_solver(backend, task)
    raise InputError(faults)
