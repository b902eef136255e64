"""Where to split a box. Any choice is valid; a good one makes the tree small."""

from collections.abc import Iterable

import numpy as np

from grideco.compiler.arrays import Integers
from grideco.runtime.projected.box import Box
from grideco.runtime.projected.expansion import Expansion

OPENING_PREFERENCE = 3


def branch(box: Box, wish: Integers, expansions: Iterable[Expansion]) -> tuple[Box, Box]:
    """Split the option that can move the most broken limit furthest: first on whether it opens,
    then on its range. `box` must hold more than one plan.
    """
    wish = box.nearest(wish)
    pull = np.full(len(wish), 1e-6)
    for expansion in expansions:
        limits = expansion.point.limits
        reading = np.abs(expansion.predict(wish))
        excess = np.maximum(reading - limits.upper, limits.lower - reading)
        slopes = np.abs(expansion.slope) * (box.width > 0)
        steepest = slopes.max(axis=1) + 1e-12
        worst = np.argmax(excess / steepest)
        pull += slopes[worst] / steepest[worst] * (1 if excess[worst] > 0 else 0.1)
    score = pull * box.width * np.where(box.undecided & (wish > 0), OPENING_PREFERENCE, 1)
    option = int(np.argmax(score))
    middle = (box.low[option] + box.most[option]) // 2
    return box.split(option, 0 if box.undecided[option] else int(middle))
