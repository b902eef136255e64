"""The safe optimum is the one that trying every plan at every corner finds."""

from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from hypothesis import given, settings

from grideco.runtime.checks.occupancy import corners, patterns
from grideco.runtime.search.run import run_search
from grideco.runtime.search.state import Search
from grideco.runtime.search.tree import solve_each_variant
from tests.runtime.checks.occupancy.support import (
    assert_is_the_safe_optimum,
    oversized,
    safe_case,
    safe_cases,
    solved,
)
from tests.support import bilinear
from tests.support.effort import examples
from tests.support.enumeration import best_objective
from tests.support.random_cases import SCREENS


@pytest.fixture(scope="module")
def propped_up():
    """Problems whose best plan with every station full is not safe."""
    problems = [safe_case(seed).study().problem for seed in range(40)]
    full = [best_objective(replace(each, any_occupancy=False)) or 0 for each in problems]
    pairs = zip(problems, full, strict=True)
    return [each for each, best in pairs if (best_objective(each) or 0) < best * (1 - 1e-5)]


@settings(max_examples=examples(40))
@given(safe_cases())
def test_the_optimum_equals_enumeration(case):
    assert_is_the_safe_optimum(solved(case.study().problem))


def test_it_does_where_any_and_full_differ(propped_up):
    assert len(propped_up) >= 8
    for problem in propped_up:
        assert_is_the_safe_optimum(solved(problem))


@settings(max_examples=examples(15))
@given(safe_cases(load_models=(4,), edges=True))
def test_it_does_where_load_models_jump(case):
    assert_is_the_safe_optimum(solved(case.study().problem))


@pytest.mark.parametrize("binding", ["voltage", "none"])
@settings(max_examples=examples(5))
@given(case=safe_cases(sites=2))
def test_it_does_with_parking_for_a_hundred_times_what_the_feeder_carries(case, binding):
    problem = oversized(replace(case, binding=binding).study().problem)
    search = solved(problem)
    assert_is_the_safe_optimum(search)
    assert search.counts is None or 100 * search.counts.max() <= problem.siting.maximum.max()


@pytest.mark.parametrize("occupancy", ["full", "any"])
@pytest.mark.parametrize("screen", SCREENS)
def test_each_screening_limit_binds_and_every_strategy_keeps_it(screen, occupancy):
    binds = 0
    for seed in range(4):
        case = safe_case(seed, binding="none", occupancy=occupancy, edges=False, most_plans=60)
        free, problem = (replace(case, screens=on).study().problem for on in ((), (screen,)))
        best = best_objective(problem)
        weighed_alike = replace(free, siting=problem.siting)
        binds += (best or 0) < (best_objective(weighed_alike) or 0)
        for search in (solved(problem), by_the_papers_method(problem, "miblp")):
            assert search.is_proven
            assert search.value == pytest.approx(-np.inf if best is None else best, rel=2e-6)
    assert binds


def by_the_papers_method(problem, strategy, **options):
    search = Search(problem)
    solve = partial(bilinear.run, problem, strategy, **options)
    run_search(search, partial(solve_each_variant, solve))
    return search


@pytest.mark.parametrize("strategy", ["miblp", "s-miblp"])
def test_the_papers_strategies_agree(propped_up, strategy):
    for problem in propped_up[:3]:
        assert_is_the_safe_optimum(by_the_papers_method(problem, strategy, sbt={"max_rounds": 1}))


def test_the_certificate_finds_the_patterns_that_the_corner_search_misses(monkeypatch, propped_up):
    monkeypatch.setattr(corners.CornerSearch, "corners", lambda *_: [])
    for problem in propped_up[:4]:
        assert_is_the_safe_optimum(solved(problem))


def test_the_check_fails_if_a_pattern_is_skipped(monkeypatch, propped_up):
    monkeypatch.setattr(
        patterns.GridCheck,
        "_judge",
        lambda self, counts: patterns._Verdict(
            self.problem.points[0].limits.are_met_by(self.problem.points[0].power_flow(counts)),
            None,
        ),
    )
    monkeypatch.setattr(patterns.GridCheck, "_add", lambda *_: None)
    monkeypatch.setattr(patterns, "counterexample", lambda *_, **__: None)
    with pytest.raises(AssertionError):
        for problem in propped_up:
            assert_is_the_safe_optimum(solved(problem))
