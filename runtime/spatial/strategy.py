"""The strategies `miblp` and `s-miblp`."""

from typing import Any

import numpy as np

from grideco.compiler.passes import condense
from grideco.compiler.passes.condense import Condensed
from grideco.compiler.passes.decompose import Deviation
from grideco.compiler.passes.relax import Relaxation
from grideco.runtime.search.repair import repair
from grideco.runtime.search.state import Search
from grideco.runtime.spatial.backend import Task
from grideco.runtime.spatial.final import exact_point, solve_globally
from grideco.runtime.spatial.local import has_ipopt, solve_locally
from grideco.runtime.spatial.solvers import choose_solver
from grideco.runtime.spatial.tightening import Round, tighten
from grideco.spec.scenario.solving import SolverSpec

LOCAL_SOLVES = 3


def solve(model: Deviation | Relaxation, solver_spec: SolverSpec, search: Search) -> dict[str, Any]:
    """Run `miblp` on a deviation form, or `s-miblp` on a relaxation. Returns details by stage."""
    details: dict[str, Any] = {}
    if isinstance(model, Deviation):
        search.begin("solve")
        return {"solve": solve_globally(condense.apply(model), solver_spec, search)}

    # A missing solver or licence is better known now than after the tightening.
    choose_solver(solver_spec.backend, Task(model.source.program, None, search.gap, None))
    search.begin("incumbent")
    details["incumbent"] = _find_incumbent(model.source, search)

    search.begin("sbt")
    rounds = [Round(model.source, 0, 0, 0.0)]
    details["sbt"] = {"integrality": solver_spec.sbt.integrality, "rounds": []}
    for number, last in enumerate(tighten(model, solver_spec, search), start=1):
        rounds.append(last)
        mean, widest = last.widths
        details["sbt"]["rounds"].append({"mean_width_pu": mean, "max_width_pu": widest})
        search.report(f"round {number}: box width {mean:.2g} pu on average, {widest:.2g} at most")

    search.begin("solve")
    details["solve"] = solve_globally(rounds[-1].model, solver_spec, search)
    return details


def _find_incumbent(model: Condensed, search: Search) -> dict[str, Any]:
    """Round and repair Ipopt's local optimum, or without Ipopt the plan that fills every site."""
    siting = model.source.siting
    wish, relaxed = siting.maximum.astype(float), None
    if has_ipopt():
        for _ in range(LOCAL_SOLVES):
            start = exact_point(model, np.zeros(len(siting), dtype=np.int64), search)
            point, is_optimum = solve_locally(model.program, start, lambda: search.must_stop)
            wish = point[model.source.counts]
            relaxed = float(siting.weight @ wish) if is_optimum else None
            if not (broken := model.broken_by(point)) or search.must_stop:
                break
            model = model.watching(broken)
    repair(search, wish)
    return {
        "source": "ipopt" if has_ipopt() else "power-flow repair",
        "nlp_objective": relaxed,
        "objective": None if search.counts is None else search.value,
    }
