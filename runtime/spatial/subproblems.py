"""The subproblems of bound tightening: the least and the most that a variable can be."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from grideco.compiler.algebra.program import Program, sparse_from
from grideco.compiler.arrays import Floats, Integers, Sparse
from grideco.compiler.passes.relax import Relaxation
from grideco.runtime.spatial.linear import LinearBounds

AT_BOUND = 1e-3  # of a variable's width
NEAR = 0.03  # likewise


@dataclass(frozen=True, eq=False)
class Subproblems:
    """Minimise each row of `costs` over a relaxation, in turn.

    Each bounds a variable of the deviation form, by sign · variable ≥ cost · y + offset.
    """

    relaxation: Program
    integrality: bool
    variables: Integers
    signs: Floats
    costs: Sparse
    offsets: Floats
    present: Floats  # the bound that sign · variable has now
    widths: Floats


class NewBound(NamedTuple):
    """sign · variable ≥ bound."""

    variable: int
    sign: float
    bound: float
    point: Floats | None


def solve_subproblems(share: Subproblems, must_stop: Callable[[], bool]) -> Iterator[NewBound]:
    """One answer for each subproblem, with no LP where that could gain little.

    No bound can pass an earlier solution. So one that a solution has touched stays as it is, and
    one from the last LP's multipliers will do if it comes near to a solution.
    """
    solver = LinearBounds(share.relaxation, share.integrality, must_stop)
    reached = np.where(share.widths > 0, np.inf, share.present)
    for turn, (variable, sign) in enumerate(zip(share.variables, share.signs, strict=True)):
        if must_stop():
            return
        bound, point, width = -np.inf, None, share.widths[turn]
        if reached[turn] > share.present[turn] + AT_BOUND * width:
            cost, offset = share.costs[[turn]].toarray()[0], share.offsets[turn]
            bound = solver.without_solving(cost) + offset
            if bound < reached[turn] - NEAR * width:
                unit = np.abs(cost).max() or 1.0
                least, point = solver.minimise(cost / unit)
                bound = least * unit + offset
        if point is not None:
            reached = np.minimum(reached, share.costs @ point + share.offsets)
        yield NewBound(int(variable), sign, bound, point)


def plan_subproblems(relaxation: Relaxation, integrality: bool, shares: int) -> list[Subproblems]:
    """Both bounds of each count, each port's voltage and each watched one, split into shares."""
    model, width = relaxation.source, len(relaxation.program.objective)
    # Over the relaxation's y, the variables of the deviation form are rows·y + constant ± error.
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
    rows = sparse_from(row, column, value, (len(constant), width))

    variables = np.concatenate([np.tile(run, 2) for run in runs])
    signs = np.concatenate([np.repeat([1.0, -1.0], len(run)) for run in runs])
    costs = sparse.csr_array(rows[variables] * signs[:, None])
    offsets = signs * constant[variables] - error[variables]
    lower, upper = model.box.take(variables)
    present, widths = np.where(signs > 0, lower, -upper), upper - lower
    return [
        Subproblems(
            relaxation.program,
            integrality,
            variables[share],
            signs[share],
            costs[share],
            offsets[share],
            present[share],
            widths[share],
        )
        for share in np.array_split(np.arange(len(variables)), shares)
    ]


def _tour(rows: Floats) -> Integers:
    """An order in which each row points nearly the same way as the one before."""
    directions = rows / (np.linalg.norm(rows, axis=1, keepdims=True) + 1e-300)
    likeness = directions @ directions.T
    order = [0]
    while len(order) < len(rows):
        likeness[:, order[-1]] = -np.inf
        order.append(int(likeness[order[-1]].argmax()))
    return np.array(order, dtype=np.int64)
