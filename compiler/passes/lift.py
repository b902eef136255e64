"""lift: give each |U|² a variable, which leaves the program bilinear.

A load model adds a variable for each other power of |U| that it uses. That variable's definition is
the only row that may not be quadratic.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy import sparse

from grideco.compiler.algebra.builder import Builder
from grideco.compiler.algebra.program import (
    NO_FACTOR,
    POWER,
    Namer,
    Terms,
    pick_names,
    products,
    terms,
)
from grideco.compiler.arrays import Floats, Integers
from grideco.compiler.passes.emit import Minlp, PassModel


@dataclass(frozen=True, eq=False)
class Miblp(PassModel):
    """The MINLP's variables, then each |U|², then each other power of a |U|."""

    source: Minlp
    squared: Integers  # the position of Re U, for each |U|²
    raised: Integers  # the position of Re U, for each other power
    exponents: Floats  # of those powers

    def square_of(self, real: Integers) -> Integers:
        """The positions of |U|², given those of Re U."""
        return np.asarray(len(self.source.program.objective) + np.searchsorted(self.squared, real))

    def powers_of(self, real: Integers) -> Integers:
        """The positions of the other powers of those |U|."""
        first = len(self.source.program.objective) + len(self.squared)
        return first + np.flatnonzero(np.isin(self.raised, real))

    def forward(self, point: Floats) -> Floats:
        squares = point[self.squared] ** 2 + point[self.squared + 1] ** 2
        powers = np.hypot(point[self.raised], point[self.raised + 1]) ** self.exponents
        return np.concatenate([point, squares, powers])

    def back(self, point: Floats) -> Floats:
        return point[: len(self.source.program.objective)]


def apply(model: Minlp) -> Miblp:
    program, moduli = model.program, model.program.moduli
    is_quotient = np.zeros(program.matrix.shape[0], dtype=bool)
    for snapshot in model.points:
        is_quotient[snapshot.layout.quotient] = True
    quotients, others = moduli[is_quotient[moduli["row"]]], moduli[~is_quotient[moduli["row"]]]
    builder = Builder(replace(program, moduli=moduli[:0]))

    def named(pattern: str, real: Integers) -> tuple[int, Namer]:
        return len(real), partial(_renamed, program.variable_names, real, pattern)

    squared = np.unique(moduli["real"])
    square = np.full(len(program.objective), -1)
    square[squared] = builder.variables(*named("Usq{}", squared), lower=0)
    definition = builder.rows(*named("square{}", squared), 0, 0)
    builder.linear(definition, -1, square[squared])
    builder.nonlinear(products(definition, 1, squared, squared))
    builder.nonlinear(products(definition, 1, squared + 1, squared + 1))

    # G − P/|U|² = 0 becomes G·|U|² − P = 0. They are equivalent, as the limits keep |U| > 0.
    linear = sparse.coo_array(program.matrix[quotients["row"]])
    row, divisor = quotients["row"][linear.row], square[quotients["real"][linear.row]]
    builder.linear(row, -linear.data, linear.col)
    builder.nonlinear(products(row, linear.data, linear.col, divisor))
    builder.linear(quotients["row"], quotients["coefficient"], quotients["factor"])

    is_square = others["exponent"] == 2
    _add_terms(builder, others[is_square], square[others["real"][is_square]])

    rest = others[~is_square]
    keys, which = np.unique(rest["real"] + 1j * rest["exponent"], return_inverse=True)
    raised, exponents = keys.real.astype(np.int64), keys.imag
    power = builder.variables(*named("Upow{}", raised), lower=0)
    definition = builder.rows(*named("power{}", raised), 0, 0)
    builder.linear(definition, -1, power)
    builder.nonlinear(terms(POWER, definition, 1, square[raised], exponents / 2))
    _add_terms(builder, rest, power[which])

    return Miblp(model.siting, model.points, builder.build(), model, squared, raised, exponents)


def _add_terms(builder: Builder, moduli: Terms, lifted: Integers) -> None:
    """Add these terms with the variables `lifted` in place of their powers of |U|."""
    row, coefficient, factor = moduli["row"], moduli["coefficient"], moduli["factor"]
    alone = factor == NO_FACTOR
    builder.linear(row[alone], coefficient[alone], lifted[alone])
    builder.nonlinear(products(row, coefficient, factor, lifted)[~alone])


def _renamed(namers: tuple[Namer, ...], real: Integers, pattern: str) -> list[str]:
    return [pattern.format(name.removeprefix("Ur")) for name in pick_names(namers, real)]
