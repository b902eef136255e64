"""A city's blocks, scored and ready for the allocation."""

import math
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from grideco.compiler.arrays import Floats, Integers
from grideco.compiler.inputs.demand.allocation import allocate, port_values
from grideco.compiler.inputs.demand.joined import JoinedTables
from grideco.compiler.inputs.demand.keyed import KeyedTable
from grideco.compiler.inputs.demand.scores import block_scores, warn_of_gaps
from grideco.compiler.inputs.demand.shapes import as_geojson, as_points
from grideco.spec.diagnostics import InputError
from grideco.spec.io.gis.gdal import Shapes
from grideco.spec.io.gis.write import Geometry
from grideco.spec.io.tables.geometry import shapes_in_degrees
from grideco.spec.io.tables.places import PLACE_COLUMNS, read_places
from grideco.spec.scenario.models import DemandStudy, Scenario


@dataclass(frozen=True, eq=False)
class City:
    ids: list[str]
    keys: list[str]  # the ids as they join
    capacity: Integers
    demand_score: Floats  # NaN where it is not known
    equity_score: Floats
    total_ports: int
    geometries: list[Geometry | None]
    shapes: Shapes
    files: tuple[Path, ...]
    warnings: tuple[str, ...]

    @cached_property
    def _tie_order(self) -> Integers:
        # Padding puts ids of digits in numerical order, with or without their leading zeros.
        keys = [key.zfill(20) if key.isdecimal() else key for key in self.keys]
        return np.argsort(sorted(range(len(keys)), key=keys.__getitem__))

    def values(self, alpha: float) -> Floats:
        return port_values(self.demand_score, self.equity_score, alpha)

    def ports(self, alpha: float) -> Integers:
        """The optimal allocation. Ties go to the lowest id."""
        return allocate(self.values(alpha), self.capacity, self.total_ports, self._tie_order)


def read_city(scenario: Scenario | DemandStudy) -> City:
    """The city of a census demand. Raises InputError."""
    spec = scenario.demand
    formulas = [spec.capacity, spec.households, spec.demand_score, spec.equity_score]
    tables = JoinedTables(scenario, filter(None, [*formulas, *dict(spec.indicators).values()]))
    capacity, total = _capacity(tables), _total_ports(tables)
    scores = block_scores(tables, "demand_score"), block_scores(tables, "equity_score")
    geometries, shapes = _geometry(tables)
    tables.raise_faults()
    if total > capacity.sum():
        cause = f"the blocks can take {capacity.sum():,} ports, but there are {total:,} to place"
        remedy = "Raise the capacity, or lower the city's number of ports."
        raise InputError(scenario.fault(("demand", "capacity"), cause, remedy))
    weighted = [
        score for score, weight in zip(scores, (1 - spec.alpha, spec.alpha), strict=True) if weight
    ]
    if np.isnan(weighted).all():
        cause = f"with alpha {spec.alpha:g}, no indicator or score tells the blocks apart"
        raise InputError(
            scenario.fault(("demand",), cause, "Check alpha, and that the columns have values.")
        )
    files = tuple(file.table.path for file in tables.files)
    notes = [warning for file in tables.files for warning in file.table.warnings]
    warnings = (*notes, *tables.warnings)
    return City(
        tables.ids, tables.keys, capacity, *scores, total, geometries, shapes, files, warnings
    )


def _capacity(tables: JoinedTables) -> Integers:
    values = tables.evaluate(("demand", "capacity"), tables.scenario.demand.capacity or "")
    warn_of_gaps(tables, "capacity", values, "they get no ports")
    # Rounding first keeps 0.3 / 0.1 from becoming 2.
    return np.floor(np.clip(np.nan_to_num(values), 0, 1e9).round(9)).astype(np.int64)


def _total_ports(tables: JoinedTables) -> int:
    spec = tables.scenario.demand
    if spec.total_ports is not None:
        return spec.total_ports
    assert spec.households and spec.ports_per_1000_households is not None
    households = tables.evaluate(("demand", "households"), spec.households)
    warn_of_gaps(tables, "households", households, "they add nothing to the city's ports")
    ports = float(np.nansum(households)) * spec.ports_per_1000_households / 1000
    return math.floor(round(min(max(ports, 0), 1e18), 9) + 0.5)


def _geometry(tables: JoinedTables) -> tuple[list[Geometry | None], Shapes]:
    """From `geometry`, or else the last layer, or else the first table that has places."""
    files = list(zip(tables.files, tables.positions, strict=True))
    is_named = tables.scenario.demand.geometry is not None
    layers = [pair for pair in reversed(files) if pair[0].table.layer]
    for file, positions in files[-1:] if is_named else [*layers, *files]:
        if (shapes := _shapes(file)) is not None:
            shapes = np.append(shapes, np.array([None]))[positions]  # None for the position -1
            return as_geojson(shapes), shapes
    if is_named:
        cause = f"{files[-1][0].table.path.name} has no shapes"
        remedy = "Name a GIS layer, or a table with a column of WKT, or with lat and lon."
        tables.faults.append(tables.scenario.fault(("demand", "geometry"), cause, remedy))
    return [None] * len(tables.ids), np.full(len(tables.ids), None)


def _shapes(file: KeyedTable) -> Shapes | None:
    if (shapes := shapes_in_degrees(file.table, file.rows, file.crs)) is not None:
        return shapes
    for axes in (("lat", "lon"), ("x", "y"))[: 2 if file.crs else 1]:
        found = {axis: file.table.find(*PLACE_COLUMNS[axis]) for axis in axes}
        if len(columns := {axis: at for axis, at in found.items() if at is not None}) == 2:
            places = read_places(file.table, file.rows, columns, None, file.crs)
            return as_points([places.get(row.line) for row in file.rows])
    return None
