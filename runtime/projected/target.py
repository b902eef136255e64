"""What a plan must be worth to matter."""

import math
from dataclasses import dataclass

from grideco.runtime.search.state import Search

ROUNDING = 1e-9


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
    weight = search.problem.siting.weight
    step = float(weight.max(initial=0))
    if step == 0 or weight.min() < step:
        return Target(max(tolerated, search.value + step * ROUNDING), tolerated)
    # With equal weights every objective is a whole number of chargers.
    chargers = math.floor(tolerated / step + ROUNDING)
    conceded = search.value if chargers == search.counts.sum() else chargers * step
    return Target((chargers + 1 - 1e-6) * step, conceded)
