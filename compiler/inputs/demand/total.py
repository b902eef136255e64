"""A scenario's demand, from whichever source it names."""

from collections.abc import Sequence

from grideco.compiler.inputs.demand.blocks import CensusBlock, Demand, list_zones, whole_chargers
from grideco.spec.diagnostics import InputError, quoted, raise_faults
from grideco.spec.io.tables.ids import join_key, mangled
from grideco.spec.scenario.models import DemandStudy, Document, Scenario
from grideco.spec.sites.table import Site


def feeder_demand(scenario: Scenario | DemandStudy, sites: Sequence[Site]) -> Demand:
    """The fewest chargers that the feeder must host. Raises InputError."""
    if scenario.demand.source == "candidates":
        return listed_demand(scenario, sites, scenario.demand.zones)
    if scenario.demand.source == "census":
        from grideco.compiler.inputs.demand.census import census_demand  # spares other runs shapely

        return census_demand(scenario, sites)
    return Demand(scenario.demand.chargers or 0)


def listed_demand(document: Document, sites: Sequence[Site], level: str | None = None) -> Demand:
    """The sum of the sites' block demand, counting each block once."""
    listed = [site for site in sites if site.block_demand is not None]
    if not listed:
        cause = "the table of sites gives no block demand"
        remedy = "Add a CensusBlockDemand or block_demand column, or give 'demand.chargers'."
        raise InputError(document.fault(("demand", "source"), cause, remedy))
    firsts: dict[str | int, Site] = {}
    unknown = mangled([site.block for site in listed if site.block])
    faults = []
    for index, site in enumerate(listed):
        is_known = site.block and site.block not in unknown
        first = firsts.setdefault(join_key(site.block or "") if is_known else index, site)
        if first.block_demand != site.block_demand:
            cause = (
                f"block {quoted(site.block)} has the demand {site.block_demand:g} here, but "
                f"{first.block_demand:g} on {first.row}"
            )
            faults.append(site.fault(cause, "Repeat a block's demand, or leave the repeats empty."))
    raise_faults(faults)

    def block_of(site: Site) -> str:
        """A site with no usable id is a block of its own."""
        return site.block if site.block and site.block not in unknown else site.name

    blocks = tuple(
        CensusBlock(block_of(site), site.block_demand or 0, lat=site.lat, lon=site.lon)
        for site in firsts.values()
    )
    zones = list_zones(document, level, blocks, [block_of(site) for site in sites])
    chargers = whole_chargers(block.ports for block in blocks)
    return Demand(chargers, (), _warnings(sites, firsts), blocks, zones)


def _warnings(sites: Sequence[Site], firsts: dict[str | int, Site]) -> tuple[str, ...]:
    alone = [site for key, site in firsts.items() if isinstance(key, int)]
    summed = "so each of those rows counts as a block of its own and their demand is summed"
    warnings = []
    if rounded := [site.block for site in alone if site.block]:
        warnings.append(
            f"A spreadsheet has rounded {len(rounded)} block ids to numbers like {rounded[0]}, "
            f"{summed}. Save the ids as text to count each block once."
        )
    if len(alone) > len(rounded):
        warnings.append(f"{len(alone) - len(rounded)} sites have no block id, {summed}.")
    if blank := sum(
        site.block_demand is None and join_key(site.block or "") not in firsts for site in sites
    ):
        warnings.append(f"{blank} sites have no block demand, and add none.")
    return tuple(warnings)
