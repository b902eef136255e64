"""Where the people of `coverage` live, and which of them are within a walk of the sites."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
import shapely

from grideco.compiler.arrays import Flags, Floats
from grideco.compiler.inputs.demand.city import city_tables
from grideco.compiler.inputs.demand.joined import JoinedTables
from grideco.compiler.inputs.demand.keyed import KeyedTable, read_unkeyed
from grideco.compiler.model.rules.spacing import EARTH_RADIUS_M
from grideco.spec import Fault, InputError, Scenario
from grideco.spec.diagnostics import counted, naming, raise_faults
from grideco.spec.formula import names_in
from grideco.spec.io.gis.gdal import Shapes
from grideco.spec.io.gis.shapes import as_geojson, centres
from grideco.spec.io.gis.write import Geometry
from grideco.spec.io.reading import with_sidecars
from grideco.spec.io.tables.geometry import has_own_shapes, wkt_column
from grideco.spec.io.tables.places import PLACE_COLUMNS, read_places
from grideco.spec.scenario.coverage import EVERYONE
from grideco.spec.sites.table import Site

_QUARTER_SIDES = 32
_SIDE = np.pi / 2 / _QUARTER_SIDES  # radians
# A polygon this much wider has the circle's area, and lies within 0.02 % of it all round.
_EQUAL_AREA = float(np.sqrt(_SIDE / np.sin(_SIDE)))


@dataclass(frozen=True, eq=False)
class Residents:
    """A point's people count whole, and a polygon's are spread evenly over it."""

    names: list[str]  # of the places
    shapes: Shapes  # in degrees if `in_degrees`, or else in metres; None where there is none
    in_degrees: bool
    people: dict[str, Floats]  # at each place, by group; everyone comes first
    sites: Floats  # (sites, 2), in the shapes' terms
    walk_m: float
    files: tuple[Path, ...]
    warnings: tuple[str, ...]

    def covered(self, sites: Sequence[int]) -> Floats:
        """The share of each place's people that is within a walk of one of these sites."""
        share = np.zeros(len(self.names))
        share[~self._is_area] = self._near[:, sites].any(axis=1)
        areas, reach = self._flat[self._is_area], shapely.union_all(self._discs[list(sites)])
        shapely.prepare(reach)
        inside = shapely.contains(reach, areas).astype(float)
        cut = shapely.intersects(reach, areas) & (inside == 0)
        inside[cut] = _share_of(areas[cut], reach)
        share[self._is_area] = inside
        return share

    @property
    def geometries(self) -> list[Geometry | None]:
        """The shapes as GeoJSON, to about a metre."""
        metre = 1e-5 if self.in_degrees else 1.0
        simple = shapely.simplify(self.shapes, metre)
        return as_geojson(
            shapely.transform(simple, lambda at: at.round(6 if self.in_degrees else 1))
        )

    @cached_property
    def by_sites(self) -> dict[tuple[int, ...], float]:
        """The people who are within a walk of just these sites, for each set that has some."""
        people, found = self.people[EVERYONE], defaultdict[tuple[int, ...], float](float)
        for near, count in zip(self._near, people[~self._is_area].tolist(), strict=True):
            found[tuple(np.flatnonzero(near).tolist())] += count
        for sites, count in self._between_circles(people[self._is_area]):
            found[sites] += count
        return {sites: count for sites, count in found.items() if sites and count}

    def _between_circles(self, people: Floats) -> Iterator[tuple[tuple[int, ...], float]]:
        """The circles around the sites cut the ground into pieces: each one's sites and people."""
        if not len(areas := self._flat[self._is_area]):
            return
        outlines = shapely.union_all(shapely.boundary(self._discs))
        pieces = shapely.get_parts(shapely.polygonize([outlines]))
        piece, area = shapely.STRtree(areas).query(pieces, predicate="intersects")
        counts = np.bincount(
            piece, people[area] * _share_of(areas[area], pieces[piece]), len(pieces)
        )
        around = shapely.STRtree(self._discs).query(shapely.point_on_surface(pieces), "within")
        sites = defaultdict(list)
        for number, site in around.T.tolist():
            sites[number].append(site)
        yield from ((tuple(sorted(own)), float(counts[number])) for number, own in sites.items())

    @cached_property
    def _flat(self) -> Shapes:
        """The places in metres, each as a valid area or else as a point."""
        shapes = shapely.transform(self.shapes, self._in_metres)
        areas = shapely.make_valid(shapes, method="structure", keep_collapsed=False)
        return np.where(shapely.area(areas) > 0, areas, centres(shapes))

    @cached_property
    def _is_area(self) -> Flags:
        return np.asarray(shapely.get_dimensions(self._flat) == 2)

    @cached_property
    def _near(self) -> Flags:
        """(places that are no area, sites): which are within a walk of which."""
        points = self._flat[~self._is_area]
        x, y, sites = shapely.get_x(points), shapely.get_y(points), self._in_metres(self.sites)
        return np.array([np.hypot(x - at[0], y - at[1]) <= self.walk_m for at in sites]).T

    @cached_property
    def _discs(self) -> Shapes:
        points = shapely.points(self._in_metres(self.sites))
        return np.asarray(
            shapely.buffer(points, _EQUAL_AREA * self.walk_m, quad_segs=_QUARTER_SIDES)
        )

    def _in_metres(self, points: Floats) -> Floats:
        """Stereographic about a central site: 50 km away, lengths are 0.002 % too long."""
        if not self.in_degrees:
            return points
        east_0, north_0 = np.radians(np.quantile(self.sites, 0.5, axis=0, method="lower"))
        east, north = np.radians(points).T
        along = np.cos(north) * np.cos(east - east_0)
        scale = 2 * EARTH_RADIUS_M / (1 + np.sin(north_0) * np.sin(north) + np.cos(north_0) * along)
        up = np.cos(north_0) * np.sin(north) - np.sin(north_0) * along
        return np.column_stack([scale * np.cos(north) * np.sin(east - east_0), scale * up])


def _share_of(areas: Shapes, others: Shapes) -> Floats:
    return np.asarray(shapely.area(shapely.intersection(areas, others)) / shapely.area(areas))


def read_residents(scenario: Scenario, sites: Sequence[Site]) -> Residents:
    """The places of the scenario's `coverage`. Raises InputError."""
    spec = scenario.coverage
    assert spec is not None
    formulas = {EVERYONE: spec.people or scenario.demand.households or "", **spec.groups}
    if spec.path:
        file = read_unkeyed(spec.path, spec.layer, names_in(formulas.values()))
        tables = JoinedTables(scenario, [file])
        shapes, in_degrees = _own_shapes(scenario, file)
        warnings = [*file.table.warnings]
    else:
        (tables, shapes), in_degrees, warnings = city_tables(scenario, formulas.values()), True, []
        tables.warnings.clear()  # the demand gives those of reading the tables
    people = {name: _people(tables, name, formula) for name, formula in formulas.items()}
    tables.raise_faults()
    is_lost = shapely.is_missing(shapes) | shapely.is_empty(shapes)
    if is_lost.all():
        remedy = "Give lat and lon, x and y, or shapes: in coverage.path, or as demand.geometry."
        cause = f"{tables.files[0].table.path.name} does not say where its people live"
        raise InputError(scenario.fault(("coverage", "path"), cause, remedy))
    if (lost := is_lost & (people[EVERYONE] > 0)).any():
        warnings.append(
            f"No place is known for {people[EVERYONE][lost].sum():,.0f} of the people of coverage, "
            "who count as not covered: "
            + naming("people_with_no_place", tables.rows(lost), 5)
            + "."
        )
    return Residents(
        names=tables.ids,
        shapes=np.where(is_lost, None, shapes),
        in_degrees=in_degrees,
        people=people,
        sites=_site_points(scenario, sites, in_degrees),
        walk_m=spec.walk_m,
        files=tuple(with_sidecars(spec.path)) if spec.path else (),
        warnings=(*warnings, *tables.warnings),
    )


def _people(tables: JoinedTables, group: str, formula: str) -> Floats:
    key = ("coverage", "people") if group == EVERYONE else ("coverage", "groups", group)
    known, people = len(tables.faults), tables.evaluate(key, formula, is_count=True)
    if (people < 0).any():
        cause = f"this is negative at {naming('', tables.rows(people < 0), 3)}"
        tables.faults.append(tables.scenario.fault(key, cause, "Correct it, or write max(…, 0)."))
    elif (gaps := np.isnan(people)).any() and not tables.faults[known:]:
        tables.warnings.append(
            f"{'.'.join(key)} has no value, and counts nobody, in {counted(gaps.sum(), 'place')}: "
            + naming("missing_values", tables.rows(gaps), 3)
            + "."
        )
    return np.nan_to_num(people)


def _own_shapes(scenario: Scenario, file: KeyedTable) -> tuple[Shapes, bool]:
    """The rows' shapes, or else their coordinates; and whether those are in degrees."""
    table, spec, columns = file.table, scenario.coverage, dict[str, int]()
    assert spec is not None
    if not has_own_shapes(table) and wkt_column(table) is None:
        columns = table.columns({axis: PLACE_COLUMNS[axis] for axis in ("lat", "lon")}, ())
        columns = columns or table.columns({axis: PLACE_COLUMNS[axis] for axis in "xy"}, ())
    stated = spec.crs or scenario.candidates.crs
    unit = None if stated else scenario.candidates.coordinate_unit
    places = read_places(table, file.rows, columns, unit, stated or scenario.crs)
    in_degrees = any(place.lat is not None for place in places.values())
    shapes = [
        at and (at.outline or shapely.Point((at.lon, at.lat) if in_degrees else (at.x, at.y)))
        for at in (places.get(row.line) for row in file.rows)
    ]
    return np.array(shapes, dtype=object), in_degrees


def _site_points(scenario: Scenario, sites: Sequence[Site], in_degrees: bool) -> Floats:
    points = np.array([(at.lon, at.lat) if in_degrees else (at.x, at.y) for at in sites], float)
    is_lost = np.isnan(points).any(axis=1)
    if is_lost.all():
        terms = "longitude and latitude" if in_degrees else "x and y"
        cause = f"the people's places are in {terms}, which the sites do not have"
        remedy = "Give both in the same terms, or the coordinate system of x and y as feeder.crs."
        raise InputError(scenario.fault(("coverage",), cause, remedy))
    faults: list[Fault] = [
        site.fault("it has no coordinates, so who lives near it is not known", "Give its place.")
        for site, lost in zip(sites, is_lost, strict=True)
        if lost
    ]
    raise_faults(faults)
    return points
