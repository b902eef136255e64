import itertools

import numpy as np
import pytest
from hypothesis import given, settings, strategies

from grideco.compiler.algebra.builder import Builder, cut_off
from grideco.compiler.algebra.envelopes import envelop
from grideco.compiler.algebra.intervals import propagate
from grideco.compiler.algebra.program import POWER, numbered, products, terms
from grideco.compiler.algebra.separation import separate


def program_around(random):
    """A program of products and powers, and a point that solves it."""
    point = np.concatenate([random.uniform(0.3, 2, 2), random.uniform(-2, 2, 4)])
    room = random.choice([0, 0.01, 0.25], (2, 6)) * np.array([1, 1, 9, 9, 9, 9])
    builder = Builder()
    y = builder.variables(6, numbered("y", 6), point - room[0], point + room[1])
    rows = builder.rows(4, numbered("row", 4), 0, 0)
    builder.linear(rows, random.normal(size=4), random.choice(y, 4))
    builder.nonlinear(products(rows, random.normal(size=4), *random.choice(y, (2, 4))))
    exponents = random.choice([-1, 0.4, 0.5, 1.5, 2], 2)
    builder.nonlinear(terms(POWER, rows[:2], random.normal(size=2), y[:2], exponents))
    program = builder.build()
    program.sides.lower[:] = program.sides.upper[:] = program.rows_at(point)
    return program, point


@settings(max_examples=150)
@given(strategies.integers(0, 2**32))
def test_propagation_and_envelopes_keep_a_solution(seed):
    program, point = program_around(np.random.default_rng(seed))
    box = propagate(program)
    assert box.excess(point) == 0
    assert np.all((box.lower >= program.box.lower) & (box.upper <= program.box.upper))
    separated = separate(program)
    assert envelop(separated).residual(separated.forward(point)) < 1e-12


@pytest.mark.parametrize(("area", "expected"), [(12, [[3, 3], [4, 4]]), (17, None)])
def test_propagation_divides_a_product_by_its_other_factor(area, expected):
    builder = Builder()
    sides = builder.variables(2, numbered("side", 2), 1, 4)
    row = builder.rows(1, ["area"].copy, area, area)
    builder.linear(row, 0, sides)
    builder.nonlinear(products(row, 1, *sides))
    box = propagate(builder.build())
    assert box is None if expected is None else np.allclose(box, expected)


@pytest.mark.parametrize("removed", [(0, 3), (1, 2), (2, 1)])
def test_a_no_good_cut_removes_one_point_only(removed):
    builder = Builder()
    counts = builder.variables(2, numbered("z", 2), [0, 1], [2, 3], integer=True)
    builder.linear(builder.rows(1, ["sum"].copy, 0, 9), 1, counts)
    program = cut_off(builder.build(), counts, np.array(removed))
    for plan in itertools.product(range(3), range(1, 4)):
        points = (np.array(plan + moves, float) for moves in itertools.product((0, 1), repeat=4))
        assert any(program.residual(point) == 0 for point in points) == (plan != removed)
