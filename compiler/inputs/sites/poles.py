"""Matching a table of poles to the nearest service transformers."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace

from grideco.compiler.inputs.sites.connections import refuse_unlike_places
from grideco.compiler.inputs.sites.distances import Neighbours, is_placed
from grideco.spec import InputError, Scenario
from grideco.spec.sites.table import Site, left_out, read_candidates


def pole_turns(
    scenario: Scenario, hosts: Sequence[Site], warnings: list[str]
) -> list[tuple[int, Site]]:
    """Each pole in reach, on the bus of its nearest host, after how many nearer poles it has."""
    table = read_candidates(scenario.candidates, scenario.feeder.crs)
    if table.faults:
        raise InputError(table.faults)
    warnings += table.warnings
    warnings += left_out("with no coordinates", [p.name for p in table.sites if not is_placed(p)])
    poles, reach = list(filter(is_placed, table.sites)), scenario.candidates.pole_distance_m
    refuse_unlike_places(scenario, "poles", poles[0], hosts[0])
    neighbours = Neighbours(hosts)
    nearest = sorted(
        ((*neighbours.around(pole, 0)[0], pole) for pole in poles), key=lambda each: each[0]
    )
    if nearest[0][0] > reach:
        cause = f"the nearest pole is {nearest[0][0]:,.0f} m from a service transformer"
        remedy = "Check both sets of coordinates and their unit, or raise pole_distance_m."
        raise InputError(scenario.fault(("candidates", "poles"), cause, remedy))
    far = [pole.name for metres, _, pole in nearest if metres > reach]
    warnings += left_out(f"more than {reach:g} m from any service transformer", far)
    seen: Counter[int] = Counter()
    matched = []
    for metres, host, pole in nearest[: len(poles) - len(far)]:
        connected = replace(pole, bus=hosts[host].bus, connection_m=round(metres, 1))
        matched.append((seen[host], connected))
        seen[host] += 1
    return matched


def unpicked_poles(
    scenario: Scenario, ranked: Sequence[Site], fitting: Sequence[Site]
) -> Iterator[str]:
    """Warnings that name the poles with no room, and the `fitting` ones beyond the count."""
    names, count = {site.name for site in fitting}, scenario.candidates.count
    full = [site.name for site in ranked if site.name not in names]
    yield from left_out("with no room for a station", full)
    yield from left_out(
        f"beyond the first {count:,}",
        [site.name for site in fitting[count:]],
        "The plan weighs only candidates.count sites. To weigh all, raise it, or give the table as "
        "candidates.path.",
    )
