"""The steps in which an objective moves, where its weights or prices have a common divisor."""

import math
from collections.abc import Iterable
from fractions import Fraction
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from grideco.compiler.model.rules.siting import Siting

SOLVER_TOLERANCE = 1e-3  # steps
MOST_STEPS = 10_000  # in the largest coefficient; a finer step is lost in that tolerance


def attainable(siting: Siting, bound: float) -> float:
    """`bound`, rounded down to an objective that a plan can have."""
    step = step_of(siting)
    if step is None or not math.isfinite(bound):
        return bound
    return math.floor(bound / step.size + step.tolerance) * step.size


class Step(NamedTuple):
    size: float
    tolerance: float  # in steps: how far a solver's bound may fall short


def step_of(siting: Siting) -> Step | None:
    """A common divisor of the weights or prices: every objective is a whole multiple of it."""
    sizes = np.abs(siting.program.objective)
    if siting.market and (rate := siting.replacement_rate):
        sizes = np.append(sizes, rate * np.unique(siting.market.prices))
    return common_step(sizes.tolist())


def common_step(sizes: Iterable[float]) -> Step | None:
    return _common_divisor(frozenset(sizes) - {0.0, math.inf})


@lru_cache(maxsize=16)
def _common_divisor(sizes: frozenset[float]) -> Step | None:
    if not sizes:
        return None
    largest, parts = max(sizes), 1
    for size in sizes:
        ratio = Fraction(size / largest).limit_denominator(MOST_STEPS)
        parts = math.lcm(parts, ratio.denominator)
        if parts > MOST_STEPS or not math.isclose(ratio, size / largest, rel_tol=1e-15):
            return None
    # The solvers' errors are relative to the largest coefficient.
    return Step(largest / parts, SOLVER_TOLERANCE * max(1, parts / 100))
