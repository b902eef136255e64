"""Linear rows that hold each nonlinear term over a box."""

from dataclasses import replace

import numpy as np

from grideco.compiler.algebra.builder import Builder
from grideco.compiler.algebra.program import Box, Program, numbered
from grideco.compiler.algebra.separation import Separated
from grideco.compiler.arrays import Floats, Integers

TANGENT_SPACING = 0.03  # between two tangents, a square is missed by at most spacing²/4
MOST_TANGENTS = 12
ROUNDING = 1e-12  # every row gives way by this much, times 1 + the size of its side


def envelop(terms: Separated) -> Program:
    """A linear program that holds every point of `terms`. Each factor needs finite bounds."""
    box = terms.bound_terms(terms.linear.box)
    builder = Builder(replace(terms.linear, box=box))
    _add_mccormick(builder, terms, box)
    _add_curves(builder, terms, box)
    return builder.build()


def linearise(terms: Separated) -> Program:
    """A looser one with a single row for each term: its tangent plane, and the error of that.

    About the box's middle (a, b), u·v = b·u + a·v − a·b + (u − a)·(v − b). A power f differs from
    its tangent by f″·(u − a)²/2, where f″ is monotone and so lies between its values at the ends.
    """
    box, builder = terms.linear.box, Builder(terms.linear)

    def middle_and_radius(variables: Integers) -> tuple[Floats, Floats]:
        lower, upper = box.take(variables)
        return (lower + upper) / 2, (upper - lower) / 2

    (a, across), (b, along) = middle_and_radius(terms.left), middle_and_radius(terms.right)
    error = across * along
    rows = builder.rows(len(a), numbered("plane", len(a)), -a * b - error, -a * b + error)
    builder.linear(rows, [np.ones(len(a)), -b, -a], [terms.product, terms.left, terms.right])

    (a, radius), p = middle_and_radius(terms.base), terms.exponent
    bend = p * (p - 1) * np.array(box.take(terms.base)) ** (p - 2) * radius**2 / 2
    sides = ((1 - p) * a**p + error(axis=0, initial=0) for error in (bend.min, bend.max))
    rows = builder.rows(len(a), numbered("line", len(a)), *sides)
    builder.linear(rows, [np.ones(len(a)), -p * a ** (p - 1)], [terms.power, terms.base])
    linear = builder.build()
    return replace(linear, box=terms.bound_terms(linear.box))


def _add_mccormick(builder: Builder, terms: Separated, box: Box) -> None:
    """(u − a)·(v − b) = w − b·u − a·v + a·b keeps its sign for each corner (a, b) of the box."""
    for name, sign, first, second in (
        ("low_low", 1, box.lower, box.lower),
        ("high_high", 1, box.upper, box.upper),
        ("low_high", -1, box.lower, box.upper),
        ("high_low", -1, box.upper, box.lower),
    ):
        a, b = first[terms.left], second[terms.right]
        rows = _at_least(builder, f"mccormick_{name}", -sign * a * b)
        builder.linear(rows, sign, terms.product)
        builder.linear(rows, -sign * b, terms.left)
        builder.linear(rows, -sign * a, terms.right)


def _add_curves(builder: Builder, terms: Separated, box: Box) -> None:
    """A convex power lies above its tangents and below its chord; a concave one, the reverse."""
    start, end = box.take(terms.base)
    exponent = terms.exponent
    convex = np.where((exponent > 0) & (exponent < 1), -1.0, 1.0)

    def add_lines(name: str, term: Integers, sign: Floats, at: Floats, slope: Floats) -> None:
        rows = _at_least(builder, name, sign * (at ** exponent[term] - slope * at))
        builder.linear(rows, sign, terms.power[term])
        builder.linear(rows, -sign * slope, terms.base[term])

    every = np.arange(len(exponent))
    rise = end**exponent - start**exponent
    chord = np.divide(rise, end - start, out=np.zeros_like(rise), where=end > start)
    add_lines("chord", every, -convex, start, chord)

    count = np.clip(np.ceil((end - start) / TANGENT_SPACING), 1, MOST_TANGENTS).astype(np.int64)
    term = np.repeat(every, count)
    place = np.arange(len(term)) - np.repeat(np.cumsum(count) - count, count)
    at = start[term] + (end - start)[term] * (place + 0.5) / count[term]
    add_lines("tangent", term, convex[term], at, exponent[term] * at ** (exponent[term] - 1))


def _at_least(builder: Builder, name: str, side: Floats) -> Integers:
    lower = side - ROUNDING * (1 + np.abs(side))
    return builder.rows(len(side), numbered(name, len(side)), lower, np.inf)
