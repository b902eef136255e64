"""Matching a table of poles to the nearest service transformers."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from grideco.compiler.arrays import Floats
from grideco.compiler.problem.spacing import EARTH_RADIUS_M
from grideco.spec import InputError, Scenario
from grideco.spec.sites import Site, read_pole_table
from grideco.spec.spelling import listed


def pole_turns(
    scenario: Scenario, hosts: Sequence[Site], blank: Site, warnings: list[str]
) -> list[tuple[int, Site]]:
    """`match_poles` for the scenario's table, whose empty cells `blank` fills."""
    spec = scenario.candidates
    assert spec.poles is not None
    table = read_pole_table(spec.poles, spec.coordinate_unit, blank)
    if table.faults:
        raise InputError(table.faults)
    warnings += table.warnings
    return match_poles(scenario, table.sites, hosts, warnings)


def unpicked_poles(
    scenario: Scenario, ranked: Sequence[Site], fitting: Sequence[Site]
) -> Iterator[str]:
    """Warnings that name the poles with no room, and the `fitting` ones beyond the count."""
    names, count = {site.name for site in fitting}, scenario.candidates.count
    if full := [site.name for site in ranked if site.name not in names]:
        yield f"These poles have no room for their fewest chargers: {listed(full, 100)}."
    if cut := [site.name for site in fitting[count:]]:
        yield (
            f"candidates.count keeps {count:,} of {len(fitting):,} poles, and the plan is the best "
            f"only among those. Raise it, or give the table as candidates.path, to weigh these "
            f"too: {listed(cut, 100)}."
        )


def match_poles(
    scenario: Scenario, poles: Sequence[Site], hosts: Sequence[Site], warnings: list[str]
) -> list[tuple[int, Site]]:
    """Each pole in reach, on the bus of its nearest host, after how many nearer poles it has."""
    from scipy.spatial import KDTree  # slow to import

    reach = scenario.candidates.pole_distance_m
    if (poles[0].lat is None) != (hosts[0].lat is None):
        cause = "of the poles and the buses, one is in degrees and the other in x and y"
        remedy = "Give both the same kind of coordinates; candidates.coordinates places the buses."
        raise InputError(scenario.fault(("candidates", "poles"), cause, remedy))
    distances, nearest = KDTree(_in_space(hosts)).query(_in_space(poles))
    far = [pole.name for pole, metres in zip(poles, distances, strict=True) if metres > reach]
    if len(far) == len(poles):
        cause = f"the nearest pole is {distances.min():,.0f} m from a service transformer"
        remedy = "Check both sets of coordinates and their unit, or raise pole_distance_m."
        raise InputError(scenario.fault(("candidates", "poles"), cause, remedy))
    if far:
        warnings.append(
            f"{len(far):,} poles are more than {reach:g} m from any service transformer, and are "
            f"left out: {listed(far, 5)}."
        )
    seen: Counter[int] = Counter()
    matched = []
    for pole in np.argsort(distances, kind="stable")[: len(poles) - len(far)]:
        matched.append((seen[nearest[pole]], replace(poles[pole], bus=hosts[nearest[pole]].bus)))
        seen[nearest[pole]] += 1
    return matched


def _in_space(sites: Sequence[Site]) -> Floats:
    """Points in metres. On the globe a chord of 10 km is within 2 mm of its arc."""
    if sites[0].lat is None:
        return np.array([(site.x, site.y) for site in sites], dtype=float)
    lat, lon = np.radians(np.array([(site.lat, site.lon) for site in sites], dtype=float)).T
    unit = np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])
    return np.asarray(EARTH_RADIUS_M * unit)
