"""What a plan must be worth to matter."""

import math
from dataclasses import dataclass

import numpy as np

from grideco.runtime.search.state import Search
from grideco.runtime.search.steps import step_of

ROUNDING = 1e-9  # steps


@dataclass(frozen=True)
class Target:
    """Every plan with an objective below `least` has one of at most `conceded`."""

    least: float
    conceded: float


def target_of(search: Search) -> Target:
    """The objective below which plans can be discarded, given the cutoff and the gap."""
    value = search.cutoff
    if value == -math.inf:
        return Target(-math.inf, -math.inf)
    tolerated = value + max(abs(value) * search.gap, search.absolute_gap) * (1 - 1e-3)
    siting = search.problem.siting
    step = step_of(siting)
    if step is None:
        equal = (np.abs(siting.program.objective).max() or 1.0) * ROUNDING
        return Target(max(tolerated, value + equal), tolerated)
    steps = math.floor(tolerated / step.size + ROUNDING)
    is_own = abs(steps - value / step.size) <= ROUNDING * max(1, abs(steps))
    conceded = value if is_own else steps * step.size  # a cutoff may lie between the steps
    return Target((steps + 1 - step.tolerance) * step.size, conceded)
