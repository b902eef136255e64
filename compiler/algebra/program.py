"""A mixed-integer nonlinear program, held as a sparse matrix and tables of like terms."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import sparse

from grideco.compiler.arrays import Flags, Floats, Integers, Sparse

Terms: TypeAlias = NDArray[np.void]
# Names are made on demand: only an exported file needs them.
Namer: TypeAlias = Callable[[], list[str]]

NO_FACTOR = -1
_TERM = [("row", np.int64), ("coefficient", float)]
# coefficient · y[left] · y[right], with left ≤ right
PRODUCT = np.dtype([*_TERM, ("left", np.int64), ("right", np.int64)])
# coefficient · y[base] ** exponent, with y[base] > 0
POWER = np.dtype([*_TERM, ("base", np.int64), ("exponent", float)])
# coefficient · y[factor] · |y[real] + j·y[real + 1]| ** exponent; NO_FACTOR stands for 1
MODULUS = np.dtype([*_TERM, ("factor", np.int64), ("real", np.int64), ("exponent", float)])


TERM_KINDS = (PRODUCT, POWER, MODULUS)  # in the order of a program's tables


class Box(NamedTuple):
    """Bounds on each of a vector's entries."""

    lower: Floats
    upper: Floats

    def take(self, index: Integers | Flags) -> "Box":
        return Box(self.lower[index], self.upper[index])

    def within(self, index: Integers, part: "Box") -> "Box":
        """This box with its entries at `index` also inside `part`."""
        lower, upper = self.lower.copy(), self.upper.copy()
        lower[index] = np.maximum(lower[index], part.lower)
        upper[index] = np.minimum(upper[index], part.upper)
        return Box(lower, upper)

    def excess(self, values: Floats) -> float:
        """How far the worst of `values` lies outside; 0 if none does."""
        return float(np.maximum(self.lower - values, values - self.upper).max(initial=0.0))


@dataclass(frozen=True, eq=False)
class Program:
    """Maximise objective · y over `box`, with matrix · y + nonlinear terms inside `sides`."""

    objective: Floats
    box: Box
    integer: Flags
    matrix: Sparse
    sides: Box
    products: Terms
    powers: Terms
    moduli: Terms
    variable_names: tuple[Namer, ...]
    row_names: tuple[Namer, ...]

    def rows_at(self, point: Floats) -> Floats:
        """The value of each row."""
        products, powers, moduli = self.products, self.powers, self.moduli
        factor = np.where(moduli["factor"] == NO_FACTOR, 1.0, point[moduli["factor"]])
        modulus = np.hypot(point[moduli["real"]], point[moduli["real"] + 1])
        values = np.array(self.matrix @ point)
        for table, term in (
            (products, point[products["left"]] * point[products["right"]]),
            (powers, point[powers["base"]] ** powers["exponent"]),
            (moduli, factor * modulus ** moduli["exponent"]),
        ):
            values += np.bincount(table["row"], table["coefficient"] * term, len(values))
        return values

    def residual(self, point: Floats) -> float:
        """The worst breach of a row, a bound or integrality; 0 at a feasible point."""
        fraction = np.abs(point - np.round(point))[self.integer].max(initial=0.0)
        return max(self.sides.excess(self.rows_at(point)), self.box.excess(point), float(fraction))

    def relative_residual(self, point: Floats, first_row: int = 0) -> float:
        """The worst breach of a bound, or of a row over the size that sets its rounding.

        A closed switch gives Kirchhoff's law coefficients of 1e8, which no absolute test survives.
        """
        values = self.rows_at(point)
        size = np.maximum(abs(self.matrix) @ np.maximum(np.abs(point), 1), 1)
        breach = np.maximum(self.sides.lower - values, values - self.sides.upper) / size
        return float(breach[first_row:].max(initial=self.box.excess(point)))

    def rows_using(self, marked: Flags) -> Flags:
        """Which rows hold one of the marked variables. For programs without moduli."""
        found = np.asarray(abs(self.matrix) @ marked.astype(float) > 0)
        products, powers = self.products, self.powers
        found[products["row"][marked[products["left"]] | marked[products["right"]]]] = True
        found[powers["row"][marked[powers["base"]]]] = True
        return found

    def part(self, rows: Integers, variables: Integers | None = None) -> "Program":
        """These rows, over `variables` if they use no others. For programs without moduli."""
        variables = np.arange(len(self.objective)) if variables is None else variables
        row_at, column_at = np.full(self.matrix.shape[0], -1), np.full(len(self.objective), -1)
        row_at[rows], column_at[variables] = np.arange(len(rows)), np.arange(len(variables))

        def renumbered(table: Terms, *fields: str) -> Terms:
            table = table[row_at[table["row"]] >= 0]
            table["row"] = row_at[table["row"]]
            for field in fields:
                table[field] = column_at[table[field]]
            return np.asarray(table)

        return replace(
            self,
            objective=self.objective[variables],
            box=self.box.take(variables),
            integer=self.integer[variables],
            matrix=self.matrix[rows][:, variables],
            sides=self.sides.take(rows),
            products=renumbered(self.products, "left", "right"),
            powers=renumbered(self.powers, "base"),
            variable_names=(partial(pick_names, self.variable_names, variables),),
            row_names=(partial(pick_names, self.row_names, rows),),
        )


def terms(kind: np.dtype[Any], *columns: ArrayLike) -> Terms:
    """A table of PRODUCT, POWER or MODULUS terms from its columns, which broadcast."""
    filled = np.broadcast_arrays(*columns)
    table = np.empty(filled[0].size, dtype=kind)
    for field, column in zip(kind.names or (), filled, strict=True):
        table[field] = column.ravel()
    return table


def products(row: ArrayLike, coefficient: ArrayLike, one: ArrayLike, other: ArrayLike) -> Terms:
    """A table of products, with each pair of variables in order."""
    return terms(PRODUCT, row, coefficient, np.minimum(one, other), np.maximum(one, other))


def sparse_from(
    row: ArrayLike, column: ArrayLike, value: ArrayLike, shape: tuple[int, int]
) -> Sparse:
    """A matrix from entries that broadcast. Repeated entries add up."""
    rows, columns, values = (part.ravel() for part in np.broadcast_arrays(row, column, value))
    return sparse.csr_array((values.astype(float), (rows, columns)), shape=shape)


def all_names(namers: tuple[Namer, ...]) -> list[str]:
    return [name for namer in namers for name in namer()]


def pick_names(namers: tuple[Namer, ...], index: Integers, pattern: str = "{}") -> list[str]:
    """The names at `index`, each put into `pattern`."""
    names = all_names(namers)
    return [pattern.format(names[position]) for position in index]


def numbered(stem: str, count: int) -> Namer:
    return partial(_numbered, stem, count)


def _numbered(stem: str, count: int) -> list[str]:
    return [f"{stem}({number})" for number in range(count)]


@dataclass(frozen=True)
class ModelSize:
    """The counts that `grideco compile` shows for a stage."""

    variables: int
    integers: int  # among the variables
    constraints: int
    nonlinear_terms: int

    @classmethod
    def of(cls, program: Program) -> "ModelSize":
        constraints, variables = program.matrix.shape
        nonlinear = len(program.products) + len(program.powers) + len(program.moduli)
        return cls(int(variables), int(program.integer.sum()), int(constraints), nonlinear)
