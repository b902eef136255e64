import math
from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from hypothesis import given, settings

from grideco.compiler.passes import project
from grideco.runtime.search import check, tree
from grideco.runtime.search.repair import repair
from grideco.runtime.search.run import run_search
from grideco.runtime.search.state import Search, UnsoundBoundError
from grideco.spec.scenario.solving import SolverSpec
from tests.support import bilinear
from tests.support.enumeration import enumerate_plans
from tests.support.random_cases import Case, cases


@pytest.fixture(scope="module")
def problem():
    return Case.from_seed(3, binding="voltage", sites=4).study().problem


def best_plan(problem):
    return max(enumerate_plans(problem), key=problem.siting.objective)


@pytest.mark.parametrize("bound", [0.99, -math.inf])
def test_a_bound_below_the_incumbent_is_a_fault(problem, bound):
    search = Search(problem)
    assert search.offer(best_plan(problem))
    with pytest.raises(UnsoundBoundError):
        search.tighten(bound * search.value)


def test_a_plan_above_the_bound_is_a_fault(problem):
    search, plan = Search(problem), best_plan(problem)
    search.tighten(0.99 * problem.siting.objective(plan))
    with pytest.raises(UnsoundBoundError):
        search.offer(plan)


def test_a_plan_that_breaks_a_rule_is_not_kept(problem):
    search = Search(problem)
    assert not search.offer(problem.siting.maximum + 1)
    assert search.counts is None
    assert not search.is_proven


@pytest.mark.parametrize("strategy", ["projected", "miblp"])
def test_a_new_check_is_obeyed_and_no_plan_that_fails_it_prunes(monkeypatch, strategy):
    def has_fewer_than_the_best(search, plan):
        return bool(plan.counts.sum() < best.sum())

    problem = Case.from_seed(3, binding="voltage", sites=2, connection="balanced").study().problem
    problem = replace(problem, siting=replace(problem.siting, demand=0))
    plans, best = enumerate_plans(problem), best_plan(problem)
    search = Search(problem)
    monkeypatch.setattr(check, "CHECKS", (*check.CHECKS, has_fewer_than_the_best))
    if strategy == "projected":
        run_search(search, partial(tree.solve, project.apply(problem), SolverSpec()))
    else:
        solve = partial(bilinear.run, problem, strategy)
        run_search(search, partial(tree.solve_each_variant, solve))
    allowed = plans[plans.sum(axis=1) < best.sum()]
    assert search.is_proven and search.value < problem.siting.objective(best)
    assert search.value == pytest.approx(max(map(problem.siting.objective, allowed)))


@settings(max_examples=15)
@given(cases(binding="both", edges=False))
def test_repair_turns_every_site_at_its_maximum_into_a_feasible_plan(case):
    problem = case.study().problem
    search = Search(problem)
    repair(search, problem.siting.maximum)
    if problem.siting.demand == 0:
        assert (enumerate_plans(problem) == search.counts).all(axis=1).any()
    else:
        assert search.counts is None or np.sum(search.counts) >= problem.siting.demand


def test_repair_comes_near_the_best_plan_where_the_grid_binds():
    """It is only a heuristic, so it is held to a share of the optimum over many cases."""
    shares = []
    for seed in range(8):
        problem = Case.from_seed(seed, binding="both", edges=False, most_plans=150).study().problem
        problem = replace(problem, siting=replace(problem.siting, demand=0))
        search, best = Search(problem), problem.siting.objective(best_plan(problem))
        if best and not search.is_feasible(problem.siting.maximum):
            repair(search, problem.siting.maximum)
            shares.append(max(search.value, 0) / best)
    assert len(shares) >= 5 and np.mean(shares) > 0.6, shares
