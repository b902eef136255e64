"""What a plan must be worth to matter."""

import math
from dataclasses import dataclass

import numpy as np

from grideco.compiler.problem.siting import Siting
from grideco.runtime.search.state import Search

ROUNDING = 1e-9  # chargers, as is the next
SOLVER_TOLERANCE = 1e-3


@dataclass(frozen=True)
class Target:
    """Every plan with an objective below `least` has one of at most `conceded`."""

    least: float
    conceded: float


def target_of(search: Search) -> Target:
    """The objective below which plans can be discarded, given the incumbent and the gap."""
    if search.counts is None:
        return Target(-math.inf, -math.inf)
    tolerated = search.value + abs(search.value) * search.gap * (1 - 1e-3)
    siting = search.problem.siting
    step = _step(siting)
    if step is None:
        equal = np.abs(siting.program.objective).max() * ROUNDING
        return Target(max(tolerated, search.value + equal), tolerated)
    chargers = math.floor(tolerated / step + ROUNDING)
    conceded = search.value if chargers == round(search.value / step) else chargers * step
    return Target((chargers + 1 - SOLVER_TOLERANCE) * step, conceded)


def attainable(siting: Siting, bound: float) -> float:
    """`bound`, rounded down to an objective that a plan can have."""
    step = _step(siting)
    if step is None or not math.isfinite(bound):
        return bound
    return math.floor(bound / step + SOLVER_TOLERANCE) * step


def _step(siting: Siting) -> float | None:
    """The common weight, if there is one: every objective is then a whole multiple of it."""
    sizes = set(np.abs(siting.program.objective).tolist()) - {0.0}
    return sizes.pop() if len(sizes) == 1 else None
