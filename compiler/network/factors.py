"""LU factors of a network's matrix, swept a round of elimination at a time."""

from functools import cached_property
from itertools import accumulate, pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.linalg import splu

from grideco.compiler.arrays import Complexes, Integers, Sparse
from grideco.compiler.network.ordering import Ordering
from grideco.compiler.parallel import each

SWEPT_ENTRIES = 4_000  # of the columns; with fewer, SuperLU's own solves are quicker
SWEPT_UNKNOWNS = 200  # and so they are with fewer of these
SETTING_UP = 70  # setting the sweeps up costs what that many columns of a large network save
BLOCK_ENTRIES = 65_000  # of the columns that are swept together, so that they stay in the cache
RUN_GROWTH = 20  # swept rows are joined to earlier ones that hold up to this many times as much

Array = NDArray[Any]


class Factors:
    """M⁻¹ = Q·U⁻¹·L⁻¹·P, with permutations P and Q. Raises RuntimeError if M is singular.

    `is_kept` says that many solves will follow.
    """

    def __init__(self, matrix: Sparse, ordering: Ordering, *, is_kept: bool = False) -> None:
        self._ordering, self._is_kept = ordering, is_kept
        self._place = np.argsort(ordering.order).astype(np.int32)
        entries = sparse.coo_array(matrix)
        placed = entries.data, (self._place[entries.row], self._place[entries.col])
        self._lu = splu(
            sparse.csc_array(placed, shape=matrix.shape),
            permc_spec="NATURAL",
            diag_pivot_thresh=0.01,
            relax=1,
            panel_size=1,
            options={"SymmetricMode": True},
        )

    def solve(self, columns: Array, trans: str = "N", *, among: int = 1) -> Array:
        """M⁻¹·columns, or M⁻ᵀ·columns given "T". `among` says of how many they are a block."""
        is_many = self._is_kept or among * len(columns) >= SETTING_UP * (len(columns) + 2_000)
        if len(columns) < SWEPT_UNKNOWNS or columns.size < SWEPT_ENTRIES or not is_many:
            solved = self._lu.solve(columns[self._ordering.order], trans=trans)
            return np.asarray(solved[self._place])
        first, last = self._triangles if trans == "N" else self._triangles[::-1]
        return last.backward(first.forward(columns))

    def solve_complex(self, columns: Complexes, trans: str = "N", *, among: int = 1) -> Complexes:
        """`solve`, where M may also be a `real_form`, with two rows for each of `columns`."""
        if len(columns) == len(self._place):
            return self.solve(columns, trans, among=among)
        parts = np.empty((len(self._place), *columns.shape[1:]))
        parts[::2], parts[1::2] = columns.real, columns.imag
        parts = self.solve(parts, trans, among=among)
        solved = np.empty(columns.shape, dtype=complex)
        solved.real, solved.imag = parts[::2], parts[1::2]
        return solved

    def between(self, rows: Sparse | None, columns: Sparse, trans: str = "N") -> Complexes:
        """rows·M⁻¹·columns, a few columns at a time, as in `solve_complex`."""
        columns, (size, count) = sparse.csc_array(columns), columns.shape
        answer = np.empty((size if rows is None else rows.shape[0], count), dtype=complex)
        width = max(BLOCK_ENTRIES // size, 4)
        column = np.repeat(range(count), np.diff(columns.indptr))

        def fill(start: int) -> None:
            end = min(start + width, count)
            entries = slice(columns.indptr[start], columns.indptr[end])
            block = np.zeros((size, end - start), dtype=complex)
            block[columns.indices[entries], column[entries] - start] = columns.data[entries]
            block = self.solve_complex(block, trans, among=count)
            answer[:, start:end] = block if rows is None else rows @ block

        each(fill, range(0, count, width), is_heavy=True)
        return answer

    def split_inverse(self, rows: Sparse, columns: Sparse, width: int) -> tuple[Sparse, Sparse]:
        """Sparse A and B with rows·M⁻¹·columns = Aᵀ·B. A column of either has an entry for each
        pivot that its nodes pass through, which is a few in each round.

        Each run of `width` pivots is one block: L is the identity within it.
        """
        lower, upper = self._triangles
        left, right = upper.forward_sparse(rows.T), lower.forward_sparse(columns)
        if width == 1:
            return left, right
        entries = sparse.coo_array(self._lu.L)
        inside = (entries.row // 2 == entries.col // 2) & (entries.row != entries.col)
        shear = _selected(entries, inside)  # its square is 0
        return left - shear.T @ left, right + shear @ right

    @cached_property
    def _triangles(self) -> tuple["_Triangle", "_Triangle"]:
        lu, order, starts = self._lu, self._ordering.order, self._ordering.starts
        return (
            _Triangle(lu.L, order[np.argsort(lu.perm_r)], starts),
            _Triangle(lu.U.T, order[np.argsort(lu.perm_c)], starts),
        )


class _Triangle:
    """A lower triangular T = (I - N)·D, where D holds its blocks within rounds. So N leads only
    from earlier rounds to later ones. Its rows are the unknowns `order`.
    """

    def __init__(self, triangle: Sparse, order: Integers, starts: Integers) -> None:
        self._order, self._place = order, np.argsort(order)
        entries = sparse.coo_array(triangle)
        round_of = np.repeat(np.arange(len(starts) - 1), np.diff(starts))
        is_within = round_of[entries.row] == round_of[entries.col]
        scale = sparse.diags_array(1 / triangle.diagonal(), format="csr")
        # D = diagonal·(I - K) with K nilpotent, and (I - K)⁻¹ = …·(I + K⁴)·(I + K²)·(I + K).
        power = -scale @ _selected(entries, is_within & (entries.row != entries.col))
        self._inverse = scale
        while power.nnz:
            self._inverse, power = self._inverse + power @ self._inverse, power @ power
        self._steps = -_selected(entries, ~is_within) @ self._inverse
        self._rounds = list(pairwise(starts.tolist()))

    @cached_property
    def _down(self) -> list[tuple[int, int, Sparse]]:
        return [(start, end, self._steps[start:end]) for start, end in self._rounds[1:]]

    @cached_property
    def _up(self) -> list[tuple[int, int, Sparse]]:
        steps = self._steps.T.tocsr()
        return [(start, end, steps[start:end]) for start, end in self._rounds[-2::-1]]

    @cached_property
    def _inverse_transposed(self) -> Sparse:
        return self._inverse.T.tocsr()

    def forward(self, columns: Array) -> Array:
        """T⁻¹·columns, from the unknowns' own order to the pivots'."""
        swept = columns[self._order].astype(self._steps.dtype, copy=False)
        for start, end, step in self._down:
            swept[start:end] += step @ swept
        return np.asarray(self._inverse @ swept)

    def backward(self, columns: Array) -> Array:
        """T⁻ᵀ·columns, from the pivots' order to the unknowns' own."""
        swept = self._inverse_transposed @ columns
        for start, end, step in self._up:
            swept[start:end] += step @ swept
        return np.asarray(swept[self._place])

    def forward_sparse(self, columns: Sparse) -> Sparse:
        columns = sparse.csr_array(columns)[self._order]
        # A mesh has hundreds of rounds, so the rows so far are not all copied in each of them.
        runs = [columns[: self._rounds[0][1]]]
        for start, end, step in self._down:
            edges = pairwise(accumulate((run.shape[0] for run in runs), initial=0))
            passed = (step[:, a:b] @ run for (a, b), run in zip(edges, runs, strict=True))
            runs.append(sum(passed, columns[start:end]))
            while len(runs) > 1 and runs[-2].nnz <= RUN_GROWTH * runs[-1].nnz:
                runs[-2:] = [sparse.vstack(runs[-2:], "csr")]
        return self._inverse @ sparse.vstack(runs, "csr")


def _selected(entries: Sparse, which: Array) -> Sparse:
    at = entries.row[which], entries.col[which]
    return sparse.csr_array((entries.data[which], at), shape=entries.shape)
