"""A scenario's candidate sites, from whichever source it names."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from grideco.compiler.candidates.hosts import SERVICE_VOLTS
from grideco.compiler.candidates.picking import pick_sites
from grideco.compiler.feeders.feeder import Feeder
from grideco.spec.diagnostics import Fault, InputError
from grideco.spec.scenario.models import Scenario
from grideco.spec.sites import SITE_LIMIT, Site, SiteTable, read_site_table
from grideco.spec.spelling import listed


@dataclass(frozen=True)
class SiteList:
    sites: tuple[Site, ...]
    files: tuple[Path, ...]  # those that were read
    warnings: tuple[str, ...]


def load_sites(
    scenario: Scenario, feeder: Feeder | None, faults: list[Fault] | None = None
) -> SiteList:
    """The sites, each with coordinates unless the service radius is 0. Raises InputError.

    Given `faults`, it adds to them instead and returns what it could read, so that the caller can
    look for more. `feeder` is None where it could not be read.
    """
    spec = scenario.candidates
    if spec.path is not None:
        table = read_site_table(
            spec.path,
            spec.coordinate_unit,
            placed=scenario.service_radius_m > 0,
            types=[each.name for each in scenario.chargers],
        )
        if feeder and not scenario.upgrades.services:
            table = replace(table, warnings=(*table.warnings, *_on_primary(table.sites, feeder)))
    else:
        table = _picked(scenario, feeder) if feeder else SiteTable((), (), ())
    if faults is not None:
        faults += table.faults
    elif table.faults:
        raise InputError(table.faults)
    files = tuple(filter(None, (spec.path, spec.coordinates, spec.poles)))
    return SiteList(table.sites, files, table.warnings)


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
            f"sites ({listed(bare, 5)}). Their chargers are studied on the primary, and their cost "
            "should cover a new transformer."
        )


def _picked(scenario: Scenario, feeder: Feeder) -> SiteTable:
    warnings: list[str] = []
    try:
        sites = tuple(pick_sites(scenario, feeder, warnings))
    except InputError as error:
        return SiteTable((), error.faults, ())
    if len(sites) > SITE_LIMIT:
        cause = f"this picks {len(sites):,} sites, past the limit of {SITE_LIMIT:,}"
        return SiteTable((), (scenario.fault(("candidates", "count"), cause, "Lower it."),), ())
    return SiteTable(sites, (), tuple(warnings))
