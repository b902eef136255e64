"""The strategies `miblp` and `s-miblp`."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from typing import Any

import numpy as np

from grideco.compiler.algebra.program import Program
from grideco.compiler.model.problem import Problem
from grideco.compiler.passes import decompose, emit, lift
from grideco.compiler.passes.decompose import Deviation
from grideco.compiler.passes.reduction import condense
from grideco.compiler.passes.reduction.condense import Condensed
from grideco.compiler.passes.relax import Relaxation
from grideco.runtime.checks.occupancy.certificate import deadline
from grideco.runtime.search.repair import repair
from grideco.runtime.search.state import Search, SearchStoppedError, UnsoundBoundError
from grideco.runtime.spatial.backend import Task, choose_solver
from grideco.runtime.spatial.feasibility import exact_point
from grideco.runtime.spatial.final import solve_globally
from grideco.runtime.spatial.local import has_ipopt, solve_locally
from grideco.runtime.spatial.start import continuity_box, offer_first_plans
from grideco.runtime.spatial.tightening import bounds_by_round, box_widths, tighten
from grideco.spec.scenario.solving import SolverSpec

LOCAL_SOLVES = 3
CERTIFICATE_SECONDS = 10.0


def solve(model: Deviation | Relaxation, solver_spec: SolverSpec, search: Search) -> dict[str, Any]:
    """Run `miblp` on a deviation form, or `s-miblp` on a relaxation. Returns details by stage.

    It starts again whenever a plan fails at an occupancy that the model does not have yet.
    """
    details: dict[str, Any] = {}
    with suppress(SearchStoppedError):
        while True:
            search.begin("solve" if isinstance(model, Deviation) else "incumbent")
            condensed = _first_model(model, search)
            with _excusing_an_unsafe_incumbent(search):
                if isinstance(model, Relaxation):
                    # A missing solver or licence is better known now than after the tightening.
                    choose_solver(solver_spec.backend, Task(condensed.program))
                    condensed, details = _algorithm_one(condensed, solver_spec, search)
                    search.begin("solve")
                details["solve"] = solve_globally(condensed, solver_spec, search)
            has_every_pattern = len(condensed.source.points) == len(search.grid.patterns)
            if search.is_proven or search.must_stop or has_every_pattern:
                break
    return details


def tightened_program(problem: Problem, solver_spec: SolverSpec, search: Search) -> Program:
    """The whole bilinear program in Algorithm 1's last box, for another solver to finish."""
    model = decompose.apply(lift.apply(emit.apply(problem)))
    with suppress(SearchStoppedError):
        while True:
            with _excusing_an_unsafe_incumbent(search):
                condensed, _ = _algorithm_one(_first_model(model, search), solver_spec, search)
                return replace(condensed.source.program, box=condensed.box)
    return model.program


def _first_model(model: Deviation | Relaxation, search: Search) -> Condensed:
    """Find a first plan, and condense the model in its first box, with every pattern so far."""
    search.retract()
    most = offer_first_plans(search)
    if not search.problem.any_occupancy:
        return condense.apply(model) if isinstance(model, Deviation) else model.source
    search.retract()  # the first plans may have brought patterns too
    deviation = decompose.apply(lift.apply(emit.apply(search.grid.relaxation)))
    return condense.apply(deviation, continuity_box(deviation, most, search))


def _algorithm_one(
    model: Condensed, solver_spec: SolverSpec, search: Search
) -> tuple[Condensed, dict[str, Any]]:
    """The model in its last box, and the details of the stages `incumbent` and `sbt`."""
    model = model.with_linear_loads()
    incumbent = find_incumbent(model, search)
    search.begin("sbt")
    boxes, rounds = [model.box], []
    sbt = {"integrality": solver_spec.sbt.integrality, "first_box": box_widths(model)}
    for last in tighten(Relaxation(model), solver_spec, search):
        model = last.model
        boxes.append(model.box)
        rounds.append(last.details())
    return model, {
        "incumbent": incumbent,
        "sbt": sbt | {"rounds": rounds},
        "bounds_by_round": bounds_by_round(model.source, boxes),
    }


@contextmanager
def _excusing_an_unsafe_incumbent(search: Search) -> Iterator[None]:
    """Losing the incumbent is a fault, unless it fails between its corners, which adds a pattern.

    The continuity argument's box need only hold the plans that are safe at any occupancy.
    """
    try:
        yield
    except UnsoundBoundError:
        if not search.problem.any_occupancy or search.counts is None:
            raise
        checkpoint = deadline(CERTIFICATE_SECONDS)
        if search.grid.holds_throughout(search.counts, checkpoint, strictly=True) is not False:
            raise


def find_incumbent(model: Condensed, search: Search) -> dict[str, Any]:
    """Round and repair Ipopt's local optimum, or without Ipopt the plan that fills every site."""
    siting, uses_ipopt = model.source.siting, has_ipopt()
    counts, relaxed = siting.maximum.astype(float), None
    for _ in range(LOCAL_SOLVES if uses_ipopt else 0):
        start = exact_point(model, search.grid.relaxation, np.zeros(len(siting), dtype=np.int64))
        point, is_optimum = solve_locally(model.program, start, lambda: search.must_stop)
        counts = point[model.source.counts]
        relaxed = float(model.program.objective @ point) if is_optimum else None
        if not (broken := model.broken_by(point)) or search.must_stop:
            break
        model = model.watching(broken)
    repair(search, counts)
    return {
        "source": "ipopt" if uses_ipopt else "power-flow repair",
        "nlp_objective": relaxed,
        "objective": None if search.counts is None else search.value,
    }
