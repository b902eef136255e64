import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import Bounds, LinearConstraint, milp

from grideco.compiler.inputs.demand.city import allocate, port_values

SCORE = st.integers(-4, 20).map(lambda twentieths: twentieths / 20)
BLOCKS = st.lists(st.tuples(SCORE, SCORE, st.integers(0, 9)), min_size=1, max_size=40)


@settings(max_examples=100)
@given(BLOCKS, st.sampled_from([0, 0.3, 0.85, 1]), st.floats(0, 1))
def test_the_allocation_is_a_milp_solvers_optimum(blocks, alpha, share):
    demand, equity, capacity = map(np.array, zip(*blocks, strict=True))
    total = round(share * capacity.sum())
    ports = allocate(port_values(demand, equity, alpha), capacity, total, np.arange(len(blocks)))
    gains, ones = (1 - alpha) * demand + alpha * equity, np.ones(len(blocks))
    best = milp(
        -gains,
        constraints=LinearConstraint(ones, total, total),
        bounds=Bounds(0, capacity),
        integrality=ones,
        options={"mip_rel_gap": 0},
    )
    assert ports.sum() == total
    assert np.all((ports >= 0) & (ports <= capacity))
    assert gains @ ports == pytest.approx(-best.fun, abs=1e-8)


def test_rounding_does_not_break_a_tie():
    values = np.array([0.1 + 0.2, 0.3])
    assert allocate(values, np.array([5, 5]), 6, np.array([1, 0])).tolist() == [1, 5]


def test_a_block_with_no_score_is_filled_last():
    values = port_values(np.array([np.nan, -1.0]), np.array([np.nan, np.nan]), 0.5)
    assert allocate(values, np.array([5, 5]), 6, np.arange(2)).tolist() == [1, 5]
