"""Which operating points are worth new cuts at a node. Leaving any out is always valid."""

from collections.abc import Sequence

import numpy as np

from grideco.compiler.arrays import Floats, Integers
from grideco.compiler.model.problem import LIMIT_TOLERANCE
from grideco.runtime.checks.occupancy.corners import solve_corner
from grideco.runtime.checks.occupancy.patterns import GridCheck
from grideco.runtime.cuts.cutter import GridState

NEAR = 0.03  # of a limit's room with no chargers; a plan that leaves less presses on it
ENOUGH = 0.7  # of the most that any operating point presses on a limit


def pressed_points(
    grid: GridCheck, states: Sequence[GridState], plans: Sequence[Floats | Integers]
) -> list[int]:
    """The few of the pool's operating points that press hardest on the limits, in these plans.

    A plan that breaks a limit at any operating point breaks one at some of these.
    """
    points = grid.problem.points
    # A limit that a replacement moves has a price, even while it is not broken.
    if len(states) == 1 or any(point.priced for point in points):
        return [*range(len(states))]
    chosen: set[int] = set()
    for plan in plans:
        pressure: dict[int, Floats] = {}
        for at, ((snapshot, share), state) in enumerate(zip(grid.patterns, states, strict=False)):
            point, limits = points[snapshot], state.limits
            voltage = solve_corner(point, plan, share).voltage
            if voltage is None or limits.offsets.shape != states[0].limits.offsets.shape:
                chosen.add(at)
                continue
            base, excess = (
                limits.excesses(limits.quantities.rows @ v) for v in (point.voltage, voltage)
            )
            # Beyond a limit counts for far more than near it.
            pressure[at] = np.maximum(excess + NEAR * np.clip(-base, 0, 1), 0).ravel()
            pressure[at] *= np.where(excess.ravel() > LIMIT_TOLERANCE, 1, ENOUGH / 2)
        if pressure:
            chosen |= _cover(pressure, chosen)
    return sorted(chosen or {0})


def _cover(pressure: dict[int, Floats], chosen: set[int]) -> set[int]:
    """Further operating points, such that some point presses nearly hardest on every limit."""
    points, table = np.array([*pressure]), np.array([*pressure.values()])
    table = table[:, table.any(axis=0)]
    hardest = table.max(axis=0)
    covers, added = table >= ENOUGH * hardest, set[int]()
    is_left = ~covers[np.isin(points, [*chosen])].any(axis=0)
    while is_left.any():
        best = int(table[:, np.where(is_left, hardest, 0).argmax()].argmax())
        added.add(int(points[best]))
        is_left &= ~covers[best]
    return added
