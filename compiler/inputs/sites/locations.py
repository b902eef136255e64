"""Where a feeder's buses are."""

from collections.abc import Mapping, Sequence
from pathlib import Path

from grideco.compiler.feeders.feeder import Feeder
from grideco.compiler.feeders.opendss.script.coordinates import coordinate_lines
from grideco.compiler.inputs.sites.hosts import Host
from grideco.spec import Fault, InputError, Scenario
from grideco.spec.diagnostics import quoted, raise_faults
from grideco.spec.io.crs import Point, could_be_degrees, crs_name
from grideco.spec.io.numbers import readings
from grideco.spec.io.tables.geometry import has_own_shapes, wkt_column
from grideco.spec.io.tables.places import (
    PLACE_COLUMNS,
    UNIT_REMEDY,
    Place,
    places_at,
    read_places,
    unit_of,
)
from grideco.spec.io.tables.read import read_table
from grideco.spec.io.tables.sheets import Row
from grideco.spec.io.tables.table import Table, headings_of
from grideco.spec.io.text import read_text
from grideco.spec.sites.columns import SITE_COLUMNS

UNPLACED = (
    "The feeder has no longitude and latitude. Give feeder.crs, the coordinate system of its x and "
    "y, or candidates.coordinates."
)
_BUS_COLUMNS = {"bus": [*SITE_COLUMNS["bus"], ("name", "id")], **PLACE_COLUMNS}


def looks_like_degrees(feeder: Feeder) -> bool:
    """Whether the feeder file's coordinates could be longitude and latitude of one town."""
    return could_be_degrees(_coordinates(feeder).values())


def bus_places(scenario: Scenario, feeder: Feeder, *, guess: bool = True) -> dict[str, Place]:
    """Each placed bus's place, by its case-folded name. Raises InputError.

    With `guess`, coordinates of no stated unit are degrees if they look so.
    """
    spec, crs, written = scenario.candidates, scenario.crs, _coordinates(feeder)
    unit: str | None = spec.coordinate_unit
    if crs and unit not in (None, "degrees", unit_of(crs)):
        cause = f"feeder.crs is {crs_name(crs)}, whose unit is not {unit}"
        remedy = "Correct feeder.crs, or remove this key: a coordinate system has its own unit."
        raise InputError(scenario.fault(("candidates", "coordinate_unit"), cause, remedy))
    if spec.coordinates:
        return read_bus_places(spec.coordinates, unit, crs)
    if crs:
        return _in_system(scenario, feeder, crs)
    is_glm = feeder.path.suffix.lower() == ".glm"  # GridLAB-D has only latitude and longitude
    if unit is None and (is_glm or (guess and looks_like_degrees(feeder))):
        unit = "degrees"
    if unit is None or (unit == "degrees" and _is_off_the_map(written)):
        return {}
    return _by_bus(written, unit, None)


def place_of(host: Host, places: Mapping[str, Place]) -> Place | None:
    """A secondary with no place of its own stands at its transformer's pole."""
    buses = (host.bus, *host.primaries)
    return next(filter(None, (places.get(bus.name.casefold()) for bus in buses)), None)


def locate_hosts(scenario: Scenario, feeder: Feeder, hosts: Sequence[Host]) -> list[Place | None]:
    """Each host's place. Raises InputError if spacing or poles need places and none is known."""
    spec = scenario.candidates
    places = bus_places(scenario, feeder, guess=spec.poles is not None)
    located = [place_of(host, places) for host in hosts]
    is_needed = spec.poles or spec.coordinates or scenario.service_radius_m > 0
    is_wrong = spec.coordinate_unit == "degrees" and _is_off_the_map(_coordinates(feeder))
    if any(located) or not (is_needed or is_wrong):
        return located
    escape = "remove candidates.poles" if spec.poles else "set service_radius_m to 0"
    raise InputError(why_unplaced(scenario, feeder, places, escape))


def why_unplaced(
    scenario: Scenario, feeder: Feeder, places: Mapping[str, Place], escape: str
) -> Fault:
    """The fault when `places` has no bus where a station could connect."""
    spec, name, written = scenario.candidates, feeder.path.name, _coordinates(feeder)
    if spec.coordinates:
        cause = f"{spec.coordinates.name} places none of the buses where a station could connect"
        key, remedy = "coordinates", "Check that it uses the feeder's bus names."
    elif written and not places and spec.coordinate_unit:
        cause = f"the coordinates in {name} are not longitude and latitude"
        key, remedy = "coordinate_unit", UNIT_REMEDY
    elif written and not places:
        cause = f"the coordinates in {name} have no stated unit"
        key, remedy = "coordinate_unit", f"{UNIT_REMEDY} If they are only a sketch, {escape}."
    else:
        cause = f"{name} has no coordinates for the sites"
        key = "path" if spec.path else "source"
        remedy = f"Give candidates.coordinates, a table of bus, lat, lon, or {escape}."
    return scenario.fault(("candidates", key), cause, remedy)


def _in_system(scenario: Scenario, feeder: Feeder, crs: str) -> dict[str, Place]:
    written, unit = _coordinates(feeder), unit_of(crs) or "m"
    remedy = "Check the code with the feeder's owner; a zone has one for feet and one for metres."
    try:
        if unit != "degrees" and looks_like_degrees(feeder):
            remedy = "Write EPSG:4326, or remove the key."
            raise ValueError(f"look like longitude and latitude, and not like {crs_name(crs)}")
        if unit == "degrees" and _is_off_the_map(written):
            raise ValueError(f"cannot be in {crs_name(crs)}, which is in degrees")
        return _by_bus(written, unit, crs)
    except ValueError as error:
        cause = f"the coordinates in {feeder.path.name} {error}"
        raise InputError(scenario.fault(("feeder", "crs"), cause, remedy)) from error


def _by_bus(written: Mapping[str, Point], unit: str, crs: str | None) -> dict[str, Place]:
    found = zip(written, places_at(list(written.values()), unit, crs), strict=True)
    return {bus: place for bus, place in found if place}


def _is_off_the_map(written: Mapping[str, Point]) -> bool:
    return any(abs(x) > 180 or abs(y) > 90 for x, y in written.values())


def _coordinates(feeder: Feeder) -> dict[str, Point]:
    # Models put a bus at (0, 0) when its place is not known.
    return {name: bus.xy for name, bus in feeder.buses.items() if bus.xy and any(bus.xy)}


def read_bus_places(path: Path, unit: str | None, crs: str | None = None) -> dict[str, Place]:
    """Each bus's place, by its case-folded name, from a table or OpenDSS's headerless BusCoords.

    `unit` and `crs` are those of x and y. Raises InputError.
    """
    table = _without_header(path) or read_table(path, headings_of(_BUS_COLUMNS))
    has_degrees = table.find(*PLACE_COLUMNS["lat"]) is not None
    is_drawn = has_own_shapes(table) or wkt_column(table) is not None
    axes = () if is_drawn else ("lat", "lon") if has_degrees else ("x", "y")
    aliases = {"bus": _BUS_COLUMNS["bus"]} if has_own_shapes(table) else _BUS_COLUMNS
    columns = table.columns(aliases, ("bus", *axes))
    by_line = read_places(table, table.rows, columns, unit, crs)
    places: dict[str, Place] = {}
    for row in table.rows:
        bus, place = table.text(row, columns["bus"]), by_line.get(row.line)
        if place and places.setdefault(bus.casefold(), place) != place:
            table.refuse(row, None, f"the bus {quoted(bus)} has two places", "Keep one row for it.")
    raise_faults(table.faults)
    return places


def _without_header(path: Path) -> Table | None:
    try:
        text = read_text(path)
    except InputError:  # a workbook or a layer, or else read_table says what is wrong
        return None
    rows = [Row(line, [*filter(None, cells)]) for line, cells in coordinate_lines(text)]
    if not rows or len(rows[0].cells) != 3 or not all(map(readings, rows[0].cells[1:])):
        return None
    table = Table(path, Row(rows[0].line, ["bus", "x", "y"]), [], ",")
    for row in rows:
        if len(row.cells) == 3:
            table.rows.append(row)
        else:
            table.refuse(row, None, "this line is not a bus, its x and its y", "Give those three.")
    return table
