"""The final spatial branch and bound, resumed whenever its program must grow."""

import math
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from grideco.compiler.algebra.program import Box, Program
from grideco.compiler.passes.reduction.condense import Condensed
from grideco.runtime.search.state import Search, UnsoundBoundError
from grideco.runtime.spatial.backend import SolverStatus, Task, choose_solver, supervise
from grideco.runtime.spatial.feasibility import FeasibilityCheck, exact_point
from grideco.spec.scenario.solving import SolverSpec

# Solvers have absolute tolerances, so the objective is scaled to put the known bound here.
SCALED_BOUND = 1e3
TRUSTED_FROM = 1.0  # a scaled bound nearer to 0 says only that the optimum is below this
GAP_SHARE = 0.9  # of the wanted gap, so that rounding cannot leave it just out of reach
ROOM = 1e-7  # relative; allowed for when a weight is compared with the bound
PHYSICS_ROOM = 1e-7
LOST = 1e-6
SAME = 1e-12  # relative; a bound this close to the incumbent is that plan's value, rescaled


def solve_globally(model: Condensed, spec: SolverSpec, search: Search) -> dict[str, Any]:
    """Close the gap over `model`, which holds every plan as good as the incumbent."""
    backend, solves = None, 0
    worth = model.source.siting.program.objective
    while True:
        if search.bound < worth[worth != 0].min(initial=np.inf) * (1 - ROOM) and worth.min() >= 0:
            search.tighten(0.0)
        if search.must_stop or search.is_proven:
            break
        unit = search.bound / SCALED_BOUND if search.bound > 0 else 1.0
        feasibility = FeasibilityCheck(model, search)
        backend, solver = choose_solver(spec.backend, _task(model, feasibility, unit, spec, search))
        solves += 1
        report = partial(_report, search, feasibility, unit, search.nodes)
        status = supervise(solver, report)
        report(status)
        if feasibility.lacks_patterns:
            break
        if feasibility.needs_exact_loads:
            model = replace(model, eliminations=model.exact)
        if feasibility.is_outdated:
            model = model.watching(feasibility.unwatched)
        elif not status.is_finished or status.bound >= TRUSTED_FROM or search.bound <= 0:
            break
    return {"backend": backend, "solves": solves}


def _task(
    model: Condensed, feasibility: FeasibilityCheck, unit: float, spec: SolverSpec, search: Search
) -> Task:
    program = replace(model, floor=search.value).program
    # One charger of some options is worth more than the bound, and would ruin the scaling.
    is_excluded = program.objective > max(search.bound, 0) / (1 - ROOM)
    is_excluded &= program.objective.min() >= 0
    upper = np.where(is_excluded, program.box.lower, program.box.upper)
    objective = np.where(is_excluded, 0.0, program.objective / unit)
    program = replace(program, objective=objective, box=program.box._replace(upper=upper))
    program = with_room(program)
    start = (
        None if search.counts is None else exact_point(model, search.grid.relaxation, search.counts)
    )
    if start is not None and (residual := program.residual(start)) > LOST:
        raise UnsoundBoundError(
            f"a plan that passes the exact power flow misses the solver's model by {residual:.3g}"
        )
    return Task(program, GAP_SHARE * search.gap, spec.workers, start, feasibility)


def with_room(program: Program) -> Program:
    """Every feasible plan gets some room around its point, so no rounding can lose it.

    The plans that this lets in are refused by the feasibility check.
    """
    room = PHYSICS_ROOM * program.rows_using(~program.integer)
    sides = Box(program.sides.lower - room, program.sides.upper + room)
    room = PHYSICS_ROOM * ~program.integer
    return replace(
        program, sides=sides, box=Box(program.box.lower - room, program.box.upper + room)
    )


def _report(
    search: Search, feasibility: FeasibilityCheck, unit: float, nodes: int, status: SolverStatus
) -> bool:
    """Pass a running solver's plan, bound and nodes on. Returns whether it should stop."""
    bound = status.bound  # read first: a plan that arrives meanwhile must be under it
    search.nodes = nodes + status.nodes
    if (counts := feasibility.found.counts) is not None:
        search.offer(counts)
    if bound > -math.inf:
        bound = (bound if abs(bound) > TRUSTED_FROM else TRUSTED_FROM) * unit
        search.tighten(search.value if math.isclose(bound, search.value, rel_tol=SAME) else bound)
    elif status.is_finished:
        search.tighten(bound)
    return search.must_stop or feasibility.is_outdated
