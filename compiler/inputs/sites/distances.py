"""Metres on the ground between sites and buses: on the WGS 84 ellipsoid, or else on a plane."""

import math
from collections.abc import Sequence

import numpy as np

from grideco.compiler.arrays import Floats
from grideco.spec.io.tables.places import Place
from grideco.spec.sites.table import Site

Placed = Site | Place

_EQUATOR_M = 6_378_137.0
_ECCENTRICITY_SQUARED = 6.69437999014e-3


def is_placed(at: Placed) -> bool:
    return at.lat is not None or at.x is not None


def are_comparable(one: Placed, other: Placed) -> bool:
    """Whether both are in degrees, or both only in x and y."""
    return is_placed(one) and is_placed(other) and (one.lat is None) == (other.lat is None)


def metres_between(site: Site, place: Placed) -> float:
    """The distance to a place: from the nearest part of the site's lot, if it has an outline."""
    return float(_from_lot(site, _in_space([site])[0], _in_space([place]))[0])


class Neighbours:
    """Places that are all comparable with the sites that are asked about."""

    def __init__(self, places: Sequence[Placed]) -> None:
        from scipy.spatial import KDTree  # slow to import

        self._points = _in_space(places)
        self._tree = KDTree(self._points)

    def around(self, site: Site, reach_m: float) -> list[tuple[float, int]]:
        """The metres and position of each place within reach, nearest first; or else the nearest.

        Of several that are as near to a lot's edge, the one nearest to its centre comes first.
        """
        centre = _in_space([site])[0]
        corners = _corners(site)
        radius = float(np.linalg.norm(corners - centre, axis=1).max(initial=0))
        # No place is nearer to the lot than its distance from the centre, less the lot's radius.
        search = max(reach_m, self._tree.query(centre)[0]) + radius
        found = sorted(self._tree.query_ball_point(centre, search * (1 + 1e-9) + 1e-6))
        points = self._points[found]
        metres = _from_lot(site, centre, points)
        order = np.lexsort((np.linalg.norm(points - centre, axis=1), metres.round(3))).tolist()
        kept = [k for k in order if metres[k] <= reach_m] or order[:1]
        return [(float(metres[k]), found[k]) for k in kept]


def _from_lot(site: Site, centre: Floats, points: Floats) -> Floats:
    direct: Floats = np.linalg.norm(points - centre, axis=1)
    if site.outline is None:
        return direct
    import shapely

    axes = np.eye(3)[:2]
    if site.lat is not None and site.lon is not None:  # east and north, on the tangent plane
        lat, lon = math.radians(site.lat), math.radians(site.lon)
        north = [-math.sin(lat) * math.cos(lon), -math.sin(lat) * math.sin(lon), math.cos(lat)]
        axes = np.array([[-math.sin(lon), math.cos(lon), 0], north])
    lot = shapely.transform(site.outline, lambda _: (_corners(site) - centre) @ axes.T)
    flat = (points - centre) @ axes.T
    # The plane foreshortens a far place, by what lies below it.
    hidden = direct - np.linalg.norm(flat, axis=1)
    return np.asarray(shapely.distance(lot, shapely.points(flat)) + np.maximum(hidden, 0))


def _corners(site: Site) -> Floats:
    if site.outline is None:
        return np.empty((0, 3))
    import shapely

    return _lifted(shapely.get_coordinates(site.outline), site.lat is not None)


def _in_space(places: Sequence[Placed]) -> Floats:
    is_mapped = places[0].lat is not None
    pairs = [(at.lon, at.lat) if is_mapped else (at.x, at.y) for at in places]
    return _lifted(np.array(pairs, dtype=float), is_mapped)


def _lifted(pairs: Floats, in_degrees: bool) -> Floats:
    """Points in space, in metres. On the globe a chord of 10 km is within 2 mm of its arc."""
    if not in_degrees:
        return np.column_stack([pairs, np.zeros(len(pairs))])
    lon, lat = np.radians(pairs).T
    normal = _EQUATOR_M / np.sqrt(1 - _ECCENTRICITY_SQUARED * np.sin(lat) ** 2)
    across, up = normal * np.cos(lat), normal * (1 - _ECCENTRICITY_SQUARED) * np.sin(lat)
    return np.column_stack([across * np.cos(lon), across * np.sin(lon), up])
