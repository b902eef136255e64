"""Sites that have no place, or one that cannot be right."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

from grideco.compiler.feeders.feeder import Feeder
from grideco.compiler.inputs.sites.distances import are_comparable, is_placed, metres_between
from grideco.compiler.inputs.sites.locations import looks_like_degrees
from grideco.spec import Fault, Scenario
from grideco.spec.diagnostics import listed, naming
from grideco.spec.io.crs import could_be_degrees
from grideco.spec.io.tables.places import Place
from grideco.spec.sites.table import Site, left_out

_FAR_FROM_BUS_M = 1000.0  # no service drop is this long
_IF_DEGREES = "If they are degrees, head the columns lon and lat, or correct coordinate_unit."


def place_sites(
    scenario: Scenario,
    places: Mapping[str, Place],
    sites: Sequence[Site],
    faults: list[Fault],
    warnings: list[str],
) -> list[Site]:
    """The sites. One that needs a place and has none takes its bus's, or is left out."""
    model = next(filter(is_placed, sites), None)
    if model is None:
        return list(sites)
    warnings += _far_from_buses(scenario, places, list(filter(is_placed, sites)), faults)
    kept, moved, lost = [], [], []
    for site in sites:
        place = places.get(site.bus.casefold())
        if site.connection_m is not None and place and are_comparable(site, place):
            # The table came from `grideco candidates`, and its bus may have been edited since.
            kept.append(replace(site, connection_m=round(metres_between(site, place), 1)))
        elif is_placed(site) or (site.bus and not scenario.service_radius_m):
            kept.append(site)
        elif place and are_comparable(place, model):
            # The feeder's x and y may be in another system than the table's.
            at = place if place.lat is None else Place(place.lat, place.lon)
            kept.append(replace(site, lat=at.lat, lon=at.lon, x=at.x, y=at.y, unit=model.unit))
            moved.append(site.name)
        elif site.existing:  # left out, its chargers' load would go unstudied
            faults.append(site.fault("it has chargers, but no coordinates", "Give its place."))
        else:
            lost.append(site.name)
    if moved:
        names = naming("placed_at_bus", moved)
        warnings.append("These sites have no coordinates, and take their bus's: " + names + ".")
    warnings += left_out("with no coordinates", lost)
    return kept


def planar_warnings(sites: Sequence[Site], feeder: Feeder | None) -> Iterator[str]:
    """Warnings about sites that have only x and y."""
    sites = [site for site in sites if site.lat is None and site.x is not None]
    is_telling = len(sites) > 1 or (feeder is not None and looks_like_degrees(feeder))
    if sites and is_telling and (misread := _misread(sites)):
        yield f"{misread}, which puts them all on one spot. {_IF_DEGREES}"
    elif sites:
        yield (
            "The sites have x and y but no longitude and latitude, so GeoJSON files get no points. "
            "Give their coordinate system as feeder.crs."
        )


def _misread(sites: Sequence[Site]) -> str | None:
    points = [(x or 0, y or 0) for x, y in (site.written_xy for site in sites)]
    if sites[0].lat is not None or not could_be_degrees(points):
        return None
    return f"the sites' x and y look like longitude and latitude, but are read as {sites[0].unit}"


def _far_from_buses(
    scenario: Scenario, places: Mapping[str, Place], sites: Sequence[Site], faults: list[Fault]
) -> Iterator[str]:
    gaps = {
        site.name: metres_between(site, place)
        for site in sites
        if (place := places.get(site.bus.casefold())) and are_comparable(site, place)
    }
    limit = max(_FAR_FROM_BUS_M, scenario.candidates.connection_distance_m)
    far = [f"{name} ({metres / 1e3:,.1f} km)" for name, metres in gaps.items() if metres > limit]
    if far and len(far) == len(gaps) and (misread := _misread(sites)):
        cause = f"{misread}, which puts them far from their buses: {listed(far, 3)}"
        faults.append(Fault(cause, _IF_DEGREES, sites[0].file))
    elif far:
        yield (
            "These sites lie far from their buses, so check both, and feeder.crs if it is given: "
            + naming("far_from_bus", far, 20)
            + "."
        )
