"""Working out the view of the feeder and the sites that a result stores."""

import json
import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from itertools import islice
from typing import TYPE_CHECKING, Any

import numpy as np

from grideco.compiler.arrays import Complexes, Floats, Integers
from grideco.compiler.feeders.feeder import Bus, Element
from grideco.compiler.feeders.nameplates import replacement_commands
from grideco.compiler.feeders.services import Service, without_services
from grideco.compiler.feeders.wiring import (
    Link,
    closed_branches,
    drawn_places,
    element_of,
    live_buses,
    loadings_of,
    ratings_of,
    rounded_point,
    source_rows,
)
from grideco.compiler.inputs.demand.blocks import CensusBlock
from grideco.compiler.inputs.sites.locations import bus_places
from grideco.compiler.model.decisions.assets import Purchases
from grideco.compiler.model.decisions.options import Option, connected_loads, group_by
from grideco.compiler.model.operating_points.snapshots import Snapshot
from grideco.compiler.network.monitored import Quantity
from grideco.compiler.study.study import Study
from grideco.runtime.checks.verification.occupancies import Case
from grideco.runtime.checks.verification.siting import by_station, describe_replacements, supply_of
from grideco.runtime.checks.verification.verify import stations_of
from grideco.runtime.result.people import HomeRow
from grideco.runtime.result.view import (
    BlockRow,
    BranchRow,
    BusRow,
    FeederView,
    LoadRow,
    Point,
    ProjectRow,
    SecondaryRow,
    ServiceRow,
    SiteRow,
    Unit,
)
from grideco.spec import InputError
from grideco.spec.sites.table import Site

if TYPE_CHECKING:
    from grideco.compiler.inputs.demand.residents import Residents

_OUTLINE_STEPS = 1500  # across the whole map; a finer detail of a block cannot be seen


def describe_view(
    study: Study,
    counts: Integers | None,
    worst: Case | None = None,
    bought: Purchases = (),
    needed: Collection[str] = (),
) -> FeederView:
    """The feeder with no chargers, with `counts` and at their `worst`, by the exact power flow.

    With no plan, it marks the projects that are `needed` by the plan that comes nearest.
    """
    feeder = without_services(study.snapshots[0].feeder)
    buses, row_of, owner = live_buses(feeder)
    points, branches = study.problem.points, list(closed_branches(feeder, row_of, owner))
    before = _Extremes(study.snapshots, [point.voltage for point in points], row_of)
    stations = [] if counts is None else [*by_station(stations_of(study, counts))]
    supplies = [each for each in map(supply_of, stations) if each.service]
    units = [each.service for each in supplies if each.service]
    row_of |= {unit.name.casefold(): row for row, unit in enumerate(units, len(buses))}
    # The drawings show the chargers that are built, and no phase's share of an odd one more.
    even = None if counts is None else study.problem.siting.evenly(counts)
    flows = [] if even is None else [point.power_flow(even) for point in points]
    choices = study.choices_of((), bought)
    planned = [each.for_plan(choices) for each in study.snapshots]
    after = _Extremes(planned, flows, row_of)
    loads, services = _additions(study, stations, after)
    at_worst = None
    if worst and worst.usage.in_use is not None and worst.corner.voltage is not None:
        at_worst = _Extremes([worst.snapshot], [worst.corner.voltage], row_of)
    keys, ratings = [element_of(kind, name) for name, kind, *_ in branches], ratings_of(feeder)
    places, bus_unit = _bus_places(study, buses, branches)
    opened = [] if counts is None else np.unique(study.problem.siting.site[counts > 0]).tolist()
    return FeederView(
        buses=tuple(
            BusRow(bus.name, place, *before.voltage(row), *after.voltage(row))
            for row, (bus, place) in enumerate(zip(buses, places, strict=True))
        ),
        bus_unit=bus_unit,
        sources=source_rows(feeder, owner),
        branches=tuple(
            BranchRow(*link, before.loadings.get(key), after.loadings.get(key))
            for link, key in zip(branches, keys, strict=True)
        ),
        ratings=tuple(
            round(ratings[key] * planned[0].growth.get(key, 1), 3) if key in ratings else None
            for key in keys
        ),
        secondaries=tuple(
            SecondaryRow(
                unit.name,
                study.sites[supply.site].name,
                int(owner[unit.coils[0].positive]),
                unit.spec.kva,
                *after.of_service(unit, row_of),
                *(at_worst.of_service(unit, row_of) if at_worst else (None, None, None)),
            )
            for supply, unit in zip(supplies, units, strict=True)
        ),
        capacitors={
            name: row_of[bus.casefold()]
            for name, bus in feeder.capacitor_buses.items()
            if bus.casefold() in row_of
        },
        **describe_sites(study.sites, [row_of[site.bus.casefold()] for site in study.sites]),
        blocks=tuple(describe_blocks(study.demand.blocks)),
        **describe_homes(study.inputs.residents, opened),
        loads=tuple(loads),
        services=tuple(services),
        projects=tuple(_projects(study, needed, row_of, branches)),
        project_commands=_project_commands(study),
        replacements=tuple(_replacements(study, bought, branches)),
        replacement_commands=_replacement_commands(study, bought),
        has_growth_shape=True,
        worst_voltages=tuple(map(at_worst.voltage, range(len(buses)))) if at_worst else (),
        worst_loadings=tuple(map(at_worst.loadings.get, keys)) if at_worst else (),
    )


def describe_sites(sites: Sequence[Site], rows: Sequence[int]) -> dict[str, Any]:
    """A view's keys for the sites, given the row of each one's bus."""
    in_degrees = any(site.lat is not None for site in sites)
    places = (
        rounded_point(at.lon, at.lat) if in_degrees else rounded_point(at.x, at.y) for at in sites
    )
    return {
        "sites": tuple(
            SiteRow(site.name, row, place, site.minimum, site.maximum, site.cost)
            for site, row, place in zip(sites, rows, places, strict=True)
        ),
        "site_unit": "degrees" if in_degrees else "m",
        "site_xy": {at.name: xy for at in sites if (xy := rounded_point(*at.written_xy))},
        "connections_m": {at.name: at.connection_m for at in sites if at.connection_m is not None},
        "xy_unit": next((site.unit for site in sites if site.x is not None), "m"),
    }


def _projects(
    study: Study, needed: Collection[str], row_of: Mapping[str, int], branches: Sequence[Link]
) -> Iterator[ProjectRow]:
    """An element that is drawn as no branch, such as a line that it opens, marks its buses."""
    projects = study.projects or [
        at for at in study.scenario.upgrades.projects if at.name in needed
    ]
    places = study.inputs.source.places([project.name for project in projects])
    named = group_by(name for name, *_ in branches)
    for project in projects:
        buses, drawn = list[int](), list[int]()
        for place in places[project.name]:
            ends = {row_of[key] for bus in place.buses if (key := bus.casefold()) in row_of}
            rows = [row for row in named.get(place.name, ()) if {*branches[row][2:]} <= ends]
            drawn += rows
            buses += () if rows else ends
        elements = dict.fromkeys(f"{place.kind}.{place.name}" for place in places[project.name])
        marks = tuple(sorted({*buses})), tuple(sorted({*drawn}))
        yield ProjectRow(project.name, project.cost, tuple(elements), *marks)


def _replacements(
    study: Study, bought: Purchases, branches: Sequence[Link]
) -> Iterator[ProjectRow]:
    is_line = ((kind in ("line", "switch"), name) for name, kind, *_ in branches)
    drawn = group_by(is_line if bought else ())
    for each, name in zip(
        study.replaced(bought), describe_replacements(study, bought), strict=True
    ):
        rows = tuple(drawn.get((each.element[0] == "line", each.element[1]), ()))
        yield ProjectRow(str(name), each.cost, (each.plate.name,), (), rows)


def _replacement_commands(study: Study, bought: Purchases) -> tuple[str, ...]:
    sizes = {at.plate: at.offer.size for at in study.replaced(bought) if at.offer.size}
    feeder = without_services(study.snapshots[0].feeder)
    return tuple(replacement_commands(feeder, sizes)) if sizes else ()


def _project_commands(study: Study) -> tuple[str, ...]:
    """The controls settle again with projects, so the feeder's own positions will not do."""
    edits = study.inputs.source.commands([project.name for project in study.projects])
    return (*edits, *study.snapshots[0].feeder.frozen) if edits else ()


def _additions(
    study: Study, stations: Sequence[Mapping[Option, int]], after: "_Extremes"
) -> tuple[list[LoadRow], list[ServiceRow]]:
    """A plan's loads and transformers, by names that the feeder lacks."""
    loads, services = dict[str, LoadRow](), list[ServiceRow]()
    if not stations:
        return [], []
    commands = study.snapshots[0].feeder.script.commands
    script, prefix = "\n".join(command.text for command in commands).lower(), "ev"
    # The feeder may hold an earlier plan's stations.
    while f"load.{prefix}_" in script or re.search(rf"\b{prefix}_\d+_service\b", script):
        prefix += "x"
    for number, station in enumerate(stations, 1):
        supply, secondary = supply_of(station), f"{prefix}_{number}_service"
        site = study.sites[supply.site].name
        if unit := supply.service:
            loading = after.loadings.get(("transformer", unit.name))
            services.append(ServiceRow(secondary, site, unit.primary, unit.primary_volts, loading))
        for option, chargers in station.items():
            kind = option.charger.name[:40] * bool(study.scenario.chargers)
            words = re.findall(
                "[A-Za-z0-9]+", f"{site[:40]} {'existing' * option.is_existing} {kind}"
            )
            for at, power in connected_loads({option: chargers}):
                name, kva = "_".join([prefix, str(number), *words, at.phase]), power / 1e3
                while name.lower() in loads:
                    name += "_"
                terminal = at.terminal
                if option.service:
                    terminal = secondary + terminal.removeprefix(option.service.key)
                row = LoadRow(name, site, terminal, at.port.base_volts, kva.real, kva.imag)
                loads[name.lower()] = row
    return list(loads.values()), services


class _Extremes:
    """The range of each bus's voltages and the peak of each branch's loadings, over `flows`."""

    def __init__(
        self, snapshots: Sequence[Snapshot], flows: Sequence[Complexes], row_of: Mapping[str, int]
    ) -> None:
        self._voltages: dict[int | None, list[float]] = {}
        self.loadings: dict[Element, float] = {}
        for snapshot, flow in zip(snapshots, flows, strict=False):
            voltages, feeder = snapshot.voltages, snapshot.feeder
            for quantity, value in _readings(voltages.labels, voltages.read(flow)):
                self._voltages.setdefault(row_of.get(quantity.element.casefold()), []).append(value)
            for key, value in loadings_of(feeder, flow).items():
                loading = value / snapshot.growth.get(key, 1)
                self.loadings[key] = max(loading, self.loadings.get(key, 0.0))

    def of_service(
        self, unit: Service, row_of: Mapping[str, int]
    ) -> tuple[float | None, float | None, float | None]:
        """The range of a new secondary's voltages, and its transformer's loading."""
        loading = self.loadings.get(("transformer", unit.name))
        return *self.voltage(row_of[unit.name.casefold()]), loading

    def voltage(self, row: int) -> tuple[float | None, float | None]:
        values = self._voltages.get(row, ())
        return min(values, default=None), max(values, default=None)


def _readings(labels: Sequence[Quantity], values: Floats) -> list[tuple[Quantity, float]]:
    rounded = values.round(5).tolist()
    return [(labels[row], rounded[row]) for row in np.flatnonzero(np.isfinite(values)).tolist()]


def _bus_places(
    study: Study, buses: Sequence[Bus], branches: Sequence[Link]
) -> tuple[list[Point | None], Unit]:
    try:
        table = bus_places(study.scenario, study.snapshots[0].feeder)
    except InputError:  # a file went during the search, which must not cost the result
        table = {}
    return drawn_places(table, buses, branches)


def describe_homes(residents: "Residents | None", opened: Sequence[int]) -> dict[str, Any]:
    """A view's keys for `coverage`, given the sites that are open."""
    if residents is None:
        return {}
    people = np.column_stack([*residents.people.values()])
    columns = residents.names, people.round(6).tolist(), residents.covered(opened).round(6).tolist()
    return {
        "homes": tuple(map(HomeRow, *columns, residents.geometries)),
        "home_unit": "degrees" if residents.in_degrees else "m",
        "people_in_reach": round(
            float(people[:, 0] @ residents.covered(range(len(residents.sites)))), 6
        ),
    }


def describe_blocks(blocks: Sequence[CensusBlock]) -> Iterator[BlockRow]:
    outlines = _outlines([block.geometry for block in blocks])
    for block, rings in zip(blocks, outlines, strict=True):
        place = rounded_point(block.lon, block.lat)
        yield BlockRow(block.id, block.ports, place, rings, block.demand_score, block.equity_score)


def _outlines(
    geometries: Sequence[Mapping[str, Any] | None],
) -> list[tuple[tuple[Point, ...], ...]]:
    if not any(geometries):
        return [()] * len(geometries)
    import shapely  # only a census has outlines, and it has loaded shapely already

    shapes = shapely.from_geojson([geometry and json.dumps(geometry) for geometry in geometries])
    west, south, east, north = shapely.total_bounds(shapes)
    simple = shapely.simplify(shapes, max(east - west, north - south) / _OUTLINE_STEPS)
    parts, owners = shapely.get_parts(simple, return_index=True)
    rings, of_part = shapely.get_rings(parts, return_index=True)
    points = map(tuple, shapely.get_coordinates(rings).round(6).tolist())
    outlines: list[tuple[tuple[Point, ...], ...]] = [()] * len(geometries)
    for owner, size in zip(owners[of_part], shapely.get_num_coordinates(rings), strict=True):
        outlines[owner] += (tuple(islice(points, size)),)
    return outlines
