"""Choosing a global solver."""

from grideco.runtime.spatial.backend import Solver, Task
from grideco.spec.diagnostics import Fault, InputError

INSTALL = {
    "scip": ("SCIP", "Install it with: pip install pyscipopt"),
    "gurobi": (
        "Gurobi",
        "Install it with: pip install gurobipy, or set solver.backend to scip.",
    ),
}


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
        try:
            return backend, load_solver(backend, task)
        except InputError as error:
            faults += error.faults
    raise InputError(faults)
