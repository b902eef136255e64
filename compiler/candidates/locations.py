"""Where a feeder's buses are."""

from collections.abc import Sequence

from grideco.compiler.candidates.hosts import Host
from grideco.compiler.feeders.feeder import Feeder
from grideco.spec import InputError, Scenario
from grideco.spec.coordinates import read_bus_places
from grideco.spec.crs import Point, to_degrees
from grideco.spec.tables.places import UNIT_REMEDY, Place, place_at

UNPLACED = (
    "The feeder has no longitude and latitude. Give feeder.crs, the coordinate system of its x and "
    "y, or candidates.coordinates."
)
_CITY_DEGREES = 2.0  # no feeder spans more


def looks_like_degrees(feeder: Feeder) -> bool:
    """Whether the feeder file's coordinates could be longitude and latitude of one town."""
    points = _coordinates(feeder).values()
    xs, ys = [x for x, _ in points], [y for _, y in points]
    return (
        all(abs(x) <= 180 and abs(y) <= 90 for x, y in points)
        and bool(points)
        and max(max(xs) - min(xs), max(ys) - min(ys)) < _CITY_DEGREES
        and max(map(abs, xs + ys)) > _CITY_DEGREES
    )


def bus_lon_lat(scenario: Scenario, feeder: Feeder) -> dict[str, Point]:
    """Each placed bus's longitude and latitude in WGS 84, by its case-folded name.

    Empty where the feeder cannot be placed: see UNPLACED. Raises InputError.
    """
    spec, written = scenario.candidates, _coordinates(feeder)
    if spec.coordinates:
        places = read_bus_places(spec.coordinates, spec.coordinate_unit).items()
        return {bus: (at.lon, at.lat) for bus, at in places if at.lon and at.lat}
    if scenario.feeder.crs:
        found = zip(written, to_degrees(scenario.feeder.crs, list(written.values())), strict=True)
        return {bus: point for bus, point in found if point}
    is_mapped = spec.coordinate_unit in (None, "degrees") and looks_like_degrees(feeder)
    return written if is_mapped else {}


def locate_hosts(scenario: Scenario, feeder: Feeder, hosts: Sequence[Host]) -> list[Place | None]:
    """Each host's place. Raises InputError if spacing or poles need places and none is known."""
    spec = scenario.candidates
    unit = spec.coordinate_unit
    if unit is None and feeder.path.suffix.lower() == ".glm":
        unit = "degrees"  # GridLAB-D has only latitude and longitude
    written = _coordinates(feeder)
    if spec.coordinates:
        places = read_bus_places(spec.coordinates, spec.coordinate_unit)
    elif unit == "degrees" and any(abs(x) > 180 or abs(y) > 90 for x, y in written.values()):
        cause = f"the coordinates in {feeder.path.name} are not longitude and latitude"
        raise InputError(scenario.fault(("candidates", "coordinate_unit"), cause, UNIT_REMEDY))
    else:
        places = {bus: place_at(x, y, unit) for bus, (x, y) in written.items() if unit}
    located = [
        next(filter(None, (places.get(b.name.casefold()) for b in (h.bus, *h.primaries))), None)
        for h in hosts
    ]
    if any(located) or not (spec.poles or spec.coordinates or scenario.service_radius_m > 0):
        return located
    escape = "remove candidates.poles" if spec.poles else "set service_radius_m to 0"
    if spec.coordinates:
        cause = f"{spec.coordinates.name} places none of the buses where a station could connect"
        key, remedy = "coordinates", "Check that it uses the feeder's bus names."
    elif written and not places:
        cause = f"the coordinates in {feeder.path.name} have no stated unit"
        key, remedy = "coordinate_unit", f"{UNIT_REMEDY} If they are only a sketch, {escape}."
    else:
        cause = f"{feeder.path.name} has no coordinates for the sites"
        key, remedy = (
            "source",
            f"Give candidates.coordinates, a table of bus, lat, lon, or {escape}.",
        )
    raise InputError(scenario.fault(("candidates", key), cause, remedy))


def _coordinates(feeder: Feeder) -> dict[str, tuple[float, float]]:
    # Models put a bus at (0, 0) when its place is not known.
    return {name: bus.xy for name, bus in feeder.buses.items() if bus.xy and any(bus.xy)}
