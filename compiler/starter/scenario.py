"""A first scenario for a bare feeder, which runs as it stands."""

import json
import os
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from string import Template
from typing import Any

from grideco.compiler.feeders.feeder import Feeder
from grideco.compiler.feeders.load import load_feeder
from grideco.compiler.feeders.opendss.engine.followers import followers_of
from grideco.compiler.inputs.sites.locations import looks_like_degrees
from grideco.compiler.inputs.sites.sites import load_sites
from grideco.compiler.model.operating_points.profile import YEAR
from grideco.compiler.starter.catalogue import catalogue, offers
from grideco.spec import Fault, InputError, Scenario
from grideco.spec.diagnostics import Notice, quoted
from grideco.spec.io.crs import CRS_REMEDY, crs_text
from grideco.spec.io.timeseries.stamps import HOUR
from grideco.spec.scenario.siting import CandidatesSpec

_TEMPLATE = Template("""\
# A first scenario. The money, parking and demand are placeholders: put in your own.
# Paths are relative to this file. `grideco schema` lists every key.
version: 3
name: $name

$feeder

$candidates

# Two sites at most twice this far apart exclude each other.$radius_note
service_radius_m: $radius

occupancy: any               # each station may be full, empty or between; or full: all at once;
                             # or any_phase: each of a station's phases by itself
controls: frozen             # or acting: also once regulators and capacitors answer the load
generation: any              # also with PV, generators and storage off; or as_given
$shapes
demand:
  chargers: 0                # at least this many; the plan places more if it can

charger:
  kw: $kw
  power_factor: $power_factor

costs:
  budget: $budget
  per_charger: $per_charger
  # utility_budget: 500000     # if replacements and projects are paid for by someone else

$catalogue

limits:
  voltage_min: $voltage_min          # per unit
  voltage_max: $voltage_max
  transformer_loading: $transformer_loading   # of each phase's rating; null turns the limit off
  line_loading: $line_loading
  # voltage_step: 0.03         # the most that the chargers may move a voltage
  # voltage_unbalance: 0.03
  # What feeds a station must keep its rating, or be replaced. Or ease, hold, error, ignore.
  existing_violations: repair

priority:
  method: grid_impact        # favours sites that disturb the grid least; or uniform

solver:
  gap: 0.01                  # it stops once no plan can be better by more than this share
  time_limit_s: $seconds          # then it stops with the best verified plan and its gap
""")

_FEEDER = Template("""\
feeder:
  path: $path
$crs
  load_scale: 1.0            # scales the existing loads
  # nominal_kv: [12.47, 0.48]  # the system's levels, line to line, if the file's are not
  # Regulators and capacitors stay where their controls settle. To pin them:
  # taps: $taps
  # capacitors: $capacitors""")
_PICKED = Template("""\
# `grideco candidates` writes these sites as a table. To use an edited copy, or a GIS layer of
# lots, replace this section with `candidates: {path: candidates.csv}`.
candidates:
  source: feeder             # the sites with the most capacity
  connection: balanced       # over its bus's phases; or single_phase
  count: $count
  min_chargers: $min_chargers
  max_chargers: $max_chargers           # parking places at each site
  site_cost: $site_cost
$coordinates""")
_LISTED = Template("""\
# A lot with no bus is connected to the nearest service that suits it, or to the primary if
# services can be bought. `grideco candidates` shows each connection.
candidates:
  path: $lots$layer
  connection_distance_m: $connection_distance_m # lots that are farther are left out, and named
  connection: balanced       # over its bus's phases; or single_phase
  $columns
  max_chargers: $max_chargers           # for a lot that gives no spaces
  site_cost: $site_cost           # for a lot that gives no cost""")

_COLUMNS = "# columns: {max: NUM_SPC, cost: PRICE}   # if the headings are not the usual ones"
_CRS_UNKNOWN = "  # crs: EPSG:2285           # of its x and y, which places it on the map"
_IN_DEGREES = "  coordinate_unit: degrees   # the feeder's x and y look like longitude and latitude"
_UNIT_UNKNOWN = "  # coordinate_unit: ft      # of the feeder's x and y: m, km, ft, mi or degrees"
_NO_COORDINATES = "  # coordinates: buses.csv   # the feeder has none; columns bus, lat, lon"
_SHAPES = """
# The feeder has a year of load shapes. Uncomment this to keep the limits in every hour of it.
# profile: {source: feeder}
"""
_YEAR_UNUSED = Notice(
    "the feeder has a year of load shapes, but the scenario checks only the loads as they are "
    "written; uncomment its `profile` to check every hour",
    "year_of_shapes",
)
SECONDS = 120  # for each feeder
_FLAGS = {
    "feeder.crs": "--crs",
    "candidates.layer": "--layer",
    "candidates.columns": "--column ROLE=HEADING",
    "connection_distance_m": "--distance",
}


@dataclass(frozen=True)
class Lots:
    """A table or layer of sites, in place of those picked from the feeder."""

    path: Path
    layer: str | None = None
    distance_m: float | None = None
    columns: Mapping[str, str | None] = field(default_factory=dict)


def starter_scenario(
    feeder_path: Path, folder: Path, crs: str | None = None, lots: Lots | None = None
) -> tuple[str, tuple[str, ...]]:
    """The text of a scenario to keep in `folder`, and warnings. Raises InputError."""
    feeder_path = feeder_path.parent.resolve() / feeder_path.name
    crs = stated_crs(crs)
    feeder = load_feeder(feeder_path)
    is_mapped = bool(crs or lots) or looks_like_degrees(feeder)
    try:
        sites = load_sites(scenario := _scenario(feeder_path, crs, lots, is_mapped), feeder)
    except InputError:  # the sites, or the buses where they would be, may have no coordinates
        is_mapped, scenario = False, _scenario(feeder_path, crs, lots, False)
        try:
            sites = load_sites(scenario, feeder)
        except InputError as error:
            raise InputError(map(with_flags, error.faults)) from error
    lack = _UNIT_UNKNOWN if any(bus.xy for bus in feeder.buses.values()) else _NO_COORDINATES
    section = _FEEDER.substitute(
        path=as_yaml(seen_from(folder.resolve(), feeder_path)),
        crs=f"  crs: {as_yaml(crs)}" if crs else _CRS_UNKNOWN,
        taps=as_yaml(dict(feeder.taps)),
        capacitors=as_yaml(dict(feeder.capacitors)),
    )
    has_year = _has_year_of_shapes(feeder)
    text = scenario_text(
        scenario.model_copy(update={"name": feeder_path.stem}),
        folder,
        feeder=section,
        catalogue=catalogue(offers(scenario, feeder, sites.sites)),
        coordinates=("" if crs else _IN_DEGREES) if is_mapped else lack,
        needs="coordinates" if lots else "the line above",
        shapes=_SHAPES * has_year,
    )
    return text, (*feeder.warnings, *sites.warnings, *[_YEAR_UNUSED] * has_year)


def stated_crs(crs: str | None) -> str | None:
    try:
        return crs_text(crs) if crs else None
    except ValueError as error:
        raise InputError(Fault(f"{quoted(crs)} {error}", CRS_REMEDY, "--crs")) from error


def scenario_text(scenario: Scenario, folder: Path, *, needs: str, **parts: str) -> str:
    """`parts` fill the templates. `needs` says what a service radius would need."""
    spec, sections = scenario.candidates, ("candidates", "charger", "costs", "limits")
    values = parts | {
        key: f"{value:.15g}" if value > 10 else value
        for name in sections
        for key, value in getattr(scenario, name)
        if isinstance(value, int | float)
    }
    candidates = _PICKED.substitute(values).rstrip()
    if spec.path:
        candidates = _LISTED.substitute(
            values,
            lots=as_yaml(seen_from(folder.resolve(), spec.path)),
            layer=f"\n  layer: {as_yaml(spec.layer)}" * bool(spec.layer),
            columns=f"columns: {as_yaml(spec.columns)}" if spec.columns else _COLUMNS,
        )
    return _TEMPLATE.substitute(
        values,
        name=as_yaml(scenario.name),
        candidates=candidates,
        radius=f"{scenario.service_radius_m:g}",
        radius_note="" if scenario.service_radius_m else f" Above 0, it needs {needs}.",
        seconds=SECONDS * max(len(scenario.feeders), 1),
    )


def first_keys(lots: Lots | None, *, is_mapped: bool, feeders: int = 1) -> dict[str, Any]:
    """Those of a first scenario, but for its feeders."""
    candidates: dict[str, object] = {"source": "feeder"}
    if lots:
        candidates = {"path": lots.path.parent.resolve() / lots.path.name, "layer": lots.layer}
        usual = CandidatesSpec(source="feeder")  # for its defaults
        candidates |= {"max_chargers": usual.max_chargers, "site_cost": usual.site_cost}
        candidates["columns"] = lots.columns
        candidates["connection_distance_m"] = lots.distance_m or usual.connection_distance_m
    return {
        "version": 3,
        "candidates": candidates,
        "demand": {"chargers": 0},
        "costs": {"budget": 1_000_000 * feeders, "per_charger": 8600},
        "service_radius_m": 100 if is_mapped else 0,
    }


def _scenario(feeder_path: Path, crs: str | None, lots: Lots | None, is_mapped: bool) -> Scenario:
    keys = first_keys(lots, is_mapped=is_mapped)
    if is_mapped and not (crs or lots):
        keys["candidates"]["coordinate_unit"] = "degrees"
    return Scenario.model_validate(keys | {"feeder": {"path": feeder_path, "crs": crs}})


def _has_year_of_shapes(feeder: Feeder) -> bool:
    try:
        shapes = followers_of(feeder.script, feeder.path, ()).shapes.values()
    except InputError:  # which a scenario that asks for them will report
        return False
    return any(shape.hours[-1] * HOUR >= YEAR for shape in shapes)


def with_flags(fault: Fault) -> Fault:
    """There is no scenario yet in which to write a key."""
    said = f"{fault.cause} {fault.remedy}"
    flags = [f"{key} is {flag}" for key, flag in _FLAGS.items() if key in said]
    hint = f" For `grideco init`, {' and '.join(flags)}." * bool(flags)
    return replace(fault, remedy=fault.remedy + hint)


def as_yaml(value: object) -> str:
    return json.dumps(value, ensure_ascii=False)  # JSON is YAML, and keeps to one line


def seen_from(folder: Path, file: Path) -> str:
    """Relative, unless the two share no more than the root."""
    if folder.parts[:2] != file.parts[:2]:
        return file.as_posix()
    return Path(os.path.relpath(file, folder)).as_posix()
