"""Demand from census tables: the feeder's share of the city's allocation."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from grideco.compiler.arrays import Flags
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


def census_demand(scenario: Scenario | DemandStudy, sites: Sequence[Site]) -> Demand:
    census = read_census(scenario, sites)
    city, served = census.city, np.flatnonzero(census.served)
    ports = city.ports(scenario.demand.alpha)
    lon_lat = [(at.x, at.y) if at else (None, None) for at in centres(city.shapes[served])]
    blocks = tuple(
        CensusBlock(city.ids[k], int(ports[k]), lat=lat, lon=lon, geometry=city.geometries[k])
        for k, (lon, lat) in zip(served, lon_lat, strict=True)
    )
    named = (*city.files, *filter(None, [scenario.demand.service_area]))
    files = tuple(part for file in named for part in with_sidecars(file))
    zones = list_zones(scenario, scenario.demand.zones, blocks, site_blocks(city, sites))
    return Demand(int(ports[served].sum()), files, census.warnings, blocks, zones)
