"""Many exact power flows at once, each with the load of one option alone."""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np
from scipy import sparse

from grideco.compiler.arrays import Complexes, Flags, Floats, Integers, Sparse
from grideco.compiler.network.jacobian import CHORD_STEPS, TOLERANCE_PU, Jacobian
from grideco.compiler.network.network import Network
from grideco.compiler.network.powerflow import PowerFlowError, solve_power_flow

# A flow has settled when no port voltage changes by this share of the most that one has moved.
SETTLED = 1e-5
_DIVERGED_PU = 1.0


class OptionFlows:
    """Chord steps on the base case's factors, as in `Jacobian.power_flow`, one flow to a column.

    A flow's *state* is the voltage of each existing load's port, and then of its option's ports.
    Its *drop* is the fall of the core's voltages from the base case.
    """

    def __init__(self, network: Network, voltage: Complexes, power: Sparse, rows: Sparse) -> None:
        """`power` is (ports, options), for one kW. `rows` are the quantities'."""
        self._network, self._voltage, self._added, core = network, voltage, power, network.core
        nothing = np.zeros(len(network.ports), dtype=complex)
        jacobian = Jacobian(network, voltage, nothing, is_kept=True)
        self._loads, self._factors = network.loads, jacobian.factors
        self._own, self._power = _padded(sparse.csr_array(power.T))
        self._nodes, self._weights = _padded(core.incidence)
        self._port_voltage, ports = jacobian.port_voltage, network.loads.port
        self._across, self._spread = core.incidence[ports], core.spread[:, ports]
        # Loads that share a port share its reaction.
        share = 1 / np.bincount(ports)[ports]
        self._alpha, self._beta = (
            (x[ports] * share)[:, None] for x in (jacobian.alpha, jacobian.beta)
        )
        base = self._port_voltage[ports, None]
        self._base_beyond = self._beyond(base, self._loads.pieces(np.abs(base)))
        self._rows = core.reading(rows)
        self.has_jumps = self._loads.has_jumps
        self.base_reading: Complexes = rows @ voltage

    def base_state(self, options: Integers) -> Complexes:
        loads = np.repeat(self._loads.port[:, None], len(options), axis=1)
        return np.asarray(self._port_voltage[np.vstack([loads, self._own[options].T])])

    def pieces(self, state: Complexes) -> Integers:
        """(loads, flows): the piece of its law that each load is on."""
        return self._loads.pieces(np.abs(state[: len(self._loads)]))

    def change(self, drop: Complexes) -> Complexes:
        """(flows, quantities): how far each quantity's phasor falls."""
        return np.ascontiguousarray((self._rows @ drop).T)

    def step(
        self, options: Integers, kw: Floats, state: Complexes, pieces: Integers | None = None
    ) -> tuple[Complexes, Complexes]:
        """The next state and its drop. From the base state, that is the linear model's."""
        loads, flows = len(self._loads), np.arange(len(options))[:, None, None]
        pieces = self.pieces(state) if pieces is None else pieces
        drawn = self._spread @ (self._beyond(state[:loads], pieces) - self._base_beyond)
        own = self._own[options]
        nodes, weights = self._nodes[own], self._weights[own]
        current = np.conj(self._power[options] * kw[:, None] / state[loads:].T)
        np.add.at(drawn, (nodes, flows), weights * current[:, :, None])
        drop, after = self._drop(drawn), np.empty_like(state)
        np.subtract(self._port_voltage[self._loads.port, None], self._across @ drop, after[:loads])
        after[loads:] = (self._port_voltage[own] - (weights * drop[nodes, flows]).sum(axis=2)).T
        return after, drop

    def solve(
        self, options: Integers, kw: Floats, guess: Complexes, before: Complexes
    ) -> tuple[Complexes, Complexes, Flags]:
        """The states and drops with these loads, and which flows have a solution.

        Where a law jumps, that is the one that the state `before` moves to: each load keeps its
        piece until the flow has settled.
        """
        state = guess.copy()
        drop = np.zeros((self._spread.shape[0], len(options)), dtype=complex)
        is_solved = np.zeros(len(options), dtype=bool)
        held = self.pieces(before) if self._loads.has_jumps else None
        is_held = np.full(len(options), held is not None)
        tolerance = TOLERANCE_PU + SETTLED * np.abs(guess - self.base_state(options)).max(axis=0)
        left, now = np.arange(len(options)), guess
        for _ in range(CHORD_STEPS):
            pieces = None
            if held is not None:
                pieces = np.where(is_held[left], held[:, left], self.pieces(now))
            after, fall = self.step(options[left], kw[left], now, pieces)
            change = np.abs(after - now).max(axis=0)
            is_done = change < tolerance[left]
            if pieces is not None:
                is_held[left[is_done]] = False
                is_done &= (self.pieces(after) == pieces).all(axis=0)
            now, goes_on = after, ~is_done & (change < _DIVERGED_PU)
            if not goes_on.all():
                done = left[is_done]
                state[:, done], drop[:, done] = after[:, is_done], fall[:, is_done]
                is_solved[done] = True
                left, now = left[goes_on], after.compress(goes_on, axis=1)
                if not len(left):
                    break
        for flow in np.flatnonzero(~is_solved)[:, None]:
            with suppress(PowerFlowError):
                state[:, flow], drop[:, flow] = self._alone(
                    options[flow], kw[flow], before[:, flow]
                )
                is_solved[flow] = True
        return state, drop, is_solved

    def departures(self, before: Complexes, after: Complexes) -> Iterator[Complexes]:
        """The `change`, to first order, from each of `Loads.departures` between two states."""
        loads, flows = at = np.nonzero(self.pieces(before) != self.pieces(after))
        for power in self._loads.departures(loads, np.abs(before[at]), np.abs(after[at])):
            current = np.zeros((len(self._loads), after.shape[1]), dtype=complex)
            current[loads, flows] = np.conj(power / after[at])
            yield self.change(self._drop(self._spread @ current))

    def jumps(self, state: Complexes, quantities: Integers) -> tuple[Complexes, Integers]:
        """The `change`, to first order, from the steps that loads' powers have taken since the
        base case; and for each flow the load whose step does most to its one of `quantities`.
        """
        loads = self._loads
        total = np.pad(loads.jumps, ((0, 0), (1, 0))).cumsum(axis=1)
        base = self.pieces(self._port_voltage[loads.port, None])
        now, before = (np.take_along_axis(total, at, axis=1) for at in (self.pieces(state), base))
        current = np.conj((now - before) / state[: len(loads)])
        # Impedances are reciprocal, so one solve gives every load's effect on a quantity.
        effect = self._across @ self._drop(self._rows[quantities].T.toarray().astype(complex))
        return self.change(self._drop(self._spread @ current)), abs(effect * current).argmax(axis=0)

    def _alone(self, option: Integers, kw: Floats, start: Complexes) -> tuple[Complexes, Complexes]:
        """By the full power flow, where the base case's factors are too far off."""
        network = self._network
        _, drop = self.step(option, np.zeros(1), start)
        voltage = self._voltage - network.core.lifted(drop[:, 0])
        voltage = solve_power_flow(network, self._added[:, option] @ kw, voltage)
        ports = np.concatenate([self._loads.port, self._own[option[0]]])
        return self.step(option, kw, (network.incidence @ voltage)[ports, None])

    def _beyond(self, voltage: Complexes, pieces: Integers) -> Complexes:
        """What each load's current has beyond the tangent."""
        current = self._loads.power_on(pieces, np.abs(voltage))
        current /= voltage
        current -= np.conj(self._beta) * voltage
        np.conj(current, out=current)
        current -= self._alpha * voltage
        return current

    def _drop(self, drawn: Complexes) -> Complexes:
        parts = np.stack([drawn.real, drawn.imag], axis=1).reshape(2 * len(drawn), -1)
        parts = self._factors.solve(parts)
        drawn.real, drawn.imag = parts[::2], parts[1::2]
        return drawn


def _padded(matrix: Sparse) -> tuple[Integers, Complexes]:
    """The columns and the values of each row's entries, with zeros to fill the shorter rows."""
    sizes = np.diff(matrix.indptr)
    place = np.arange(sizes.max())
    is_entry = place < sizes[:, None]
    entry = np.where(is_entry, matrix.indptr[:-1, None] + place, 0)
    return matrix.indices[entry].astype(np.int64), matrix.data[entry] * is_entry
