"""The methods for large feeders, on small ones whose every plan can be tried."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings

from grideco.compiler import parallel
from grideco.compiler.network.families import Families
from grideco.runtime.cuts import cutter, load_drop
from grideco.runtime.cuts.initial_sectors import DIRECTIONS, allowed_sectors
from tests.runtime.checks.occupancy import support as safe
from tests.runtime.checks.occupancy.test_soundness import (
    assert_continuity_holds,
    assert_enclosure_holds,
)
from tests.runtime.cuts.support import projected, solved
from tests.runtime.cuts.test_optimum import assert_proves_the_optimum
from tests.runtime.cuts.test_soundness import assert_expansions_hold, assert_search_keeps_plans
from tests.support.effort import examples
from tests.support.examples import EXAMPLES, study_of
from tests.support.large import as_if_large
from tests.support.random_cases import Case, cases


@settings(max_examples=examples(15))
@given(cases(most_plans=300))
def test_the_optimum_equals_enumeration_and_no_step_loses_a_plan(case):
    with as_if_large():
        assert_proves_the_optimum(case.study().problem)
        assert_search_keeps_plans(case, with_incumbents=False)


@settings(max_examples=examples(12))
@given(safe.safe_cases(most_plans=200))
def test_they_do_under_any_occupancy(case):
    with as_if_large():
        problem = case.study().problem
        safe.assert_is_the_safe_optimum(safe.solved(problem))
        assert_continuity_holds(problem)
        assert_enclosure_holds(case)


@pytest.mark.parametrize("wide", [0.0, 1e9])
def test_the_check_fails_if_a_family_has_no_width(wide):
    hull = Families.hull
    with as_if_large() as patch, pytest.raises(AssertionError):
        patch.setattr(cutter, "WIDE_PU", wide)
        patch.setattr(Families, "hull", lambda *given: np.multiply(hull(*given), [[[1]], [[0]]]))
        for seed in range(6):
            assert_expansions_hold(Case.from_seed(seed, most_plans=150))


@settings(max_examples=10)
@given(cases())
def test_the_loads_never_push_a_port_past_their_swept_bound(case):
    point = projected(case.study().problem).points[0]
    network, random = point.network, np.random.default_rng(case.seed)
    angles = np.sort(random.uniform(-1, 1, (2, len(network.ports))), axis=0)
    known = replace(allowed_sectors(point), behind=angles[0], ahead=angles[1])
    reach = load_drop.LoadDropBound(point).reach(known, len(DIRECTIONS))
    frame = np.exp(1j * np.angle(known.port_voltage))

    def pushed(size, angle):
        """Each port's change of voltage in each direction, by each port's load alone."""
        drawn = np.conj(network.port_power(size) / (size * frame * np.exp(1j * angle)))
        change = drawn - np.conj(network.port_power(known.magnitude) / known.port_voltage)
        drop = network.incidence @ network.factors.solve(network.spread.toarray() * change)
        return (-np.exp(-1j * DIRECTIONS)[:, None, None] * drop / frame[:, None]).real

    sizes, turns = np.linspace(known.low, known.high, 7), np.linspace(*angles, 9)
    worst = np.max([pushed(size, turn) for size in sizes for turn in turns], axis=0).sum(axis=2)
    assert np.all(worst <= reach + 1e-9)


def test_the_search_is_the_same_on_any_number_of_cores(monkeypatch):
    monkeypatch.setattr(parallel, "usable_cores", lambda: 3)
    searches = []
    for workers in (1, 3):
        with as_if_large(), parallel.using_workers(workers):
            search = solved(study_of(EXAMPLES / "downtown.yaml").problem)
        searches.append([(at.incumbent, at.bound, at.nodes) for at in search.history])
    assert len(searches[0]) > 3
    assert searches[0] == searches[1]
