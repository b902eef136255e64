"""A plan's stations for a spreadsheet, a GIS and OpenDSS."""

from collections.abc import Iterator

from grideco.compiler.feeders.opendss.engine.injections import HELD_PREFIX, constant_power_load
from grideco.compiler.feeders.services import transformer_command
from grideco.runtime.checks.verification.plan_file import PROJECT_SEPARATOR
from grideco.runtime.result.models import Result, Station
from grideco.spec.io.gis.write import geojson_text, point
from grideco.spec.io.tables.write import csv_text

_COLUMNS = ("site", "bus", "phases", "chargers", "kw", "cost", "max_chargers", "lat", "lon")


def stations_csv(result: Result) -> str:
    """A row for each station. Without the byte-order mark, Excel misreads non-ASCII names."""
    header, rows = _table(result)
    return "\ufeff" + csv_text(header, rows)


def stations_geojson(result: Result) -> str:
    """A point for each station, with the columns of stations.csv and the service radius."""
    header, rows = _table(result)
    radius = {"service_radius_m": result.scenario.service_radius_m}
    points = (point(station.lon, station.lat) for station in result.stations)
    properties = (dict(zip(header, row, strict=True)) | radius for row in rows)
    # Indented as in every release, so that an earlier run's file is still known to be unedited.
    return geojson_text(zip(points, properties, strict=True), indent=2)


def stations_dss(result: Result) -> str:
    """Projects, services and loads to Redirect after the feeder's own script. It never solves."""
    lines = [_comment(note) for note in _notes(result)]
    growth = ""
    if result.view.has_growth_shape:
        # Named as the loads are, since the feeder may hold an earlier plan's shape.
        prefix = next((load.name.partition("_")[0] for load in result.view.loads), "grideco")
        growth = f" growth={prefix}_no_growth"
        lines += [
            "",
            _comment("Without this, 'Set Year' would make the new loads grow."),
            f"New GrowthShape.{prefix}_no_growth npts=1 year=[1] mult=[1]",
        ]
    if result.view.project_commands:
        during = f" in {result.snapshots[0].name}" * bool(result.scenario.names_snapshots)
        lines += [
            "",
            _comment(f"Projects: {PROJECT_SEPARATOR.join(result.projects)}."),
            _comment(f"The controls are then held where they settle with no chargers{during}."),
            *(
                command + growth * command.startswith(f"New Load.{HELD_PREFIX}")
                for command in result.view.project_commands
            ),
        ]
    catalogue = {spec.name: spec for spec in result.scenario.upgrades.services}
    bases = []
    for station in result.stations:
        title = f"{station.site}: {station.chargers} chargers on bus {station.bus}"
        lines += [
            "",
            _comment(title + f", through a new {station.service}" * bool(station.service)),
        ]
        for unit in result.view.services:
            if unit.site == station.site and (spec := catalogue.get(station.service or "")):
                lines.append(transformer_command(unit.name, unit.terminal, unit.volts, spec))
                base = f"kVLL={spec.kv:.15g}" if spec.phases == 3 else f"kVLN={spec.kv / 2:.15g}"
                bases.append(f"SetkVBase bus={unit.name} {base}")
        lines += (
            constant_power_load(
                load.name, load.terminal, load.volts, 1e3 * complex(load.kw, load.kvar)
            )
            + growth
            for load in result.view.loads
            if load.site == station.site
        )
    if bases:
        lines += ["", "MakeBusList", *bases]
    if bases or result.view.project_commands:
        # After an earlier Solve, OpenDSS would start any new node from uninitialised memory.
        lines.append("Init")
    return "\n".join(lines) + "\n"


def _table(result: Result) -> tuple[list[str], list[list[object]]]:
    sites = {site.name: site for site in result.view.sites}
    metres = {name: site.place for name, site in sites.items() if site.place}
    by_unit = {"m": metres} if metres and result.view.site_unit == "m" else {}
    if result.view.site_xy:
        by_unit[result.view.xy_unit] = result.view.site_xy
    axes = [f"{axis}_{unit}" for unit in by_unit for axis in "xy"]
    reasons = result.explanation.stations if result.explanation else ()
    limits = {reason.site: reason.message for reason in reasons}
    rows: list[list[object]] = []
    for each in result.stations:
        site = sites[each.site]
        planar = [at for points in by_unit.values() for at in points.get(each.site, (None, None))]
        power = [each.chargers, each.kw, round(each.cost, 6), site.maximum]
        place = [each.lat, each.lon, *planar]
        more = _further_cells(result, each).values()
        rows.append(
            [each.site, each.bus, each.phases, *power, *place, *more, limits.get(each.site)]
        )
    further = _further_cells(result, None)
    return [*_COLUMNS, *axes, *further, "limited_by"], rows


def _further_cells(result: Result, station: Station | None) -> dict[str, object]:
    """By heading, the cells that only some scenarios have a column for."""
    scenario, cells = result.scenario, dict[str, object]()
    if result.view.connections_m:
        cells["connection_m"] = station and station.connection_m
    for charger in scenario.chargers:
        cells[f"chargers_{charger.name}"] = station and station.by_type.get(charger.name, 0)
    for charger in scenario.charger_types:
        if any(charger.name in each.existing for each in result.stations):
            heading = f"existing_{charger.name}" if scenario.chargers else "existing"
            cells[heading] = station and station.existing.get(charger.name, 0)
    if scenario.upgrades.services:
        cells["service"] = station and station.service
    if any(zone.enforced for zone in result.zones):
        cells["zone"] = station and station.zone
    if scenario.upgrades.projects:  # the whole plan's, on every row
        cells["projects"] = PROJECT_SEPARATOR.join(result.projects) or None
    return cells


def _notes(result: Result) -> Iterator[str]:
    feeder = result.scenario.feeder.path
    yield f"The {result.chargers} chargers of {result.name} ({result.status}), all in use."
    if result.occupancy and result.occupancy.worst and result.occupancy.holds is False:
        yield f"UNSAFE at some occupancies: {result.occupancy.worst.message}."
    converted = "`grideco convert` of " if feeder.suffix.lower() == ".glm" else ""
    yield f"Redirect this file after {converted}{feeder.name}, then Solve."
    for snapshot in result.snapshots:
        during = f" in {snapshot.name}" if result.scenario.names_snapshots else ""
        yield (
            f"The plan was checked{during} with loads times {snapshot.load_scale:g}, generation "
            f"times {snapshot.generation_scale:g} and {snapshot.charger_share:.0%} of the chargers."
        )
        for name, taps in snapshot.taps.items():
            positions = ", ".join(f"{phase} {tap}" for phase, tap in taps.items())
            yield f"  Regulator {name} stayed at taps {positions}."
        for name, closed in snapshot.capacitors.items():
            yield f"  Capacitor {name} stayed {f'closed on {closed}' if closed else 'open'}."


def _comment(words: str) -> str:
    # As ASCII escapes, no character of a name can end the line in any encoding.
    return "! " + words.encode("unicode_escape").decode()
