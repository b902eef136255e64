"""From a scenario or a feeder to the capacity of each of its buses."""

import os
from collections.abc import Collection, Iterator, Mapping, Sequence

from grideco.compiler.candidates.locations import UNPLACED, bus_lon_lat
from grideco.compiler.candidates.sites import load_sites
from grideco.compiler.capacity.capacity import MOST_KW, Capacity, capacities
from grideco.compiler.feeders.feeder import Feeder
from grideco.compiler.feeders.wiring import closed_branches, live_buses, source_rows
from grideco.compiler.parallel import using_workers
from grideco.compiler.problem.feeders import Feeders, snapshot_specs
from grideco.compiler.problem.options import Option, smallest_charger
from grideco.compiler.problem.refusals import (
    refuse_cut_offs,
    refuse_existing_violations,
    violation_warnings,
)
from grideco.compiler.problem.snapshots import build_snapshot
from grideco.runtime.capacity.buses import choose_buses
from grideco.runtime.capacity.models import BusCapacity, CapacityMap, Wiring
from grideco.runtime.capacity.simulated import simulated_capacities
from grideco.runtime.result.view import Point, Unit
from grideco.spec import Scenario
from grideco.spec.coordinates import read_bus_places
from grideco.spec.scenario.load import load_grid_study
from grideco.spec.scenario.upgrades import UpgradesSpec
from grideco.spec.spelling import listed
from grideco.spec.tables.places import METRES


def map_capacity(
    source: Scenario | str | os.PathLike[str],
    *,
    buses: Sequence[str] = (),
    levels: Collection[str] = (),
    free_controls: bool = False,
) -> CapacityMap:
    """The charging load that each bus of today's feeder can take alone. Raises InputError.

    `source` is a scenario, its file or a feeder's. `buses` may hold patterns such as "m1*".
    """
    scenario = source if isinstance(source, Scenario) else load_grid_study(source)
    buses, levels = ([words] if isinstance(words, str) else [*words] for words in (buses, levels))
    feeders = Feeders(scenario.model_copy(update={"upgrades": UpgradesSpec()}))
    feeder, charger = feeders.today[0], smallest_charger(scenario)
    warnings = [*scenario.warnings, *(note for each in feeders.today for note in each.warnings)]
    chosen, lon_lat = choose_buses(feeder, buses, levels, warnings), bus_lon_lat(scenario, feeder)
    wiring = _wiring(scenario, feeder, lon_lat)
    options = [Option(0, bus.name, bus.connections, charger) for bus, _ in chosen]
    snapshots = [
        build_snapshot(scenario, spec, each, options)
        for spec, each in zip(snapshot_specs(scenario), feeders.today, strict=True)
    ]
    refuse_existing_violations(scenario, snapshots)
    refuse_cut_offs(scenario, snapshots)
    warnings += (*violation_warnings(scenario, snapshots), *_left_out(scenario, feeder))
    found = [Capacity(MOST_KW)] * len(options)
    with using_workers(scenario.solver.workers):
        for snapshot in snapshots:
            if free_controls:
                found = simulated_capacities(scenario, snapshot, options, found)
            else:
                found = capacities(snapshot, options, found)
    rows = tuple(
        BusCapacity(
            option.bus,
            option.phases,
            capacity.kw,
            capacity.limited_by,
            capacity.element,
            level,
            capacity.snapshot,
            "free (simulated)" if free_controls else "frozen",
            *_place_of(option.bus, wiring),
        )
        for option, capacity, (_, level) in zip(options, found, chosen, strict=True)
    )
    if unplaced := sum(row.lon is None for row in rows):
        some = f"{unplaced:,} of {len(rows):,} buses have no coordinates, and no GeoJSON geometry"
        warnings.append(some if lon_lat else f"the GeoJSON has no geometry. {UNPLACED}")
    return CapacityMap(
        scenario,
        rows,
        tuple(snapshot.spec.name for snapshot in snapshots),
        free_controls,
        wiring,
        tuple(dict.fromkeys(warnings)),
        (*scenario.named_files, *feeder.script.files),
    )


def _left_out(scenario: Scenario, feeder: Feeder) -> Iterator[str]:
    """A warning of the load that a plan would count, and a capacity does not."""
    sites = load_sites(scenario, feeder, []).sites if scenario.candidates.path else ()
    if built := [site.name for site in sites if site.existing_total]:
        yield (
            f"the existing chargers at {listed(built, 5)} are not among the feeder's loads, so the "
            "capacities include the room that they take"
        )


def _place_of(bus: str, wiring: Wiring) -> tuple[float | None, float | None]:
    place = wiring.places[wiring.row_of[bus.casefold()]]
    return place if place and wiring.unit == "degrees" else (None, None)


def _wiring(scenario: Scenario, feeder: Feeder, lon_lat: Mapping[str, Point]) -> Wiring:
    buses, row_of, owner = live_buses(feeder)
    branches = list(closed_branches(feeder, row_of, owner))
    unit: Unit = "degrees"
    if not (known := lon_lat):
        known, unit = _planar_places(scenario, feeder)
    places: list[Point | None] = [None] * len(buses)
    for key, row in row_of.items():
        if key in known and not places[row]:
            places[row] = round(known[key][0], 7), round(known[key][1], 7)
    for _, kind, start, end in branches:  # both sides of a transformer stand at one pole
        if kind in ("transformer", "regulator"):
            places[start], places[end] = places[start] or places[end], places[end] or places[start]
    links = [(start, end) for *_, start, end in branches]
    return Wiring(row_of, places, unit, links, source_rows(feeder, owner))


def _planar_places(scenario: Scenario, feeder: Feeder) -> tuple[Mapping[str, Point], Unit]:
    spec = scenario.candidates
    if spec.coordinates:
        table = read_bus_places(spec.coordinates, spec.coordinate_unit).items()
        return {
            bus: (at.x, at.y) for bus, at in table if at.x is not None and at.y is not None
        }, "m"
    scale = METRES.get(spec.coordinate_unit or "")
    # Models put a bus at (0, 0) when its place is not known.
    written = {key: bus.xy for key, bus in feeder.buses.items() if bus.xy and any(bus.xy)}
    if scale is None:
        return written, "unknown"
    return {key: (x * scale, y * scale) for key, (x, y) in written.items()}, "m"
