"""The siting problem in numbers, as every pass and strategy receives it."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy import sparse

from grideco.compiler.arrays import Complexes, Flags, Floats, Integers, Sparse
from grideco.compiler.model.limits.conditional import ConditionalLimits, PricedLimits
from grideco.compiler.model.limits.kinds import KINDS
from grideco.compiler.model.rules.siting import Siting
from grideco.compiler.network.families import Families
from grideco.compiler.network.impedance import Impedances
from grideco.compiler.network.jacobian import FEWEST_COLUMNS
from grideco.compiler.network.load_model_bounds import PortModels
from grideco.compiler.network.monitored import Quantities
from grideco.compiler.network.network import Network
from grideco.compiler.network.powerflow import PowerFlowError, solve_power_flow

LIMIT_TOLERANCE = 1e-9  # a plan is feasible while no quantity passes its limit by more than this
EDGE_CLEARANCE = 1e-7  # pu
LARGE_NODES = 2_000
MANY_OPTIONS, MANY_PAIRS = 400, 2_000_000
UPPER, LOWER, AHEAD, BEHIND = range(4)  # the sides of a quantity


@dataclass(frozen=True, eq=False)
class Limits:
    """lower ≤ |quantity| ≤ upper, with 0 and inf where there is no limit.

    Given an `angle`, each voltage also stays that near to the direction that it is `facing`.
    On each side, a phasor q is past its limit by Re(conj(normal)·q) - offset.
    """

    quantities: Quantities
    lower: Floats
    upper: Floats
    # The quantity that reads each port's voltage. Its limits are always positive and finite.
    port_quantity: Integers
    angle: float | None = None  # radians, below π/2
    facing: Complexes | None = None  # unit phasors; 0 where the angle is free
    # Under `repair`: the elements that a project takes above their limit and today's loading.
    harmed: frozenset[tuple[str, str]] = frozenset()

    @cached_property
    def offsets(self) -> Floats:
        """(sides, quantities), with inf where there is no limit."""
        sides = [self.upper, np.where(self.lower > 0, -self.lower, np.inf)]
        if self.facing is not None:
            sides += [np.where(self.facing == 0, np.inf, 0.0)] * 2
        return np.array(sides)

    @cached_property
    def is_loading(self) -> Flags:
        """Which quantities are currents over their ratings."""
        return np.isin(self.quantities.kinds, [name for name in KINDS if KINDS[name].is_loading])

    def normals(self, side: Integers, quantity: Integers, phasor: Complexes) -> Complexes:
        """The unit direction in which each of these phasors presses on its limit most."""
        radial = np.exp(1j * np.angle(phasor)) * np.where(side == UPPER, 1, -1)
        if self.angle is None or self.facing is None:
            return np.asarray(radial)
        turn = np.exp(1j * np.where(side == AHEAD, 1, -1) * (self.angle + np.pi / 2))
        return np.where(side < AHEAD, radial, self.facing[quantity] * turn)

    def excesses(self, phasor: Complexes) -> Floats:
        """(…, sides, quantities): how far each quantity's phasor is past each of its limits."""
        reach = [reading := np.abs(phasor), -reading]
        if self.angle is not None and self.facing is not None:
            seen = phasor * np.conj(self.facing)
            across, along = seen.imag * np.cos(self.angle), seen.real * np.sin(self.angle)
            reach += [across - along, -across - along]
        return np.asarray(np.stack(reach, axis=-2) - self.offsets)

    def clear_of_edges(self, network: Network, voltage: Complexes) -> "Limits":
        """These limits, moved just inside any edge of a load model that coincides with one.

        One often changes at 0.95 pu, where the limit lies too. Which side of both a voltage is on
        cannot be told within EDGE_CLEARANCE, so that sliver counts as past the limit.
        """
        edges = network.loads.edges
        quantity = np.broadcast_to(self.port_quantity[network.loads.port, None], edges.shape)
        room = self.quantities.read(voltage)[quantity] - edges
        lower, upper = self.lower.copy(), self.upper.copy()
        for limit, side in ((lower, 1), (upper, -1)):
            meets = (abs(limit[quantity] - edges) < EDGE_CLEARANCE) & (side * room > EDGE_CLEARANCE)
            limit[quantity[meets]] = edges[meets] + side * EDGE_CLEARANCE
        return replace(self, lower=lower, upper=upper)

    def are_met_by(self, voltage: Complexes) -> bool:
        return bool(self.excess(voltage).max() <= LIMIT_TOLERANCE)

    def excess(self, voltage: Complexes) -> Floats:
        """How far each quantity is past its limit; the margin, negated, where it is within."""
        return np.asarray(self.excesses(self.quantities.rows @ voltage).max(axis=0))

    def with_angle(self, angle: float, voltage: Complexes) -> "Limits":
        """These limits, with each voltage within `angle` of its direction in `voltage`."""
        facing = np.exp(1j * np.angle(self.quantities.rows @ voltage))
        return replace(self, angle=angle, facing=facing * (self.quantities.kinds == "voltage"))

    def on(self, quantities: Integers) -> "Limits":
        """The limits of those quantities alone, for phasors that are known. Ports are left out."""
        labels = tuple(self.quantities.labels[quantity] for quantity in quantities.tolist())
        kept, facing = Quantities(labels, self.quantities.rows[quantities]), self.facing
        facing = None if facing is None else facing[quantities]
        lower, upper = self.lower[quantities], self.upper[quantities]
        return Limits(kept, lower, upper, quantities[:0], self.angle, facing, self.harmed)

    def narrowed_to(self, other: "Limits") -> "Limits":
        """These limits, with the magnitudes inside `other`'s too."""
        lower, upper = np.maximum(self.lower, other.lower), np.minimum(self.upper, other.upper)
        return replace(self, lower=lower, upper=upper)


@dataclass(frozen=True, eq=False)
class OperatingPoint:
    """The grid in one snapshot. Its power is linear in a plan's counts.

    Where limits depend on the plan, `limits` are the widest that any can have, so what they rule
    out is ruled out for every plan. `conditional` gives a plan's own, and `priced` states them for
    the cuts.
    """

    name: str
    network: Network  # with a port wherever a charger may sit
    # (ports, options), complex: pu drawn by one charger of each option, at a lagging angle.
    charger_power: Sparse
    limits: Limits
    voltage: Complexes  # with no chargers
    impedances: Impedances
    # Another engine's voltages for a plan. It is asked only where a load model jumps.
    second_solution: Callable[[Integers | Floats], Complexes | None] | None = None
    conditional: ConditionalLimits | None = None
    priced: PricedLimits | None = None

    def limits_for(self, choices: Integers | None, *, is_lenient: bool = False) -> Limits:
        """The limits of a plan with those choices, which hold at each of its occupancies."""
        if self.conditional is None or choices is None:
            return self.limits
        lower, upper = self.conditional.sides(choices, is_lenient=is_lenient)
        return self.limits.narrowed_to(replace(self.limits, lower=lower, upper=upper))

    def for_plan(self, choices: Integers | None) -> Self:
        if self.conditional is None:
            return self
        return replace(self, limits=self.limits_for(choices), conditional=None, priced=None)

    @cached_property
    def most_load_current(self) -> Floats:
        """Above the current of each port's own loads in a feasible plan, pu."""
        magnitude = np.abs(self.network.incidence @ self.voltage)
        bounds = PortModels(self.network, magnitude).within(self.port_lower, self.port_upper)
        swing = np.maximum(self.port_upper - magnitude, magnitude - self.port_lower)
        present = np.abs(self.network.port_power(magnitude)) / magnitude
        return np.asarray(present + bounds.lipschitz * swing + bounds.jump)

    @cached_property
    def port_lower(self) -> Floats:
        """Below every port voltage of a feasible plan, pu."""
        lower = self.limits.lower[self.limits.port_quantity]
        return np.asarray(np.maximum(lower - 10 * LIMIT_TOLERANCE, lower / 2))

    @cached_property
    def port_upper(self) -> Floats:
        """Above every port voltage of a feasible plan, pu."""
        return np.asarray(self.limits.upper[self.limits.port_quantity] + 10 * LIMIT_TOLERANCE)

    @cached_property
    def within_limits(self) -> "OperatingPoint":
        """This point without the pieces of load models that the voltage limits rule out.

        It has the same solutions within the limits, and is smoother beyond them.
        """
        network = self.network.with_models_between(self.port_lower, self.port_upper)
        return replace(self, network=network, second_solution=None)

    @property
    def is_large(self) -> bool:
        """Whether its power flows and bounds take long enough to gain from threads."""
        return len(self.voltage) >= LARGE_NODES

    @cached_property
    def has_many_options(self) -> bool:
        """Whether a number for each port and each option would take too much memory."""
        pairs = self.charger_power.nnz * len(self.network.ports)
        return bool(self._draws.sum() > MANY_OPTIONS and pairs > MANY_PAIRS)

    @cached_property
    def quantity_families(self) -> Families:
        base, rows = self.impedances.base, self.limits.quantities.rows
        return Families.of(base, self.voltage, self.charger_power, rows, to_scale=False)

    @cached_property
    def own_drop(self) -> Floats:
        """About the share by which one charger of each option lowers its own voltage."""
        spreading, gathering = self.impedances.sweeps
        own = (spreading * gathering).sum(axis=0) / np.abs(self.impedances.base.port_voltage) ** 2
        drops = sparse.csr_array(self.charger_power.conj() * own[:, None]).real
        return np.asarray(drops.max(axis=0).toarray())

    @cached_property
    def core_rows(self) -> Sparse:
        """The monitored quantities from the voltages of the network's core."""
        return self.network.core.reading(self.limits.quantities.rows)

    def drawing(self, counts: Integers) -> Integers:
        """A plan's counts, with 0 at each option that draws no power here."""
        return np.asarray(counts * self._draws)

    @cached_property
    def _draws(self) -> Flags:
        return np.asarray(abs(self.charger_power).sum(axis=0) > 0)

    def under(self, share: Floats | Flags) -> Self:
        """This point with each option drawing that share of its power."""
        power = sparse.csr_array(self.charger_power * share)
        power.eliminate_zeros()
        return replace(self, charger_power=power, second_solution=None)

    @cached_property
    def _on_present_pieces(self) -> Network:
        magnitude = np.abs(self.network.incidence @ self.voltage)
        return self.network.with_models_between(magnitude, magnitude)

    def power_flow(self, counts: Integers | Floats, start: Complexes | None = None) -> Complexes:
        """Node voltages with `counts` chargers. Raises PowerFlowError if the grid collapses.

        Where a jump in a load model allows two solutions, this is the one that the base case moves
        to: no load leaves its present piece unless it must. If that one breaks a limit and the
        one near `second_solution` does not, it is the latter.
        """
        added, start = self.charger_power @ counts, self.voltage if start is None else start
        if not self.network.loads.has_jumps:
            return self._solved(self.network, added, start)
        with suppress(PowerFlowError):
            start = self._solved(self._on_present_pieces, added, start)
        first = solve_power_flow(self.network, added, start)
        if self.second_solution is None or self.limits.are_met_by(first):
            return first
        with suppress(PowerFlowError):
            if (near := self.second_solution(counts)) is not None:
                second = solve_power_flow(self.network, added, near)
                return second if self.limits.are_met_by(second) else first
        return first

    def in_batches(self, loads: Sequence[Integers | Floats]) -> Iterator[int]:
        """The position of each of these counts of chargers in turn, whose `power_flow` is then
        quick, since they are solved ahead in batches.
        """
        base = self.impedances.base
        network = self._on_present_pieces if self.network.loads.has_jumps else self.network
        for first in range(0, len(loads), base.most_ahead):
            batch = loads[first : first + base.most_ahead]
            if len(batch) >= FEWEST_COLUMNS:
                base.solve_ahead(network, [self.charger_power @ counts for counts in batch])
            yield from range(first, first + len(batch))

    def _solved(self, network: Network, added: Complexes, start: Complexes) -> Complexes:
        """For continuous load models."""
        with np.errstate(all="ignore"):
            found = self.impedances.base.power_flow(network, added, start) if len(added) else None
        return solve_power_flow(network, added, start) if found is None else found


@dataclass(frozen=True, eq=False)
class Problem:
    """The best plan under the siting rules and the limits of every operating point."""

    siting: Siting
    points: tuple[OperatingPoint, ...]
    any_occupancy: bool = False  # whether the limits also hold for every 0 ≤ y ≤ z
