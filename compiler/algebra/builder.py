"""Assembling a program block by block."""

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from grideco.compiler.algebra.program import TERM_KINDS, Box, Namer, Program, Terms, numbered
from grideco.compiler.arrays import Floats, Integers, Sparse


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
            for kind in TERM_KINDS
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


def cut_off(program: Program, variables: Integers, values: Floats) -> Program:
    """`program` without these values of the integer `variables`, and with all their others.

    It gains binaries for "above its value" and then for "below its value", of which one must be 1.
    """
    builder, size = Builder(program), len(variables)
    lower, upper = program.box.take(variables)
    differs = builder.rows(1, ["differs"].copy, 1, np.inf)
    for name, sign, end in (("above", 1, lower), ("below", -1, upper)):
        moves = builder.variables(size, numbered(name, size), 0, 1, integer=True)
        rows = builder.rows(size, numbered(f"is_{name}", size), sign * end, np.inf)
        builder.linear(rows, sign, variables)
        builder.linear(rows, sign * (end - values) - 1, moves)
        builder.linear(differs, 1, moves)
    return builder.build()
