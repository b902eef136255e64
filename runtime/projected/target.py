"""What a plan must be worth to matter."""

import math
from dataclasses import dataclass

from grideco.compiler.problem.problem import Siting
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
    tolerated = search.value * (1 + search.gap * (1 - 1e-3))
    siting = search.problem.siting
    step = _step(siting)
    if step is None:
        return Target(max(tolerated, search.value + siting.weight.max() * ROUNDING), tolerated)
    chargers = math.floor(tolerated / step + ROUNDING)
    conceded = search.value if chargers == search.counts.sum() else chargers * step
    return Target((chargers + 1 - SOLVER_TOLERANCE) * step, conceded)


def attainable(siting: Siting, bound: float) -> float:
    """`bound`, rounded down to an objective that a plan can have."""
    step = _step(siting)
    if step is None or not math.isfinite(bound):
        return bound
    return math.floor(bound / step + SOLVER_TOLERANCE) * step


def _step(siting: Siting) -> float | None:
    """The common weight, if there is one: every objective is then a whole multiple of it."""
    step = float(siting.weight.max(initial=0))
    return step if step > 0 and siting.weight.min() == step else None
