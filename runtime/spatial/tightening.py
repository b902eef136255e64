"""Sequential bound tightening: the paper's Algorithm 1, with a valid cut and stopping rule."""

import os
from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass, replace

import numpy as np

from grideco.compiler.algebra.program import Box, Program
from grideco.compiler.arrays import Integers
from grideco.compiler.passes.condense import Condensed
from grideco.compiler.passes.relax import Relaxation
from grideco.runtime.search.repair import repair
from grideco.runtime.search.state import Search
from grideco.runtime.spatial.linear import LinearBounds
from grideco.runtime.spatial.probes import Probes
from grideco.runtime.spatial.workers import Workers
from grideco.spec.scenario.solving import SolverSpec

PROBES_FOR_A_WORKER = 100  # fewer do not repay the start of a process
NEW_LIMITS_A_ROUND = 8


@dataclass(frozen=True, eq=False)
class Round:
    """The model after one round."""

    model: Condensed
    subproblems: int
    workers: int
    moved: float  # the most that a lower or an upper bound on a ΔU moved (pu)

    @property
    def widths(self) -> tuple[float, float]:
        """The mean and the largest width of the box on ΔU (pu)."""
        lower, upper = self.model.box.take(self.model.source.filtered)
        return float((upper - lower).mean()), float((upper - lower).max())


def tighten(relaxation: Relaxation, spec: SolverSpec, search: Search) -> Iterator[Round]:
    """Rounds whose boxes shrink and keep every plan that is at least as good as the incumbent."""
    model: Condensed | None = relaxation.source
    filtered = relaxation.source.source.filtered
    count = spec.workers or min(_cores(), 2 * len(filtered) // PROBES_FOR_A_WORKER)
    with closing(Workers(min(count, 2 * len(filtered)))) as workers:
        for number in range(1, spec.sbt.max_rounds + 1):
            if model is None or search.must_stop:
                break
            _bound_objective(relaxation, spec.sbt.integrality, search)
            before = model.box.take(filtered)
            model = replace(model, floor=search.value)
            model, solved = _probe(model, workers, spec.sbt.integrality, search, number)
            if model is None:
                # With an incumbent this is a fault, which the search reports.
                search.tighten(-np.inf)
                break
            moved = float(np.abs(np.subtract(model.box.take(filtered), before)).max(initial=0.0))
            yield Round(model, solved, len(workers), moved)
            if moved <= spec.sbt.tolerance:
                break
            relaxation = Relaxation(model)


def _bound_objective(relaxation: Relaxation, integrality: bool, search: Search) -> None:
    """The relaxation's optimum is a bound, and its counts are a lead to a better incumbent."""
    program = relaxation.program
    unit = program.objective.max() or 1.0
    solver = LinearBounds(program, integrality, lambda: search.must_stop)
    bound, point = solver.minimise(-program.objective / unit)
    search.tighten(-bound * unit)
    if point is not None:
        repair(search, point[relaxation.source.source.counts])


def _probe(
    model: Condensed, workers: Workers, integrality: bool, search: Search, number: int
) -> tuple[Condensed | None, int]:
    """One round. Returns the model in its new box, and how many subproblems were solved."""
    shares = _shares(Relaxation(model).program, _targets(model), integrality, len(workers))
    total = sum(len(share.variables) for share in shares)
    lower, upper = (side.copy() for side in model.program.box)
    broken: list[int] = []
    solved = 0
    for done, answer in enumerate(workers.run(shares, lambda: search.must_stop), start=1):
        if answer.bound == np.inf:
            return None, solved
        if answer.sign > 0:
            lower[answer.variable] = max(lower[answer.variable], answer.bound)
        else:
            upper[answer.variable] = min(upper[answer.variable], -answer.bound)
        if answer.point is not None:
            solved += 1
            broken += model.broken_by(answer.point)
        if done % 100 == 0:
            search.report(f"round {number}: {done} of {total} bounds")
    reals, times = np.unique(np.array(broken, dtype=np.int64), return_counts=True)
    narrowed = model.within(Box(lower, upper))
    most_broken = reals[np.argsort(-times, kind="stable")[:NEW_LIMITS_A_ROUND]].tolist()
    return narrowed and narrowed.watching(most_broken), solved


def _targets(model: Condensed) -> list[Integers]:
    """The variables to probe, in runs whose members have similar optima."""
    runs = [model.source.counts]
    for snapshot in model.source.points:
        real = snapshot.layout.phasor[::2]
        has_floor = model.watched[real] & (snapshot.phasor_limits.lower > 0)
        # Ports that respond alike to the currents follow each other, and so share a basis.
        elimination = model.eliminations[model.source.points.index(snapshot)]
        order = _tour(elimination.transfer[::2][has_floor])
        runs += [model.place(real[has_floor][order] + part) for part in (0, 1)]
    return runs


def _tour(rows: np.ndarray) -> Integers:
    """An order in which each row points nearly the same way as the one before."""
    directions = rows / (np.linalg.norm(rows, axis=1, keepdims=True) + 1e-300)
    likeness = directions @ directions.T
    order = [0]
    while len(order) < len(rows):
        likeness[:, order[-1]] = -np.inf
        order.append(int(likeness[order[-1]].argmax()))
    return np.array(order[: len(rows)], dtype=np.int64)


def _shares(program: Program, runs: list[Integers], integrality: bool, count: int) -> list[Probes]:
    variables = np.tile(np.concatenate(runs), 2)
    signs = np.repeat([1.0, -1.0], len(variables) // 2)
    return [
        Probes(program, integrality, variables[share], signs[share])
        for share in np.array_split(np.arange(len(variables)), count)
    ]


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
