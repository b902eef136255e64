from dataclasses import replace
from random import Random

import numpy as np
import pytest
from hypothesis import given, settings

from grideco.runtime.checks.verification.verify import stations_of, verify_plan
from tests.support.enumeration import worst_excess
from tests.support.examples import SMALL, study_of
from tests.support.random_cases import cases


def check(counts, *overrides):
    """The counts are the library's, the school's and the market's."""
    study = study_of(SMALL, *overrides)
    return verify_plan(study, stations_of(study, np.array(counts)))


def broken(verification):
    assert verification.passed == (not verification.violations)
    return [(each.rule, each.element) for each in verification.violations]


def test_a_good_plan_passes_with_its_extremes():
    verification = check([0, 6, 5])
    assert broken(verification) == []
    winding = verification.highest_transformer_loading
    assert (winding.element, winding.phase) == ("shop", "B")
    assert winding.value == pytest.approx(69.3 / 75, rel=0.03)  # kVA drawn, over the phase's
    assert verification.lowest_voltage.phase == "A"
    assert verification.highest_line_loading is None


def test_every_violation_is_listed():
    verification = check([15, 1, 11], "costs.budget=100000", "demand.chargers=30")
    assert broken(verification)[:5] == [
        ("parking", "School"),
        ("parking", "Market"),
        ("spacing", "School"),
        ("budget", None),
        ("demand", None),
    ]
    assert set(broken(verification)[5:]) >= {("voltage", "main"), ("transformer", "shop")}


def test_a_plan_may_spend_the_whole_budget():
    assert broken(check([0, 6, 5], "costs.budget=149600")) == []
    assert broken(check([0, 6, 5], "costs.budget=149599.99")) == [("budget", None)]


def test_the_tolerance_is_a_millionth():
    loading = check([0, 6, 5]).highest_transformer_loading.value
    assert check([0, 6, 5], f"limits.transformer_loading={loading - 0.5e-6}").passed
    assert not check([0, 6, 5], f"limits.transformer_loading={loading - 2e-6}").passed


def test_a_station_off_its_pinned_phase_or_opened_twice_is_refused():
    study = study_of(SMALL, "demand.chargers=0")
    library, school, _ = study.options
    moved = replace(library, connections=school.connections)
    assert "pinned to A" in verify_plan(study, {moved: 2}).violations[0].message
    assert "opens 2 times" in verify_plan(study, {library: 2, moved: 2}).violations[1].message


def test_a_violation_names_its_snapshot():
    snapshots = "snapshots=[{name: noon, charger_share: 0.5}, {name: peak}]"
    [violation] = check([0, 6, 7], snapshots).violations
    assert (violation.rule, violation.snapshot) == ("transformer", "peak")


def test_a_grid_that_collapses_fails():
    assert ("power_flow", None) in broken(check([0, 6, 5], "charger.kw=900"))


@settings(max_examples=12)
@given(cases())
def test_verification_agrees_with_the_optimisers_own_model(case):
    study, random = case.study(), Random(case.seed)
    siting = study.problem.siting
    for _ in range(4):
        counts = np.array([random.choice([0, random.randint(0, top)]) for top in siting.maximum])
        verification = verify_plan(study, stations_of(study, counts))
        on_grid = [each.snapshot is not None for each in verification.violations]
        assert all(on_grid) == siting.allows(counts)
        excess = worst_excess(study.problem, counts)
        if abs(excess) > 1e-5:
            assert any(on_grid) == (excess > 0)
