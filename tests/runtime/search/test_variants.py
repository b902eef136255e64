"""The one search where variants, hours and undecided checks meet."""

import numpy as np
import pytest

from grideco.runtime.checks.occupancy import corners, patterns
from grideco.runtime.search import variants
from grideco.runtime.search.state import Candidate, Search
from tests.runtime.checks.occupancy.support import solved
from tests.runtime.explain.support import run
from tests.support.examples import DEPOT, study_of
from tests.support.plain_stations import StationCase


@pytest.mark.parametrize("objective", ["least_cost", "most_chargers"])
def test_existing_chargers_that_fail_only_in_a_later_hour_leave_no_plan(tmp_path, objective):
    fixed = {"occupancy": "any", "buses": ["shop"], "connection": "balanced"}
    case = StationCase("x", hours=True, objective=objective, **fixed)
    case.sites["S0"].update(existing_slow=8, min=1, max=8)
    case.types[0]["kw"], case.hours = 20, [(1, 0.1), (0.9, 1), (0.4, 0.1)]
    case.scenario["demand"] = {"chargers": 8}
    assert run(path=case.write(tmp_path))[0].status == "infeasible"


def test_a_variant_that_is_loaded_again_has_the_same_options_and_every_hour(tmp_path, monkeypatch):
    case = StationCase("r0", projects=2, hours=True, buses=["shop", "farm"], connection="balanced")
    case.types[1].update(kw=60, min_per_site=2)  # too much for a small service, in some hours
    case.hours = [(1, 0.1), (0.95, 1), (0.4, 0.1)]
    monkeypatch.setattr(variants, "MOST_LOADED", 1)
    every = variants.Variants.of(study_of(case.write(tmp_path)), 5)
    today, first, second, _ = every.all
    assert every.load(first, ())
    names = first.loaded.problem.siting.names
    every.add_hours(today, [1])
    assert every.load(second, ()) and first.loaded is None
    assert every.load(first, ())
    assert (first.loaded.problem.siting.names, len(first.loaded.problem.points)) == (names, 3)


def test_two_variants_that_tie_to_rounding_still_give_a_plan():
    search = Search(variants.Variants.of(study_of(DEPOT), 5))
    _, one, other, _ = search.variants.all
    other.cost, counts = one.cost, np.ones(1, dtype=np.int64)
    search.candidates = [Candidate(one, counts, 0.3), Candidate(other, 2 * counts, 0.1 + 0.2)]
    assert search.counts is counts and search.value == 0.3


def test_an_undecided_plan_that_prunes_and_then_fails_loses_no_plan(tmp_path, monkeypatch):
    certify, undecided = patterns.GridCheck.holds_throughout, []

    def undecided_once(grid, counts, checkpoint, *, strictly=False):
        is_first = not strictly and not undecided and problem.siting.objective(counts) >= best
        if is_first and certify(patterns.GridCheck(grid.problem), counts, checkpoint) is False:
            return undecided.append(counts)
        return certify(grid, counts, checkpoint, strictly=strictly)

    fixed = {"objective": "most_chargers", "occupancy": "any", "connection": "single_phase"}
    case = StationCase("u13", buses=["farm", "mall", "lane"], **fixed)
    case.scenario |= {"upgrades": {}, "demand": {"chargers": 1}, "costs": {"budget": 2e6}}
    case.scenario["service_radius_m"], case.types[1]["three_phase"] = 0, False
    for site in case.sites.values():
        site.update(max=8, phase=None, existing_slow=0)
    problem = study_of(case.write(tmp_path)).problem
    best = solved(problem).value
    monkeypatch.setattr(corners.CornerSearch, "corners", lambda *_: [])
    monkeypatch.setattr(patterns.GridCheck, "holds_throughout", undecided_once)
    search = solved(problem)
    assert undecided  # so it has pruned the best plan
    assert search.is_proven and search.value == pytest.approx(best)
