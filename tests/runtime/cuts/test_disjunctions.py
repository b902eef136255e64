"""Cuts across jumps lose no plan, on feeders whose houses cross them in groups."""

import math
from random import Random

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis.strategies import integers

from grideco.compiler.network.powerflow import PowerFlowError, solve_power_flow
from grideco.runtime.cuts import disjunctions
from grideco.runtime.cuts.box import CountBox
from grideco.runtime.cuts.cuts import Cuts
from grideco.runtime.cuts.cutter import Cutter, GridState
from grideco.runtime.cuts.region import Region
from tests.runtime.checks.occupancy.support import assert_is_the_safe_optimum, solved
from tests.runtime.cuts.support import cut_sides, projected
from tests.support.effort import examples
from tests.support.enumeration import allowed_plans
from tests.support.examples import copy_small, study_of


def street(folder, seed, occupancy):
    """Two laterals with a site and two services each. Every house jumps a little below today."""
    random = Random(seed)
    lines = ["New Circuit.c bus1=src.1 phases=1 basekv=7.2 pu=1 r1=1 x1=2 r0=1 x0=2"]
    houses = []
    for lateral in "ab":
        z = f"r1={random.uniform(1, 4):.2f} x1={random.uniform(1, 4):.2f}"
        lines.append(f"New Line.{lateral} phases=1 bus1=src.1 bus2={lateral}.1 {z} c1=0 c0=0")
        for service in (f"{lateral}1", f"{lateral}2"):
            kva = random.choice([20, 22, 25])
            lines.append(
                f"New Transformer.{service} phases=1 buses=[{lateral}.1 {service}.1] "
                f"kvs=[7.2 0.24] kvas=[{kva} {kva}] xhl=2 %loadloss=2"
            )
            for house in (f"{service}_{number}" for number in range(3)):
                lines.append(
                    f"New Line.{house} phases=1 bus1={service}.1 bus2={house}.1 r1=0.01 x1=0.005"
                )
                houses.append(house)
                lines.append(
                    f"New Load.{house} phases=1 bus1={house}.1 kv=0.24 kw=6 pf=0.93 model=4 "
                    "cvrwatts=0.8 cvrvars=3 vminpu=0.5"
                )
    folder.mkdir(exist_ok=True)
    path = copy_small(folder, "A,a,,1,14,0,44,-100", "B,b,,1,14,0,45,-100")
    feeder = folder / "small" / "feeder.dss"
    feeder.write_text("\n".join(lines))
    point = study_of(path).problem.points[0]
    today = dict(
        zip(
            (at.element for at in point.limits.quantities.labels),
            point.limits.quantities.read(point.voltage),
            strict=True,
        )
    )
    lines += [
        f"Load.{house}.vminpu={today[house] - random.uniform(0.001, 0.004):.5f}" for house in houses
    ]
    feeder.write_text("\n".join(lines))
    floor = min(today[house] for house in houses) - random.uniform(0.003, 0.007)
    overrides = f"limits.voltage_min={floor:.5f}", f"occupancy={occupancy}", "charger.kw=6"
    return study_of(path, *overrides, "demand.chargers=0", "costs.budget=1e9").problem


def holds_at_some_solution(point, plan):
    """From above, no load jumps unless it must. From below, none jumps back unless it must."""
    for start in (point.voltage, 0.9 * point.voltage):
        try:
            if point.limits.are_met_by(
                solve_power_flow(point.network, point.charger_power @ plan, start)
            ):
                return True
        except PowerFlowError:
            pass
    return False


def plans_cut_off(folder, seed):
    """How many plans only these cuts exclude. Asserts that none of those is feasible."""
    problem = street(folder, seed, "full")
    siting, [point] = problem.siting, projected(problem).points
    plans = np.array(list(allowed_plans(siting)))
    feasible = plans[[holds_at_some_solution(point, plan) for plan in plans]]
    region = Region(siting, CountBox.whole(siting), Cuts.none(len(siting)), -math.inf)
    cutter, is_cut = Cutter(point), np.zeros(len(plans), dtype=bool)
    for centre in plans[np.random.default_rng(seed).choice(len(plans), 3)]:
        separator, _ = cutter.prepare(region, centre, GridState(point.limits), thoroughly=True)
        plain = separator.violated_at(region, siting.maximum)
        for at in plans[::11]:
            cuts = separator.across_jumps(region, at)
            assert np.all(cut_sides(cuts, feasible) <= 0)
            is_cut |= (cut_sides(cuts, plans) > 0).any(axis=1) & (cut_sides(plain, plans) <= 0).all(
                axis=1
            )
    return is_cut.sum()


@settings(max_examples=examples(12))
@given(seed=integers(0, 2**32))
def test_no_feasible_plan_is_cut_off(tmp_path_factory, seed):
    plans_cut_off(tmp_path_factory.mktemp("street"), seed)


def test_they_cut_deeper_than_plain_cuts_and_any_deeper_would_be_caught(tmp_path, monkeypatch):
    assert all(plans_cut_off(tmp_path / str(seed), seed) for seed in range(3))
    gains = disjunctions.Edges.gains
    monkeypatch.setattr(disjunctions.Edges, "gains", lambda *given: 1.5 * gains(*given))
    with pytest.raises(AssertionError):
        for seed in range(3):
            plans_cut_off(tmp_path / f"deeper {seed}", seed)


@settings(max_examples=8)
@example(seed=233)  # a plan above the bound holds at its corners, and fails between them
@example(seed=933)  # the slopes point away from the worst corner
@given(seed=integers(0, 2**32))
def test_the_safe_optimum_equals_enumeration(tmp_path_factory, seed):
    assert_is_the_safe_optimum(solved(street(tmp_path_factory.mktemp("street"), seed, "any")))
