"""Stations whose phases fill and empty independently."""

import itertools

import numpy as np
import pytest

from grideco.compiler import compile_scenario
from grideco.runtime import execute, map_capacity
from grideco.runtime.checks.verification.siting import cost_of, objective_of
from grideco.runtime.checks.verification.verify import verify_plan
from grideco.runtime.cli.app import run_command_line
from grideco.runtime.search.repair import repair
from grideco.runtime.search.state import Search
from grideco.spec import load_scenario
from tests.runtime.checks.stress.support import (
    WIRE,
    plain,
    plan_for,
    stress_tests,
    voltages,
    write_case,
)
from tests.support.examples import study_of

FEEDER = f"""Clear
New Circuit.c basekv=4.16 pu=1.02 bus1=src r1=0.01 x1=0.05 r0=0.01 x0=0.05
New Line.main bus1=src bus2=lot length=2 {WIRE}
New Load.homes bus1=lot kv=4.16 kw=300 pf=0.95
"""
LOT, KEY = [("Lot", "lot", 90)], {"occupancy": "any_phase"}


def lowest_voltage(per_phase):
    corners = itertools.product((0, per_phase), repeat=3)
    loads = ({f"lot.{k}": count for k, count in enumerate(each, 1)} for each in corners)
    return min(voltages(plain(FEEDER, each)).min() for each in loads)


def test_the_plan_is_certified_with_any_of_its_phases_in_use(tmp_path):
    result = plan_for(tmp_path, FEEDER, LOT, **KEY)
    assert (result.status, result.chargers, result.occupancy.holds) == ("optimal", 63, True)
    assert result.occupancy.worst.value == pytest.approx(lowest_voltage(21), abs=1e-6)
    assert lowest_voltage(22) < 0.95 and len(result.occupancy.worst.by_phase["Lot"]) == 2
    assert not stress_tests(result) and result.explanation.grid_cost.chargers_lost == 27


def test_without_the_key_the_failed_test_names_it(tmp_path):
    test = stress_tests(plan_for(tmp_path, FEEDER, LOT))["one_phase"]
    assert "Write 'occupancy: any_phase'" in test.message


def test_three_phase_chargers_are_not_split(tmp_path):
    fast = {"chargers": [{"name": "a", "kw": 7.2, "cost": 1, "three_phase": True}]}
    assert plan_for(tmp_path, FEEDER, LOT, costs={"budget": 999}, **fast, **KEY).chargers == 90


def test_existing_and_new_chargers_share_the_odd_ones(tmp_path):
    path = write_case(tmp_path, FEEDER, LOT, **KEY)
    (tmp_path / "sites.csv").write_text("site,bus,max,cost,existing\nLot,lot,90,0,4\n")
    [station] = execute(compile_scenario(load_scenario(path))).stations
    assert (station.chargers, station.existing) == (63, {"charger": 4})


def test_a_demand_beyond_it_is_diagnosed(tmp_path):
    found = plan_for(tmp_path, FEEDER, LOT, demand={"chargers": 64}, **KEY).diagnosis
    assert (found.max_chargers, found.proven, found.omitted) == (63, True, ())


@pytest.mark.parametrize("start", [1, 62, 65])
def test_repair_moves_in_whole_chargers_on_every_phase(tmp_path, start):
    search = Search(study_of(write_case(tmp_path, FEEDER, LOT, **KEY)).problem)
    repair(search, search.problem.siting.with_count(np.zeros(4, dtype=int), 0, start))
    assert search.counts.tolist() == [63, 21, 21, 21]


@pytest.mark.parametrize("objective", ["most_chargers", "least_cost"])
def test_with_types_and_a_budget_it_is_the_best_that_verifies(tmp_path, objective):
    types = [{"name": "a", "kw": 40, "cost": 30}, {"name": "b", "kw": 95, "cost": 50, "worth": 2.1}]
    sites = [("Lot", "lot", 8), ("Yard", "src", 2)]
    keys = {"chargers": types, "costs": {"budget": 370}, "demand": {"chargers": 7}} | KEY
    path = write_case(tmp_path, FEEDER, sites, objective=objective, **keys)
    study, sign = study_of(path), 1 if objective == "least_cost" else -1
    options = [each for each in study.options if not each.phase_of]
    plans = (
        {option: count for option, count in zip(options, counts, strict=True) if count}
        for counts in itertools.product(range(9), range(9), range(3), range(3))
        if sum(counts[:2]) <= 8 and sum(counts[2:]) <= 2 and sum(counts) >= 7
    )
    plans = [plan for plan in plans if cost_of(study, plan) <= 370]
    plans.sort(key=lambda plan: sign * objective_of(study, plan))
    best = next(plan for plan in plans if verify_plan(study, plan).passed)
    result = execute(compile_scenario(study.scenario))
    assert result.objective == pytest.approx(objective_of(study, best))
    assert best is not plans[0] or objective == "least_cost"  # the grid binds


@pytest.mark.parametrize(("chargers", "code"), [(63, 0), (64, 1)])
def test_verify_follows_the_key(tmp_path, chargers, code):
    path = write_case(tmp_path, FEEDER, LOT, **KEY)
    (tmp_path / "plan.csv").write_text(f"site,chargers\nLot,{chargers}\n")
    assert run_command_line(["verify", str(path), str(tmp_path / "plan.csv")]) == code


def test_capacity_follows_the_key(tmp_path):
    [row] = map_capacity(write_case(tmp_path, FEEDER, LOT, **KEY), buses="lot").buses
    assert lowest_voltage(row.kw / 7.2 / 3) > 0.95 > lowest_voltage(1.01 * row.kw / 7.2 / 3)
