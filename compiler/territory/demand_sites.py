"""The candidate sites of a scenario that is read only for its demand, and may lack a feeder."""

from collections.abc import Sequence
from pathlib import Path

from grideco.compiler.inputs.demand.membership import follows_candidates
from grideco.compiler.inputs.sites.sites import load_sites
from grideco.compiler.model.operating_points.feeders import Feeders
from grideco.compiler.territory.territory import read_territory
from grideco.spec import InputError, load_scenario
from grideco.spec.scenario.models import DemandStudy
from grideco.spec.sites.table import Site, read_candidates


def demand_sites(
    study: DemandStudy, path: Path, overrides: Sequence[str]
) -> tuple[tuple[Site, ...], tuple[str, ...]]:
    """The sites that the demand depends on, if any, and warnings. `study` came from `path`."""
    if not follows_candidates(study):
        return (), ()
    if study.candidates is None:
        cause = "the demand depends on the candidate sites, but there are none"
        raise InputError(study.fault(("demand",), cause, "Add a 'candidates' section."))
    try:
        scenario = load_scenario(path, overrides)
    except InputError:  # a table needs no feeder, nor the rest of a scenario
        if not study.candidates.path:
            raise
        scenario = None
    if study.candidates.path:
        crs, by_feeder = (scenario.crs, bool(scenario.feeders)) if scenario else (None, False)
        table = read_candidates(study.candidates, crs, by_feeder=by_feeder)
        if table.faults:
            raise InputError(table.faults)
        # With a feeder, the sites that it cannot reach add no demand, as in a run.
        if scenario is None or all(site.bus for site in table.sites):
            return table.sites, table.warnings
    assert scenario is not None
    if scenario.feeders:
        return read_territory(scenario).sites, ()
    picked = load_sites(scenario, Feeders(scenario).today[0])
    return picked.sites, picked.warnings
