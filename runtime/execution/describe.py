"""The parts of a result that turn a study's numbers back into the user's names."""

from collections.abc import Iterator, Mapping

from grideco.compiler.problem.options import Option
from grideco.compiler.study.study import Study
from grideco.runtime.result.models import Controls, MovedLimit, Priority, Station
from grideco.runtime.verification.siting import cost_of


def describe_stations(study: Study, stations: Mapping[Option, int]) -> Iterator[Station]:
    for option, chargers in stations.items():
        site = study.sites[option.site]
        yield Station(
            site=site.name,
            bus=site.bus,
            phases=option.phases,
            chargers=chargers,
            kw=round(chargers * study.scenario.charger.kw, 9),
            cost=cost_of(study, {option: chargers}),
            lat=site.lat,
            lon=site.lon,
        )


def describe_priorities(study: Study) -> Iterator[Priority]:
    impact = study.priorities.impact
    for number, option in enumerate(study.options):
        yield Priority(
            site=study.sites[option.site].name,
            phases=option.phases,
            weight=study.priorities.weight[number],
            voltage_impact=impact.voltage[number] if impact else None,
            current_impact=impact.current[number] if impact else None,
            grid_impact=impact.grid[number] if impact else None,
        )


def describe_moved_limits(study: Study) -> Iterator[MovedLimit]:
    for snapshot in study.snapshots:
        for broken in snapshot.moved:
            yield MovedLimit(
                snapshot=snapshot.spec.name,
                kind=broken.gauge.kind,
                element=broken.gauge.element,
                phase=broken.gauge.phase,
                side=broken.side,
                value=broken.value,
                limit=broken.limit,
                moved_to=broken.moved_to,
            )


def describe_controls(study: Study) -> Iterator[Controls]:
    for snapshot in study.snapshots:
        spec, feeder = snapshot.spec, snapshot.feeder
        yield Controls(
            name=spec.name,
            load_scale=study.scenario.feeder.load_scale * spec.load_scale,
            generation_scale=spec.generation_scale,
            charger_share=spec.charger_share,
            taps={name: dict(taps) for name, taps in feeder.taps.items()},
            capacitors=dict(feeder.capacitors),
        )
