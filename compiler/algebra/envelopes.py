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
