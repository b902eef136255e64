"""Trying each solver on a tiny model whose answer is known."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from importlib import metadata
from importlib.util import find_spec

import numpy as np

from grideco.compiler.algebra.builder import Builder
from grideco.compiler.algebra.envelopes import envelop
from grideco.compiler.algebra.program import Program, numbered, products
from grideco.compiler.algebra.separation import separate
from grideco.runtime.spatial.backend import Task, load_solver, supervise
from grideco.runtime.spatial.local import solve_locally
from grideco.spec.diagnostics import InputError

FEEDER_SIZED = 3000  # variables


@dataclass(frozen=True)
class Finding:
    """How one solver fared."""

    solver: str
    package: str  # with its version, if it is installed
    works: bool
    is_optional: bool
    remark: str


def check_solvers() -> list[Finding]:
    return [
        _check("OpenDSS", "opendssdirect", "opendssdirect.py", None, _try_opendss),
        _check("HiGHS", "highspy", "highspy", None, _try_highs),
        _check("SCIP", "pyscipopt", "pyscipopt", None, partial(_try_global, "scip")),
        _check("Gurobi", "gurobipy", "gurobipy", "gurobi", partial(_try_global, "gurobi")),
        _check("Ipopt", "cyipopt", "cyipopt", "ipopt", _try_ipopt),
    ]


def _check(
    solver: str, module: str, package: str, extra: str | None, attempt: Callable[[], str]
) -> Finding:
    install = f"pip install {package}"
    if extra == "ipopt":
        install += ", once Ipopt's own library is there (Debian: coinor-libipopt-dev)"
    works, remark = False, f"not installed. To add it: {install}"
    try:
        if find_spec(module) is not None:
            package = f"{package} {metadata.version(package)}"
            works, remark = True, attempt()
    except InputError as error:
        remark = f"{error.faults[0].cause}. {error.faults[0].remedy}"
    except Exception as error:  # a broken library may raise anything
        remark = f"fails: {error}. Reinstall it: {install}"
    return Finding(solver, package, works, extra is not None, remark)


def _rectangle(spare: int = 0) -> Program:
    """The largest whole area u·v with u + v ≤ 5, beside `spare` idle variables."""
    builder = Builder()
    area = builder.variables(1, ["area"].copy, 0, 25, integer=True, objective=1)
    sides = builder.variables(2 + spare, numbered("side", 2 + spare), 0, 5)
    builder.linear(builder.rows(1, ["girth"].copy, -np.inf, 5), 1, sides[:2])
    row = builder.rows(1, ["product"].copy, 0, 0)
    builder.linear(row, -1, area)
    builder.nonlinear(products(row, 1, sides[0], sides[1]))
    return builder.build()


def _expect(answer: float, right: float) -> str:
    if not math.isclose(answer, right, rel_tol=1e-4):
        raise ArithmeticError(f"it answered {answer:g} where {right:g} is right")
    return "works"


def _try_opendss() -> str:
    import opendssdirect

    engine = opendssdirect.NewContext()
    engine.Text.Command("New Circuit.divider phases=1 basekv=1 r1=1 x1=0 r0=1 x0=0")
    engine.Text.Command("New Reactor.half phases=1 bus1=sourcebus r=1 x=0")
    engine.Solution.Solve()
    return _expect(engine.Circuit.AllBusVMag()[0], 500)


def _try_highs() -> str:
    from grideco.runtime.spatial.linear import LinearBounds

    relaxation = envelop(separate(_rectangle()))
    solver = LinearBounds(relaxation, True, lambda: False)
    return _expect(-solver.minimise(-relaxation.objective).bound, 12)


def _try_global(backend: str) -> str:
    solver = load_solver(backend, Task(_rectangle()))
    remark = _expect(supervise(solver, lambda status: False).bound, 6)
    try:
        load_solver(backend, Task(_rectangle(FEEDER_SIZED)))
    except InputError:
        remark += ", but its licence is too small for most feeders"
    return remark


def _try_ipopt() -> str:
    point, _ = solve_locally(_rectangle(), np.ones(3), lambda: False)
    return _expect(point[0], 6.25)
