"""A first scenario for several feeders, which runs as it stands."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import NamedTuple

from grideco.compiler.feeders.load import load_feeder
from grideco.compiler.inputs.sites.locations import looks_like_degrees
from grideco.compiler.inputs.sites.sites import read_sites
from grideco.compiler.starter.catalogue import Offers, catalogue, joined, offers
from grideco.compiler.starter.scenario import (
    Lots,
    as_yaml,
    first_keys,
    scenario_text,
    seen_from,
    stated_crs,
    with_flags,
)
from grideco.compiler.territory.survey import sites_on
from grideco.compiler.territory.territory import (
    Runner,
    by_feeder,
    faults_of_feeders,
    join_sites,
    offered_sites,
)
from grideco.spec import Fault, InputError, Scenario
from grideco.spec.diagnostics import raise_faults
from grideco.spec.sites.table import Site, SiteTable

_FEEDERS = """\
# Each feeder may also have a substation, crs, load_scale, nominal_kv, taps, capacitors and profile.
# Where feeders share a substation, name it for each, and say how much new load it can take:
#   - {name: north, path: north.dss, substation: elm}
# substations: [{name: elm, spare_kw: 3000}]
feeders:"""
_EACH = "  # The count is for each feeder."


class _Look(NamedTuple):
    sites: tuple[Site, ...]
    offers: Offers
    is_in_degrees: bool  # whether its x and y, of no stated unit, look so
    warnings: tuple[str, ...]


def starter_territory(
    files: Mapping[str, Path], folder: Path, crs: str | None, lots: Lots | None, run: Runner
) -> tuple[str, tuple[str, ...]]:
    """As `starter_scenario`, for these feeders by name. Raises InputError."""
    crs = stated_crs(crs)
    listed = [{"name": name, "path": path, "crs": crs} for name, path in files.items()]
    keys = first_keys(lots, is_mapped=False, feeders=len(files))
    scenario = Scenario.model_validate(keys | {"name": "territory", "feeders": listed})
    table = read_sites(scenario) if lots else SiteTable((), (), ())
    faults, own = [*table.faults], [*map(scenario.for_feeder, range(len(files)))]
    offered = offered_sites(scenario, () if faults else table.sites, faults)
    looks = run([(each, partial(_look, offered=at)) for each, at in zip(own, offered, strict=True)])
    raise_faults(map(with_flags, [*faults, *faults_of_feeders(own, looks)]))
    sites, warnings = join_sites(scenario, table, [each.sites for each in looks], faults)
    raise_faults(map(with_flags, faults))
    # Spacing needs a distance between any two sites.
    is_mapped = all(site.lat is not None for site in sites)
    lines = [_FEEDERS]
    for (name, path), look in zip(files.items(), looks, strict=True):
        place = (
            f", crs: {as_yaml(crs)}" if crs else ", coordinate_unit: degrees" * look.is_in_degrees
        )
        file = as_yaml(seen_from(folder.resolve(), path))
        lines.append(f"  - {{name: {as_yaml(name)}, path: {file}{place}}}")
    text = scenario_text(
        scenario.model_copy(update={"service_radius_m": 100 * is_mapped}),
        folder,
        feeder="\n".join(lines),
        catalogue=catalogue(
            joined({name: at.offers for name, at in zip(files, looks, strict=True)})
        ),
        coordinates=_EACH,
        needs="each feeder's crs",
        shapes="",
    )
    said = [(name, each.warnings) for name, each in zip(files, looks, strict=True)]
    return text, (*table.warnings, *warnings, *by_feeder(said))


def _look(scenario: Scenario, *, offered: Sequence[Site]) -> _Look:
    feeder = load_feeder(scenario.sole_feeder.path)

    def look(scenario: Scenario, is_in_degrees: bool) -> _Look:
        faults: list[Fault] = []
        found = sites_on(scenario, feeder, offered, f"{scenario.name}/", faults)
        raise_faults(faults)
        suited = offers(scenario, feeder, found.sites)
        return _Look(found.sites, suited, is_in_degrees, (*feeder.warnings, *found.warnings))

    if not (scenario.crs or offered) and (looks_like_degrees(feeder)):
        spec = scenario.candidates.model_copy(update={"coordinate_unit": "degrees"})
        with suppress(InputError):  # the buses where sites would be may have no coordinates
            changes = {"candidates": spec, "service_radius_m": 100}
            return look(scenario.model_copy(update=changes), True)
    return look(scenario, False)
