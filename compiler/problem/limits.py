"""The limits in force at one operating point, given what the feeder already violates."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy import sparse

from grideco.compiler.arrays import Integers, Sparse
from grideco.compiler.feeders.feeder import Feeder
from grideco.compiler.network.gauges import Gauge, GaugeKind, Gauges
from grideco.compiler.network.network import Network, Port
from grideco.compiler.problem.problem import LIMIT_TOLERANCE, Limits
from grideco.spec import Scenario
from grideco.spec.spelling import quoted

HELD_VOLTAGE_ROOM = 0.005  # pu
HELD_LOADING_ROOM = 0.01
# The proof bounds each load over a range of voltage, so a port whose limit is ignored keeps
# these shares of its base-case voltage.
FLOOR_SHARE = 0.7
CEILING_SHARE = 1.3
_MOST_EXTRA_DIGITS = 6

Side = Literal["lower", "upper"]


@dataclass(frozen=True)
class ExistingViolation:
    """A limit that the feeder breaks before any charger is added."""

    gauge: Gauge
    row: int  # among the voltages, the windings or the lines
    side: Side
    value: float  # pu voltage, or current over the rating
    limit: float  # as the scenario sets it
    moved_to: float | None  # the limit in force; None where there is none

    def __str__(self) -> str:
        return describe_breach(self.gauge, self.value, self.limit)


def describe_amount(kind: GaugeKind, value: float, digits: int = 0) -> str:
    """Such as "0.9512 pu" or "98.3%", with `digits` more decimals."""
    return f"{value:.{4 + digits}f} pu" if kind == "voltage" else f"{value:.{1 + digits}%}"


def describe_reading(gauge: Gauge, value: float, digits: int = 0) -> str:
    """Such as "0.9512 pu at bus 'n4' phase A"."""
    where = "at bus" if gauge.kind == "voltage" else f"on {gauge.kind}"
    amount = describe_amount(gauge.kind, value, digits)
    return f"{amount} {where} {quoted(gauge.element)} phase {gauge.phase}"


def describe_breach(gauge: Gauge, value: float, limit: float) -> str:
    """A clause that says which limit is broken, in enough digits to tell it from the value."""
    kind, digits = gauge.kind, 0
    while digits < _MOST_EXTRA_DIGITS and (
        describe_amount(kind, value, digits) == describe_amount(kind, limit, digits)
    ):
        digits += 1
    return (
        f"the {'voltage' if kind == 'voltage' else 'loading'} of "
        f"{describe_reading(gauge, value, digits)} is {'below' if value < limit else 'above'} "
        f"the limit of {describe_amount(kind, limit, digits)}"
    )


def limits_in_force(
    scenario: Scenario, feeder: Feeder, voltages: Gauges, port_gauge: Integers
) -> tuple[Limits, tuple[ExistingViolation, ...]]:
    """The limits on `voltages` and on the feeder's currents, and those that had to move.

    Existing violations are held unless the scenario ignores them; refusing is the caller's job.
    """
    wanted, windings = scenario.limits, feeder.windings
    loadings = Gauges(windings.labels, sparse.diags_array(1 / windings.rating) @ windings.rows)
    families = [
        (voltages, wanted.voltage_min, wanted.voltage_max),
        (loadings, 0.0, wanted.transformer_loading),
        (feeder.lines, 0.0, wanted.line_loading),
    ]
    labels = tuple(label for family, _, _ in families for label in family.labels)
    gauges = Gauges(labels, sparse.vstack([family.rows for family, _, _ in families], format="csr"))
    sizes = [len(family.labels) for family, _, _ in families]
    lower = np.repeat([low for _, low, _ in families], sizes)
    upper = np.repeat([np.inf if high is None else high for _, _, high in families], sizes)
    upper[sizes[0] + np.flatnonzero(np.isinf(windings.rating))] = np.inf
    within_kind = np.concatenate([np.arange(size) for size in sizes]).tolist()

    base = gauges.read(feeder.voltage)
    is_port = np.isin(np.arange(len(labels)), port_gauge)
    existing = []
    for row in np.flatnonzero(np.maximum(lower - base, base - upper) > LIMIT_TOLERANCE):
        value, is_low = float(base[row]), bool(base[row] < lower[row])
        broken, unlimited = (lower, 0.0) if is_low else (upper, np.inf)
        moved = _moved_limit(scenario, labels[row], value, is_low, bool(is_port[row]))
        side: Side = "lower" if is_low else "upper"
        limit = float(broken[row])
        existing.append(ExistingViolation(labels[row], within_kind[row], side, value, limit, moved))
        broken[row] = unlimited if moved is None else moved

    kept = np.flatnonzero((lower > 0) | np.isfinite(upper))
    limits = Limits(
        Gauges(tuple(labels[row] for row in kept), gauges.rows[kept]),
        lower[kept],
        upper[kept],
        np.searchsorted(kept, port_gauge),
    )
    return limits, tuple(existing)


def _moved_limit(
    scenario: Scenario, gauge: Gauge, value: float, is_low: bool, is_port: bool
) -> float | None:
    """What takes the place of a limit that the base case's `value` breaks."""
    outermost = value * (FLOOR_SHARE if is_low else CEILING_SHARE)
    if scenario.limits.existing_violations == "ignore":
        return outermost if is_port else None
    room = HELD_VOLTAGE_ROOM if gauge.kind == "voltage" else HELD_LOADING_ROOM
    return max(value - room, outermost) if is_low else value + room


def gauge_every_port(
    voltages: Gauges, network: Network, port_labels: dict[Port, Gauge]
) -> tuple[Gauges, Integers]:
    """`voltages` with a gauge for each port that has none, and the gauge of every port."""
    index: dict[frozenset[int], int] = {}
    for row, nodes in enumerate(_nodes_of_rows(voltages.rows)):
        index.setdefault(nodes, row)
    port_gauge = np.array(
        [index.get(nodes, -1) for nodes in _nodes_of_rows(network.incidence)], dtype=np.int64
    )
    missing = np.flatnonzero(port_gauge < 0)
    port_gauge[missing] = len(voltages.labels) + np.arange(len(missing))
    rows = sparse.vstack([voltages.rows, network.incidence[missing]], format="csr", dtype=complex)
    if network.ports and abs(abs(rows[port_gauge]) - abs(network.incidence)).max() > 1e-9:
        raise AssertionError("a port and its voltage gauge have different bases")
    added = tuple(port_labels[network.ports[port]] for port in missing)
    return Gauges(voltages.labels + added, rows), port_gauge


def _nodes_of_rows(rows: Sparse) -> list[frozenset[int]]:
    nodes, starts = rows.indices.tolist(), rows.indptr.tolist()
    return [frozenset(nodes[starts[row] : starts[row + 1]]) for row in range(rows.shape[0])]
