"""The feeder and its limits at each of a scenario's operating points."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from grideco.compiler.arrays import Complexes, Floats, Integers, Sparse
from grideco.compiler.feeders.feeder import Feeder
from grideco.compiler.feeders.opendss.engine.circuit import ConvergenceError
from grideco.compiler.feeders.opendss.engine.reference import Reference
from grideco.compiler.feeders.services import services_of, with_services, without_services
from grideco.compiler.model.decisions.assets import FIRST_OFFER, Assets
from grideco.compiler.model.decisions.options import Option, connected_loads, services_in
from grideco.compiler.model.decisions.phases import power_drawn
from grideco.compiler.model.limits.conditional import AssetRows, ConditionalLimits
from grideco.compiler.model.limits.in_force import (
    FLOOR_SHARE,
    MonitoredFeeder,
    RelaxedLimit,
    limits_in_force,
    monitor_every_port,
    step_limits,
)
from grideco.compiler.model.limits.kinds import monitored_on
from grideco.compiler.model.operating_points.conditions import Conditions
from grideco.compiler.model.problem import LIMIT_TOLERANCE, Limits, OperatingPoint
from grideco.compiler.network.impedance import Impedances
from grideco.compiler.network.monitored import Quantities, Quantity
from grideco.compiler.network.network import Network
from grideco.spec import Scenario

PORT_ROOM = 1e-4  # of a base voltage, to the end of its range


class PlanChoices(NamedTuple):
    """What one plan does with each asset."""

    assets: Assets
    choices: Integers
    is_lenient: bool = False  # whether to leave out all that a replacement makes stricter


@dataclass(frozen=True, eq=False)
class Snapshot:
    """One operating point, with the feeder that it was made from."""

    spec: Conditions
    feeder: Feeder  # with every service that an option could buy
    point: OperatingPoint
    monitored: dict[str, Quantities]  # by kind
    moved: tuple[RelaxedLimit, ...]
    # What `point.limits` joins: all but the voltage step, and then that if there is one.
    separate_limits: tuple[Limits, ...]
    today: Feeder | None = None  # where `feeder` has projects: the one that moved the limits
    plan: "PlanChoices | None" = None  # whose limits these are, where they depend on the plan
    general: "Snapshot | None" = None  # then, the snapshot with nothing replaced and all limited

    def conditional(self, assets: Assets, limits: Limits) -> ConditionalLimits:
        """`limits` is `point.limits`, or the first of `separate_limits`."""
        base, rows = (
            limits.quantities.read(self.point.voltage),
            AssetRows.of(assets, limits.quantities),
        )
        floor = service_floor(self.feeder, base, limits.port_quantity)
        for step in self.separate_limits[1:] if limits is self.point.limits else ():
            floor = np.maximum(floor, step.lower)
        labels, is_harmed = limits.quantities.labels, np.zeros(len(base), dtype=bool)
        if limits.harmed:
            is_harmed[:] = [(label.kind, label.element) in limits.harmed for label in labels]
        return ConditionalLimits(rows, limits.lower, limits.upper, floor, is_harmed)

    def for_plan(self, plan: "PlanChoices | None") -> "Snapshot":
        """With the limits of one plan. Its currents are still over today's ratings."""
        if plan is None:
            return self
        general = self.general or self

        def own(limits: Limits) -> Limits:
            conditional = general.conditional(plan.assets, limits)
            lower, upper = conditional.sides(plan.choices, is_lenient=plan.is_lenient)
            return replace(limits, lower=lower, upper=upper)

        first, *step = general.separate_limits
        point = replace(general.point, limits=own(general.point.limits))
        separate = own(first) if step else point.limits, *step

        def still_holds(moved: RelaxedLimit) -> bool:
            rows = AssetRows.of(plan.assets, general.monitored[moved.quantity.kind])
            is_replaced = (
                rows.asset[moved.row] >= 0 and plan.choices[rows.asset[moved.row]] >= FIRST_OFFER
            )
            return not is_replaced or (moved.side == "upper" and not rows.is_current[moved.row])

        moved = tuple(filter(still_holds, general.moved))
        return replace(
            general, point=point, separate_limits=separate, moved=moved, plan=plan, general=general
        )

    def widened(self, pu: float) -> "Snapshot":
        """With each voltage limit that much wider."""
        limits, *step = self.separate_limits
        room = pu * (limits.quantities.kinds == "voltage")
        lower = np.maximum(limits.lower - room, limits.lower / 2)
        wider = replace(limits, lower=lower, upper=limits.upper + room)
        point = replace(self.point, limits=reduce(Limits.narrowed_to, step, wider))
        return replace(self, point=point, separate_limits=(wider, *step))

    @cached_property
    def growth(self) -> dict[tuple[str, str], float]:
        """By kind and name: the new rating over today's, of each element that the plan replaces."""
        found: dict[tuple[str, str], float] = {}
        if self.plan is not None:
            for kind, quantities in self.monitored.items():
                ratios = AssetRows.of(self.plan.assets, quantities).growth(self.plan.choices)
                for row in np.flatnonzero(ratios != 1).tolist():
                    found[kind, quantities.labels[row].element] = float(ratios[row])
        return found

    @cached_property
    def overloads(self) -> tuple[RelaxedLimit, ...]:
        """Under `repair`: the currents past their limit with no chargers, which are not eased."""
        limits = (self.general or self).separate_limits[0]
        base = limits.quantities.read(self.point.voltage)
        return tuple(
            RelaxedLimit(
                limits.quantities.labels[row], row, "upper", base[row], limits.upper[row], None
            )
            for row in np.flatnonzero(
                limits.is_loading & (base > limits.upper + LIMIT_TOLERANCE)
            ).tolist()
        )

    @property
    def voltages(self) -> Quantities:
        """The feeder's, then those of any charger's port that it lacks."""
        return self.monitored["voltage"]

    @property
    def existing(self) -> tuple[RelaxedLimit, ...]:
        """The limits that are broken with no chargers."""
        return tuple(each for each in self.own_moved if each.is_broken)

    @property
    def own_moved(self) -> tuple[RelaxedLimit, ...]:
        """`moved`, without the limits that a service's secondary takes over from its primary."""
        return tuple(each for each in self.moved if each.quantity.element not in self.service_names)

    @cached_property
    def service_names(self) -> frozenset[str]:
        return frozenset(service.name for service in services_of(self.feeder))


def build_snapshot(
    scenario: Scenario,
    spec: Conditions,
    feeder: Feeder,
    options: Sequence[Option],
    today: Feeder | None = None,
) -> Snapshot:
    """The operating point of `feeder`, with a port and any service for every option.

    An unloaded service reads what its primary does. So the same rules give it the same limits, held
    or eased alike, and it is never the worst that sets the room.
    """
    grid = monitor(scenario, feeder, options)
    feeder, network, shares, monitored, _ = grid
    limits, moved = limits_in_force(scenario, grid, today, spec.voltage_room)
    limits = limits.clear_of_edges(network, feeder.voltage)
    if today is not None:
        limits = _with_ports_in_range(limits, feeder.voltage)
    separate = [limits]
    if (step := scenario.limits.voltage_step) is not None:
        separate.append(step_limits(limits, feeder.voltage, step))
    point = OperatingPoint(
        spec.name,
        network,
        charger_power(shares, spec, options),
        reduce(Limits.narrowed_to, separate),
        feeder.voltage,
        Impedances(network, feeder.voltage, limits.quantities.rows),
        None if scenario.any_occupancy else SecondSolution(feeder, options, spec),
    )
    return Snapshot(spec, feeder, point, monitored, moved, tuple(separate), today)


def service_floor(feeder: Feeder, base: Floats, port_quantity: Integers) -> Floats:
    """The range that the proof keeps for each voltage behind a rebuilt service, given its base."""
    floor = FLOOR_SHARE * base
    for _, port, exact_from in feeder.cut_offs:
        floor[port_quantity[port]] = np.maximum(floor[port_quantity[port]], exact_from)
    return floor


def charger_power(shares: Sparse, spec: Conditions, options: Sequence[Option]) -> Sparse:
    """(ports, options): what one charger draws, given each port's share of each option."""
    return sparse.csr_array(shares * (power_drawn(options) * [*map(spec.share_of, options)]))


def monitor(scenario: Scenario, feeder: Feeder, options: Sequence[Option]) -> MonitoredFeeder:
    """The feeder with a port, a quantity and any service for every option."""
    feeder = without_services(feeder).with_default_rating(scenario.limits.default_line_amps)
    feeder = with_services(feeder, services_in(options))
    network, shares = connect(feeder, options)
    port_labels = {
        each.port: Quantity("voltage", option.bus, each.phase)
        for option in reversed(options)
        if not option.service
        for each in option.connections
    }
    voltages, port_quantity = monitor_every_port(feeder.voltages, network, port_labels)
    monitored = dict(monitored_on(feeder, scenario.limits), voltage=voltages)
    return MonitoredFeeder(feeder, network, shares, monitored, port_quantity)


def _with_ports_in_range(limits: Limits, voltage: Complexes) -> Limits:
    """`limits` with a wider copy of each port's quantity that a project takes past them.

    The strategies bound a load's model over its port's range, which must hold the base case. Full
    stations may still bring that voltage back within the first quantity's limits.
    """
    base, ports = limits.quantities.read(voltage), np.unique(limits.port_quantity)
    outside = ports[limits.excess(voltage)[ports] > LIMIT_TOLERANCE]
    if not len(outside):
        return limits
    copies, place = len(base) + np.arange(len(outside)), np.arange(len(base))
    wider = limits.on(np.concatenate([place, outside]))
    wider.lower[copies] = np.minimum(wider.lower[copies], base[outside] * (1 - PORT_ROOM))
    wider.upper[copies] = np.maximum(wider.upper[copies], base[outside] * (1 + PORT_ROOM))
    place[outside] = copies
    return replace(wider, port_quantity=place[limits.port_quantity])


def connect(
    feeder: Feeder, options: Sequence[Option], network: Network | None = None
) -> tuple[Network, Sparse]:
    """The network with the options' ports, and each port's share of each option's power.

    `network` is the feeder's with further ports, which keep their places.
    """
    network, ports = (network or feeder.network).with_ports(
        [port for option in options for port in option.ports_in(feeder)]
    )
    sizes = np.array([len(option.connections) for option in options], dtype=np.int64)
    entries = (np.repeat(1 / sizes, sizes), (ports, np.repeat(np.arange(len(options)), sizes)))
    return network, sparse.csr_array(entries, shape=(len(network.ports), len(options)))


class SecondSolution:
    """OpenDSS's node voltages for a plan that may have two nearby solutions, to start ours from."""

    def __init__(self, feeder: Feeder, options: Sequence[Option], spec: Conditions) -> None:
        self._feeder, self._options, self._spec = feeder, options, spec
        self._circuit: Reference | None = None

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_circuit": None}

    def __call__(self, counts: Integers | Floats) -> Complexes | None:
        pairs = zip(self._options, counts.tolist(), strict=True)
        stations = {option: count * self._spec.share_of(option) for option, count in pairs if count}
        # A circuit that diverged or was interrupted is not put back.
        circuit, self._circuit = self._circuit or Reference(self._feeder), None
        try:
            voltage = circuit.solve(connected_loads(stations)).voltage
        except ConvergenceError:
            return None
        self._circuit = circuit
        return voltage
