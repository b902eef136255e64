"""Removing single integer points from a program."""

import numpy as np

from grideco.compiler.algebra.builder import Builder
from grideco.compiler.algebra.program import Program, numbered
from grideco.compiler.arrays import Floats, Integers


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
