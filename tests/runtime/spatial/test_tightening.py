from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings, strategies

from grideco.compiler.passes import relax
from grideco.runtime.search.state import Search
from grideco.runtime.spatial.feasibility import exact_point
from grideco.runtime.spatial.linear import LinearBounds
from grideco.runtime.spatial.local import Derivatives
from grideco.runtime.spatial.strategy import find_incumbent
from grideco.runtime.spatial.tightening import tighten
from grideco.spec.scenario.solving import SolverSpec
from tests.compiler.algebra.test_algebra import program_around
from tests.support.bilinear import deviation_of, flows, require
from tests.support.effort import examples
from tests.support.enumeration import enumerate_plans
from tests.support.random_cases import cases


@pytest.mark.usefixtures("unaided")
class TestWithoutRepair:
    @settings(max_examples=examples(12))
    @given(cases(most_plans=60), strategies.booleans(), strategies.floats(0, 1))
    def test_boxes_shrink_and_keep_every_plan_as_good_as_the_incumbent(self, case, whole, rank):
        problem = case.study().problem
        plans, search = enumerate_plans(problem), Search(problem)
        values = plans @ problem.siting.weight
        if len(plans):
            search.offer(plans[np.argsort(values)[round(rank * (len(plans) - 1))]])
        deviation = deviation_of(problem)
        kept = [
            deviation.point_of(plan, flows(problem, plan)) for plan in plans[values >= search.value]
        ]
        relaxation = relax.apply(deviation)
        box = relaxation.source.box
        spec = SolverSpec(sbt={"integrality": whole, "max_rounds": 2})
        for last in tighten(relaxation, spec, search):
            assert np.all((last.model.box.lower >= box.lower) & (last.model.box.upper <= box.upper))
            box, relaxed = last.model.box, relax.Relaxation(last.model)
            for point in kept:
                assert box.excess(point) < 1e-10
                assert relaxed.program.residual(relaxed.forward(point)) < 1e-8
        assert search.bound >= values.max(initial=-np.inf)


def test_integrality_gives_a_tighter_bound(small):
    program = relax.apply(deviation_of(small)).program
    loose, tight = (
        -LinearBounds(program, whole, lambda: False).minimise(-program.objective).bound
        for whole in (False, True)
    )
    assert 11 * small.siting.weight[0] <= tight < 0.95 * loose


def test_the_rounds_go_on_until_both_sides_of_the_box_have_settled(small):
    spec = SolverSpec(sbt={"tolerance": 1e-5, "max_rounds": 30})
    relaxation = relax.apply(deviation_of(small))
    models = [relaxation.source, *(last.model for last in tighten(relaxation, spec, Search(small)))]
    boxes = np.array([model.box.take(model.source.filtered) for model in models])
    moved = np.abs(np.diff(boxes, axis=0)).max(axis=2)  # (rounds, sides)
    assert len(moved) > 1 and moved[-1].max() <= 1e-5
    assert np.all(moved[:-1].max(axis=1) > 1e-5)


def test_the_papers_cut_loses_the_integer_optimum_and_ours_keeps_it(small):
    require("cyipopt")
    plans, search = enumerate_plans(small), Search(small)
    optimum = plans[np.argmax(plans @ small.siting.weight)]
    model = relax.apply(deviation_of(small)).source
    found = find_incumbent(model, search)
    assert found["objective"] <= small.siting.objective(optimum) < found["nlp_objective"]

    point = exact_point(model, small, optimum)
    ours, papers = (replace(model, floor=found[key]) for key in ("objective", "nlp_objective"))
    assert ours.program.residual(point) < 1e-8
    assert papers.program.residual(point) > 1e-3
    # Algorithm 1's subproblems, integers and all, then have no solution at all.
    program = relax.Relaxation(papers).program
    assert LinearBounds(program, True, lambda: False).minimise(program.objective).bound == np.inf


@pytest.mark.parametrize("seed", range(5))
def test_the_derivatives_for_ipopt_match_finite_differences(seed):
    random = np.random.default_rng(seed)
    program, point = program_around(random)
    derivatives, multipliers = Derivatives(program, lambda: False), random.normal(size=4)

    def jacobian(at):
        matrix = np.zeros((4, 6))
        np.add.at(matrix, derivatives.jacobianstructure(), derivatives.jacobian(at))
        return matrix

    def slopes(function):
        return (
            np.array([function(point + h) - function(point - h) for h in 1e-6 * np.eye(6)]).T / 2e-6
        )

    hessian = np.zeros((6, 6))
    np.add.at(hessian, derivatives.hessianstructure(), derivatives.hessian(point, multipliers, 1))
    assert np.allclose(jacobian(point), slopes(derivatives.constraints), atol=1e-6)
    assert np.allclose(hessian, np.tril(slopes(lambda at: multipliers @ jacobian(at))), atol=1e-6)
