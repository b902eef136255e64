"""The capacity of every bus of a territory."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

from grideco.compiler.territory.territory import by_feeder, faults_of_feeders
from grideco.runtime.hosting_capacity.buses import NO_BUS
from grideco.runtime.hosting_capacity.models import (
    SPARE_KW,
    BusCapacity,
    CapacityMap,
    FeederDiagram,
)
from grideco.runtime.workers.feeders import FeederWorkers
from grideco.spec import Fault, InputError, Scenario
from grideco.spec.diagnostics import naming, raise_faults

Mapper = Callable[[Scenario, Sequence[str]], CapacityMap]  # of one feeder, at some buses or all


def map_territory(
    scenario: Scenario, buses: Sequence[str], mapper: Mapper, workers: FeederWorkers
) -> CapacityMap:
    """A name in `buses` need be on only one of the feeders. Raises InputError."""
    own = [*map(scenario.for_feeder, range(len(scenario.feeders)))]
    found = workers([(each, partial(_map_what_it_has, buses=buses, mapper=mapper)) for each in own])
    raise_faults(faults_of_feeders(own, found))
    lacking = [{fault.cause for fault in faults} for _, faults in found]
    raise_faults(
        replace(at, file=None) for at in found[0][1] if all(at.cause in each for each in lacking)
    )
    maps = {
        each.name: replace(one, buses=tuple(_capped(scenario, each.name, row) for row in one.buses))
        for each, (one, _) in zip(own, found, strict=True)
        if one
    }
    if not maps:
        raise InputError(found[0][1])
    warnings = [*scenario.warnings, *by_feeder([(name, at.warnings) for name, at in maps.items()])]
    if not buses and (skipped := [each.name for each in own if each.name not in maps]):
        warnings.append("These feeders have no bus of that level: " + naming(NO_BUS, skipped, 50))
    return CapacityMap(
        scenario,
        tuple(row for each in maps.values() for row in each.buses),
        None,
        any(each.is_simulated for each in maps.values()),
        FeederDiagram({}, [], "unknown", [], ()),
        tuple(warnings),
        tuple(dict.fromkeys(file for each in maps.values() for file in each.files)),
        all(each.by_kind for each in maps.values()),
        maps,
    )


def _map_what_it_has(
    scenario: Scenario, *, buses: Sequence[str], mapper: Mapper
) -> tuple[CapacityMap | None, Sequence[Fault]]:
    """The map, if it has any of the buses, and a fault for each name that it lacks."""
    try:
        return mapper(scenario, buses), ()
    except InputError as error:
        if any(fault.code != NO_BUS for fault in error.faults):
            raise
        unknown = {name for fault in error.faults for name in fault.offenders}
        rest = [
            name
            for each in buses
            for part in each.split(",")
            if (name := part.strip()) and name not in unknown
        ]
        if not (unknown and rest):
            return None, error.faults
        found, more = _map_what_it_has(scenario, buses=rest, mapper=mapper)
        return found, (*error.faults, *more)


def _capped(scenario: Scenario, feeder: str, row: BusCapacity) -> BusCapacity:
    bank, row = scenario.substation_of(feeder), replace(row, feeder=feeder)
    if bank is None or (spare := bank.spare_kw) is None or row.kw <= spare:
        return row
    firm_kw = row.firm_kw and min(row.firm_kw, spare)
    return replace(
        row, kw=spare, firm_kw=firm_kw, limited_by=SPARE_KW, element=bank.name, snapshot=None
    )
