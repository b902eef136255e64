"""Under each key that a plan must survive, the best plan is plain OpenDSS's by enumeration."""

import itertools
import tempfile
from pathlib import Path

import pytest
from hypothesis import HealthCheck, assume, given, settings
from hypothesis import strategies as st

from grideco.compiler import compile_scenario
from grideco.compiler.study.build import build_problem
from grideco.runtime import execute
from grideco.runtime.checks.controls.acting import ActingCheck
from grideco.runtime.checks.verification.occupancies import Occupancies
from grideco.spec import load_scenario
from tests.support.plain_survival import FLEXIBLE, ROWS, SITES, Survival, worth

PHASES, ACTING, DARK = {"occupancy": "any_phase"}, {"controls": "acting"}, {"generation": "any"}
YIELDING, FULL = {"flexible": FLEXIBLE}, {"occupancy": "full"}
seeds = st.integers(0, 10**6)


def few(examples):
    checks = [HealthCheck.filter_too_much, HealthCheck.too_slow]
    return settings(max_examples=examples, suppress_health_check=checks)


def assert_is_the_best(case, *overrides):
    """A control may also move between two whole chargers, where enumeration does not look. So a
    plan that grideco finds to fail is tried again at that very occupancy.
    """
    with tempfile.TemporaryDirectory() as folder:
        scenario = load_scenario(case.write(Path(folder)), overrides)
        result, study = execute(compile_scenario(scenario)), build_problem(scenario)
        chosen = {each.site: (each.chargers, each.flexible) for each in result.stations}
        plan = [chosen.get(site, (0, False)) for site in SITES]
        assert result.status == "optimal" and case.holds(plan)
        assert result.objective == pytest.approx(worth(plan) / len(SITES))
        assert not [words for words in result.explanation.omitted if "fault" in words]
        better = itertools.takewhile(lambda other: worth(other) > worth(plan) + 1e-9, case.plans())
        for other in filter(case.holds, better):
            assert "controls" in case.keys and not holds_where_grideco_fails(case, study, other)


def holds_where_grideco_fails(case, study, plan):
    stations = {
        option: count
        for option in study.options
        for count, is_flexible in [plan[option.site]]
        if count and option.is_flexible == is_flexible and not option.phase_of
    }
    occupancies = Occupancies(study, stations)
    [run] = ActingCheck(study).simulate(occupancies).failed
    drawn, spec = [0.0] * 6, run.snapshot.spec
    for option, share in run.shares.items():
        for phase in option.phases:
            count = occupancies.loads[option] * share * spec.share_of(option) / len(option.phases)
            drawn[3 * option.site + "ABC".index(phase)] += count
    row = spec.row if case.has_profile else spec.is_generation_off
    return case.circuits[row][0].holds(tuple(drawn), True)


@pytest.mark.parametrize(
    ("key", "others", "has_profile", "examples"),
    [
        (PHASES, {}, False, 5),
        (ACTING, {}, False, 4),
        (ACTING, FULL, False, 3),
        (DARK, {}, False, 4),
        (DARK, {}, True, 2),
        (YIELDING, {}, True, 3),
        (YIELDING, FULL, True, 3),
        (YIELDING, PHASES | DARK, True, 1),
        (ACTING, PHASES | DARK, False, 2),
    ],
    ids=lambda value: "+".join(value) if isinstance(value, dict) else None,
)
def test_the_optimum_is_enumeration_s_where_the_key_changes_it(key, others, has_profile, examples):
    @few(examples)
    @given(seeds)
    def check(seed):
        case = Survival(seed, others | key, has_profile)
        assume(case.is_sound and case.best() != Survival(seed, others, has_profile).best())
        assert_is_the_best(case)

    check()


def test_it_is_under_all_the_keys_at_once():
    """Here a limit breaks between two whole chargers, unless the station is flexible."""
    case = Survival(12, PHASES | ACTING | DARK | YIELDING, has_profile=True)
    assert len(case.circuits) == 2 * len(ROWS) and case.is_sound
    assert_is_the_best(case)


@pytest.mark.parametrize("strategy", ["miblp", "s-miblp"])
@pytest.mark.parametrize(("keys", "has_profile"), [(PHASES | DARK, False), (YIELDING | FULL, True)])
def test_the_paper_s_strategies_find_it_too(strategy, keys, has_profile):
    case = Survival(17, keys, has_profile)
    assert case.best() != Survival(17, {}, has_profile).best()
    assert_is_the_best(case, f"solver.strategy={strategy}", "solver.backend=scip")
