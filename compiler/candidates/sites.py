"""A scenario's candidate sites, from whichever source it names."""

from dataclasses import dataclass
from pathlib import Path

from grideco.compiler.candidates.picking import pick_sites
from grideco.compiler.feeders.feeder import Feeder
from grideco.spec.diagnostics import Fault, InputError
from grideco.spec.scenario.models import Scenario
from grideco.spec.sites import Site, SiteTable, read_site_table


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
            spec.path, spec.coordinate_unit, placed=scenario.service_radius_m > 0
        )
    else:
        table = _picked(scenario, feeder) if feeder else SiteTable((), (), ())
    if faults is not None:
        faults += table.faults
    elif table.faults:
        raise InputError(table.faults)
    files = tuple(filter(None, (spec.path, spec.coordinates, spec.poles)))
    return SiteList(table.sites, files, table.warnings)


def _picked(scenario: Scenario, feeder: Feeder) -> SiteTable:
    warnings: list[str] = []
    try:
        return SiteTable(tuple(pick_sites(scenario, feeder, warnings)), (), tuple(warnings))
    except InputError as error:
        return SiteTable((), error.faults, ())
