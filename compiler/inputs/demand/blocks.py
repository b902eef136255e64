"""What a demand source finds."""

from dataclasses import dataclass
from pathlib import Path

from grideco.spec.io.gis.write import Geometry


@dataclass(frozen=True)
class CensusBlock:
    """A census block and the charging ports that it needs."""

    id: str
    ports: float
    lat: float | None = None  # of its centre, or of its first site
    lon: float | None = None
    geometry: Geometry | None = None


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
