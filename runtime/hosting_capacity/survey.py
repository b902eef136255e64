"""From a scenario or a feeder to the capacity of each of its buses."""

import os
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import chain, combinations

from grideco.compiler.feeders.progress import step
from grideco.compiler.hosting_capacity.capacity import (
    LIMIT_GROUPS,
    MOST_KW,
    Capacity,
    LimitGroup,
    capacities,
)
from grideco.compiler.inputs.sites.locations import UNPLACED, bus_places
from grideco.compiler.model.decisions.assets import Assets
from grideco.compiler.model.decisions.options import Option, smallest_charger
from grideco.compiler.model.limits.in_force import HELD_VOLTAGE_ROOM
from grideco.compiler.model.limits.refusals import (
    refuse_cut_offs,
    refuse_existing_violations,
    violation_warnings,
)
from grideco.compiler.model.operating_points.feeders import Feeders
from grideco.compiler.model.operating_points.hours import ProfileHours
from grideco.compiler.model.operating_points.snapshots import Snapshot, build_snapshot
from grideco.compiler.parallel import using_workers
from grideco.runtime.hosting_capacity.buses import choose_buses
from grideco.runtime.hosting_capacity.caveats import (
    existing_chargers,
    generation_in_use,
    load_jumps,
    unrated_paths,
)
from grideco.runtime.hosting_capacity.models import (
    BusCapacity,
    CapacityMap,
    ControlsMode,
    FeederDiagram,
    Hours,
)
from grideco.runtime.hosting_capacity.simulated import simulated_capacities
from grideco.runtime.hosting_capacity.territory import map_territory
from grideco.runtime.workers.feeders import FeederWorkers
from grideco.spec import Scenario
from grideco.spec.scenario.load import load_grid_study
from grideco.spec.scenario.upgrades import UpgradesSpec

HOURS = 24  # of a profile, that are tried by default


def map_capacity(
    source: Scenario | str | os.PathLike[str],
    *,
    buses: Sequence[str] = (),
    levels: Collection[str] = (),
    free_controls: bool = False,
    hours: int = HOURS,
    by_kind: bool = True,
    scheduler: str | None = None,
) -> CapacityMap:
    """The charging load that each bus of today's feeder can take alone. Raises InputError.

    `source` is a scenario, its file or a feeder's. `buses` may hold patterns such as "m1*". Of a
    profile, the peak and the lightest hour are tried, and then the hardest, up to `hours` in all.
    Without `by_kind`, the capacities under each kind of limit alone are not worked out. A
    territory's feeders go to this machine's cores, or to the Dask cluster at `scheduler`.

    Example::

        for row in map_capacity("feeder.dss", levels=["primary"]).buses:
            print(row.bus, row.kw, row.limited_by)
    """
    scenario = source if isinstance(source, Scenario) else load_grid_study(source)
    buses, levels = ([words] if isinstance(words, str) else [*words] for words in (buses, levels))
    workers = FeederWorkers.of(scenario, scheduler)
    work = partial(
        _map_feeder, levels=levels, free_controls=free_controls, hours=hours, by_kind=by_kind
    )
    return (
        map_territory(scenario, buses, work, workers) if scenario.feeders else work(scenario, buses)
    )


def _map_feeder(
    scenario: Scenario,
    buses: Sequence[str],
    *,
    levels: Collection[str],
    free_controls: bool,
    hours: int,
    by_kind: bool,
) -> CapacityMap:
    feeders = Feeders(scenario.model_copy(update={"upgrades": UpgradesSpec()}))
    feeder, charger = feeders.today[0], smallest_charger(scenario)
    assets = Assets.as_built(scenario, feeder)
    if assets and feeders.profile and feeders.room < HELD_VOLTAGE_ROOM:
        ProfileHours(scenario, feeders, feeder).fix_voltage_room()
    warnings = [*scenario.warnings, *feeders.warnings()]
    chosen = choose_buses(feeder, buses, levels, warnings)
    wiring = FeederDiagram.of(feeder, bus_places(scenario, feeder))
    options = [Option(0, bus.name, bus.connections, charger) for bus, _ in chosen]
    snapshots = [
        build_snapshot(scenario, spec, each, options)
        for spec, each in zip(feeders.specs, feeders.today, strict=True)
    ]
    refuse_existing_violations(scenario, snapshots)
    refuse_cut_offs(scenario, snapshots)
    warnings += (*violation_warnings(scenario, snapshots), *existing_chargers(scenario, feeder))
    warnings += unrated_paths(scenario, snapshots[0].feeder, options)
    if scenario.generation == "as_given":
        warnings += generation_in_use(
            min(feeders.today, key=lambda at: sum(at.generation.values()))
        )
    further, of_profile = list[int](), None
    if profile := feeders.profile:
        warnings += profile.warnings
        further, untried = further_hours(feeders, hours)
        of_profile = Hours(len(feeders.hours) + len(further), untried)
        warnings += [str(of_profile)] if of_profile.untried else []
    controls: ControlsMode = "acting (simulated)" if scenario.controls == "acting" else "frozen"
    controls = "free (simulated)" if free_controls else controls
    flexible = [replace(option, is_flexible=True) for option in options]
    firm = found = [Capacity(MOST_KW)] * len(options)
    by_group = dict.fromkeys(LIMIT_GROUPS, found)
    with using_workers(scenario.solver.workers):
        for snapshot in chain(snapshots, _snapshots(scenario, feeders, further, options)):
            lower = partial(at_any_occupancy, scenario, snapshot, controls, assets)
            firm = lower(options, firm)
            found = lower(flexible, found) if scenario.flexible else firm
            for group, known in by_group.items() if by_kind else ():
                own = flexible if scenario.flexible else options
                by_group[group] = _of_group(partial(lower, group=group), own, group, known, found)
    warnings += load_jumps(feeder, options, found)

    def alone(group: LimitGroup, row: int) -> float | None:
        return by_group[group][row].kw if by_group[group][row].group else None

    rows = tuple(
        BusCapacity(
            option.bus,
            option.phases,
            capacity.kw,
            capacity.limited_by,
            capacity.element,
            level,
            capacity.snapshot,
            controls,
            *_place_of(option.bus, wiring),
            of_profile.tried if of_profile else None,
            of_profile.untried if of_profile else None,
            own.kw if scenario.flexible else None,
            alone("thermal", row),
            alone("primary_voltage", row),
            alone("customer_voltage", row),
        )
        for row, (option, capacity, own, (_, level)) in enumerate(
            zip(options, found, firm, chosen, strict=True)
        )
    )
    if unplaced := sum(row.lon is None for row in rows):
        some = f"{unplaced:,} of {len(rows):,} buses have no coordinates, and no GeoJSON geometry"
        is_mapped = wiring.unit == "degrees"
        warnings.append(some if is_mapped else f"the GeoJSON has no geometry. {UNPLACED}")
    return CapacityMap(
        scenario,
        rows,
        of_profile,
        controls != "frozen",
        wiring,
        tuple(dict.fromkeys(warnings)),
        (*scenario.named_files, *feeder.script.files),
        by_kind,
    )


def _of_group(
    lower: Callable[[Sequence[Option], Sequence[Capacity]], list[Capacity]],
    options: Sequence[Option],
    group: LimitGroup,
    known: Sequence[Capacity],
    overall: Sequence[Capacity],
) -> list[Capacity]:
    """The capacities under one group of limits. Those that it sets overall are known already."""
    found = [*overall]
    rows = [row for row, each in enumerate(overall) if each.group != group]
    for row, own in zip(
        rows, lower([options[at] for at in rows], [known[at] for at in rows]), strict=True
    ):
        found[row] = replace(own, held_kw=max(own.held_kw, overall[row].held_kw))
    return found


def further_hours(feeders: Feeders, most: int) -> tuple[list[int], int]:
    """The hardest rows of any profile, up to `most` with the feeders' own, and how many remain."""
    hardest = feeders.profile.hardest_first() if feeders.profile else []
    left = [row for row in hardest if row not in feeders.hours]
    further = left[: max(most - len(feeders.hours), 0)]
    return further, len(left) - len(further)


def at_any_occupancy(
    scenario: Scenario,
    snapshot: Snapshot,
    controls: ControlsMode,
    assets: Assets | None,
    options: Sequence[Option],
    known: Sequence[Capacity],
    group: LimitGroup | None = None,
) -> list[Capacity]:
    """For each option alone, the lesser of its capacity in a snapshot and the `known`.

    Under `occupancy: any_phase`, each set of its phases must also carry its share of that alone.
    """
    solve: Callable[..., list[Capacity]] = partial(capacities, snapshot, assets=assets)
    if controls != "frozen":
        solve = partial(
            simulated_capacities, scenario, snapshot, is_acting="acting" in controls, assets=assets
        )
    found = solve(options, known, group=group)
    spread = (row for row, option in enumerate(options) if option.is_spread)
    rows = [*spread] if scenario.occupancy == "any_phase" else []
    for phases in (*combinations(range(3), 1), *combinations(range(3), 2)):
        # The phases in use draw that share of the station's kW.
        share = {row: len(phases) / len(options[row].connections) for row in rows}
        own = [
            row for row in rows if share[row] < 1 and max(phases) < len(options[row].connections)
        ]
        parts = [
            replace(options[row], connections=tuple(options[row].connections[at] for at in phases))
            for row in own
        ]
        ceilings = [replace(found[row], held_kw=found[row].held_kw * share[row]) for row in own]
        for row, ceiling, part in zip(
            own, ceilings, solve(parts, ceilings, group=group), strict=True
        ):
            if part != ceiling:
                found[row] = replace(part, held_kw=part.held_kw / share[row])
    return found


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
