"""A city's blocks, their demand score μ and equity score ε, and the sharing of its ports."""

import itertools
import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
import shapely

from grideco.compiler.arrays import Flags, Floats, Integers
from grideco.compiler.inputs.demand.blocks import CityPorts
from grideco.compiler.inputs.demand.joined import JoinedTables
from grideco.compiler.inputs.demand.keyed import KeyedTable
from grideco.spec.diagnostics import Fault, InputError, naming, raise_faults
from grideco.spec.io.gis.gdal import Shapes
from grideco.spec.io.gis.layers import LayerChoice
from grideco.spec.io.gis.shapes import as_geojson, centres
from grideco.spec.io.gis.write import Geometry
from grideco.spec.io.tables.geometry import WKT_HEADINGS, shapes_in_degrees
from grideco.spec.io.tables.places import PLACE_COLUMNS, read_places
from grideco.spec.io.tables.read import read_table
from grideco.spec.scenario.demand import SCORE_INDICATORS
from grideco.spec.scenario.models import DemandStudy, Scenario

TIE_DIGITS = 12  # values that agree to this many digits differ only by rounding


@dataclass(frozen=True, eq=False)
class City:
    ids: list[str]
    keys: list[str]  # the ids as they join
    capacity: Integers
    demand_score: Floats  # NaN where it is not known
    equity_score: Floats
    total_ports: int
    shapes: Shapes  # in degrees of longitude and latitude
    files: tuple[Path, ...]
    warnings: tuple[str, ...]

    @cached_property
    def geometries(self) -> list[Geometry | None]:
        return as_geojson(self.shapes)

    @cached_property
    def _tie_order(self) -> Integers:
        # Padding puts ids of digits in numerical order, with or without their leading zeros.
        keys = [key.zfill(20) if key.isdecimal() else key for key in self.keys]
        return np.argsort(sorted(range(len(keys)), key=keys.__getitem__))

    @property
    def summary(self) -> CityPorts:
        """The scores weigh alike where (1 - α)·μ and α·ε have one standard deviation."""
        known = (score[~np.isnan(score)] for score in (self.demand_score, self.equity_score))
        demand, equity = (float(score.std()) if len(score) else 0.0 for score in known)
        even_alpha = demand / (demand + equity) if demand and equity else None
        return CityPorts(self.total_ports, len(self.ids), even_alpha)

    def values(self, alpha: float) -> Floats:
        return port_values(self.demand_score, self.equity_score, alpha)

    def ports(self, alpha: float) -> Integers:
        """The optimal allocation. Ties go to the lowest id."""
        return allocate(self.values(alpha), self.capacity, self.total_ports, self._tie_order)


def read_city(scenario: Scenario | DemandStudy) -> City:
    """The city of a census demand. Raises InputError."""
    spec = scenario.demand
    formulas = [spec.capacity, spec.households, spec.demand_score, spec.equity_score]
    formulas += dict(spec.indicators).values()
    tables, shapes = city_tables(scenario, filter(None, formulas))
    capacity, total = _capacity(tables), _total_ports(tables)
    scores = _block_scores(tables, "demand_score"), _block_scores(tables, "equity_score")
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
    return City(tables.ids, tables.keys, capacity, *scores, total, shapes, files, warnings)


def city_tables(
    scenario: Scenario | DemandStudy, formulas: Iterable[str]
) -> tuple[JoinedTables, Shapes]:
    """The census tables and their shapes, within any boundary. Raises InputError."""
    spec, tables = scenario.demand, JoinedTables.of_census(scenario, formulas)
    shapes = _geometry(tables)
    if spec.boundary is None:
        return tables, shapes
    tables.raise_faults()
    layer, is_lost = (
        LayerChoice(spec.boundary_layer, "demand.boundary_layer"),
        shapely.is_missing(shapes),
    )
    if not (inside := inside_area(shapes, spec.boundary, layer, tables.warnings)).any():
        cause, remedy = (
            "no block has its centre inside it",
            "Check its place and coordinate system.",
        )
        if is_lost.all():
            cause, remedy = "the blocks have no shapes", "Give 'geometry', or lat and lon columns."
        raise InputError(scenario.fault(("demand", "boundary"), cause, remedy))
    if is_lost.any():
        lost = naming("block_with_no_shape", tables.rows(is_lost), 3)
        tables.warnings.append("These blocks have no shape, and count as outside the city: " + lost)
    tables.keep(inside)
    return tables, shapes[inside]


def inside_area(shapes: Shapes, path: Path, layer: LayerChoice, warnings: list[str]) -> Flags:
    """Which shapes have their centre in, or on the edge of, a polygon of the file `path`."""
    table = read_table(path, WKT_HEADINGS, layer)
    areas = shapes_in_degrees(table, table.rows)
    raise_faults(table.faults)
    if areas is None or not len(areas := areas[shapely.get_dimensions(areas) == 2]):
        raise InputError(Fault("this file holds no polygon", "Draw the area as a polygon.", path))
    warnings += table.warnings
    inside = np.zeros(len(shapes), dtype=bool)
    inside[shapely.STRtree(centres(shapes)).query(areas, predicate="intersects")[1]] = True
    return inside


def port_values(demand_score: Floats, equity_score: Floats, alpha: float) -> Floats:
    """(1 - α)·μ + α·ε without its missing terms, and -inf where both are missing."""
    values = (1 - alpha) * np.nan_to_num(demand_score) + alpha * np.nan_to_num(equity_score)
    return np.where(np.isnan(demand_score) & np.isnan(equity_score), -np.inf, values)


def allocate(values: Floats, capacity: Integers, total: int, tie_order: Integers) -> Integers:
    """Maximise values · d with 0 ≤ d ≤ capacity and Σ d = total ≤ Σ capacity.

    Filling the best blocks first is exact: moving a port from a block to a better one that has
    room never loses. Among equal values, the lowest `tie_order` is filled first.
    """
    scale = np.abs(values[np.isfinite(values)]).max(initial=0.0) or 1.0
    order = np.lexsort((tie_order, -np.round(values / scale, TIE_DIGITS)))
    before = np.cumsum(capacity[order]) - capacity[order]
    ports = np.zeros_like(capacity)
    ports[order] = np.clip(total - before, 0, capacity[order])
    return ports


def _block_scores(tables: JoinedTables, score: str) -> Floats:
    """The `score` as given, or the mean of its indicators once each is scaled to 0..1.

    Whatever is missing is left out, with a warning. A block with nothing to go on has NaN.
    """
    spec = tables.scenario.demand
    if (formula := getattr(spec, score)) is not None:
        values = tables.evaluate(("demand", score), formula, signed=True)
        _warn_of_gaps(tables, score, values, "it is left out for them")
        return values
    formulas = {name: getattr(spec.indicators, name) for name in SCORE_INDICATORS[score]}
    if absent := [name for name, formula in formulas.items() if formula is None]:
        tables.warnings.append(f"Not given, and so left out of {score}: {', '.join(absent)}.")
    total, count = np.zeros(len(tables.ids)), np.zeros(len(tables.ids))
    for name in (name for name in formulas if name not in absent):
        values = tables.evaluate(("demand", "indicators", name), formulas[name])
        _warn_of_gaps(tables, name, values, f"it is left out of their {score}")
        known = ~np.isnan(values)
        if known.any() and (spread := np.ptp(values[known])) > 0:
            total[known] += (values[known] - values[known].min()) / spread
            count += known
        elif known.any():
            tables.warnings.append(f"{name} is the same everywhere, and is left out of {score}.")
    return np.where(count > 0, total / np.maximum(count, 1), np.nan)


def _warn_of_gaps(tables: JoinedTables, name: str, values: Floats, effect: str) -> None:
    if gaps := list(itertools.compress(tables.ids, np.isnan(values))):
        tables.warnings.append(
            f"{name} has no value in {len(gaps):,} of {len(values):,} blocks ("
            + naming("missing_values", gaps, 3)
            + f"), so {effect}."
        )


def _capacity(tables: JoinedTables) -> Integers:
    values = tables.evaluate(
        ("demand", "capacity"), tables.scenario.demand.capacity or "", is_count=True
    )
    _warn_of_gaps(tables, "capacity", values, "they get no ports")
    # Rounding first keeps 0.3 / 0.1 from becoming 2.
    return np.floor(np.clip(np.nan_to_num(values), 0, 1e9).round(9)).astype(np.int64)


def _total_ports(tables: JoinedTables) -> int:
    spec = tables.scenario.demand
    if spec.total_ports is not None:
        return spec.total_ports
    assert spec.households and spec.ports_per_1000_households is not None
    households = tables.evaluate(("demand", "households"), spec.households, is_count=True)
    _warn_of_gaps(tables, "households", households, "they add nothing to the city's ports")
    ports = float(np.nansum(households)) * spec.ports_per_1000_households / 1000
    return math.floor(round(min(max(ports, 0), 1e18), 9) + 0.5)


def _geometry(tables: JoinedTables) -> Shapes:
    """From `geometry`, or else the last layer, or else the first table that has places."""
    joined = enumerate(zip(tables.files, tables.positions, strict=True))
    files = [pair for number, pair in joined if number not in tables.sharing]
    is_named = tables.scenario.demand.geometry is not None
    layers = [pair for pair in reversed(files) if pair[0].table.layer]
    for file, positions in files[-1:] if is_named else [*layers, *files]:
        if (shapes := _shapes(file)) is not None:
            return np.append(shapes, np.array([None]))[positions]  # None for the position -1
    if is_named:
        cause = f"{files[-1][0].table.path.name} has no shapes"
        remedy = "Name a GIS layer, or a table with a column of WKT, or with lat and lon."
        tables.faults.append(tables.scenario.fault(("demand", "geometry"), cause, remedy))
    return np.full(len(tables.ids), None)


def _shapes(file: KeyedTable) -> Shapes | None:
    if (shapes := shapes_in_degrees(file.table, file.rows, file.crs)) is not None:
        return shapes
    for axes in (("lat", "lon"), ("x", "y"))[: 2 if file.crs else 1]:
        found = {axis: file.table.find(*PLACE_COLUMNS[axis]) for axis in axes}
        if len(columns := {axis: at for axis, at in found.items() if at is not None}) == 2:
            places = read_places(file.table, file.rows, columns, None, file.crs)
            located = (places.get(row.line) for row in file.rows)
            return np.array([at and shapely.Point(at.lon, at.lat) for at in located], dtype=object)
    return None
