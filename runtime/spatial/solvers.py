"""Choosing a global solver."""

from importlib import import_module

from grideco.runtime.spatial.backend import Solver, SolverUnusableError, Task
from grideco.spec.diagnostics import Fault, InputError

INSTALL = {
    "scip": ("SCIP", "Install it with: pip install pyscipopt"),
    "gurobi": (
        "Gurobi",
        "Install it with: pip install 'grideco[gurobi]', or set solver.backend to scip.",
    ),
}


def load_solver(backend: str, task: Task) -> Solver:
    """The solver `backend`, loaded with a task. Raises SolverUnusableError."""
    try:
        module = import_module(f"grideco.runtime.spatial.{backend}")
    except ImportError as error:
        title, remedy = INSTALL[backend]
        raise SolverUnusableError(f"{title} is not installed ({error})", remedy) from error
    solver: Solver = getattr(module, backend.capitalize())(task)
    return solver


def choose_solver(wanted: str, task: Task) -> tuple[str, Solver]:
    """The solver that the scenario asks for. `auto` is the first that takes the task."""
    faults = []
    for backend in INSTALL if wanted == "auto" else (wanted,):
        try:
            return backend, load_solver(backend, task)
        except SolverUnusableError as error:
            faults.append(Fault(error.cause, error.remedy))
    raise InputError(faults)
