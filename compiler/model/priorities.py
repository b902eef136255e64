"""The paper's voltage, current and grid impact indices, and the weights that follow from them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from grideco.compiler.arrays import Complexes, Flags, Floats
from grideco.compiler.feeders.feeder import Feeder
from grideco.compiler.model.decisions.options import Option, charger_power_pu
from grideco.compiler.model.operating_points.snapshots import Snapshot, connect
from grideco.compiler.model.problem import OperatingPoint
from grideco.compiler.network.monitored import Quantities
from grideco.compiler.network.powerflow import PowerFlowError
from grideco.spec import Scenario

_NOISE = 1e-6  # an index that stays below this is rounding, which normalising would blow up to 1


class Impact(NamedTuple):
    """What one charger of each option does to the grid. Lower is better."""

    voltage: Floats  # pu voltage for each pu of power
    current: Floats  # pu current for each pu of power
    grid: Floats  # from 0 to 1


@dataclass(frozen=True, eq=False)
class Priorities:
    """One weight for each option. They sum to 1."""

    weight: Floats
    impact: Impact | None  # None for uniform weights


def grid_impact_priorities(
    scenario: Scenario, snapshot: Snapshot, options: Sequence[Option]
) -> Priorities:
    """The softmax of the negated grid impact index, from one exact power flow for each option.

    The charger is in full use, whatever the snapshot's share. The penalty applies beyond the
    limits in force, so that a held violation does not drown every difference between options.
    """
    point = snapshot.point
    deviations = _deviations(snapshot.feeder, point, scenario.priority.gamma)
    charger = charger_power_pu(scenario)
    columns = connect(snapshot.feeder, options)[1] * charger
    in_use = replace(point, charger_power=columns, second_solution=None)

    alone: list[Any] = [*np.eye(len(options), dtype=np.int8)]

    def measure(option: int) -> Floats:
        try:
            voltage = in_use.power_flow(alone[option])
        except PowerFlowError:
            return np.full(2, np.nan)
        return deviations(voltage) / abs(charger)

    indices = np.reshape([*map(measure, in_use.in_batches(alone))], (-1, 2)).T
    # An option whose first charger collapses the grid can never open. It ranks with the worst.
    worst = np.nan_to_num(indices).max(axis=1, keepdims=True, initial=0.0)
    return weigh_impacts(np.where(np.isnan(indices), worst, indices))


def weigh_impacts(indices: Floats) -> Priorities:
    """From the voltage and the current index of all the options, as two rows."""
    worst = indices.max(axis=1, keepdims=True, initial=0.0)
    normalised = indices / np.where(worst > _NOISE, worst, np.inf)
    total = normalised.sum(axis=0)
    grid = (normalised**2).sum(axis=0) / np.where(total > 0, total, 1.0)
    preference = np.exp(-grid)
    return Priorities(preference / preference.sum(), Impact(indices[0], indices[1], grid))


def _deviations(
    feeder: Feeder, point: OperatingPoint, gamma: float
) -> Callable[[Complexes], Floats]:
    """Sums the changes of voltages and of transformer currents from the base case."""
    limits, current_rows = point.limits, feeder.windings.rows
    voltage_rows = feeder.voltages.rows[np.flatnonzero(_counted_voltages(feeder.voltages))]
    base_voltages = np.abs(voltage_rows @ point.voltage)
    base_currents = np.abs(current_rows @ point.voltage)

    labels = limits.quantities.labels
    is_voltage = _counted_voltages(limits.quantities)
    # A winding's excess is a share of its rating; times the rating, it is a current in pu.
    ratings = dict(zip(feeder.windings.labels, feeder.windings.rating, strict=True))
    rating = np.nan_to_num([ratings.get(label, 0.0) for label in labels], posinf=0.0)

    overload = np.maximum(limits.excess(point.voltage), 0.0)  # that `repair` does not ease

    def at(voltage: Complexes) -> Floats:
        beyond = gamma * np.maximum(limits.excess(voltage) - overload, 0.0)
        voltages = np.abs(np.abs(voltage_rows @ voltage) - base_voltages).sum()
        currents = np.abs(np.abs(current_rows @ voltage) - base_currents).sum()
        return np.array([voltages + beyond[is_voltage].sum(), currents + beyond @ rating])

    return at


def _counted_voltages(quantities: Quantities) -> Flags:
    """The voltages that count each node once: to ground, or between phases where ungrounded."""
    is_voltage = quantities.kinds == "voltage"
    touches = (quantities.rows != 0).astype(float)
    to_ground = is_voltage & (touches.sum(axis=1) == 1)
    grounded_nodes = touches.T @ to_ground
    return np.asarray(to_ground | (is_voltage & (touches @ grounded_nodes == 0)))
