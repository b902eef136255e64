"""A scenario's candidate sites, from whichever source it names."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from grideco.compiler.feeders.feeder import Feeder
from grideco.compiler.inputs.sites.connections import NO_SITE, connect_sites
from grideco.compiler.inputs.sites.hosts import SERVICE_VOLTS
from grideco.compiler.inputs.sites.locations import bus_places
from grideco.compiler.inputs.sites.placing import place_sites, planar_warnings
from grideco.spec.diagnostics import Collecting, Fault, InputError, naming
from grideco.spec.io.reading import with_sidecars
from grideco.spec.scenario.models import Scenario
from grideco.spec.sites.table import SITE_LIMIT, Site, SiteTable, left_out, read_candidates


@dataclass(frozen=True)
class SiteList:
    sites: tuple[Site, ...]
    files: tuple[Path, ...]  # those that were read
    warnings: tuple[str, ...]


def load_sites(
    scenario: Scenario,
    feeder: Feeder | None,
    faults: list[Fault] | None = None,
    table: SiteTable | None = None,
) -> SiteList:
    """The sites, each with coordinates unless the service radius is 0. Raises InputError.

    Given `faults`, it adds to them instead and returns what it could read, so that the caller can
    look for more. `feeder` is None where it could not be read. A `table` stands for the scenario's.
    """
    spec = scenario.candidates
    if spec.path is not None:
        table = table or read_sites(scenario)
        table = _on_feeder(scenario, feeder, table) if feeder else table
    else:
        table = _picked(scenario, feeder) if feeder else SiteTable((), (), ())
    if faults is not None:
        faults += table.faults
    elif table.faults:
        raise InputError(table.faults)
    named = filter(None, (spec.path, spec.coordinates, spec.poles))
    files = tuple(part for file in named for part in with_sidecars(file))
    return SiteList(table.sites, files, (*table.warnings, *planar_warnings(table.sites, feeder)))


def read_sites(scenario: Scenario) -> SiteTable:
    """The table that the scenario names, as it is written."""
    return read_candidates(
        scenario.candidates,
        scenario.crs,
        placed=scenario.service_radius_m > 0,
        types=[each.name for each in scenario.chargers],
        weighted=scenario.priority.method == "column",
        by_feeder=bool(scenario.feeders),
    )


def _on_feeder(scenario: Scenario, feeder: Feeder, table: SiteTable) -> SiteTable:
    """A table's sites, each with a bus, and with a place if it needs one."""
    faults, warnings = list(table.faults), list(table.warnings)
    small = {at.name: at for at in table.sites if 0 < at.maximum < at.minimum and not at.existing}
    warnings += left_out("with fewer spaces than candidates.min_chargers", [*small])
    sites = [
        replace(site, minimum=min(site.minimum, site.maximum or site.minimum))
        for site in table.sites
        if site.name not in small
    ]
    with Collecting(faults):
        places = bus_places(scenario, feeder)
        if not faults:
            sites = place_sites(scenario, places, sites, faults, warnings)
        if not faults:
            sites = connect_sites(scenario, feeder, places, sites, warnings)
    if not faults and not 0 < len(sites) <= SITE_LIMIT:
        cause = f"{len(sites):,} sites are in reach, past the limit of {SITE_LIMIT:,}"
        remedy = "Keep the likeliest, or name the table as candidates.poles to have them picked."
        if not sites:
            cause, remedy = "no site has the spaces for min_chargers", "Lower it."
        fault = scenario.fault(("candidates", "path"), cause, remedy)
        faults.append(fault if sites else replace(fault, code=NO_SITE))
    sites = [site for site in sites if site.bus]  # the others are behind a fault
    if not scenario.upgrades.services:
        warnings += _on_primary(sites, feeder)
    return SiteTable(tuple(sites), tuple(faults), tuple(warnings))


def _on_primary(sites: Sequence[Site], feeder: Feeder) -> Iterator[str]:
    volts = feeder.network.base_volts
    bare = [
        site.name
        for site in sites
        if site.maximum
        and (bus := feeder.buses.get(site.bus.casefold()))
        and any(volts[node] >= SERVICE_VOLTS for node in bus.nodes.values())
    ]
    if bare:
        yield (
            f"The feeder has no rated service transformer for {len(bare)} of the {len(sites)} "
            "sites (" + naming("on_primary", bare, 5) + "). Their chargers are studied on the "
            "primary, and their cost should cover a new transformer."
        )


def _picked(scenario: Scenario, feeder: Feeder) -> SiteTable:
    from grideco.compiler.inputs.sites.picking import pick_sites  # a table of sites spares this

    warnings: list[str] = []
    try:
        sites = tuple(pick_sites(scenario, feeder, warnings))
    except InputError as error:
        return SiteTable((), error.faults, ())
    if len(sites) > SITE_LIMIT:
        cause = f"this picks {len(sites):,} sites, past the limit of {SITE_LIMIT:,}"
        return SiteTable((), (scenario.fault(("candidates", "count"), cause, "Lower it."),), ())
    return SiteTable(sites, (), tuple(warnings))
