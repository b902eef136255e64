"""Assembling a program block by block."""

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from grideco.compiler.algebra.program import MODULUS, POWER, PRODUCT, Box, Namer, Program, Terms
from grideco.compiler.arrays import Integers, Sparse


class Builder:
    """Gathers variables, rows and terms, after those of `start` if it is given."""

    def __init__(self, start: Program | None = None) -> None:
        self._start = start
        self._height = len(start.sides.lower) if start else 0
        self._width = len(start.objective) if start else 0
        self._variables: list[tuple[np.ndarray, ...]] = []
        self._sides: list[tuple[np.ndarray, ...]] = []
        self._entries: list[tuple[np.ndarray, ...]] = []
        self._terms: list[Terms] = []
        self._variable_names: list[Namer] = []
        self._row_names: list[Namer] = []
        if start is not None:
            self._variables.append((start.objective, *start.box, start.integer))
            self._sides.append(tuple(start.sides))
            self._terms += [start.products, start.powers, start.moduli]
            self._variable_names += start.variable_names
            self._row_names += start.row_names

    def variables(
        self,
        count: int,
        names: Namer,
        lower: ArrayLike = -np.inf,
        upper: ArrayLike = np.inf,
        integer: bool = False,
        objective: ArrayLike = 0.0,
    ) -> Integers:
        """Add variables, and return their positions."""
        numbers = (np.full(count, value, dtype=float) for value in (objective, lower, upper))
        self._variables.append((*numbers, np.full(count, integer)))
        self._variable_names.append(names)
        self._width += count
        return np.arange(self._width - count, self._width)

    def rows(self, count: int, names: Namer, lower: ArrayLike, upper: ArrayLike) -> Integers:
        """Add empty rows, and return their positions."""
        self._sides.append(tuple(np.full(count, side, dtype=float) for side in (lower, upper)))
        self._row_names.append(names)
        self._height += count
        return np.arange(self._height - count, self._height)

    def linear(self, row: ArrayLike, coefficient: ArrayLike, variable: ArrayLike) -> None:
        """Add coefficient · y[variable] to each row. The arguments broadcast."""
        parts = np.broadcast_arrays(coefficient, row, variable)
        self._entries.append(tuple(part.ravel() for part in parts))

    def block(self, rows: Integers, matrix: Sparse, variables: Integers) -> None:
        """Add matrix · y[variables] to `rows`."""
        entries = sparse.coo_array(matrix)
        self.linear(rows[entries.row], entries.data, variables[entries.col])

    def complex_block(self, rows: Integers, matrix: Sparse, variables: Integers) -> None:
        """The same for a complex matrix. Rows and variables alternate real and imaginary parts."""
        entries = sparse.coo_array(matrix)
        row, column = rows[2 * entries.row], variables[2 * entries.col]
        real, imaginary = entries.data.real, entries.data.imag
        self.linear(row, real, column)
        self.linear(row, -imaginary, column + 1)
        self.linear(row + 1, imaginary, column)
        self.linear(row + 1, real, column + 1)

    def nonlinear(self, table: Terms) -> None:
        self._terms.append(table[table["coefficient"] != 0])

    def build(self) -> Program:
        shape = (self._height, self._width)
        values, rows, columns = map(np.concatenate, zip(*self._entries, strict=True))
        matrix = sparse.csr_array((values.astype(float, copy=False), (rows, columns)), shape=shape)
        if self._start is not None:
            old = self._start.matrix
            starts = np.pad(old.indptr, (0, shape[0] - old.shape[0]), mode="edge")
            matrix = matrix + sparse.csr_array((old.data, old.indices, starts), shape=shape)
        matrix.eliminate_zeros()
        objective, lower, upper, integer = map(np.concatenate, zip(*self._variables, strict=True))
        products, powers, moduli = (
            np.concatenate([np.empty(0, kind), *(t for t in self._terms if t.dtype == kind)])
            for kind in (PRODUCT, POWER, MODULUS)
        )
        return Program(
            objective,
            Box(lower, upper),
            integer,
            matrix,
            Box(*map(np.concatenate, zip(*self._sides, strict=True))),
            products,
            powers,
            moduli,
            tuple(self._variable_names),
            tuple(self._row_names),
        )
