"""The final spatial branch and bound, resumed until its plan passes the exact power flow."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from grideco.compiler.algebra.builder import Builder
from grideco.compiler.algebra.program import Program, numbered
from grideco.compiler.arrays import Floats, Integers
from grideco.compiler.passes.condense import Condensed
from grideco.runtime.search.repair import repair
from grideco.runtime.search.state import Search
from grideco.runtime.spatial.backend import Standing, Task, supervise
from grideco.runtime.spatial.solvers import choose_solver
from grideco.spec.scenario.solving import SolverSpec

# Solvers have absolute tolerances, so the objective is scaled to put the known bound here.
SCALED_BOUND = 1e3
TRUSTED_FROM = 1.0  # a scaled bound below this says no more than that the optimum is below it
GAP_SHARE = 0.9  # of the wanted gap, so that rounding cannot leave it just out of reach


def solve_globally(model: Condensed, spec: SolverSpec, search: Search) -> dict[str, Any]:
    """Close the gap over `model`, which holds every plan as good as the incumbent."""
    refused: list[Integers] = []
    backend, solves = None, 0
    while not search.must_stop and not (solves and search.is_proven):
        bound = search.bound
        unit = bound / SCALED_BOUND if bound > 0 else 1.0
        backend, solver = choose_solver(spec.backend, _task(model, refused, unit, spec, search))
        solves += 1
        reporter = _Reporter(model, unit, search)
        standing = supervise(solver, reporter.should_stop)
        reporter.should_stop(standing)
        if not standing.is_finished or standing.point is None:
            break
        counts = _counts(model, standing.point)
        if search.is_feasible(counts):
            if standing.bound >= TRUSTED_FROM or bound <= 0:
                # The solver's counts are whole only to its tolerance. Its gap is what it proved.
                reached = model.source.siting.weight @ standing.point[model.source.counts]
                gap = max(standing.bound * unit - float(reached), 0.0)
                search.tighten(model.source.siting.objective(counts) + gap)
                break
        elif broken := model.broken_by(standing.point):
            model = model.watching(broken)
        else:
            refused.append(counts)
    return {"backend": backend, "solves": solves, "plans_cut_off": len(refused)}


def exact_point(model: Condensed, counts: Integers, search: Search) -> Floats:
    """The point of the condensed program for a plan, by the exact power flow."""
    voltages = [point.power_flow(counts) for point in search.problem.points]
    return model.forward(model.source.point_of(counts, voltages))


def cut_off(program: Program, variables: Integers, plans: list[Integers]) -> Program:
    """`program` without these values of the integer `variables`, and with all their others.

    Each plan adds binaries for "above its count" and then for "below its count"; one must be 1.
    """
    if not plans:
        return program
    builder, size = Builder(program), len(variables)
    lower, upper = program.box.take(variables)
    for number, counts in enumerate(plans):
        differs = builder.rows(1, numbered(f"differs_{number}", 1), 1, np.inf)
        for name, sign, end in (("above", 1, lower), ("below", -1, upper)):
            names = numbered(f"{name}_{number}", size)
            moves = builder.variables(size, names, 0, 1, integer=True)
            rows = builder.rows(size, names, sign * end, np.inf)
            builder.linear(rows, sign, variables)
            builder.linear(rows, sign * (end - counts) - 1, moves)
            builder.linear(differs, 1, moves)
    return builder.build()


def _task(
    model: Condensed, refused: list[Integers], unit: float, spec: SolverSpec, search: Search
) -> Task:
    program, counts = replace(model, floor=search.value).program, model.source.counts
    # One charger of some options is worth more than the bound, and would ruin the scaling.
    is_excluded = program.objective > search.bound * (1 + 1e-6)
    upper = np.where(is_excluded, program.box.lower, program.box.upper)
    objective = np.where(is_excluded, 0.0, program.objective / unit)
    program = replace(program, objective=objective, box=program.box._replace(upper=upper))
    start = None
    if search.counts is not None:
        moves = [side for plan in refused for side in (search.counts > plan, search.counts < plan)]
        start = np.concatenate([exact_point(model, search.counts, search), *moves], dtype=float)
    return Task(cut_off(program, counts, refused), start, GAP_SHARE * search.gap, spec.workers)


def _counts(model: Condensed, point: Floats) -> Integers:
    return np.round(point[model.source.counts]).astype(np.int64)


class _Reporter:
    """Passes a running solver's plans, bound and nodes on to the search."""

    def __init__(self, model: Condensed, unit: float, search: Search) -> None:
        self._model, self._unit, self._search = model, unit, search
        self._earlier_nodes = search.nodes
        self._seen: Floats | None = None

    def should_stop(self, standing: Standing) -> bool:
        search, point, bound = self._search, standing.point, standing.bound
        search.nodes = self._earlier_nodes + standing.nodes
        if point is not None and point is not self._seen:
            self._seen, counts = point, _counts(self._model, point)
            if not search.offer(counts):
                repair(search, counts)
        if bound > -math.inf:
            search.tighten(max(bound, TRUSTED_FROM) * self._unit)
        elif standing.is_finished:
            search.tighten(bound)
        return search.must_stop
