"""Which sites exclude each other, as a few large cliques instead of many pairs."""

from collections.abc import Collection, Iterator, Sequence

import numpy as np

from grideco.compiler.arrays import Floats, Integers
from grideco.spec.sites.table import Site

EARTH_RADIUS_M = 6_371_000.0
_STEPS_PER_SITE = 50  # spent on listing every maximal clique before a cover will do
_CLIQUES_PER_SITE = 4


def distances_m(sites: Sequence[Site]) -> Iterator[Floats]:
    """For each site, its distance to every site; NaN where either has no coordinates.

    Latitude and longitude give the haversine distance, and x and y the straight one.
    """
    table = np.array([(site.lat, site.lon, site.x, site.y) for site in sites], dtype=float)
    latitude, longitude, x, y = table.reshape(-1, 4).T
    north, east = np.radians(latitude), np.radians(longitude)
    for origin in range(len(sites)):
        haversine = (
            np.sin((north - north[origin]) / 2) ** 2
            + np.cos(north) * np.cos(north[origin]) * np.sin((east - east[origin]) / 2) ** 2
        )
        arc = 2 * EARTH_RADIUS_M * np.arcsin(np.sqrt(np.minimum(haversine, 1.0)))
        yield np.where(np.isnan(arc), np.hypot(x - x[origin], y - y[origin]), arc)


def option_cliques(
    sites: Sequence[Site], site_of: Integers, radius_m: float, built: Collection[int] = ()
) -> tuple[tuple[int, ...], ...]:
    """Groups of options of which at most one station opens, given the site of each option.

    A site with `built` options keeps its neighbours shut, but for those that are built too.
    """
    options_of: list[list[int]] = [[] for _ in sites]
    standing = {int(site_of[option]): option for option in built}
    for option, site in enumerate(site_of.tolist()):
        if option not in built:
            options_of[site].append(option)
    # Every site is in some group, so these cliques also allow only one new station at a site.
    cliques = [tuple(options_of[site]) for site in standing]
    for group in spacing_cliques(sites, radius_m):
        new = [option for site in group if site not in standing for option in options_of[site]]
        cliques.append((*new, *[standing[site] for site in group if site in standing][:1]))
    return tuple(clique for clique in cliques if len(clique) > 1)


def spacing_cliques(sites: Sequence[Site], radius_m: float) -> list[tuple[int, ...]]:
    """Maximal groups of sites that are all within 2·radius of each other.

    Every site, and every pair that close, is in some group. All maximal groups give the tightest
    relaxation, but there can be exponentially many; a greedy cover then takes their place.
    """
    neighbours = []  # sets of sites, as bits
    for site, distance in enumerate(distances_m(sites)):
        close = distance <= 2 * radius_m
        close[site] = False
        neighbours.append(int.from_bytes(np.packbits(close, bitorder="little").tobytes(), "little"))
    cliques = _all_maximal_cliques(neighbours) or _greedy_cover(neighbours)
    return sorted(tuple(_members(clique)) for clique in cliques)


def _members(sites: int) -> Iterator[int]:
    while sites:
        lowest = sites & -sites
        yield lowest.bit_length() - 1
        sites ^= lowest


def _best_connected(sites: int, links: list[int], among: int) -> int:
    return max(_members(sites), key=lambda site: (links[site] & among).bit_count())


def _all_maximal_cliques(neighbours: list[int]) -> list[int]:
    """Bron-Kerbosch with pivots. Empty if there are too many."""
    count = len(neighbours)
    found: list[int] = []
    stack = [(0, (1 << count) - 1, 0)] if count else []
    for _ in range(_STEPS_PER_SITE * count):
        if not stack or len(found) > _CLIQUES_PER_SITE * count:
            break
        clique, joinable, tried = stack.pop()
        if not joinable | tried:
            found.append(clique)
            continue
        pivot = _best_connected(joinable | tried, neighbours, joinable)
        for site in _members(joinable & ~neighbours[pivot]):
            stack.append(
                (clique | 1 << site, joinable & neighbours[site], tried & neighbours[site])
            )
            joinable ^= 1 << site
            tried |= 1 << site
    return [] if stack else found


def _greedy_cover(neighbours: list[int]) -> list[int]:
    """Grows a clique from each pair that none holds yet, by the site that adds most such pairs."""
    uncovered = list(neighbours)
    cliques = [1 << site for site, close in enumerate(neighbours) if not close]
    for first in range(len(neighbours)):
        while uncovered[first]:
            clique, joinable = 1 << first, neighbours[first]
            while joinable:
                site = _best_connected(joinable, uncovered, clique)
                clique |= 1 << site
                joinable &= neighbours[site]
            for site in _members(clique):
                uncovered[site] &= ~clique
            cliques.append(clique)
    return cliques
