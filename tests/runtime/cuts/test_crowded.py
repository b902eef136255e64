"""The bounds for many options, and for sites that share a limit, against enumeration."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings

from grideco.compiler.network.responses import SplitResponse
from grideco.runtime.cuts import caps, convexity, cutter
from grideco.runtime.cuts.box import CountBox
from grideco.runtime.cuts.cuts import Cuts
from grideco.runtime.cuts.region import Region
from grideco.runtime.search import branching, node, root
from grideco.scenarios.synthetic.blueprint import RESIDENTIAL
from grideco.scenarios.synthetic.generator import write_feeder
from tests.runtime.checks.occupancy import support as safe
from tests.runtime.checks.occupancy.test_soundness import assert_continuity_holds
from tests.runtime.cuts.support import projected, solved
from tests.runtime.cuts.test_optimum import assert_proves_the_optimum
from tests.runtime.cuts.test_soundness import assert_expansions_hold, assert_search_keeps_plans
from tests.support.effort import examples
from tests.support.enumeration import enumerate_plans
from tests.support.examples import SHOP_NETWORK, SHOP_SCENARIO, study_of
from tests.support.large import as_if_many_options
from tests.support.random_cases import Case, cases


@settings(max_examples=examples(8))
@given(cases(most_plans=150))
def test_with_many_options_no_bound_loses_a_plan(case):
    with as_if_many_options():
        assert_expansions_hold(case)
        assert_search_keeps_plans(case, with_incumbents=True)


@settings(max_examples=4)
@given(safe.safe_cases(most_plans=100))
def test_nor_does_one_under_any_occupancy(case):
    with as_if_many_options():
        problem = case.study().problem
        safe.assert_is_the_safe_optimum(safe.solved(problem))
        assert_continuity_holds(problem)


@pytest.mark.parametrize("part", ["local", "half"])
def test_the_check_fails_without_a_part_of_the_split_response(part):
    to = SplitResponse.to

    def without(*given):
        found = to(*given)
        return found._replace(**{part: 0 * getattr(found, part)})

    with as_if_many_options() as patch, pytest.raises(AssertionError):
        patch.setattr(SplitResponse, "to", without)
        for seed in range(6):
            assert_expansions_hold(Case.from_seed(seed, most_plans=150))


def escape(seed):
    """The most by which the chargers' exact remainder lies below its second-order bound."""
    case = Case.from_seed(seed, load_models=(1,), edges=False, snapshots=0, most_plans=150)
    problem = case.study().problem
    siting = replace(problem.siting, demand=0)
    plans, [point] = enumerate_plans(replace(problem, siting=siting)), projected(problem).points
    random, (port, power, by_option) = np.random.default_rng(seed), point.charger_entries
    region = Region(siting, CountBox.whole(siting), Cuts.none(len(siting)), -np.inf)
    maker, grid, centre = cutter.Cutter(point), cutter.GridState(point.limits), plans[-1]
    for _ in range(3):
        separator, grid = maker.prepare(region, centre, grid, thoroughly=True)
    voltages = np.array([point.network.incidence @ point.power_flow(plan) for plan in plans])
    y, steps = (grid.sectors.port_voltage / voltages - 1)[:, port], plans - centre
    leader = power * np.exp(2j * np.pi * random.random())
    rows = leader * random.uniform(0.9, 1.1, (5, len(port))) * random.uniform(0.5, 2, (5, 1))
    bound = separator._convexity
    own = [bound._slopes(row)[:, None] for row in (leader, -leader)]
    least, most = np.hstack([*own, bound.narrow(rows, separator._remainder._by_sectors)])
    exact = ((np.vstack([leader, -leader, rows])[:, None] * y).real * (steps @ by_option.T)).sum(2)
    below = (np.where(steps > 0, least[:, None], most[:, None]) * steps).sum(axis=2)
    return (below - exact).max()


def test_the_second_order_bound_holds_and_needs_its_ranges(monkeypatch):
    monkeypatch.setattr(convexity, "FEWEST_SHARERS", 0)
    assert max(map(escape, range(6))) <= 1e-12
    monkeypatch.setattr(convexity, "bound_steps", lambda _, rows, *__: np.zeros(len(rows)))
    assert any(escape(seed) > 1e-9 for seed in range(6))


def test_splitting_on_shared_loads_loses_no_plan(monkeypatch):
    splits, split_load = [], node.split_load
    monkeypatch.setattr(
        node, "split_load", lambda *at: splits.append(split_load(*at)) or splits[-1]
    )
    monkeypatch.setattr(branching, "LEAST_SHARE", 0)
    monkeypatch.setattr(root, "find_first_plan", lambda *_: None)
    monkeypatch.setattr(node, "improve", lambda *_: None)
    monkeypatch.setattr(node, "MILP_RETRIES", 0)
    monkeypatch.setattr(node.Separators, "_of_all", lambda _, at, __: Cuts.none(len(at.box.most)))
    for seed in range(3):
        case = Case.from_seed(seed, sites=4, binding="voltage", snapshots=0, most_plans=300)
        assert_proves_the_optimum(case.study().problem)
    assert any(splits)


def test_two_sites_behind_one_transformer_are_capped_by_its_rating(tmp_path, monkeypatch):
    drops = "".join(
        f"New Line.{name} bus1=shop bus2={name} r1=0.02 x1=0.005 r0=0.02 x0=0.005 length=1\n"
        for name in "ab"
    )
    bases = "Set VoltageBases=[12.47 0.48]\nCalcVoltageBases\n"
    (tmp_path / "feeder.dss").write_text(SHOP_NETWORK + drops + bases)
    (tmp_path / "sites.csv").write_text("site,bus,max,cost\nA,a,28,0\nB,b,28,0\n")
    (path := tmp_path / "s.yaml").write_text(SHOP_SCENARIO + "occupancy: full\n")
    problem = study_of(path).problem
    siting, [point] = problem.siting, projected(problem).points
    region = Region(siting, CountBox.whole(siting), Cuts.none(2), -np.inf)
    most = caps.Caps(point).most(region)
    assert np.all(enumerate_plans(problem) <= most) and most.max() <= 1.05 * 150 / 7.2
    monkeypatch.setattr(caps, "MOST_PAIRS", 0)
    assert caps.Caps(point).most(region).tolist() == [28, 28]


def test_fifty_sites_on_one_weak_circuit_are_proven(tmp_path):
    feeder, sites = write_feeder(replace(RESIDENTIAL, nodes=850, sites=50, seed=2), tmp_path)
    (path := tmp_path / "s.yaml").write_text(
        f"version: 2\nfeeder: {{path: {feeder.name}}}\ncandidates: {{path: {sites.name}}}\n"
        "demand: {chargers: 0}\ncosts: {budget: 4000000, per_charger: 8600}\n"
        "service_radius_m: 150\n"
    )
    search = solved(study_of(path).problem, gap=0.01)
    assert search.is_proven and search.nodes < 30
    assert search.value > 4.71  # a plan that is known to hold
