"""A pass's model for other tools: as a Pyomo model, or as files."""

import math
import re
from io import StringIO
from pathlib import Path
from typing import Any

import pyomo.core as pyo
from pyomo.repn.plugins.lp_writer import LPWriter
from pyomo.repn.plugins.nl_writer import NLWriter

from grideco.compiler.algebra.expressions import is_quadratic, row_expressions
from grideco.compiler.algebra.program import Program, all_names
from grideco.compiler.model.problem import Problem
from grideco.compiler.passes import decompose, emit, lift, relax
from grideco.compiler.plan.compile import models_of
from grideco.compiler.plan.models import Plan
from grideco.spec.io.files import write_atomically

# For each choice of `--emit`, the names of its files and the pass behind each.
FILES = {
    "minlp": {"minlp": "emit"},
    "miblp": {"miblp": "lift", "miblp-deviation": "decompose"},
    "relaxation": {"relaxation": "relax"},
}
LONGEST_INDEX = 180  # the LP format allows names of 255 characters


def pyomo_model(plan: Plan, stage: str) -> Any:
    """Build the Pyomo model of the pass `emit`, `lift`, `decompose` or `relax`.

    It is what `grideco compile --emit` writes: today's feeder, with every station full.

        model = pyomo_model(compile_scenario(scenario), "lift")
        model.z["Library_A"].fix(0)
    """
    return to_pyomo(_program(models_of(plan).deviation, stage), stage)[0]


def write_model(problem: Problem, which: str, folder: Path) -> list[Path]:
    """Write `minlp`, `miblp` (lifted, and in deviation form) or `relaxation` into `folder`."""
    deviation = decompose.apply(lift.apply(emit.apply(problem)))
    programs = {name: _program(deviation, stage) for name, stage in FILES[which].items()}
    return write_programs(programs, folder)


def write_programs(programs: dict[str, Program], folder: Path) -> list[Path]:
    """Write each as an .nl file with its names in .row and .col, and as .lp if it is quadratic."""
    texts = {
        folder / f"{name}.{suffix}": text
        for name, program in programs.items()
        for suffix, text in _texts(program, name).items()
    }
    for path, text in texts.items():
        write_atomically(path, text)
    return list(texts)


def _program(deviation: decompose.Deviation, stage: str) -> Program:
    if stage == "relax":
        return relax.apply(deviation).with_network()
    exact = {"emit": deviation.source.source, "lift": deviation.source, "decompose": deviation}
    if stage not in exact:
        raise ValueError(f"there is no model of {stage!r}: choose emit, lift, decompose or relax")
    return exact[stage].program


def _texts(program: Program, name: str) -> dict[str, str]:
    model, _ = to_pyomo(program, name)
    files = {suffix: StringIO() for suffix in ("nl", "row", "col")}
    NLWriter().write(
        model,
        *files.values(),
        symbolic_solver_labels=True,
        linear_presolve=False,
        scale_model=False,
    )
    if is_quadratic(program):
        draft = StringIO()
        LPWriter().write(model, draft, symbolic_solver_labels=True)
        files["lp"] = StringIO(draft.getvalue().replace(" ^ 2", " ^2"))  # as SCIP needs it
    return {suffix: file.getvalue() for suffix, file in files.items()}


def to_pyomo(program: Program, name: str) -> tuple[Any, list[Any]]:
    """The model, and its variables in the program's order. `z(Site A)` becomes `z[Site_A]`."""
    model = pyo.ConcreteModel(name=name)
    places = _declare(model, all_names(program.variable_names), pyo.Var)
    variables = [component[index] for component, index in places]
    columns = zip(variables, *(side.tolist() for side in program.box), program.integer, strict=True)
    for variable, lower, upper, is_whole in columns:
        variable.domain = pyo.Integers if is_whole else pyo.Reals
        variable.bounds = _finite(lower), _finite(upper)

    places = _declare(model, all_names(program.row_names), pyo.Constraint)
    rows = row_expressions(program, variables, pyo.quicksum)
    for (component, index), (lower, body, upper) in zip(places, rows, strict=True):
        component[index] = (
            body == lower if lower == upper else (_finite(lower), body, _finite(upper))
        )

    weights = zip(program.objective.tolist(), variables, strict=True)
    total = pyo.quicksum(weight * variable for weight, variable in weights if weight)
    model.priority = pyo.Objective(expr=total, sense=pyo.maximize)
    return model, variables


def _declare(model: Any, names: list[str], kind: Any) -> list[tuple[Any, str | None]]:
    """Add a component for each stem among `names`. Returns each name's component and index."""
    indices: dict[str, dict[str | None, None]] = {}
    places = []
    for name in names:
        stem, has_index, rest = name.partition("(")
        taken = indices.setdefault(stem, {})
        # Only characters that every format takes are kept, so users' names can collide.
        plain = re.sub(r"[^A-Za-z0-9]+", "_", rest).strip("_")[:LONGEST_INDEX] or "_"
        index, repeat = plain if has_index else None, 1
        while index in taken:
            repeat += 1
            index = f"{plain}__{repeat}"
        taken[index] = None
        places.append((stem, index))
    for stem, taken in indices.items():
        model.add_component(stem, kind() if None in taken else kind(list(taken)))
    return [(model.component(stem), index) for stem, index in places]


def _finite(bound: float) -> float | None:
    return bound if math.isfinite(bound) else None
