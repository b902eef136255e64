"""A program as a Pyomo model with readable names."""

import math
import re
from typing import Any

import pyomo.core as pyo

from grideco.compiler.algebra.expressions import row_expressions
from grideco.compiler.algebra.program import Program, all_names

LONGEST_INDEX = 180  # the LP format allows names of 255 characters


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
