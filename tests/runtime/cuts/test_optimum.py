"""The proven optimum is the one that trying every plan finds."""

import threading
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings

from grideco.runtime.search import node, root
from tests.runtime.cuts.support import solved
from tests.support.effort import examples
from tests.support.enumeration import allowed_plans, best_objective
from tests.support.examples import SMALL, study_of
from tests.support.random_cases import Case, cases


def assert_proves_the_optimum(problem, **options):
    best, search = best_objective(problem), solved(problem, **options)
    assert search.is_proven
    if best is None:
        assert search.counts is None
    else:
        assert best * (1 - search.gap) - 1e-9 <= search.value <= best + 1e-12
        assert search.bound >= best - 1e-9


@settings(max_examples=examples(60))
@given(cases())
def test_the_optimum_equals_enumeration(case):
    assert_proves_the_optimum(case.study().problem)


@settings(max_examples=examples(25))
@given(cases(binding="both"))
def test_the_proof_does_not_lean_on_the_heuristics(case):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(root, "find_first_plan", lambda *_: None)
        patch.setattr(node, "improve", lambda *_: None)
        assert_proves_the_optimum(case.study().problem)


@pytest.mark.parametrize("seed", range(10))
def test_branching_alone_finds_the_optimum(monkeypatch, seed):
    monkeypatch.setattr(root, "find_first_plan", lambda *_: None)
    monkeypatch.setattr(node, "improve", lambda *_: None)
    monkeypatch.setattr(node, "MILP_RETRIES", 0)
    monkeypatch.setattr(node, "SETTLED", 1e-9)
    case = Case.from_seed(seed, load_models=(4,), edges=True, binding="both")
    assert_proves_the_optimum(case.study().problem)


@pytest.mark.parametrize("gap", [0.0, 0.2])
@settings(max_examples=examples(8))
@given(case=cases())
def test_the_bound_is_true_at_any_gap(case, gap):
    assert_proves_the_optimum(case.study().problem, gap=gap)


@settings(max_examples=examples(10))
@given(cases(binding="none", snapshots=0, most_plans=150))
def test_plans_that_would_collapse_the_grid_are_ruled_out(case):
    problem = case.study().problem
    heavy = [replace(at, charger_power=40 * at.charger_power) for at in problem.points]
    assert_proves_the_optimum(replace(problem, points=tuple(heavy)))


@pytest.mark.parametrize("floor", [1e-9, 0.01, 0.5])
def test_a_voltage_limit_that_is_as_good_as_none(floor):
    problem = Case.from_seed(5, binding="none", most_plans=100).study().problem
    limits = [replace(at.limits, lower=np.minimum(at.limits.lower, floor)) for at in problem.points]
    points = [replace(at, limits=each) for at, each in zip(problem.points, limits, strict=True)]
    assert_proves_the_optimum(replace(problem, points=tuple(points)))


def test_many_random_cases_are_bound_by_the_grid():
    problems = [Case.from_seed(seed).study().problem for seed in range(12)]
    unbound = [
        max(map(each.siting.objective, allowed_plans(each.siting)), default=0) for each in problems
    ]
    assert sum(solved(each).value < free for each, free in zip(problems, unbound, strict=True)) >= 5


@pytest.mark.parametrize("reports", [1, 3, 6, 10])
def test_an_interrupted_search_leaves_a_true_bound(reports):
    problem = Case.from_seed(3, binding="voltage", sites=4).study().problem
    interrupt, heard = threading.Event(), []

    def listen(progress):
        heard.append(progress)
        if len(heard) >= reports:
            interrupt.set()

    solved(problem, listener=listen, interrupt=interrupt)
    assert min(progress.bound for progress in heard) >= best_objective(problem) - 1e-9


@pytest.mark.parametrize(
    "change",
    [
        lambda siting: replace(siting, maximum=0 * siting.maximum),
        lambda siting: replace(siting, maximum=0 * siting.maximum, demand=1),
        lambda siting: replace(siting, budget=0.0),
        lambda siting: replace(siting, budget=np.inf),
        lambda siting: replace(siting, charger_cost=0.0, opening_cost=0 * siting.opening_cost),
        lambda siting: replace(siting, minimum=siting.maximum),
        lambda siting: replace(siting, demand=10_000),
        lambda siting: replace(siting, cliques=(tuple(range(len(siting))),)),
    ],
)
def test_degenerate_siting_rules(change):
    problem = Case.from_seed(5, binding="voltage").study().problem
    assert_proves_the_optimum(replace(problem, siting=change(replace(problem.siting, demand=0))))


def test_a_node_whose_rules_allow_few_plans_is_finished_by_trying_them():
    problem = study_of(Path(__file__).parent / "few_plans" / "scenario.yaml").problem
    assert_proves_the_optimum(problem)
    assert solved(problem).nodes == 1


@pytest.mark.parametrize("parking", [10_000, 1_000_000])
def test_parking_without_end_is_capped_at_the_root(parking):
    problem = study_of(SMALL, "occupancy=full", "costs.budget=1e12").problem
    siting = replace(problem.siting, maximum=np.full(len(problem.siting), parking))
    search = solved(replace(problem, siting=siting))
    assert search.is_proven and search.nodes == 1
    assert search.value == pytest.approx(
        best_objective(replace(problem, siting=replace(siting, maximum=np.array([35, 35, 8]))))
    )
