"""The strategies `miblp` and `s-miblp`."""

from typing import Any

import numpy as np

from grideco.compiler.passes import decompose, emit, lift, relax
from grideco.compiler.passes.decompose import Deviation
from grideco.compiler.passes.reduction import condense
from grideco.compiler.passes.reduction.condense import Condensed
from grideco.compiler.passes.relax import Relaxation
from grideco.runtime.search.repair import repair
from grideco.runtime.search.state import Search
from grideco.runtime.spatial.backend import Task
from grideco.runtime.spatial.feasibility import exact_point
from grideco.runtime.spatial.final import solve_globally
from grideco.runtime.spatial.local import has_ipopt, solve_locally
from grideco.runtime.spatial.solvers import choose_solver
from grideco.runtime.spatial.tightening import box_widths, tighten
from grideco.spec.scenario.solving import SolverSpec

LOCAL_SOLVES = 3


def solve(model: Deviation | Relaxation, solver_spec: SolverSpec, search: Search) -> dict[str, Any]:
    """Run `miblp` on a deviation form, or `s-miblp` on a relaxation. Returns details by stage."""
    grid = search.grid
    if search.problem.any_occupancy:  # the patterns that a first plan shows spare some restarts
        search.begin("solve" if isinstance(model, Deviation) else "incumbent")
        repair(search, search.problem.siting.maximum)
    modelled = len(search.problem.points)
    while True:
        if modelled < len(grid.patterns):
            search.retract()
            modelled = len(grid.patterns)
            deviation = decompose.apply(lift.apply(emit.apply(grid.relaxation)))
            model = deviation if isinstance(model, Deviation) else relax.apply(deviation)
        details = _solve(model, solver_spec, search)
        if search.is_proven or search.must_stop or modelled == len(grid.patterns):
            return details


def _solve(
    model: Deviation | Relaxation, solver_spec: SolverSpec, search: Search
) -> dict[str, Any]:
    if isinstance(model, Deviation):
        search.begin("solve")
        return {"solve": solve_globally(condense.apply(model), solver_spec, search)}

    condensed = model.source
    search.begin("incumbent")
    # A missing solver or licence is better known now than after the tightening.
    choose_solver(solver_spec.backend, Task(condensed.program))
    incumbent = find_incumbent(condensed, search)

    search.begin("sbt")
    rounds: list[dict[str, Any]] = []
    sbt = {"integrality": solver_spec.sbt.integrality, "first_box": box_widths(condensed)}
    for last in tighten(model, solver_spec, search):
        condensed = last.model
        rounds.append(last.details())

    search.begin("solve")
    final = solve_globally(condensed, solver_spec, search)
    return {"incumbent": incumbent, "sbt": sbt | {"rounds": rounds}, "solve": final}


def find_incumbent(model: Condensed, search: Search) -> dict[str, Any]:
    """Round and repair Ipopt's local optimum, or without Ipopt the plan that fills every site."""
    siting, uses_ipopt = model.source.siting, has_ipopt()
    trial, relaxed = siting.maximum.astype(float), None
    for _ in range(LOCAL_SOLVES if uses_ipopt else 0):
        start = exact_point(model, search.grid.relaxation, np.zeros(len(siting), dtype=np.int64))
        point, is_optimum = solve_locally(model.program, start, lambda: search.must_stop)
        trial = point[model.source.counts]
        relaxed = float(model.program.objective @ point) if is_optimum else None
        if not (broken := model.broken_by(point)) or search.must_stop:
            break
        model = model.watching(broken)
    repair(search, trial)
    return {
        "source": "ipopt" if uses_ipopt else "power-flow repair",
        "nlp_objective": relaxed,
        "objective": None if search.counts is None else search.value,
    }
