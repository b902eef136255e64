"""Many exact power flows at once, each with the load of one option alone."""

from collections.abc import Iterator
from contextlib import suppress
from functools import partial

import numpy as np
from scipy import sparse

from grideco.compiler.arrays import Complexes, Flags, Floats, Integers, Sparse
from grideco.compiler.network.iteration import TOLERANCE_PU, Step, iterate, largest_change
from grideco.compiler.network.jacobian import CHORD_STEPS, Jacobian
from grideco.compiler.network.network import Network
from grideco.compiler.network.powerflow import PowerFlowError, solve_power_flow

# A flow has settled when no port voltage changes by this share of the most that one has moved.
SETTLED, ROUGHLY_SETTLED = 1e-5, 1e-3
ROUGH_STEPS = 15
_DIVERGED_PU = 1.0


class OptionFlows:
    """Chord steps on the base case's factors, as in `Jacobian.power_flow`, one flow to a column.

    A flow's *state* is the voltage of each existing load's port, and then of its option's ports.
    Its *drop* is the fall of the core's voltages from the base case.
    """

    def __init__(
        self,
        network: Network,
        voltage: Complexes,
        power: Sparse,
        rows: Sparse,
        *,
        is_rough: bool = False,
    ) -> None:
        """`power` is (ports, options), for one kW. `rows` give the monitored quantities.

        Rough flows settle sooner, and do not tell apart the two solutions near a load's jump. One
        that the chord steps do not soon solve counts as having no solution.
        """
        self.is_rough = is_rough
        self._network, self._voltage, self._added, core = network, voltage, power, network.core
        jacobian = Jacobian(network, voltage, is_kept=True)
        self._loads, self._drop = network.loads, jacobian.factors.solve_complex
        self._own, self._power = _padded(sparse.csr_array(power.T))
        self._nodes, self._weights = _padded(core.incidence)
        self._port_voltage, ports = jacobian.port_voltage, network.loads.port
        self._across, self._spread = core.incidence[ports], core.spread[:, ports]
        # Loads that share a port share its reaction.
        share = 1 / np.bincount(ports)[ports]
        self._alpha, self._beta = (
            (x[ports] * share)[:, None] for x in (jacobian.alpha, jacobian.beta)
        )
        self._base_beyond = self._beyond(self._port_voltage[ports, None])
        self._rows = core.reading(rows)
        self.has_jumps = self._loads.has_jumps and not is_rough
        self.base_reading: Complexes = rows @ voltage

    def base_state(self, options: Integers) -> Complexes:
        loads = np.repeat(self._loads.port[:, None], len(options), axis=1)
        return np.asarray(self._port_voltage[np.vstack([loads, self._own[options].T])])

    def collapsing_kw(self) -> Floats:
        """About the most that each option could draw, as if from a source behind one impedance.

        With d the relative drop for 1 kW, a solution exists while 2·kW·(|d| + Re d) ≤ 1.
        """
        found = []
        for options in np.array_split(np.arange(len(self._own)), len(self._own) // 32 + 1):
            own = slice(len(self._loads), None)
            state = self.base_state(options)
            drop = 1 - self.step(state, options, np.ones(len(options)))[0][own] / state[own]
            drop *= self._power[options].T != 0
            found.append(0.5 / np.maximum((np.abs(drop) + drop.real).max(axis=0), 1e-12))
        return np.concatenate(found)

    def pieces(self, state: Complexes) -> Integers:
        """(loads, flows): the piece of its model that each load is on."""
        return self._loads.pieces(np.abs(state[: len(self._loads)]))

    def change(self, drop: Complexes) -> Complexes:
        """(flows, quantities): how far each quantity's phasor falls."""
        return np.ascontiguousarray((self._rows @ drop).T)

    def step(
        self, state: Complexes, options: Integers, kw: Floats, pieces: Integers | None = None
    ) -> Step:
        """One chord step. From the base state, it gives the linear model's state and drop."""
        loads, flows = len(self._loads), np.arange(len(options))[:, None, None]
        drawn = self._spread @ (self._beyond(state[:loads], pieces) - self._base_beyond)
        own = self._own[options]
        nodes, weights = self._nodes[own], self._weights[own]
        current = np.conj(self._power[options] * kw[:, None] / state[loads:].T)
        np.add.at(drawn, (nodes, flows), weights * current[:, :, None])
        drop, after = self._drop(drawn), np.empty_like(state)
        np.subtract(self._port_voltage[self._loads.port, None], self._across @ drop, after[:loads])
        after[loads:] = (self._port_voltage[own] - (weights * drop[nodes, flows]).sum(axis=2)).T
        return after, drop, largest_change(state, after)

    def _held_step(
        self,
        state: Complexes,
        options: Integers,
        kw: Floats,
        held: Integers,
        is_held: Flags,
        tolerance: Floats,
    ) -> Step:
        """A step on the `held` pieces. A flow that settles is released, by clearing `is_held`, and
        goes on if a load is then off its piece.
        """
        pieces = np.where(is_held, held, self.pieces(state))
        after, drop, change = self.step(state, options, kw, pieces)
        is_held &= change >= tolerance
        is_off = (self.pieces(after) != pieces).any(axis=0)
        return after, drop, np.maximum(change, is_off * tolerance)

    def solve(
        self, options: Integers, kw: Floats, guess: Complexes, before: Complexes
    ) -> tuple[Complexes, Complexes, Flags]:
        """The states and drops with these loads, and which flows have a solution.

        Where a load model jumps, that is the one that the state `before` moves to: each load keeps
        its piece until the flow has settled.
        """
        state = guess.copy()
        drop = np.zeros((self._spread.shape[0], len(options)), dtype=complex)
        is_solved = np.zeros(len(options), dtype=bool)
        share = ROUGHLY_SETTLED if self.is_rough else SETTLED
        tolerance = TOLERANCE_PU + share * largest_change(self.base_state(options), guess)
        solve = partial(
            iterate,
            steps=ROUGH_STEPS if self.is_rough else CHORD_STEPS,
            tolerance=tolerance,
            diverged=_DIVERGED_PU,
        )
        if self.has_jumps:
            held, is_held = self.pieces(before), np.ones(len(options), dtype=bool)
            solved = solve(self._held_step, guess, options, kw, held, is_held, tolerance)
        else:
            solved = solve(self.step, guess, options, kw)
        for flows, after, fall in solved:
            state[:, flows], drop[:, flows], is_solved[flows] = after, fall, True
        for flow in np.flatnonzero(~is_solved & (not self.is_rough))[:, None]:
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
        loads, total = self._loads, self._loads.jumps_below
        base = self.pieces(self._port_voltage[loads.port, None])
        now, before = (np.take_along_axis(total, at, axis=1) for at in (self.pieces(state), base))
        current = np.conj((now - before) / state[: len(loads)])
        # Impedances are reciprocal, so one solve gives every load's effect on a quantity.
        effect = self._across @ self._drop(self._rows[quantities].T.toarray())
        return self.change(self._drop(self._spread @ current)), abs(effect * current).argmax(axis=0)

    def _alone(self, option: Integers, kw: Floats, start: Complexes) -> tuple[Complexes, Complexes]:
        """Solve one flow by the full method, where the base case's factors are too far off."""
        network = self._network
        _, drop, _ = self.step(start, option, np.zeros(1))
        voltage = self._voltage - network.core.lifted(drop[:, 0])
        voltage = solve_power_flow(network, self._added[:, option] @ kw, voltage)
        ports = np.concatenate([self._loads.port, self._own[option[0]]])
        return self.step((network.incidence @ voltage)[ports, None], option, kw)[:2]

    def _beyond(self, voltage: Complexes, pieces: Integers | None = None) -> Complexes:
        """What each load's current has beyond its linearisation."""
        current = self._loads.power(np.abs(voltage), pieces)
        current /= voltage
        current -= np.conj(self._beta) * voltage
        np.conj(current, out=current)
        current -= self._alpha * voltage
        return current


def _padded(matrix: Sparse) -> tuple[Integers, Complexes]:
    """The columns and the values of each row's entries, with zeros to fill the shorter rows."""
    sizes = np.diff(matrix.indptr)
    place = np.arange(sizes.max())
    is_entry = place < sizes[:, None]
    entry = np.where(is_entry, matrix.indptr[:-1, None] + place, 0)
    return matrix.indices[entry].astype(np.int64), matrix.data[entry] * is_entry
