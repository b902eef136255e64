"""A program's rows as expressions of any modelling library that overloads the operators."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from grideco.compiler.algebra.program import NO_FACTOR, Program


def row_expressions(
    program: Program, y: Sequence[Any], total: Callable[[Iterable[Any]], Any]
) -> Iterator[tuple[float, Any, float]]:
    """Each row as lower ≤ body ≤ upper, over the library's variables `y` and its way to add terms.

    A row that defines a power, y[base] ** exponent − w = 0, is made quadratic where it can be.
    """
    nonlinear: dict[int, list[Any]] = {}
    for row, coefficient, left, right in program.products.tolist():
        nonlinear.setdefault(row, []).append(coefficient * y[left] * y[right])
    for row, coefficient, factor, real, exponent in program.moduli.tolist():
        square = y[real] ** 2 + y[real + 1] ** 2
        term = coefficient if factor == NO_FACTOR else coefficient * y[factor]
        if exponent == -2:
            term = term / square
        else:
            term = term * (square if exponent == 2 else square ** (exponent / 2))
        nonlinear.setdefault(row, []).append(term)
    powers = {row: (y[base], exponent) for row, _, base, exponent in program.powers.tolist()}

    matrix = program.matrix
    starts, columns, values = matrix.indptr.tolist(), matrix.indices.tolist(), matrix.data.tolist()
    for row, (lower, upper) in enumerate(np.transpose(program.sides).tolist()):
        entries = range(starts[row], starts[row + 1])
        if row in powers:
            yield lower, _power(*powers[row], y[columns[entries[0]]]), upper
        else:
            linear = [values[entry] * y[columns[entry]] for entry in entries]
            yield lower, total(linear + nonlinear.get(row, [])), upper


def is_quadratic(program: Program) -> bool:
    """Whether `row_expressions` gives nothing above the second degree."""
    return not len(program.moduli) and set(program.powers["exponent"].tolist()) <= {0.5, 2.0}


def _power(base: Any, exponent: float, value: Any) -> Any:
    if exponent == 0.5:
        return base - value * value  # `value` is bounded below by 0
    return (base * base if exponent == 2 else base**exponent) - value
