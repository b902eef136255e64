"""The subproblems of bound tightening: the least and the most that a variable can be."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from grideco.compiler.algebra.program import Program
from grideco.compiler.arrays import Floats, Integers
from grideco.compiler.passes.relax import Relaxation
from grideco.runtime.spatial.linear import LinearBounds

AT_BOUND = 1e-3  # of a variable's width


@dataclass(frozen=True, eq=False)
class Probes:
    """Minimise sign · y[variable] over a relaxation, for each pair in turn."""

    relaxation: Program
    integrality: bool
    variables: Integers
    signs: Floats


class Probed(NamedTuple):
    """sign · y[variable] ≥ bound."""

    variable: int
    sign: float
    bound: float
    point: Floats | None


def run_probes(probes: Probes, must_stop: Callable[[], bool]) -> Iterator[Probed]:
    """One answer for each probe. A bound that an earlier solution has touched cannot move."""
    solver = LinearBounds(probes.relaxation, probes.integrality, must_stop)
    lower, upper = probes.relaxation.box.take(probes.variables)
    present = np.where(probes.signs > 0, lower, -upper)
    is_touched = lower == upper
    for turn, (variable, sign) in enumerate(zip(probes.variables, probes.signs, strict=True)):
        if must_stop():
            return
        if is_touched[turn]:
            yield Probed(int(variable), sign, -np.inf, None)
            continue
        cost = np.zeros(len(probes.relaxation.objective))
        cost[variable] = sign
        bound, point = solver.minimise(cost)
        if point is not None:
            distance = probes.signs * point[probes.variables] - present
            is_touched |= distance <= AT_BOUND * (upper - lower)
        yield Probed(int(variable), sign, bound, point)


def plan_probes(relaxation: Relaxation, integrality: bool, shares: int) -> list[Probes]:
    """Both bounds of each count and each watched voltage, split into shares."""
    model = relaxation.source
    runs = [model.source.counts]
    for snapshot, elimination in zip(model.source.points, model.eliminations, strict=True):
        real = snapshot.layout.phasor[::2]
        is_voltage = model.watched[real] & (snapshot.phasor_limits.lower > 0)
        # Voltages that respond alike to the currents follow each other, and so share a basis.
        in_order = real[is_voltage][_tour(elimination.transfer[::2][is_voltage])]
        runs += [model.place(in_order), model.place(in_order + 1)]
    variables = np.tile(np.concatenate(runs), 2)
    signs = np.repeat([1.0, -1.0], len(variables) // 2)
    return [
        Probes(relaxation.program, integrality, variables[share], signs[share])
        for share in np.array_split(np.arange(len(variables)), shares)
    ]


def _tour(rows: Floats) -> Integers:
    """An order in which each row points nearly the same way as the one before."""
    directions = rows / (np.linalg.norm(rows, axis=1, keepdims=True) + 1e-300)
    likeness = directions @ directions.T
    order = [0]
    while len(order) < len(rows):
        likeness[:, order[-1]] = -np.inf
        order.append(int(likeness[order[-1]].argmax()))
    return np.array(order, dtype=np.int64)
