"""What a plan must be worth to matter."""

import math
from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from grideco.compiler.model.rules.siting import Siting
from grideco.runtime.search.state import Search

ROUNDING = 1e-9  # steps, as is the next
SOLVER_TOLERANCE = 1e-3
MOST_STEPS = 10_000  # in the largest coefficient; a finer step is lost in that tolerance


@dataclass(frozen=True)
class Target:
    """Every plan with an objective below `least` has one of at most `conceded`."""

    least: float
    conceded: float


def target_of(search: Search) -> Target:
    """The objective below which plans can be discarded, given the incumbent and the gap."""
    if search.value == -math.inf:
        return Target(-math.inf, -math.inf)
    tolerated = search.value + abs(search.value) * search.gap * (1 - 1e-3)
    siting = search.problem.siting
    step = _step(siting)
    if step is None:
        equal = np.abs(siting.program.objective).max() * ROUNDING
        return Target(max(tolerated, search.value + equal), tolerated)
    steps = math.floor(tolerated / step.size + ROUNDING)
    is_own = abs(steps - search.value / step.size) <= ROUNDING * max(1, abs(steps))
    conceded = search.value if is_own else steps * step.size  # a rival may lie between the steps
    return Target((steps + 1 - step.tolerance) * step.size, conceded)


def attainable(siting: Siting, bound: float) -> float:
    """`bound`, rounded down to an objective that a plan can have."""
    step = _step(siting)
    if step is None or not math.isfinite(bound):
        return bound
    return math.floor(bound / step.size + step.tolerance) * step.size


class _Step(NamedTuple):
    size: float
    tolerance: float  # in steps: how far a solver's bound may fall short


def _step(siting: Siting) -> _Step | None:
    """A common divisor of the weights or prices: every objective is a whole multiple of it."""
    return _common_divisor(frozenset(np.abs(siting.program.objective).tolist()) - {0.0})


@lru_cache(maxsize=16)
def _common_divisor(sizes: frozenset[float]) -> _Step | None:
    if not sizes:
        return None
    largest, parts = max(sizes), 1
    for size in sizes:
        ratio = Fraction(size / largest).limit_denominator(MOST_STEPS)
        parts = math.lcm(parts, ratio.denominator)
        if parts > MOST_STEPS or not math.isclose(ratio, size / largest, rel_tol=1e-15):
            return None
    # The solvers' errors are relative to the largest coefficient.
    return _Step(largest / parts, SOLVER_TOLERANCE * max(1, parts / 100))
