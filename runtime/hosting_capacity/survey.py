"""From a scenario or a feeder to the capacity of each of its buses."""

import os
from collections.abc import Collection, Iterator, Sequence
from itertools import chain, product

import numpy as np

from grideco.compiler.arrays import Floats
from grideco.compiler.feeders.feeder import Feeder
from grideco.compiler.feeders.progress import step
from grideco.compiler.feeders.wiring import closed_branches, drawn_places, live_buses, source_rows
from grideco.compiler.hosting_capacity.capacity import MOST_KW, Capacity, capacities
from grideco.compiler.inputs.sites.locations import UNPLACED, bus_places
from grideco.compiler.model.decisions.options import Option, smallest_charger
from grideco.compiler.model.limits.refusals import (
    refuse_cut_offs,
    refuse_existing_violations,
    violation_warnings,
)
from grideco.compiler.model.operating_points.feeders import Feeders
from grideco.compiler.model.operating_points.profile import Profile
from grideco.compiler.model.operating_points.snapshots import Snapshot, build_snapshot
from grideco.compiler.parallel import using_workers
from grideco.runtime.hosting_capacity.buses import choose_buses
from grideco.runtime.hosting_capacity.caveats import (
    existing_chargers,
    generation_in_use,
    load_jumps,
    unrated_paths,
)
from grideco.runtime.hosting_capacity.models import BusCapacity, CapacityMap, FeederDiagram, Hours
from grideco.runtime.hosting_capacity.simulated import simulated_capacities
from grideco.spec import Scenario
from grideco.spec.scenario.load import load_grid_study
from grideco.spec.scenario.upgrades import UpgradesSpec

_WEIGHTS = (1.0, 30.0, 0.3, 3.0)  # of the chargers' share or of generation, against the load


def map_capacity(
    source: Scenario | str | os.PathLike[str],
    *,
    buses: Sequence[str] = (),
    levels: Collection[str] = (),
    free_controls: bool = False,
    hours: int = 24,
) -> CapacityMap:
    """The charging load that each bus of today's feeder can take alone. Raises InputError.

    `source` is a scenario, its file or a feeder's. `buses` may hold patterns such as "m1*". Of a
    profile, the peak and the lightest hour are tried, and then the hardest, up to `hours` in all.

    Example::

        for row in map_capacity("feeder.dss", levels=["primary"]).buses:
            print(row.bus, row.kw, row.limited_by)
    """
    scenario = source if isinstance(source, Scenario) else load_grid_study(source)
    buses, levels = ([words] if isinstance(words, str) else [*words] for words in (buses, levels))
    feeders = Feeders(scenario.model_copy(update={"upgrades": UpgradesSpec()}))
    feeder, charger = feeders.today[0], smallest_charger(scenario)
    warnings = [*scenario.warnings, *feeders.warnings()]
    chosen, wiring = choose_buses(feeder, buses, levels, warnings), _wiring(scenario, feeder)
    options = [Option(0, bus.name, bus.connections, charger) for bus, _ in chosen]
    snapshots = [
        build_snapshot(scenario, spec, each, options)
        for spec, each in zip(feeders.specs, feeders.today, strict=True)
    ]
    refuse_existing_violations(scenario, snapshots)
    refuse_cut_offs(scenario, snapshots)
    warnings += (*violation_warnings(scenario, snapshots), *existing_chargers(scenario, feeder))
    warnings += unrated_paths(scenario, snapshots[0].feeder, options)
    warnings += generation_in_use(min(feeders.today, key=lambda at: sum(at.generation.values())))
    further, of_profile = list[int](), None
    if profile := feeders.profile:
        warnings += profile.warnings
        left = [row for row in _hardest_first(profile) if row not in feeders.hours]
        further = left[: max(hours - len(feeders.hours), 0)]
        of_profile = Hours(len(feeders.hours) + len(further), len(left) - len(further))
        warnings += [str(of_profile)] if of_profile.untried else []
    found = [Capacity(MOST_KW)] * len(options)
    with using_workers(scenario.solver.workers):
        for snapshot in chain(snapshots, _snapshots(scenario, feeders, further, options)):
            if free_controls:
                found = simulated_capacities(scenario, snapshot, options, found)
            else:
                found = capacities(snapshot, options, found)
    warnings += load_jumps(feeder, options, found)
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
            of_profile.tried if of_profile else None,
            of_profile.untried if of_profile else None,
        )
        for option, capacity, (_, level) in zip(options, found, chosen, strict=True)
    )
    if unplaced := sum(row.lon is None for row in rows):
        some = f"{unplaced:,} of {len(rows):,} buses have no coordinates, and no GeoJSON geometry"
        is_mapped = wiring.unit == "degrees"
        warnings.append(some if is_mapped else f"the GeoJSON has no geometry. {UNPLACED}")
    return CapacityMap(
        scenario,
        rows,
        of_profile,
        free_controls,
        wiring,
        tuple(dict.fromkeys(warnings)),
        (*scenario.named_files, *feeder.script.files),
    )


def _snapshots(
    scenario: Scenario, feeders: Feeders, hours: Sequence[int], options: Sequence[Option]
) -> Iterator[Snapshot]:
    """The snapshots of those rows of the profile, one at a time. Raises InputError."""
    for done, row in enumerate(hours):
        assert feeders.profile is not None
        with step(f"{len(hours) - done:,} more hours of the profile"):
            feeder = feeders.at_hour(feeders.today[0].script, row)
            snapshot = build_snapshot(scenario, feeders.profile.spec(row), feeder, options)
        refuse_existing_violations(scenario, [snapshot])
        refuse_cut_offs(scenario, [snapshot])
        yield snapshot


def _place_of(bus: str, wiring: FeederDiagram) -> tuple[float | None, float | None]:
    place = wiring.places[wiring.row_of[bus.casefold()]]
    return place if place and wiring.unit == "degrees" else (None, None)


def _wiring(scenario: Scenario, feeder: Feeder) -> FeederDiagram:
    buses, row_of, owner = live_buses(feeder)
    branches = list(closed_branches(feeder, row_of, owner))
    places, unit = drawn_places(bus_places(scenario, feeder), buses)
    for _, kind, start, end in branches:  # both sides of a transformer stand at one pole
        if kind in ("transformer", "regulator"):
            places[start], places[end] = places[start] or places[end], places[end] or places[start]
    links = [(start, end) for *_, start, end in branches]
    return FeederDiagram(row_of, places, unit, links, source_rows(feeder, owner))


def _hardest_first(profile: Profile) -> list[int]:
    """The rows that differ and have charging, so ordered that a few set nearly every capacity."""
    rows = np.flatnonzero((profile.first == np.arange(len(profile))) & (profile.charger_share > 0))
    if not len(rows):
        return []
    traits = profile.load, profile.generation_scale, profile.charger_share, profile.values
    hardest = _hardest(*(trait[rows] for trait in traits))
    return [*map(int, rows[list(dict.fromkeys([*hardest, *range(len(rows))]))])]


def _hardest(load: Floats, generation: Floats, share: Floats, shapes: Floats) -> Iterator[int]:
    """A reading is nearly linear in these, so it is worst on the rim of their scatter. But taps
    and eased limits make it a sawtooth, so the rim is followed by ever finer bands of load.
    """
    load, generation, share = (each / (np.ptp(each) or 1) for each in (load, generation, share))
    for in_use, generated, sign in product(_WEIGHTS, _WEIGHTS, (1, -1)):
        yield int(np.argmax(sign * (load - generated * generation) + in_use * share))
    yield from shapes.argmax(axis=0).tolist()
    order, bands = np.argsort(-load, kind="stable"), 2
    while bands < len(order):
        yield from (int(band[share[band].argmax()]) for band in np.array_split(order, bands))
        bands *= 2
