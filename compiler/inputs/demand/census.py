"""Demand from census tables: the feeder's share of the city's allocation."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from grideco.compiler.arrays import Flags, Floats
from grideco.compiler.inputs.demand.blocks import CensusBlock, Demand, list_zones
from grideco.compiler.inputs.demand.city import City, read_city
from grideco.compiler.inputs.demand.membership import feeder_blocks, site_blocks
from grideco.spec.io.gis.shapes import centres
from grideco.spec.io.reading import with_sidecars
from grideco.spec.scenario.models import DemandStudy, Scenario
from grideco.spec.sites.table import Site


@dataclass(frozen=True, eq=False)
class Census:
    city: City
    served: Flags  # the feeder's blocks
    warnings: tuple[str, ...]


def read_census(scenario: Scenario | DemandStudy, sites: Sequence[Site]) -> Census:
    """The city's blocks, and which of them the feeder serves. Raises InputError."""
    city = read_city(scenario)
    warnings = list(city.warnings)
    served = feeder_blocks(scenario, city, sites, warnings)
    return Census(city, served, tuple(warnings))


def city_blocks(city: City, alpha: float, chosen: Flags) -> tuple[CensusBlock, ...]:
    """The chosen blocks, with their ports at `alpha`."""
    ports, rows = city.ports(alpha), np.flatnonzero(chosen)
    lat_lon = [(at.y, at.x) if at else (None, None) for at in centres(city.shapes[rows])]
    demand, equity = known_values(city.demand_score), known_values(city.equity_score)
    return tuple(
        CensusBlock(city.ids[k], int(ports[k]), lat, lon, city.geometries[k], demand[k], equity[k])
        for k, (lat, lon) in zip(rows, lat_lon, strict=True)
    )


def known_values(values: Floats) -> list[float | None]:
    return [value if math.isfinite(value) else None for value in values.round(12).tolist()]


def census_demand(scenario: Scenario | DemandStudy, sites: Sequence[Site]) -> Demand:
    census, spec = read_census(scenario, sites), scenario.demand
    city = census.city
    blocks = city_blocks(city, spec.alpha, census.served)
    named = (*city.files, *filter(None, [spec.service_area, spec.boundary]))
    files = tuple(part for file in named for part in with_sidecars(file))
    zones = list_zones(scenario, scenario.demand.zones, blocks, site_blocks(city, sites))
    ports = int(sum(block.ports for block in blocks))
    return Demand(ports, files, census.warnings, blocks, zones, city.summary)
