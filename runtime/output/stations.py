"""A plan's stations for a spreadsheet, a GIS and OpenDSS."""

from collections.abc import Iterator, Sequence
from itertools import repeat

from grideco.compiler.feeders.opendss.engine.injections import HELD_PREFIX, constant_power_load
from grideco.compiler.feeders.services import transformer_command
from grideco.runtime.checks.verification.plan_file import PROJECT_SEPARATOR
from grideco.runtime.result.explanation import Replacement
from grideco.runtime.result.models import Result
from grideco.runtime.result.view import FeederView
from grideco.spec.io.gis.write import geojson_text, point
from grideco.spec.io.tables.write import csv_text


def stations_csv(result: Result) -> str:
    """A row for each station. Without the byte-order mark, Excel misreads non-ASCII names."""
    header, rows = stations_table(result)
    return "\ufeff" + csv_text(header, rows)


def stations_geojson(result: Result) -> str:
    """A point for each station, with the columns of stations.csv and the service radius."""
    header, rows = stations_table(result)
    radius = {"service_radius_m": result.scenario.service_radius_m}
    points = (point(station.lon, station.lat) for station in result.stations)
    properties = (dict(zip(header, row, strict=True)) | radius for row in rows)
    # Indented as in every release, so that an earlier run's file is still known to be unedited.
    return geojson_text(zip(points, properties, strict=True), indent=2)


def stations_dss(result: Result) -> str:
    """All that the plan builds, to Redirect after the feeder's own script. It never solves."""
    lines = [comment(note) for note in _notes(result)]
    during = f" in {result.snapshots[0].name}" * bool(result.scenario.names_snapshots)
    lines += grid_commands(result.view, result.replacements, during)
    catalogue = {spec.name: spec for spec in result.scenario.upgrades.services}
    bases = []
    for station in result.stations:
        title = f"{station.site}: {station.chargers} chargers on bus {station.bus}"
        title += f", through a new {station.service}" * bool(station.service)
        lines += ["", comment(title)]
        if station.flexible and (flexible := result.scenario.flexible):
            cap = f"Flexible: its new chargers keep to {station.cap_kw:g} kW, {flexible.window}."
            lines.append(comment(f"{cap} These loads are at full power."))
        for unit in result.view.services:
            if unit.site == station.site and (spec := catalogue.get(station.service or "")):
                lines.append(transformer_command(unit.name, unit.terminal, unit.volts, spec))
                base = f"kVLL={spec.kv:.15g}" if spec.phases == 3 else f"kVLN={spec.kv / 2:.15g}"
                bases.append(f"SetkVBase bus={unit.name} {base}")
        lines += load_commands(result.view, station.site)
    if bases:
        lines += ["", "MakeBusList", *bases]
    if bases or result.view.project_commands:
        # After an earlier Solve, OpenDSS would start any new node from uninitialised memory.
        lines.append("Init")
    return "\n".join(lines) + "\n"


def grid_commands(
    view: FeederView, replacements: Sequence[Replacement], during: str = ""
) -> Iterator[str]:
    """All that comes before the new loads. `during` names the snapshot that the view holds."""
    if view.has_growth_shape:
        yield from ("", comment("Without this, 'Set Year' would make the new loads grow."))
        yield f"New GrowthShape.{_growth(view).partition('=')[2]} npts=1 year=[1] mult=[1]"
    if view.project_commands:
        yield ""
        yield comment(f"Projects: {PROJECT_SEPARATOR.join(each.name for each in view.projects)}.")
        yield comment(f"The controls are then held where they settle with no chargers{during}.")
        for command in view.project_commands:
            yield command + _growth(view) * command.startswith(f"New Load.{HELD_PREFIX}")
    if replacements:
        yield from (
            "",
            comment("Replacements take new ratings, and keep their impedances in ohms."),
        )
        yield from view.replacement_commands
        rebuilt = (each for each in replacements if each.kind == "customer_services")
        yield from (comment(f"Rebuild {at}. Its old voltages still show here.") for at in rebuilt)


def load_commands(view: FeederView, site: str) -> Iterator[str]:
    for load in (each for each in view.loads if each.site == site):
        power = 1e3 * complex(load.kw, load.kvar)
        yield constant_power_load(load.name, load.terminal, load.volts, power) + _growth(view)


def _growth(view: FeederView) -> str:
    """Its shape is named as the loads are, since the feeder may hold an earlier plan's."""
    prefix = next((load.name.partition("_")[0] for load in view.loads), "grideco")
    return f" growth={prefix}_no_growth" * view.has_growth_shape


def stations_table(result: Result) -> tuple[list[str], list[tuple[object, ...]]]:
    """The header and the rows. Past the place, only some scenarios have each column."""
    scenario, view, stations = result.scenario, result.view, result.stations
    sites = {site.name: site for site in view.sites}
    columns: dict[str, list[object]] = {
        name: [getattr(at, name) for at in stations]
        for name in ("site", *["feeder"] * bool(result.feeders), "bus", "phases", "chargers", "kw")
    }
    columns["cost"] = [round(at.cost, 6) for at in stations]
    columns["max_chargers"] = [sites[at.site].maximum for at in stations]
    columns |= {"lat": [at.lat for at in stations], "lon": [at.lon for at in stations]}
    metres = {name: site.place for name, site in sites.items() if site.place}
    by_unit = {"m": metres} if metres and view.site_unit == "m" else {}
    if view.site_xy:
        by_unit[view.xy_unit] = view.site_xy
    for unit, points in by_unit.items():
        for k, axis in enumerate("xy"):
            columns[f"{axis}_{unit}"] = [points.get(at.site, (None, None))[k] for at in stations]
    if view.connections_m:
        columns["connection_m"] = [at.connection_m for at in stations]
    for charger in scenario.chargers:
        columns[f"chargers_{charger.name}"] = [at.by_type.get(charger.name, 0) for at in stations]
    for charger in scenario.charger_types:
        if any(charger.name in at.existing for at in stations):
            heading = f"existing_{charger.name}" if scenario.chargers else "existing"
            columns[heading] = [at.existing.get(charger.name, 0) for at in stations]
    if scenario.upgrades.services:
        columns["service"] = [at.service for at in stations]
    if scenario.flexible:
        columns["flexible"] = ["yes" if at.flexible else "no" for at in stations]
        columns["cap_kw"] = [at.cap_kw for at in stations]
        columns["forgone_kwh"] = [at.forgone_kwh for at in stations]
    if any(zone.enforced for zone in result.zones) or any(at.zone for at in stations):
        columns["zone"] = [at.zone for at in stations]
    if any(at.area for at in stations):
        columns["area"] = [at.area for at in stations]
    # Every row has those of the whole plan, or in a territory of its feeder's part.
    parts = [*map(result.parts.get, (at.feeder or "" for at in stations), repeat(result))]
    if result.offered_projects:
        columns["projects"] = [PROJECT_SEPARATOR.join(at.projects) or None for at in parts]
    if scenario.upgrades.replacements.items:
        replaced = (PROJECT_SEPARATOR.join(map(str, at.replacements)) for at in parts)
        columns["replacements"] = [each or None for each in replaced]
    reasons = result.explanation.stations if result.explanation else ()
    limits = {reason.site: reason.message for reason in reasons}
    columns["limited_by"] = [limits.get(at.site) for at in stations]
    return list(columns), list(zip(*columns.values(), strict=True))


def _notes(result: Result) -> Iterator[str]:
    feeder = result.scenario.sole_feeder.path
    yield f"The {result.chargers} chargers of {result.name} ({result.status}), all in use."
    if result.occupancy and result.occupancy.worst and result.occupancy.holds is False:
        yield f"UNSAFE at some occupancies: {result.occupancy.worst.message}."
    converted = "`grideco convert` of " if feeder.suffix.lower() == ".glm" else ""
    yield f"Redirect this file after {converted}{feeder.name}, then Solve."
    for snapshot in result.snapshots:
        is_named = result.scenario.names_snapshots or len(result.snapshots) > 1
        during = f" in {snapshot.name}" * is_named
        yield (
            f"The plan was checked{during} with loads times {snapshot.load_scale:g}, generation "
            f"times {snapshot.generation_scale:g} and {snapshot.charger_share:.0%} of the chargers."
        )
        for name, taps in snapshot.taps.items():
            positions = ", ".join(f"{phase} {tap}" for phase, tap in taps.items())
            yield f"  Regulator {name} stayed at taps {positions}."
        for name, closed in snapshot.capacitors.items():
            yield f"  Capacitor {name} stayed {f'closed on {closed}' if closed else 'open'}."


def comment(words: str) -> str:
    # As ASCII escapes, no character of a name can end the line in any encoding.
    return "! " + words.encode("unicode_escape").decode()
