"""A scenario's demand, from whichever source it names."""

from collections.abc import Sequence

from grideco.compiler.inputs.demand.blocks import Demand
from grideco.compiler.inputs.demand.listed import listed_demand
from grideco.spec.scenario.models import DemandStudy, Scenario
from grideco.spec.sites.table import Site


def feeder_demand(scenario: Scenario | DemandStudy, sites: Sequence[Site]) -> Demand:
    """The fewest chargers that the feeder must host. Raises InputError."""
    if scenario.demand.source == "candidates":
        return listed_demand(scenario, sites, scenario.demand.zones)
    if scenario.demand.source == "census":
        from grideco.compiler.inputs.demand.census import census_demand  # spares other runs shapely

        return census_demand(scenario, sites)
    return Demand(scenario.demand.chargers or 0)
