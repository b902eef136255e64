"""A scenario's sites ranked by capacity, as a table that a scenario reads back."""

from dataclasses import dataclass

from grideco.compiler.hosting_capacity.capacity import MOST_KW, Capacity, capacities
from grideco.compiler.inputs.sites.headroom import Headroom, headrooms, rank_key
from grideco.compiler.model.decisions.assets import Assets
from grideco.compiler.model.operating_points.snapshots import build_snapshot
from grideco.compiler.model.priorities import grid_impact_priorities
from grideco.compiler.study.inputs import Inputs, read_inputs
from grideco.spec import Scenario
from grideco.spec.io.tables.write import csv_text
from grideco.spec.scenario.demand import DemandSpec
from grideco.spec.scenario.siting import SOLE_TYPE
from grideco.spec.sites.table import Site


@dataclass(frozen=True)
class RankedSite:
    """A site, with the figures of the option that has the most capacity."""

    site: Site
    phases: str
    capacity: Capacity
    headroom: Headroom
    voltage_index: float
    current_index: float
    grid_index: float


def rank_by_capacity(scenario: Scenario) -> tuple[list[RankedSite], tuple[str, ...]]:
    """The sites by hosting capacity, the largest first, and the warnings. Raises InputError."""
    inputs = read_inputs(scenario.model_copy(update={"demand": DemandSpec(chargers=0)}))
    warnings = (*scenario.warnings, *inputs.feeders[0].warnings, *inputs.sites.warnings)
    return ranked(scenario, inputs), warnings


def ranked(scenario: Scenario, inputs: Inputs) -> list[RankedSite]:
    """The headroom and the indices are at the first operating point, whatever the weights are."""
    feeder, options, impact = inputs.feeders[0], inputs.places, None
    rooms, assets = headrooms(scenario, feeder, options), Assets.as_built(scenario, feeder)
    found = [Capacity(MOST_KW)] * len(options)
    for spec, each in zip(inputs.source.specs, inputs.feeders, strict=True):
        snapshot = build_snapshot(scenario, spec, each, options)
        impact = impact or grid_impact_priorities(scenario, snapshot, options).impact
        found = capacities(snapshot, options, found, assets=assets)
    assert impact is not None
    best: dict[int, RankedSite] = {}
    for k in sorted(range(len(options)), key=lambda k: (-found[k].kw, rank_key(rooms[k]))):
        indices = (round(float(index[k]), 6) for index in impact)
        site = inputs.sites.sites[options[k].site]
        best.setdefault(
            options[k].site, RankedSite(site, options[k].phases, found[k], rooms[k], *indices)
        )
    return list(best.values())


def ranking_csv(ranking: list[RankedSite]) -> str:
    unit = next((entry.site.unit for entry in ranking if entry.site.x is not None), "m")
    records = [_record(rank, entry, unit) for rank, entry in enumerate(ranking, start=1)]
    axes = ("x_m", "y_m", "x_ft", "y_ft")
    optional = ("feeder", "connection_m", "lat", "lon", *axes, "block", "block_demand", "zone")
    built = {name: None for entry in ranking for name, _ in entry.site.existing}
    for record, entry in zip(records, ranking, strict=True):
        for name in built:
            heading = "existing" if [*built] == [SOLE_TYPE] else f"existing_{name}"
            record[heading] = dict(entry.site.existing).get(name, 0)
    header = [
        name
        for name in records[0]
        if name not in optional or any(record[name] is not None for record in records)
    ]
    return csv_text(header, ([record[name] for name in header] for record in records))


def _record(rank: int, entry: RankedSite, unit: str) -> dict[str, object]:
    site = entry.site
    return {
        "rank": rank,
        "site": site.name,
        "feeder": site.feeder,
        "bus": site.bus,
        "phase": site.phase,
        "min": min(site.minimum, site.maximum),
        "max": site.maximum,
        "cost": site.cost,
        "lat": site.lat,
        "lon": site.lon,
        "x_m": site.x if site.lat is None else None,
        "y_m": site.y if site.lat is None else None,
        f"x_{unit}": site.written_xy[0],
        f"y_{unit}": site.written_xy[1],
        "connection_m": site.connection_m,
        "block": site.block,
        "block_demand": site.block_demand,
        "zone": site.zone,
        "transformer": entry.headroom.transformer,
        "best_phase": entry.phases,
        "capacity_kw": entry.capacity.kw,
        "limited_by": entry.capacity.limited_by,
        "headroom_kw": entry.headroom.kw,
        "voltage_index": entry.voltage_index,
        "current_index": entry.current_index,
        "grid_index": entry.grid_index,
    }
