"""The parts of a result that turn a study's numbers back into the user's names."""

from collections.abc import Iterator, Mapping

from grideco.compiler.model.decisions.options import Option, group_by
from grideco.compiler.study.study import Study
from grideco.runtime.checks.verification.siting import (
    by_station,
    costs_of,
    count_by_type,
    supply_of,
)
from grideco.runtime.result.models import (
    CostSplit,
    MovedLimit,
    Priority,
    SnapshotRecord,
    Station,
    Tally,
)


def describe_stations(study: Study, stations: Mapping[Option, int]) -> Iterator[Station]:
    zones = [need for need in study.needs if need.sites and need.unenforced is None]
    for station in by_station(stations):
        supply, costs = supply_of(station), costs_of(study, station)
        site = study.sites[supply.site]
        yield Station(
            site=site.name,
            bus=site.bus,
            phases=supply.phases,
            chargers=sum(station.values()),
            kw=round(sum(count * option.charger.kw for option, count in station.items()), 9),
            cost=sum(costs),
            lat=site.lat,
            lon=site.lon,
            connection_m=site.connection_m,
            by_type=count_by_type(station),
            existing=count_by_type({at: count for at, count in station.items() if at.is_existing}),
            service=supply.service.spec.name if supply.service else None,
            zone=next((at.name for at in zones if supply.site in at.sites), None),
            costs=CostSplit(site=costs[0], chargers=costs[1], service=costs[2]),
        )


def describe_needs(study: Study, stations: Mapping[Option, int], kind: str) -> Iterator[Tally]:
    for need in study.needs:
        if need.kind == kind:
            yield Tally(
                name=need.name,
                need=need.unenforced or need.chargers,
                chargers=need.placed(stations),
                enforced=need.unenforced is None,
            )


def describe_priorities(study: Study) -> Iterator[Priority]:
    """The weight of each site on each of its phases, which its types and services share."""
    impact, places = study.priorities.impact, ((at.site, at.phases) for at in study.options)
    for (site, phases), (number, *_) in group_by(places).items():
        yield Priority(
            site=study.sites[site].name,
            phases=phases,
            weight=study.priorities.weight[number],
            voltage_impact=impact.voltage[number] if impact else None,
            current_impact=impact.current[number] if impact else None,
            grid_impact=impact.grid[number] if impact else None,
        )


def describe_moved_limits(study: Study) -> Iterator[MovedLimit]:
    for snapshot in study.snapshots:
        for moved in snapshot.own_moved:
            yield MovedLimit(snapshot=snapshot.spec.name, **vars(moved.quantity), **vars(moved))


def describe_controls(study: Study) -> Iterator[SnapshotRecord]:
    for snapshot in study.snapshots:
        spec, feeder = snapshot.spec, snapshot.feeder
        yield SnapshotRecord(
            name=spec.name,
            load_scale=study.scenario.feeder.load_scale * spec.load_scale,
            generation_scale=spec.generation_scale,
            charger_share=spec.charger_share,
            taps={name: dict(taps) for name, taps in feeder.taps.items()},
            capacitors=dict(feeder.capacitors),
        )
