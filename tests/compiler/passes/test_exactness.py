import itertools
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings

from grideco.compiler.algebra.program import Box
from grideco.compiler.network.loads import Loads
from grideco.compiler.passes import relax
from grideco.compiler.passes.equations.pieces import possible_pieces
from grideco.compiler.passes.reduction import elimination
from grideco.spec import InputError
from tests.compiler.passes.checks import EXACT, check_containment, check_exactness, stages
from tests.support.bilinear import deviation_of, flows
from tests.support.effort import examples
from tests.support.random_cases import Case, cases


@settings(max_examples=examples(25))
@given(cases(most_plans=60))
def test_every_exact_model_has_the_feasible_plans_and_no_others(case):
    check_exactness(case.study().problem)


@settings(max_examples=examples(25))
@given(cases(most_plans=60))
def test_the_relaxation_holds_every_feasible_plan(case):
    check_containment(case.study().problem)


@settings(max_examples=6)
@given(cases(most_plans=60))
def test_moving_any_physical_variable_breaks_every_exact_model(case):
    problem = case.study().problem
    problem = replace(problem, siting=replace(problem.siting, demand=0))
    deviation, empty = deviation_of(problem), np.zeros(len(problem.siting))
    point = deviation.source.source.forward(empty, flows(problem, empty))
    for variable in range(2 * len(empty), len(point)):
        moved = point + 1e-3 * (np.arange(len(point)) == variable)
        assert all(program.residual(at) > EXACT for program, at in stages(deviation, moved))
    lifted = deviation.source.forward(point)
    for variable in range(len(point), len(lifted)):
        moved = lifted + 1e-3 * (np.arange(len(lifted)) == variable)
        assert deviation.source.program.residual(moved) > EXACT
        assert deviation.program.residual(deviation.forward(moved)) > EXACT


@settings(max_examples=8)
@given(cases(most_plans=60, connection="balanced", sites=3))
def test_the_siting_rows_allow_the_same_plans_as_the_rules(case):
    problem = case.study().problem
    siting, program = problem.siting, deviation_of(problem).source.source.program
    size = 2 * len(siting)
    is_rule = abs(program.matrix[:, size:]).sum(axis=1) == 0
    is_rule[program.moduli["row"]] = False
    rules, sides = program.matrix[is_rule][:, :size], program.sides.take(is_rule)
    for counts in map(np.array, itertools.product(*map(range, siting.maximum + 2))):
        excess = sides.excess(rules @ np.concatenate([counts, counts > 0]))
        assert (excess <= 0) == siting.allows(counts)


def test_only_pieces_that_the_limits_allow_are_kept():
    edges = np.array([[0.5, 0.96, 1.05], [0.5, 0.9, np.inf]])
    coefficients = np.arange(8, dtype=complex).reshape(2, 4, 1)
    loads = Loads(np.array([0, 0]), edges, coefficients, np.zeros((2, 1)), ("near", "far"))
    pieces = possible_pieces(loads, Box(np.array([0.95]), np.array([1.05])))
    assert pieces.coefficients.ravel().tolist() == [1, 2, 6]
    assert pieces.is_choice.tolist() == [True, True, False]
    assert pieces.chosen(np.array([0.96])).tolist() == [True, False, True]
    assert pieces.chosen(np.array([0.97])).tolist() == [False, True, True]


def test_lifting_constant_power_loads_leaves_only_products():
    deviation = deviation_of(Case.from_seed(3, load_models=(1,), edges=False).study().problem)
    miblp, minlp = deviation.source, deviation.source.source
    assert len(minlp.program.moduli) > 0
    assert len(miblp.program.moduli) == len(miblp.program.powers) == 0
    assert miblp.size.variables == minlp.size.variables + len(miblp.squared)
    assert deviation.size == miblp.size


def test_a_feeder_too_large_to_condense_is_refused(monkeypatch):
    monkeypatch.setattr(elimination, "MOST_PORTS", 2)
    with pytest.raises(InputError, match=r"solver\.strategy to projected"):
        relax.apply(deviation_of(Case.from_seed(0).study().problem))
