"""Boxes, secants and LP bounds, against brute force and SciPy."""

import itertools
import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis.strategies import integers
from scipy.optimize import linprog

from grideco.compiler.model.rules.siting import Siting
from grideco.runtime.cuts.box import CountBox, EmptyRegionError
from grideco.runtime.cuts.cuts import Cuts
from grideco.runtime.cuts.ranges import bound_all
from grideco.runtime.cuts.region import Region
from grideco.runtime.search.integer_points import list_plans
from grideco.runtime.search.tighten import propagate
from tests.runtime.cuts.support import cut_sides, in_box

SITING = Siting(
    names=tuple("abcd"),
    site=np.arange(4),
    weight=np.array([0.1, 0.2, 0.3, 0.4]),
    minimum=np.array([1, 2, 3, 1]),
    maximum=np.array([4, 5, 3, 5]),
    opening_cost=np.array([3.0, 1.0, 2.0, 4.0]),
    charger_cost=1.0,
    budget=14.0,
    demand=2,
    cliques=((0, 1),),
)
PLANS = np.array(list(itertools.product(range(6), repeat=4)))
seeds = integers(0, 2**32)


def random_box(random):
    least = random.integers(1, 4, 4)
    most = (least + random.integers(0, 3, 4)) * (random.random(4) < 0.8)
    must_open = (most > 0) & (random.random(4) < 0.4)
    box = replace(CountBox.whole(SITING), least=least, most=most, must_open=must_open)
    box = replace(box, totals=np.array([[0, 0], [4, 20]]))
    return box.with_total(random.integers(-3, 4, 4))


@given(seeds)
def test_a_split_shares_out_the_plans(seed):
    random = np.random.default_rng(seed)
    box = random_box(random)
    for option in np.flatnonzero(box.width):
        at = random.integers(box.low[option], box.most[option])
        fewer, more = (in_box(part, PLANS) for part in box.split(option, at))
        assert np.array_equal(fewer.astype(int) + more, in_box(box, PLANS))
    for row in range(3):
        fewer, more = (in_box(part, PLANS) for part in box.split_total(row, random.integers(4)))
        assert np.array_equal(fewer.astype(int) + more, in_box(box, PLANS))


@given(seeds)
def test_a_secant_is_below_its_cut_and_meets_it_at_the_corners(seed):
    random = np.random.default_rng(seed)
    box, slopes = random_box(random), np.sort(random.normal(size=(2, 1, 4)), axis=0)
    cuts = Cuts(random.integers(0, 7, (1, 4)), *slopes, np.zeros(1))
    plans = PLANS[in_box(box, PLANS)]
    rows, constant = box.secant(cuts.centre, cuts.rising, cuts.falling)
    below = cut_sides(cuts, plans) - np.hstack([plans, plans > 0]) @ rows.T - constant
    is_corner = ((plans == 0) | (plans == box.least) | (plans == box.most)).all(axis=1)
    assert below.min() > -1e-12
    assert below[is_corner] == pytest.approx(0, abs=1e-12)


@given(seeds)
def test_bounds_hold_and_equal_the_lp_optimum(seed):
    directions = np.random.default_rng(seed).normal(size=(12, 8))
    region = Region(SITING, CountBox.whole(SITING), Cuts.none(4), 1.0)
    box = np.column_stack([region.lower, region.upper])
    optima = np.array(
        [-linprog(-d, region.rows, region.limits, bounds=box).fun for d in directions]
    )
    assert [region.maximise(d).bound for d in directions] == pytest.approx(optima, abs=1e-6)
    assert np.all(bound_all(region, directions, np.ones(12), 3) >= optima + 1 - 1e-9)


@given(seeds)
def test_listing_and_propagating_keep_every_plan_of_a_region(seed):
    random = np.random.default_rng(seed)
    slopes = random.normal(size=(3, 4))
    cuts = Cuts(random.integers(0, 4, (3, 4)), slopes, slopes, random.uniform(0, 4, 3))
    box = random_box(random)
    region = Region(SITING, box, cuts, 0.5)
    values = np.hstack([PLANS, PLANS > 0])
    inside = in_box(box, PLANS) & (values @ region.rows.T <= region.limits).all(axis=1)
    listed = list_plans(region, len(PLANS))
    assert not box.width.any() or sorted(listed.tolist()) == PLANS[inside].tolist()
    assert inside.sum() < 2 or list_plans(region, inside.sum() - 1) is None
    try:
        propagate(region)
    except EmptyRegionError:
        assert not inside.any()
    assert np.all((values[inside] >= region.lower) & (values[inside] <= region.upper))


def test_wrong_multipliers_loosen_a_bound_but_never_break_it():
    region = Region(SITING, CountBox.whole(SITING), Cuts.none(4), -math.inf)
    best = region.maximise(region.objective)
    for noise in np.random.default_rng(0).random((20, len(region.limits))):
        assert (
            region.dual_bound(region.objective, best.multipliers * 2 * noise) >= best.bound - 1e-9
        )


def test_an_unreachable_target_is_proven_so():
    region = Region(SITING, CountBox.whole(SITING), Cuts.none(4), 3.5)
    with pytest.raises(EmptyRegionError):
        region.maximise(region.objective)
