import itertools
import math
from random import Random

import pytest
from hypothesis import given, strategies

from grideco.compiler.model.rules.spacing import distances_m, spacing_cliques
from grideco.spec.sites.table import Site


def site(**place):
    return Site("s", "b", None, 1, 1, 0.0, **place)


def assert_exact_cover(points, radius):
    cliques = spacing_cliques([site(x=x, y=y) for x, y in points], radius)
    covered = {pair for clique in cliques for pair in itertools.combinations(clique, 2)}
    pairs = itertools.combinations(range(len(points)), 2)
    assert covered == {(a, b) for a, b in pairs if math.dist(points[a], points[b]) <= 2 * radius}
    assert {member for clique in cliques for member in clique} == set(range(len(points)))
    return cliques


def test_haversine_matches_arcs_of_known_length():
    sites = [site(lat=0, lon=179.5), site(lat=0, lon=-179.5), site(lat=90, lon=0)]
    degree = 2 * math.pi * 6_371_000 / 360
    assert next(distances_m(sites)) == pytest.approx([0, degree, 90 * degree])


@given(strategies.lists(strategies.tuples(*[strategies.integers(0, 30)] * 2), max_size=25))
def test_cliques_hold_exactly_the_close_pairs_and_are_maximal(points):
    cliques = assert_exact_cover(points, 5.1)
    assert not any(set(a) <= set(b) for a, b in itertools.permutations(cliques, 2))


def test_sites_exactly_twice_the_radius_apart_exclude_each_other():
    assert assert_exact_cover([(0, 0), (100, 0), (200.001, 0)], 50) == [(0, 1), (2,)]


def test_sites_without_coordinates_exclude_nothing():
    assert spacing_cliques([site(), site()], 0) == [(0,), (1,)]


def test_a_ring_with_exponentially_many_maximal_cliques_gets_a_small_cover():
    angles = [2 * math.pi * step / 60 for step in range(60)]
    ring = [(1000 * math.cos(angle), 1000 * math.sin(angle)) for angle in angles]
    assert len(assert_exact_cover(ring, 999.9)) < 60  # of 2**30


def test_hundreds_of_crowded_sites_give_fewer_cliques_than_pairs():
    random = Random(0)
    points = [(random.uniform(0, 1000), random.uniform(0, 1000)) for _ in range(400)]
    assert len(assert_exact_cover(points, 150)) <= 4 * len(points)
