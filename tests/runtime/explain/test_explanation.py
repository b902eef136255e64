import threading

import pytest
from hypothesis import Phase, given, settings

from grideco.runtime.checks.verification.verify import stations_of, verify_plan
from grideco.runtime.explain import explanation
from tests.runtime.explain.support import counts_of, run
from tests.support.effort import examples
from tests.support.enumeration import allowed_plans
from tests.support.examples import copy_small, study_of
from tests.support.random_cases import cases

REGULATOR = """
Edit Line.main bus2=end
New Transformer.reg phases=3 buses=[end main] kvs=[4.16 4.16] kvas=[5000 5000] xhl=0.01
New RegControl.reg transformer=reg winding=2 ptphase=3 vreg=119 band=1 ptratio=20
CalcVoltageBases
"""


def key_of(violation):
    """A pair of sites is known by its distance, since either may be named first."""
    element = round(violation.value, 6) if violation.rule == "spacing" else violation.element
    return violation.rule, element, violation.phase, violation.snapshot


def rules_broken(study, counts):
    """By OpenDSS, which the reasons do not use."""
    violations = verify_plan(study, stations_of(study, counts)).violations
    return set(map(key_of, violations))


def check_obstacles(study, counts, obstacles, complete=True):
    broken = {each for each in rules_broken(study, counts) if each[0] != "demand"}
    named = set(map(key_of, obstacles))
    assert named and named <= broken
    assert not complete or {each[0] for each in named} == {each[0] for each in broken}


@settings(max_examples=examples(20), phases=[Phase.generate])
@given(case=cases(most_plans=300))
def test_every_claim_holds_on_random_cases(tmp_path_factory, case):
    path, radius = case.write(tmp_path_factory.mktemp("case")), 100 * (case.seed % 3)
    result, study = run("demand.chargers=0", f"service_radius_m={radius}", path=path)
    why, siting = result.explanation, study.problem.siting
    assert not why.omitted and result.diagnosis is None
    assert sorted(each.site for each in why.stations + why.unused_sites) == sorted(
        site.name for site in study.sites
    )
    plan = counts_of(study, result.stations)
    for reason in why.stations + why.unused_sites:
        option = siting.names.index(f"{reason.site} {reason.phases}")
        counts = plan.copy()
        counts[option] = max(plan[option] + 1, siting.minimum[option])
        if siting.weight[option] > 1e-5:
            check_obstacles(study, counts, reason.obstacles, complete=reason.swap is None)
        if swap := reason.swap:
            option = siting.names.index(f"{reason.site} {swap.phases}")
            counts = counts_of(study, [at for at in result.stations if at.site not in swap.closes])
            counts[option] = swap.chargers
            assert not swap.chargers or not rules_broken(study, counts)
            change = siting.objective(counts) - result.objective
            assert swap.objective_change == pytest.approx(change, abs=1e-12)
            counts[option] = max(swap.chargers + 1, siting.minimum[option])
            check_obstacles(study, counts, swap.obstacles, complete=False)

    unlimited = max(map(siting.objective, allowed_plans(siting)))
    assert why.grid_cost.objective_without_limits == pytest.approx(unlimited)
    assert why.grid_cost.proven
    floors = [each for each in why.margins if (each.kind, each.side) == ("voltage", "lower")]
    assert [each.snapshot for each in floors] == [each.name for each in result.snapshots]
    if not (result.held_limits or result.ignored_limits):
        lowest = result.verification.lowest_voltage.value
        room = lowest - study.scenario.limits.voltage_min
        assert min(each.margin for each in floors) == pytest.approx(room, abs=1e-6)


def test_the_small_example_in_words():
    why = run()[0].explanation
    school, market = why.stations
    assert [each.rule for each in school.obstacles] == ["parking"]
    assert "on transformer 'shop' phase B is above the limit of 100.0%" in market.message
    [library] = why.unused_sites
    assert "58 m from 'School'" in library.message and library.swap.closes == ("School",)
    assert (why.grid_cost.chargers_without_limits, why.grid_cost.chargers_lost) == (25, 14)
    assert not why.free_controls


def test_the_budget_is_named_and_then_the_grid_costs_nothing():
    why = run("demand.chargers=0", "costs.budget=60000")[0].explanation
    assert all("budget" in each.message for each in why.stations + why.unused_sites)
    assert why.grid_cost.chargers_lost == 0 and "costs nothing" in why.grid_cost.message


@pytest.mark.parametrize("snapshots", ["[]", "[{name: mild, load_scale: 0.5}, {name: peak}]"])
def test_load_growth_brackets_what_a_grown_scenario_does(snapshots):
    result, study = run(f"snapshots={snapshots}")
    growth, counts = result.explanation.load_growth, counts_of(study, result.stations)
    assert 0 < growth.fails_at - growth.survives <= 0.02 * growth.survives

    def broken_at(share):
        grown = study_of(
            study.scenario.files[0], f"snapshots={snapshots}", f"feeder.load_scale={1 + share}"
        )
        return rules_broken(grown, counts)

    assert not broken_at(growth.survives)
    assert broken_at(growth.fails_at) == {key_of(growth.obstacle)}


def test_a_light_plan_survives_a_doubling():
    growth = run("demand.chargers=0", "costs.budget=0", "feeder.load_scale=0.5")[
        0
    ].explanation.load_growth
    assert (growth.survives, growth.fails_at, growth.obstacle) == (1, None, None)


def test_wider_voltage_limits_do_allow_what_is_claimed(tmp_path):
    path = copy_small(tmp_path, "Library,main,A,1,200,0,44,-100")
    tiny = ("charger.kw=0.5", "costs.per_charger=1")
    result, _ = run(*tiny, path=path)
    wider = result.explanation.sensitivity
    again, _ = run(*tiny, f"limits.voltage_min={0.95 - wider.widened_by}", path=path)
    assert result.chargers < wider.chargers <= again.chargers


def test_free_controls_move_as_they_do_with_the_chargers_in_the_feeder(tmp_path):
    path = copy_small(tmp_path, "School,main,C,1,8,0,44,-100")
    feeder = tmp_path / "small" / "feeder.dss"
    feeder.write_text(feeder.read_text() + REGULATOR)
    result, _ = run("limits.voltage_min=0.9", "limits.voltage_max=1.1", path=path)
    [free] = result.explanation.free_controls
    before = result.snapshots[0].taps["reg"]["A"]

    load = "New Load.ev phases=1 bus1=main.3 kv=2.4018 kw=57.6 pf=0.985 vminpu=0.5\n"
    feeder.write_text(feeder.read_text() + load)
    after = study_of(path).snapshots[0].feeder.taps["reg"]["A"]
    assert after > before
    assert f"regulator 'reg' phase A: tap {before} to {after}" in free.moves
    assert free.settled and free.passed == (free.violation_count == 0)


def test_a_pinned_regulator_that_would_break_a_limit_is_reported(tmp_path):
    path = copy_small(tmp_path)
    feeder = tmp_path / "small" / "feeder.dss"
    feeder.write_text(feeder.read_text() + REGULATOR.replace("vreg=119", "vreg=129"))
    result, _ = run("feeder.taps={reg: {A: 0, B: 0, C: 0}}", path=path)
    [free] = result.explanation.free_controls
    assert result.status == "optimal" and not free.passed
    assert free.violations[0].value > 1.05 and "would be broken" in free.message


def test_a_fault_in_one_part_loses_only_that_part(monkeypatch):
    monkeypatch.setattr(explanation, "load_growth", lambda *_: 1 / 0)
    result, _ = run()
    why = result.explanation
    assert result.status == "optimal" and why.stations and why.unused_sites
    assert why.load_growth is None and "ZeroDivisionError" in why.omitted[0]


@pytest.mark.parametrize("second_press", [False, True])
def test_an_interrupt_while_explaining_keeps_the_proof(second_press):
    interrupt = threading.Event()

    def listener(progress):
        if progress.note == "load growth":
            if second_press:
                raise KeyboardInterrupt
            interrupt.set()

    result, _ = run(listener=listener, interrupt=interrupt)
    assert (result.status, result.stopped_by) == ("optimal", "proven")
    assert result.explanation.stations and result.explanation.load_growth is None
    assert all("interrupted" in note for note in result.explanation.omitted)


def test_with_no_time_everything_is_said_to_be_omitted(monkeypatch):
    monkeypatch.setattr(explanation, "seconds_to_end", lambda *_: 0)
    result, _ = run()
    assert result.status == "optimal" and not result.explanation.stations
    assert "time ran out" in result.explanation.omitted[0]
