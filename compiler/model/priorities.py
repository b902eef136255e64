"""The paper's voltage, current and grid impact indices, and the weights that follow from them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from grideco.compiler.arrays import Complexes, Flags, Floats
from grideco.compiler.feeders.feeder import Feeder
from grideco.compiler.model.decisions.options import Option, charger_power_pu
from grideco.compiler.model.operating_points.snapshots import Snapshot, connect
from grideco.compiler.model.problem import OperatingPoint
from grideco.compiler.network.monitored import Quantities
from grideco.compiler.network.powerflow import PowerFlowError
from grideco.compiler.parallel import each
from grideco.spec import Scenario

_NOISE = 1e-6  # an index that stays below this is rounding, which normalising would blow up to 1


@dataclass(frozen=True, eq=False)
class Impact:
    """What one charger of each option does to the grid. Lower is better."""

    voltage: Floats  # pu voltage for each pu of power
    current: Floats  # pu current for each pu of power
    grid: Floats  # from 0 to 1


@dataclass(frozen=True, eq=False)
class Priorities:
    """One weight for each option. They sum to 1."""

    weight: Floats
    impact: Impact | None  # None for uniform weights


def uniform_priorities(options: int) -> Priorities:
    return Priorities(np.ones(options) / max(options, 1), None)


def grid_impact_priorities(
    scenario: Scenario, snapshot: Snapshot, options: Sequence[Option]
) -> Priorities:
    """The softmax of the negated grid impact index, from one exact power flow for each option.

    The charger is in full use, whatever the snapshot's share. The penalty applies beyond the
    limits in force, so that a held violation does not drown every difference between options.
    """
    point = snapshot.point
    deviations = _Deviations(snapshot.feeder, point, scenario.priority.gamma)
    charger = charger_power_pu(scenario)
    columns = connect(snapshot.feeder, options)[1] * charger
    in_use = replace(point, charger_power=columns, second_solution=None)

    def measure(option: int) -> Floats:
        try:
            voltage = in_use.power_flow(np.eye(1, len(options), option)[0])
        except PowerFlowError:
            return np.full(2, np.nan)
        return deviations.at(voltage) / abs(charger)

    indices = np.reshape(each(measure, range(len(options)), is_heavy=point.is_large), (-1, 2)).T
    # An option whose first charger collapses the grid can never open. It ranks with the worst.
    worst = np.nan_to_num(indices).max(axis=1, keepdims=True, initial=0.0)
    indices = np.where(np.isnan(indices), worst, indices)

    normalised = indices / np.where(worst > _NOISE, worst, np.inf)
    total = normalised.sum(axis=0)
    grid = (normalised**2).sum(axis=0) / np.where(total > 0, total, 1.0)
    preference = np.exp(-grid)
    return Priorities(preference / preference.sum(), Impact(indices[0], indices[1], grid))


class _Deviations:
    """Sums the changes of voltages and of transformer currents from the base case."""

    def __init__(self, feeder: Feeder, point: OperatingPoint, gamma: float) -> None:
        self._limits = point.limits
        self._gamma = gamma
        self._voltages = feeder.voltages.rows[np.flatnonzero(_counted_voltages(feeder.voltages))]
        self._currents = feeder.windings.rows
        self._base_voltages = np.abs(self._voltages @ point.voltage)
        self._base_currents = np.abs(self._currents @ point.voltage)

        labels = point.limits.quantities.labels
        self._is_voltage = _counted_voltages(point.limits.quantities)
        # A winding's excess is a share of its rating; times the rating, it is a current in pu.
        ratings = dict(zip(feeder.windings.labels, feeder.windings.rating, strict=True))
        self._rating = np.nan_to_num([ratings.get(label, 0.0) for label in labels], posinf=0.0)

    def at(self, voltage: Complexes) -> Floats:
        beyond = self._gamma * np.maximum(self._limits.excess(voltage), 0.0)
        voltages = np.abs(np.abs(self._voltages @ voltage) - self._base_voltages)
        currents = np.abs(np.abs(self._currents @ voltage) - self._base_currents)
        return np.array(
            [
                voltages.sum() + beyond[self._is_voltage].sum(),
                currents.sum() + beyond @ self._rating,
            ]
        )


def _counted_voltages(quantities: Quantities) -> Flags:
    """The voltages that count each node once: to ground, or between phases where ungrounded."""
    is_voltage = quantities.kinds == "voltage"
    touches = (quantities.rows != 0).astype(float)
    to_ground = is_voltage & (touches.sum(axis=1) == 1)
    grounded_nodes = touches.T @ to_ground
    return np.asarray(to_ground | (is_voltage & (touches @ grounded_nodes == 0)))
