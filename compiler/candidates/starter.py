"""A first scenario for a bare feeder, which runs as it stands."""

import json
import os
from pathlib import Path
from string import Template

from grideco.compiler.candidates.catalogue import catalogue
from grideco.compiler.candidates.locations import looks_like_degrees
from grideco.compiler.candidates.sites import load_sites
from grideco.compiler.feeders.feeder import Feeder
from grideco.compiler.feeders.load import load_feeder
from grideco.spec import InputError, Scenario

_TEMPLATE = Template("""\
# A first scenario. The money, parking and demand are placeholders: put in your own.
# Paths are relative to this file. `grideco schema` lists every key.
version: 2
name: $name

feeder:
  path: $path
  load_scale: 1.0            # scales the existing loads
  # nominal_kv: [12.47, 0.48]  # the system's levels, line to line, if the file's are not
  # Regulators and capacitors stay where their controls settle. To pin them:
  # taps: $taps
  # capacitors: $capacitors

# `grideco candidates` writes these sites as a table. To use an edited copy, replace this
# section with `candidates: {path: candidates.csv}`.
candidates:
  source: feeder             # the sites with the most remaining transformer capacity
  connection: balanced       # over its bus's phases; or single_phase
  count: $count
  min_chargers: $min_chargers
  max_chargers: $max_chargers           # parking places at each site
  site_cost: $site_cost
$coordinates

# Two sites at most twice this far apart exclude each other.$radius_note
service_radius_m: $radius

occupancy: any               # safe however the stations are used; or full, with all at once only

demand:
  chargers: 0                # at least this many; the plan places more if it can

charger:
  kw: $kw
  power_factor: $power_factor

costs:
  budget: $budget
  per_charger: $per_charger

$catalogue

limits:
  voltage_min: $voltage_min          # per unit
  voltage_max: $voltage_max
  transformer_loading: $transformer_loading   # of each phase's rating; null turns the limit off
  line_loading: $line_loading
  # voltage_step: 0.03         # the most that the chargers may move a voltage
  # voltage_unbalance: 0.03
  existing_violations: ease  # a feeder past a limit today gets some room; or hold, error, ignore

priority:
  method: grid_impact        # favours sites that disturb the grid least; or uniform

solver:
  time_limit_s: 120          # then it stops with the best verified plan and its gap
""")

_IN_DEGREES = "  coordinate_unit: degrees   # the feeder's x and y look like longitude and latitude"
_UNIT_UNKNOWN = "  # coordinate_unit: ft      # of the feeder's x and y: m, km, ft, mi or degrees"
_NO_COORDINATES = "  # coordinates: buses.csv   # the feeder has none; columns bus, lat, lon"


def starter_scenario(feeder_path: Path, folder: Path) -> tuple[str, tuple[str, ...]]:
    """The text of a scenario to keep in `folder`, and warnings. Raises InputError."""
    feeder_path = feeder_path.parent.resolve() / feeder_path.name
    feeder = load_feeder(feeder_path)
    is_mapped = looks_like_degrees(feeder)
    try:
        sites = load_sites(scenario := _scenario(feeder_path, is_mapped), feeder)
    except InputError:  # the buses that have coordinates may not be those of any site
        is_mapped = False
        sites = load_sites(scenario := _scenario(feeder_path, is_mapped), feeder)
    sections = ("candidates", "charger", "costs", "limits")
    values = {key: value for name in sections for key, value in getattr(scenario, name)}
    text = _TEMPLATE.substitute(
        {
            key: f"{value:.0f}" if value > 10 else value
            for key, value in values.items()
            if isinstance(value, int | float)
        },
        name=_yaml(feeder_path.stem),
        path=_yaml(_seen_from(folder.resolve(), feeder_path)),
        taps=_yaml(dict(feeder.taps)),
        capacitors=_yaml(dict(feeder.capacitors)),
        catalogue=catalogue(feeder, sites.sites),
        coordinates=_IN_DEGREES if is_mapped else _coordinates_hint(feeder),
        radius=f"{scenario.service_radius_m:g}",
        radius_note="" if is_mapped else " Above 0, it needs the line above.",
    )
    return text, (*feeder.warnings, *sites.warnings)


def _scenario(feeder_path: Path, is_mapped: bool) -> Scenario:
    return Scenario.model_validate(
        {
            "version": 2,
            "feeder": {"path": feeder_path},
            "candidates": {"source": "feeder", "coordinate_unit": "degrees" if is_mapped else None},
            "demand": {"chargers": 0},
            "costs": {"budget": 1_000_000, "per_charger": 8600},
            "service_radius_m": 100 if is_mapped else 0,
        }
    )


def _coordinates_hint(feeder: Feeder) -> str:
    return _UNIT_UNKNOWN if any(bus.xy for bus in feeder.buses.values()) else _NO_COORDINATES


def _yaml(value: object) -> str:
    return json.dumps(value, ensure_ascii=False)  # JSON is YAML, and keeps to one line


def _seen_from(folder: Path, file: Path) -> str:
    """Relative, unless the two share no more than the root."""
    if folder.parts[:2] != file.parts[:2]:
        return file.as_posix()
    return Path(os.path.relpath(file, folder)).as_posix()
