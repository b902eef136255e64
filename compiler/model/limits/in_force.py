"""The limits in force at one operating point, given what the feeder already violates."""

import math
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import sparse

from grideco.compiler.arrays import Complexes, Flags, Floats, Integers, Sparse
from grideco.compiler.feeders.feeder import Feeder
from grideco.compiler.feeders.services import ServicedFeeder, without_services
from grideco.compiler.model.decisions.assets import substation_transformers
from grideco.compiler.model.limits.kinds import KINDS, LimitKind, Side, describe_breach
from grideco.compiler.model.problem import LIMIT_TOLERANCE, Limits
from grideco.compiler.network.monitored import Quantities, Quantity
from grideco.compiler.network.network import Network, Port
from grideco.spec import Scenario

HELD_VOLTAGE_ROOM = 0.005  # pu
HELD_LOADING_ROOM = 0.01
# The proof bounds each load over a range of voltage, so a port whose limit is ignored keeps
# these shares of its base-case voltage.
FLOOR_SHARE = 0.7
CEILING_SHARE = 1.3
SAME_LOADING = 1e-6
HOURLY_ERROR_PU = 1e-7  # far above the error of a base case that is solved among many


@dataclass(frozen=True)
class RelaxedLimit:
    """A limit that the feeder breaks before any charger is added, or that `ease` moves with it."""

    quantity: Quantity
    row: int  # among the quantities of its kind
    side: Side
    value: float  # pu voltage, or current over the rating
    limit: float  # as the scenario sets it
    moved_to: float | None  # the limit in force; None where there is none

    @property
    def is_broken(self) -> bool:
        return (self.value - self.limit) * (1 if self.side == "upper" else -1) > LIMIT_TOLERANCE

    def __str__(self) -> str:
        return describe_breach(self.quantity, self.value, self.limit)


class MonitoredFeeder(NamedTuple):
    """A feeder with its options' ports, and the quantities that are monitored on it."""

    feeder: Feeder  # with every service that an option could buy
    network: Network
    shares: Sparse  # (ports, options)
    monitored: dict[str, Quantities]  # by kind, with the voltage of every port
    port_quantity: Integers


class HourlyLimits(NamedTuple):
    """The limits in force in several hours, beside those that the scenario asks for."""

    asked: Limits
    lower: Floats  # (quantities, hours)
    upper: Floats
    is_harmed: Flags  # the currents that a project takes above their limit and today's loading


class _KindLimits(NamedTuple):
    quantities: Quantities
    base: Floats  # (quantities, hours): the readings with no chargers
    asked: Floats  # (2, quantities, 1): the scenario's lower and upper limits
    in_force: Floats  # (2, quantities, hours)
    is_harmed: Flags  # (quantities, hours)


def limits_in_force(
    scenario: Scenario, grid: MonitoredFeeder, today: Feeder | None = None, room: float = 0.0
) -> tuple[Limits, tuple[RelaxedLimit, ...]]:
    """The limits on the voltages and on the feeder's currents, and those that had to move.

    Existing violations are held unless the scenario says otherwise; refusing is the caller's job.
    On a feeder with projects they are those of `today`, and what is new has the scenario's limits.
    Under `repair`, voltages get at least `room`, and every element is taken to feed a station.
    """
    voltage, kinds, moved, harmed = grid.feeder.voltage[:, None], [], [], set()
    today = today and replace(today, voltage=today.voltage[:, None])
    found = _kinds(scenario, grid, voltage, today, LIMIT_TOLERANCE, room)
    for family, base, asked, in_force, is_harmed in found:
        labels = (family.labels[row] for row in np.flatnonzero(is_harmed).tolist())
        harmed |= {(label.kind, label.element) for label in labels}
        for row, side, _ in np.argwhere((in_force != asked).swapaxes(0, 1)).tolist():
            moved_to = float(in_force[side, row, 0])
            moved.append(
                RelaxedLimit(
                    family.labels[row],
                    row,
                    "upper" if side else "lower",
                    float(base[row, 0]),
                    float(asked[side, row, 0]),
                    moved_to if 0 < moved_to < np.inf else None,
                )
            )
        kinds.append((family, in_force[..., 0]))
    return replace(_joined(scenario, grid, kinds)[0], harmed=frozenset(harmed)), tuple(moved)


def hourly_limits(
    scenario: Scenario,
    grid: MonitoredFeeder,
    voltage: Complexes,
    today: Feeder | None = None,
    room: float = 0.0,
) -> HourlyLimits:
    """The limits in force at each base case in `voltage`, which is (nodes, hours) like `today`'s.

    A limit that is broken by less than HOURLY_ERROR_PU stays as asked, which is the safe side.
    """
    kinds = list(_kinds(scenario, grid, voltage, today, HOURLY_ERROR_PU, room))
    asked, kept = _joined(scenario, grid, [(at.quantities, at.asked[..., 0]) for at in kinds])
    lower, upper = np.hstack([at.in_force[:, rows] for at, rows in zip(kinds, kept, strict=True)])
    is_harmed = np.vstack([at.is_harmed[rows] for at, rows in zip(kinds, kept, strict=True)])
    return HourlyLimits(asked, lower, upper, is_harmed)


def _joined(
    scenario: Scenario, grid: MonitoredFeeder, kinds: list[tuple[Quantities, Floats]]
) -> tuple[Limits, list[Integers]]:
    """The limits of each kind's quantities as one, and the rows of each kind that have any."""
    # A voltage has two limits and can break only one, so the voltages keep their rows.
    kept = [np.flatnonzero((lower > 0) | np.isfinite(upper)) for _, (lower, upper) in kinds]
    parts = [(family, sides, rows) for (family, sides), rows in zip(kinds, kept, strict=True)]
    quantities = Quantities(
        tuple(family.labels[row] for family, _, rows in parts for row in rows.tolist()),
        sparse.vstack([family.rows[rows] for family, _, rows in parts], format="csr"),
    )
    lower, upper = np.hstack([sides[:, rows] for _, sides, rows in parts])
    limits = Limits(quantities, lower, upper, grid.port_quantity)
    if (degrees := scenario.limits.angle_shift_deg) is not None:
        limits = limits.with_angle(math.radians(degrees), grid.feeder.voltage)
    return limits, kept


def _kinds(
    scenario: Scenario,
    grid: MonitoredFeeder,
    voltage: Complexes,
    today: Feeder | None,
    tolerance: float,
    room: float,
) -> Iterator[_KindLimits]:
    """The limits of each monitored kind. One that is passed by less than `tolerance` stays."""
    wanted, feeder = scenario.limits, grid.feeder
    today = today and today.with_default_rating(wanted.default_line_amps)
    is_repair, own_voltage = wanted.existing_violations == "repair", voltage
    voltage = voltage if today is None else _voltage_today(feeder, today)
    for name, quantities in grid.monitored.items():
        kind, base = KINDS[name], quantities.read(voltage)
        least_room = room * (is_repair and name == "voltage")
        rule = partial(
            _in_force, wanted.existing_violations, tolerance, kind.is_loading, least_room
        )
        asked = np.array(kind.asked(wanted))[:, None, None].repeat(len(base), axis=1)
        if kind.ratings:
            asked[1, np.isinf(kind.ratings(feeder))] = np.inf
        if today is not None and kind.is_loading:
            base, in_force = _loadings_in_force(rule, kind, asked, grid, today)
        else:
            is_port = np.isin(np.arange(len(base)), grid.port_quantity) & (name == "voltage")
            in_force = rule(base, asked, is_port[:, None])
        is_harmed = np.zeros(base.shape, dtype=bool)
        if is_repair and kind.is_loading:
            is_excepted = _is_overloaded_substation(feeder, quantities, base > asked[1] + tolerance)
            in_force = np.where(is_excepted, in_force, asked)
        if is_repair and kind.monitored and kind.is_loading and today is not None:
            before = kind.monitored(today)
            was = np.vstack([before.read(today.voltage), np.zeros(base.shape[1])])
            highest = unharmed(asked[1], was[rows_today(quantities.labels, before.labels)])
            is_harmed = quantities.read(own_voltage) > highest
        yield _KindLimits(quantities, base, asked, in_force, is_harmed)


def unharmed(limit: Floats, today: Floats) -> Floats:
    """Under `repair`, the highest loading that a project may leave on what feeds no station.

    Most loads draw a little more current at a better voltage, so today's loading has some room.
    """
    return np.asarray(np.maximum(limit + SAME_LOADING, today + HELD_LOADING_ROOM))


def _is_overloaded_substation(feeder: Feeder, currents: Quantities, is_over: Flags) -> Flags:
    """(quantities, hours): all the currents of each substation transformer that has one over."""
    found, over = np.zeros_like(is_over), np.flatnonzero(is_over.any(axis=1)).tolist()
    names = {currents.labels[row].element for row in over if currents.kinds[row] == "transformer"}
    for name in names and names & substation_transformers(feeder):
        own = [label.element == name for label in currents.labels]
        found[own] = is_over[own].any(axis=0)
    return found


def violation_depth(scenario: Scenario, volts: Floats) -> float:
    """How far (pu) the worst of these voltages is past its limit, up to the most room."""
    limits = scenario.limits
    depth = max(
        limits.voltage_min - volts.min(initial=1), volts.max(initial=0) - limits.voltage_max
    )
    return float(min(depth, HELD_VOLTAGE_ROOM)) if depth > HOURLY_ERROR_PU else 0.0


def _loadings_in_force(
    rule: Callable[..., Floats],
    kind: LimitKind,
    asked: Floats,
    grid: MonitoredFeeder,
    today: Feeder,
) -> tuple[Floats, Floats]:
    """Today's currents over the ratings that the projects leave, and the limits in force there.

    A held limit allows today's amperes, so a larger rating takes it back towards the scenario's.
    An ignored one holds again once the rating carries them.
    """
    assert kind.monitored and kind.ratings
    before, hours = kind.monitored(today), today.voltage.shape[1]
    rows = rows_today(grid.monitored[kind.name].labels, before.labels)
    known = np.flatnonzero((rows >= 0) & np.isfinite(asked[1, :, 0]))
    base, in_force = np.zeros((len(rows), hours)), asked.repeat(hours, axis=2)
    if len(known):
        reading, rows = before.read(today.voltage), rows[known]
        limit = asked[:, known[:1]].repeat(len(reading), axis=1)
        held = rule(reading, limit, False)[1]
        scale = kind.ratings(today)[rows] / kind.ratings(grid.feeder)[known]
        scale = np.minimum(scale, 1)[:, None]
        base[known] = reading[rows] * scale
        is_cured = np.isinf(held[rows]) & (base[known] <= asked[1, known])
        in_force[1, known] = np.maximum(asked[1, known], np.where(is_cured, 0, held[rows] * scale))
    return base, in_force


def eased_limits(scenario: Scenario, name: str, base: Floats) -> Floats:
    """The lower and upper limits in force on readings of one kind, given those with no chargers."""
    kind, mode = KINDS[name], scenario.limits.existing_violations
    asked = np.array(kind.asked(scenario.limits))[:, None, None]
    return _in_force(mode, LIMIT_TOLERANCE, kind.is_loading, 0.0, base[:, None], asked, False)[
        ..., 0
    ]


def _in_force(
    mode: str,
    tolerance: float,
    is_loading: bool,
    least_room: float,
    base: Floats,
    asked: Floats,
    needs_range: Flags | bool,
) -> Floats:
    """The lower and upper limits that take the place of those `asked`, given the base values."""
    outward = np.array([-1.0, 1.0])[:, None, None]
    depth = np.where((asked > 0) & ~np.isnan(base), outward * (base - asked), -np.inf)
    if not (moves := depth > tolerance).any() and not least_room:
        return np.broadcast_to(asked, depth.shape)
    outermost = np.array([base * FLOOR_SHARE, base * CEILING_SHARE])
    if mode == "ignore":
        dropped = np.array([0.0, np.inf])[:, None, None]
        return np.where(moves, np.where(needs_range, outermost, dropped), asked)
    room = HELD_LOADING_ROOM if is_loading else HELD_VOLTAGE_ROOM
    if mode in ("ease", "repair"):
        room = np.maximum(np.minimum(room, depth.max(axis=(0, 1))), least_room)
        moves = (depth > -room) & (moves.any(axis=(0, 1)) | bool(least_room))
    return np.where(moves, [np.maximum(base - room, outermost[0]), base + room], asked)


def step_limits(limits: Limits, voltage: Complexes, step: float) -> Limits:
    """Limits on the same quantities that keep each voltage within `step` of what it reads."""
    base, is_voltage = limits.quantities.read(voltage), limits.quantities.kinds == "voltage"
    lower = np.maximum(base - step, 0) * is_voltage
    upper = np.where(is_voltage, base + step, np.inf)
    return Limits(limits.quantities, lower, upper, limits.port_quantity)


def monitor_every_port(
    voltages: Quantities, network: Network, port_labels: dict[Port, Quantity]
) -> tuple[Quantities, Integers]:
    """`voltages` with a quantity for each port that has none, and the quantity of every port."""
    index: dict[frozenset[int], int] = {}
    for row, nodes in enumerate(_nodes_of_rows(voltages.rows)):
        index.setdefault(nodes, row)
    port_quantity = np.array(
        [index.get(nodes, -1) for nodes in _nodes_of_rows(network.incidence)], dtype=np.int64
    )
    missing = np.flatnonzero(port_quantity < 0)
    port_quantity[missing] = len(voltages.labels) + np.arange(len(missing))
    rows = sparse.vstack([voltages.rows, network.incidence[missing]], format="csr", dtype=complex)
    if network.ports and abs(abs(rows[port_quantity]) - abs(network.incidence)).max() > 1e-9:
        raise AssertionError("a port and its voltage quantity have different bases")
    added = tuple(port_labels[network.ports[port]] for port in missing)
    return Quantities(voltages.labels + added, rows), port_quantity


def _nodes_of_rows(rows: Sparse) -> list[frozenset[int]]:
    nodes, starts = rows.indices.tolist(), rows.indptr.tolist()
    return [frozenset(nodes[starts[row] : starts[row + 1]]) for row in range(rows.shape[0])]


def _voltage_today(feeder: Feeder, today: Feeder) -> Complexes:
    """Today's voltage at each node of `feeder`, with NaN where the node is new."""
    bare = without_services(feeder)
    known = {name: node for node, name in enumerate(today.network.node_names)}
    nodes_today = np.array([known.get(name, -1) for name in bare.network.node_names])
    voltage = today.voltage[nodes_today]  # with a column for each hour, if today's has
    voltage[nodes_today < 0] = np.nan
    for key, bus in today.buses.items():  # a node that several buses share has only one name
        nodes = bare.buses[key].nodes if key in bare.buses else {}
        for phase in bus.nodes.keys() & nodes.keys():
            voltage[nodes[phase]] = today.voltage[bus.nodes[phase]]
    return feeder.unloaded(voltage) if isinstance(feeder, ServicedFeeder) else voltage


def rows_today(labels: Sequence[Quantity], today: Sequence[Quantity]) -> Integers:
    """Each quantity's row among today's, or -1 if it is new."""
    known = {key: row for row, key in enumerate(_numbered(today))}
    return np.array([known.get(key, -1) for key in _numbered(labels)], dtype=np.int64)


def _numbered(labels: Sequence[Quantity]) -> Iterator[tuple[Quantity, int]]:
    seen = Counter[Quantity]()
    for label in labels:
        seen[label] += 1
        yield label, seen[label]
