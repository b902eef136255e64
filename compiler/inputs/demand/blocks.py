"""What a demand source finds: the feeder's blocks, and the zones that they make."""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

from grideco.spec.diagnostics import InputError, listed
from grideco.spec.io.gis.write import Geometry
from grideco.spec.io.tables.ids import join_key, outer_keys, whole_id
from grideco.spec.scenario.models import Document

_DIGITS = {"block_groups": 12, "tracts": 11}


@dataclass(frozen=True)
class CensusBlock:
    """A census block and the charging ports that it needs."""

    id: str
    ports: float
    lat: float | None = None  # of its centre, or of its first site
    lon: float | None = None
    geometry: Geometry | None = None
    demand_score: float | None = None
    equity_score: float | None = None


@dataclass(frozen=True)
class CityPorts:
    """The allocation that a feeder's demand is part of."""

    ports: int
    blocks: int
    even_alpha: float | None  # at which the two scores weigh alike


@dataclass(frozen=True)
class Zone:
    """A block, block group or tract, with the ports of the feeder's blocks in it."""

    name: str
    ports: int
    sites: frozenset[int]  # those that lie in it, by position


@dataclass(frozen=True)
class Demand:
    chargers: int
    files: tuple[Path, ...] = ()  # those that were read
    warnings: tuple[str, ...] = ()
    blocks: tuple[CensusBlock, ...] = ()  # the feeder's own; empty for a fixed demand
    zones: tuple[Zone, ...] = ()
    city: CityPorts | None = None


def whole_chargers(ports: Iterable[float]) -> int:
    """Half a charger cannot be built, so fractions round up."""
    return math.ceil(round(sum(ports), 9))


def list_zones(
    document: Document,
    level: str | None,
    blocks: Sequence[CensusBlock],
    homes: Sequence[str | None],
) -> tuple[Zone, ...]:
    """The areas of this `level`, or else the blocks, that have ports or a site.

    `homes` has each site's block. A site that is known only by its tract makes one zone of all that
    tract's blocks. Raises InputError.
    """
    if level in _DIGITS and (odd := [at.id for at in blocks if not _area(at.id, level)]):
        cause = f"these are not the ids of census {level.replace('_', ' ')} or their parts"
        remedy = "Write 'zones: blocks' to make a zone of each as it is."
        raise InputError(document.fault(("demand", "zones"), f"{cause}: {listed(odd, 3)}", remedy))
    named = {join_key(home): home for home in homes if home}

    def zone_of(block: str) -> str:
        area = _area(block, level) or block
        return next((named[key] for key in outer_keys(join_key(area))[::-1] if key in named), area)

    ports, sites, names = defaultdict(list), defaultdict(set), dict[str, str]()
    for block in blocks:
        names.setdefault(key := join_key(name := zone_of(block.id)), name)
        ports[key].append(block.ports)
    for number, home in enumerate(homes):
        if home:
            sites[join_key(zone_of(home))].add(number)
    zones = (Zone(names[key], whole_chargers(ports[key]), frozenset(sites[key])) for key in names)
    return tuple(zone for zone in zones if zone.ports or zone.sites)


def _area(block: str, level: str | None) -> str | None:
    """The id of the block group or tract that holds a census area, if one does."""
    if level not in _DIGITS or not block.isdecimal():
        return None
    whole = whole_id(block)
    return whole[: _DIGITS[level]] if len(whole) in (_DIGITS[level], 12, 15) else None
