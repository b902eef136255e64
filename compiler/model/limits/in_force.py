"""The limits in force at one operating point, given what the feeder already violates."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Literal, NamedTuple

import numpy as np
from scipy import sparse

from grideco.compiler.arrays import Complexes, Flags, Floats, Integers, Sparse
from grideco.compiler.feeders.feeder import Feeder
from grideco.compiler.model.limits.today import ratings, rows_today, voltage_today
from grideco.compiler.model.problem import LIMIT_TOLERANCE, Limits
from grideco.compiler.network.monitored import LOADINGS, Quantities, Quantity, QuantityKind
from grideco.compiler.network.network import Network, Port
from grideco.spec import Scenario
from grideco.spec.spelling import quoted

HELD_VOLTAGE_ROOM = 0.005  # pu
HELD_LOADING_ROOM = 0.01
# The proof bounds each load over a range of voltage, so a port whose limit is ignored keeps
# these shares of its base-case voltage.
FLOOR_SHARE = 0.7
CEILING_SHARE = 1.3
HOURLY_ERROR_PU = 1e-7  # far above the error of a base case that is solved among many
_MOST_EXTRA_DIGITS = 6

Side = Literal["lower", "upper"]


@dataclass(frozen=True)
class MovedLimit:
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


def describe_amount(kind: QuantityKind, value: float, digits: int = 0) -> str:
    """Such as "0.9512 pu", "98.3%" or "2.50°", with `digits` more decimals."""
    if kind == "angle_shift":
        return f"{value:.{2 + digits}f}°"
    return f"{value:.{1 + digits}%}" if kind in LOADINGS else f"{value:.{4 + digits}f} pu"


def describe_reading(quantity: Quantity, value: float, digits: int = 0) -> str:
    """Such as "0.9512 pu at bus 'n4' phase A"."""
    where = f"on {quantity.kind}" if quantity.kind in LOADINGS else "at bus"
    phase = "" if quantity.kind == "voltage_unbalance" else f" phase {quantity.phase}"
    return (
        f"{describe_amount(quantity.kind, value, digits)} {where} {quoted(quantity.element)}{phase}"
    )


def quantity_name(kind: str) -> str:
    """Such as "loading" or "voltage step"."""
    return "loading" if kind in LOADINGS else kind.replace("_", " ")


def describe_breach(quantity: Quantity, value: float, limit: float) -> str:
    """A clause that says which limit is broken, in enough digits to tell it from the value."""
    kind, digits = quantity.kind, 0
    while digits < _MOST_EXTRA_DIGITS and (
        describe_amount(kind, value, digits) == describe_amount(kind, limit, digits)
    ):
        digits += 1
    return (
        f"the {quantity_name(kind)} of {describe_reading(quantity, value, digits)} is "
        f"{'below' if value < limit else 'above'} "
        f"the limit of {describe_amount(kind, limit, digits)}"
    )


class Wiring(NamedTuple):
    """A feeder with its options' ports, and the voltages that are limited on it."""

    feeder: Feeder  # with every service that an option could buy
    network: Network
    shares: Sparse  # (ports, options)
    voltages: Quantities
    unbalance: Quantities
    port_quantity: Integers


class HourlyLimits(NamedTuple):
    """The limits in force in several hours, (quantities, hours), on the quantities of those
    `asked`.
    """

    asked: Limits
    lower: Floats
    upper: Floats


def limits_in_force(
    scenario: Scenario, wiring: Wiring, today: Feeder | None = None
) -> tuple[Limits, tuple[MovedLimit, ...]]:
    """The limits on the voltages and on the feeder's currents, and those that had to move.

    Existing violations are held unless the scenario says otherwise; refusing is the caller's job.
    On a feeder with projects they are those of `today`, and what is new has the scenario's limits.
    """
    voltage, kinds, moved = wiring.feeder.voltage[:, None], [], []
    today = today and replace(today, voltage=today.voltage[:, None])
    for family, base, asked, in_force in _kinds(scenario, wiring, voltage, today, LIMIT_TOLERANCE):
        for row, side, _ in np.argwhere((in_force != asked).swapaxes(0, 1)).tolist():
            moved_to = float(in_force[side, row, 0])
            moved.append(
                MovedLimit(
                    family.labels[row],
                    row,
                    "upper" if side else "lower",
                    float(base[row, 0]),
                    float(asked[side, row, 0]),
                    moved_to if 0 < moved_to < np.inf else None,
                )
            )
        kinds.append((family, in_force[..., 0]))
    return _joined(scenario, wiring, kinds)[0], tuple(moved)


def hourly_limits(
    scenario: Scenario, wiring: Wiring, voltage: Complexes, today: Feeder | None = None
) -> HourlyLimits:
    """The same for base cases `voltage` (nodes, hours). `today`'s voltage has those columns too.

    A limit that is broken by less than HOURLY_ERROR_PU stays as asked, which is the tighter
    reading.
    """
    kinds = list(_kinds(scenario, wiring, voltage, today, HOURLY_ERROR_PU))
    asked, kept = _joined(scenario, wiring, [(kind[0], kind[2][..., 0]) for kind in kinds])
    lower, upper = np.hstack([kind[3][:, rows] for kind, rows in zip(kinds, kept, strict=True)])
    return HourlyLimits(asked, lower, upper)


def _joined(
    scenario: Scenario, wiring: Wiring, kinds: list[tuple[Quantities, Floats]]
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
    limits = Limits(quantities, lower, upper, wiring.port_quantity)
    if (degrees := scenario.limits.angle_shift_deg) is not None:
        limits = limits.with_angle(math.radians(degrees), wiring.feeder.voltage)
    return limits, kept


def _kinds(
    scenario: Scenario, wiring: Wiring, voltage: Complexes, today: Feeder | None, doubt: float
) -> Iterator[tuple[Quantities, Floats, Floats, Floats]]:
    """Each kind's quantities, their base values (quantities, hours), and their lower and upper
    limits as
    asked (2, quantities, 1) and in force (2, quantities, hours).
    """
    wanted, feeder = scenario.limits, wiring.feeder
    rule = partial(_in_force, wanted.existing_violations, doubt)
    today = today and today.with_default_rating(wanted.default_line_amps)
    voltage = voltage if today is None else voltage_today(feeder, today)
    is_port = np.isin(np.arange(len(wiring.voltages.labels)), wiring.port_quantity)
    is_rated = np.isfinite(ratings(feeder, "transformer"))
    loading = np.where(is_rated, wanted.transformer_loading or np.inf, np.inf)
    families: list[tuple[Quantities, float, Floats | float, Flags | bool]] = [
        (wiring.voltages, wanted.voltage_min, wanted.voltage_max, is_port[:, None]),
        (feeder.transformers, 0.0, loading, False),
        (feeder.lines, 0.0, wanted.line_loading or np.inf, False),
        (wiring.unbalance, 0.0, wanted.voltage_unbalance or np.inf, False),
    ]
    for family, low, high, needs_range in families:
        base = family.read(voltage)
        asked = np.array([np.full(len(base), low), np.full(len(base), high)])[..., None]
        if today is not None and family.is_loading.any():
            base, in_force = _loadings_in_force(rule, family, asked, feeder, today)
        else:
            in_force = rule(bool(family.is_loading.any()), base, asked, needs_range)
        yield family, base, asked, in_force


def _loadings_in_force(
    rule: Callable[..., Floats], family: Quantities, asked: Floats, feeder: Feeder, today: Feeder
) -> tuple[Floats, Floats]:
    """Today's currents over the ratings of `feeder`, and the limits in force there.

    A held limit allows today's amperes, so a larger rating takes it back towards the scenario's.
    An ignored one holds again once the rating carries them.
    """
    kind, hours = family.labels[0].kind, today.voltage.shape[1]
    before = today.lines if kind == "line" else today.transformers
    rows = rows_today(family.labels, before.labels)
    known = np.flatnonzero((rows >= 0) & np.isfinite(asked[1, :, 0]))
    base, in_force = np.zeros((len(rows), hours)), asked.repeat(hours, axis=2)
    if len(known):
        reading, rows = before.read(today.voltage), rows[known]
        limit = asked[:, known[:1]].repeat(len(reading), axis=1)
        held = rule(True, reading, limit, False)[1]
        scale = np.minimum(ratings(today, kind)[rows] / ratings(feeder, kind)[known], 1)[:, None]
        base[known] = reading[rows] * scale
        is_cured = np.isinf(held[rows]) & (base[known] <= asked[1, known])
        in_force[1, known] = np.maximum(asked[1, known], np.where(is_cured, 0, held[rows] * scale))
    return base, in_force


def eased_limits(scenario: Scenario, kind: QuantityKind, base: Floats) -> Floats:
    """The lower and upper limits in force on readings of one kind, given those with no chargers."""
    wanted = scenario.limits
    highest = {
        "voltage": wanted.voltage_max,
        "transformer": wanted.transformer_loading,
        "line": wanted.line_loading,
        "voltage_unbalance": wanted.voltage_unbalance,
    }
    asked = np.array([wanted.voltage_min * (kind == "voltage"), highest[kind] or np.inf])
    rule = partial(_in_force, wanted.existing_violations, LIMIT_TOLERANCE, kind in LOADINGS)
    return rule(base[:, None], asked[:, None, None], False)[..., 0]


def _in_force(
    mode: str,
    doubt: float,
    is_loading: bool,
    base: Floats,
    asked: Floats,
    needs_range: Flags | bool,
) -> Floats:
    """The lower and upper limits that take the place of those `asked`, given the base values."""
    outward = np.array([-1.0, 1.0])[:, None, None]
    depth = np.where((asked > 0) & ~np.isnan(base), outward * (base - asked), -np.inf)
    if not (moves := depth > doubt).any():
        return np.broadcast_to(asked, depth.shape)
    outermost = np.array([base * FLOOR_SHARE, base * CEILING_SHARE])
    if mode == "ignore":
        dropped = np.array([0.0, np.inf])[:, None, None]
        return np.where(moves, np.where(needs_range, outermost, dropped), asked)
    room = HELD_LOADING_ROOM if is_loading else HELD_VOLTAGE_ROOM
    if mode == "ease":
        room = np.minimum(room, depth.max(axis=(0, 1)))
        moves = (depth > -room) & moves.any(axis=(0, 1))
    return np.where(moves, [np.maximum(base - room, outermost[0]), base + room], asked)


def step_limits(limits: Limits, voltage: Complexes, step: float) -> Limits:
    """Limits on the same quantities that keep each voltage within `step` of what it reads."""
    base, is_voltage = limits.quantities.read(voltage), limits.quantities.kinds == "voltage"
    lower, upper = (
        np.maximum(base - step, 0) * is_voltage,
        np.where(is_voltage, base + step, np.inf),
    )
    return Limits(limits.quantities, lower, upper, limits.port_quantity)


def negative_sequences(feeder: Feeder) -> Quantities:
    """The negative-sequence voltage of each three-phase bus, per unit."""
    names: dict[tuple[int, ...], str] = {}
    for bus in feeder.buses.values():
        if set("ABC") <= bus.nodes.keys():
            names.setdefault(tuple(bus.nodes[phase] for phase in "ABC"), bus.name)
    nodes = np.array(list(names), dtype=np.int64).reshape(-1, 3)
    volts = feeder.network.base_volts[nodes]
    weights = np.exp(-2j * np.pi / 3 * np.arange(3)) * volts / volts.sum(axis=1, keepdims=True)
    # Where the conductors turn A, C, B, the two sequences change places.
    own, other = (
        abs((each * feeder.voltage[nodes]).sum(axis=1)) for each in (weights, weights.conj())
    )
    weights[own > other] = weights[own > other].conj()
    entries = weights.ravel(), nodes.ravel(), 3 * np.arange(len(nodes) + 1)
    rows = sparse.csr_array(entries, shape=(len(nodes), len(feeder.voltage)))
    return Quantities(
        tuple(Quantity("voltage_unbalance", name, "ABC") for name in names.values()), rows
    )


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
