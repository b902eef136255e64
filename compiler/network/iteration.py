"""The loop of every power flow: repeat a step until the voltages stop changing."""

import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from grideco.compiler.arrays import Complexes, Floats, Integers

TOLERANCE_PU = 1e-11  # on the last change of any port voltage

# What one step gives, with a column for each power flow: the voltages to step from next, the
# solution in case this step is the last, and the largest change (pu) of a port voltage.
Step = tuple[Complexes, Complexes, Floats]


def iterate(
    step: Callable[..., Step],
    start: Complexes,
    *inputs: NDArray[Any],
    steps: int,
    tolerance: Floats | float = TOLERANCE_PU,
    diverged: float = np.inf,
    stalls: float = np.inf,
) -> Iterator[tuple[Integers, Complexes, Complexes]]:
    """Solve the power flows in the columns of `start`, by repeating `step(voltage, *inputs)`.

    Yields the columns that have just converged, with their last voltages and their solutions.
    Those then leave the voltages and the `inputs`. So does a power flow that is given up: its
    change reaches `diverged`, or has failed to fall in more than `stalls` steps.

    A single power flow may be a plain vector, which is quicker. It is yielded as one column.
    """
    voltage, shape = start, start.shape[1:]
    columns, tolerance = np.arange(math.prod(shape)).reshape(shape), np.full(shape, tolerance)
    least, stalled = np.full(shape, np.inf), np.zeros(shape)
    for _ in range(steps):
        voltage, solution, change = step(voltage, *inputs)
        least, stalled = np.minimum(least, change), stalled + (change >= least)
        goes_on = (change >= tolerance) & (change < diverged) & (stalled <= stalls)
        if goes_on.all():
            continue
        if (is_done := change < tolerance).any():
            yield columns[is_done], voltage[:, is_done], solution[:, is_done]
        if not goes_on.any():
            return
        voltage, columns = voltage.compress(goes_on, axis=1), columns[goes_on]
        least, stalled, tolerance = least[goes_on], stalled[goes_on], tolerance[goes_on]
        inputs = tuple(each.compress(goes_on, axis=-1) for each in inputs)


def largest_change(before: Complexes, after: Complexes) -> Floats:
    """The most by which a voltage of each column has moved."""
    return np.asarray(np.abs(after - before).max(axis=0, initial=0))
