"""Giving each distinct nonlinear term of a program a variable of its own."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from grideco.compiler.algebra.builder import Builder
from grideco.compiler.algebra.program import Box, Namer, Program, all_names
from grideco.compiler.arrays import Floats, Integers


@dataclass(frozen=True, eq=False)
class Separated:
    """Linear rows, with y[product] = y[left]·y[right] and y[power] = y[base] ** exponent.

    Squares count as powers. Only a square's base may be negative.
    """

    linear: Program
    product: Integers
    left: Integers
    right: Integers
    power: Integers
    base: Integers
    exponent: Floats

    def forward(self, point: Floats) -> Floats:
        """A point of the original program, followed by the value of each term."""
        products = point[self.left] * point[self.right]
        return np.concatenate([point, products, point[self.base] ** self.exponent])

    def bound_terms(self, box: Box) -> Box:
        """`box`, with each term kept to the values that its factors allow."""
        with np.errstate(invalid="ignore", divide="ignore"):
            corners = np.array([one[self.left] * other[self.right] for one in box for other in box])
            ends = np.array([side[self.base] ** self.exponent for side in box])
        corners[np.isnan(corners)] = 0  # 0·∞
        spans_zero = (box.lower[self.base] < 0) & (box.upper[self.base] > 0)
        least = np.where(spans_zero, 0.0, ends.min(axis=0))
        box = box.within(self.product, Box(corners.min(axis=0), corners.max(axis=0)))
        return box.within(self.power, Box(least, ends.max(axis=0)))


def separate(program: Program) -> Separated:
    """Separate a program that has no moduli."""
    is_square = program.products["left"] == program.products["right"]
    mixed, squares = program.products[~is_square], program.products[is_square]
    powers = program.powers
    builder = Builder(replace(program, products=mixed[:0], powers=powers[:0]))

    pairs, which = np.unique(mixed["left"] + 1j * mixed["right"], return_inverse=True)
    left, right = pairs.real.astype(np.int64), pairs.imag.astype(np.int64)
    names = partial(_product_names, program.variable_names, left, right)
    product = builder.variables(len(pairs), names)
    builder.linear(mixed["row"], mixed["coefficient"], product[which])

    keys = np.concatenate([squares["left"] + 2j, powers["base"] + 1j * powers["exponent"]])
    pairs, which = np.unique(keys, return_inverse=True)
    base, exponent = pairs.real.astype(np.int64), pairs.imag
    names = partial(_power_names, program.variable_names, base, exponent)
    power = builder.variables(len(pairs), names)
    for table, share in ((squares, which[: len(squares)]), (powers, which[len(squares) :])):
        builder.linear(table["row"], table["coefficient"], power[share])
    return Separated(builder.build(), product, left, right, power, base, exponent)


def _product_names(namers: tuple[Namer, ...], left: Integers, right: Integers) -> list[str]:
    names = all_names(namers)
    return [f"product({names[one]} {names[other]})" for one, other in zip(left, right, strict=True)]


def _power_names(namers: tuple[Namer, ...], base: Integers, exponent: Floats) -> list[str]:
    names = all_names(namers)
    return [f"raised({names[one]} {power:g})" for one, power in zip(base, exponent, strict=True)]
