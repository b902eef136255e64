"""The one way to HiGHS, for linear programs and small MILPs. It minimises."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import highspy
import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from grideco.compiler.arrays import Flags, Floats, Integers, Sparse

_Status = highspy.HighsModelStatus
_PRIMAL_SIMPLEX, _DUAL_SIMPLEX = 4, 1


@dataclass(frozen=True, eq=False)
class LpSolution:
    """As HiGHS found it. A caller that needs a bound works one out from the duals."""

    point: Floats
    duals: Floats  # of the rows: positive at a lower side, negative at an upper


@dataclass(frozen=True, eq=False)
class MilpSolution:
    bound: float  # no integer point costs less; inf if there is none
    point: Floats | None = None
    value: float = math.inf  # of `point`
    is_finished: bool = False  # whether the gap was reached or infeasibility proven


class Highs:
    """One model, which keeps its basis from one solve to the next."""

    def __init__(self, options: Mapping[str, object]) -> None:
        self._highs = highspy.Highs()
        self._set({"output_flag": False, **options})

    def add_columns(
        self,
        lower: Floats,
        upper: Floats,
        whole: Flags | bool = False,
        entries: Floats | None = None,
    ) -> Integers:
        """Returns their positions. `entries` is (rows so far, these columns)."""
        columns = self._highs.getNumCol() + np.arange(len(lower), dtype=np.int32)
        self._highs.addVars(len(lower), lower, upper)
        if entries is not None:
            for row, column in np.argwhere(entries).tolist():
                self._highs.changeCoeff(row, columns[column], entries[row, column])
        if np.any(whole):
            kinds = np.full(len(lower), whole, np.uint8)
            self._highs.changeColsIntegrality(len(lower), columns, kinds)
        return np.asarray(columns, dtype=np.int64)

    def add_rows(self, rows: Sparse | Floats, upper: Floats, lower: Floats | None = None) -> None:
        """lower ≤ rows·columns ≤ upper."""
        rows = sparse.csr_array(rows) if isinstance(rows, np.ndarray) else rows
        entries = rows.indptr[:-1], rows.indices, rows.data
        lower = np.full(len(upper), -math.inf) if lower is None else lower
        self._highs.addRows(len(upper), lower, upper, len(entries[1]), *entries)

    def set_cost(self, cost: Floats, first_column: int = 0) -> None:
        columns = np.arange(first_column, first_column + len(cost), dtype=np.int32)
        self._highs.changeColsCost(len(cost), columns, cost)

    def bound_columns(self, columns: ArrayLike, lower: ArrayLike, upper: ArrayLike) -> None:
        index = np.atleast_1d(columns).astype(np.int32)
        self._highs.changeColsBounds(len(index), index, np.atleast_1d(lower), np.atleast_1d(upper))

    def bound_row(self, row: int, upper: float) -> None:
        self._highs.changeRowBounds(row, -math.inf, upper)

    def stop_when(self, must_stop: Callable[[], bool]) -> None:
        self._highs.cbSimplexInterrupt.subscribe(lambda event: event.interrupt(must_stop()))

    def solve_lp(self, *, primal: bool) -> LpSolution | None:
        """None unless it is solved. The `primal` simplex suits a change of the cost alone."""
        self._set({"simplex_strategy": _PRIMAL_SIMPLEX if primal else _DUAL_SIMPLEX})
        self._highs.run()
        if self._highs.getModelStatus() != _Status.kOptimal:
            return None
        solution = self._highs.getSolution()
        return LpSolution(np.array(solution.col_value), np.array(solution.row_dual))

    def farkas_ray(self) -> Floats | None:
        """Duals that may prove the last LP infeasible."""
        if self._highs.getModelStatus() == _Status.kInterrupt:
            return None
        self._set({"simplex_strategy": _DUAL_SIMPLEX})
        _, has_ray, ray = self._highs.getDualRay()
        return np.array(ray) if has_ray else None

    def solve_milp(self, seconds: float, gap: float, nodes: int | None = None) -> MilpSolution:
        limits = {"time_limit": seconds, "mip_max_nodes": nodes or highspy.kHighsIInf}
        self._set({"mip_rel_gap": gap, "mip_abs_gap": 0.0, **limits})
        self._highs.run()
        status, solution = self._highs.getModelStatus(), self._highs.getSolution()
        if status == _Status.kInfeasible:
            return MilpSolution(math.inf, is_finished=True)
        if status not in (_Status.kOptimal, _Status.kTimeLimit, _Status.kSolutionLimit):
            return MilpSolution(-math.inf)
        bound = self._highs.getInfo().mip_dual_bound
        if not solution.value_valid:
            return MilpSolution(bound)
        point, value = np.array(solution.col_value), self._highs.getObjectiveValue()
        return MilpSolution(bound, point, value, status == _Status.kOptimal)

    def _set(self, options: Mapping[str, object]) -> None:
        for name, value in options.items():
            self._highs.setOptionValue(name, value)
