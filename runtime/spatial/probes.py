"""The subproblems of bound tightening: the least and the most that a variable can be."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from grideco.compiler.algebra.program import Program
from grideco.compiler.arrays import Floats, Integers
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
