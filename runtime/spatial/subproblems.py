"""The subproblems of bound tightening: the least and the most that a variable can be."""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from grideco.compiler.algebra.program import Box, sparse_from
from grideco.compiler.arrays import Floats, Integers, Sparse
from grideco.compiler.passes.relax import Relaxation
from grideco.runtime.spatial.linear import LinearBounds

AT_BOUND = 1e-3  # of a variable's width
NEAR = 0.03  # likewise


class Subproblems:
    """Both bounds of each count, each port's voltage and each watched one, over a relaxation.

    Each minimises cost·y over its variables y, where sign · variable ≥ cost·y + offset.
    """

    def __init__(self, relaxation: Relaxation, integrality: bool) -> None:
        self._model, self._program = relaxation.source, relaxation.program
        self._integrality = integrality
        runs, rows, constant, error = _in_terms_of(relaxation)
        self._variables = variables = np.concatenate([np.tile(run, 2) for run in runs])
        self._signs = signs = np.concatenate([np.repeat([1.0, -1.0], len(run)) for run in runs])
        self._costs = sparse.csr_array(rows[variables] * signs[:, None])
        self._offsets = signs * constant[variables] - error[variables]
        lower, upper = self._model.box.take(variables)
        self._widths = upper - lower
        self.bounds = np.where(signs > 0, lower, -upper)  # on sign · variable; inf if no point
        self.broken: list[list[int]] = []  # the missing limits that each LP's solution breaks

    @property
    def box(self) -> Box:
        """The model's box with the bounds found so far."""
        is_lower = self._signs > 0  # the upper bounds come in the same order of variables
        found = Box(self.bounds[is_lower], -self.bounds[~is_lower])
        return self._model.box.within(self._variables[is_lower], found)

    def solve(self, share: Integers, must_stop: Callable[[], bool]) -> None:
        """Improve these bounds in turn, with no LP where that could gain little.

        No bound can pass an earlier solution. So one that a solution has touched stays as it is,
        and one from the last LP's multipliers will do if it comes near to a solution.
        """
        solver = LinearBounds(self._program, self._integrality, must_stop)
        reached = np.where(self._widths > 0, np.inf, self.bounds)
        for turn in share:
            width, offset = self._widths[turn], self._offsets[turn]
            if must_stop() or self.bounds.max() == np.inf:
                return
            if reached[turn] <= self.bounds[turn] + AT_BOUND * width:
                continue
            cost = self._costs[[turn]].toarray()[0]
            bound = solver.without_solving(cost) + offset
            if bound < reached[turn] - NEAR * width:
                unit = np.abs(cost).max() or 1.0
                least, point = solver.minimise(cost / unit)
                bound = least * unit + offset
                if point is not None:
                    reached = np.minimum(reached, self._costs @ point + self._offsets)
                    self.broken.append(self._model.broken_by(point))
            self.bounds[turn] = max(self.bounds[turn], bound)


def _in_terms_of(relaxation: Relaxation) -> tuple[list[Integers], Sparse, Floats, Floats]:
    """The variables to bound, in runs of alike ones, and each as rows·y + constant ± error."""
    model = relaxation.source
    entries = [(model.kept, np.arange(len(model.kept)), np.ones(len(model.kept)))]
    constant, error = np.zeros((2, len(model.is_kept)))
    runs = [model.source.counts]
    for at, elimination in zip(model.source.points, model.eliminations, strict=True):
        phasor = at.layout.phasor
        is_wanted = np.isin(phasor, at.layout.port_voltage) | model.is_kept[phasor]
        is_wanted &= np.repeat(at.phasor_limits.lower > 0, 2)
        # Voltages that respond alike to the currents follow each other, and so share a basis.
        in_order = phasor[is_wanted][::2][_tour(elimination.transfer[is_wanted][::2])]
        runs += [in_order, in_order + 1]
        is_gone = is_wanted & ~model.is_kept[phasor]
        gone, transfer = phasor[is_gone], sparse.coo_array(elimination.transfer[is_gone])
        columns = model.place(elimination.currents)
        entries.append((gone[transfer.row], columns[transfer.col], transfer.data))
        constant[gone], error[gone] = elimination.constant[is_gone], elimination.error[is_gone]
    row, column, value = map(np.concatenate, zip(*entries, strict=True))
    shape = len(constant), len(relaxation.program.objective)
    return runs, sparse_from(row, column, value, shape), constant, error


def _tour(rows: Floats) -> Integers:
    """An order in which each row points nearly the same way as the one before."""
    directions = rows / (np.linalg.norm(rows, axis=1, keepdims=True) + 1e-300)
    likeness = directions @ directions.T
    order = [0]
    while len(order) < len(rows):
        likeness[:, order[-1]] = -np.inf
        order.append(int(likeness[order[-1]].argmax()))
    return np.array(order, dtype=np.int64)
