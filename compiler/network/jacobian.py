"""The power flow's exact derivative at one solution."""

from functools import cached_property

import numpy as np
from scipy import sparse

from grideco.compiler.arrays import Complexes, Floats, Sparse
from grideco.compiler.network.iteration import Step, iterate, largest_change
from grideco.compiler.network.network import Network

CHORD_STEPS = 40


def port_current(
    network: Network, port_voltage: Complexes, added_power: Complexes | float
) -> Complexes:
    """The current (pu) drawn at each port."""
    power = network.port_power(np.abs(port_voltage)) + added_power
    return np.asarray(np.conj(power / port_voltage))


def current_derivatives(
    network: Network, port_voltage: Complexes, added_power: Complexes | float
) -> tuple[Complexes, Complexes]:
    """(α, β) such that each port's current changes by α·ΔU + β·conj(ΔU), to first order."""
    magnitude = np.abs(port_voltage)
    power = network.port_power(magnitude) + added_power
    slope = network.load_ports @ network.loads.slope(magnitude[network.loads.port])
    return (
        np.conj(slope) / (2 * magnitude),
        np.conj((slope * magnitude / 2 - power) / port_voltage**2),
    )


class Jacobian:
    """How small currents drawn at the ports move the node voltages, as the loads react too."""

    def __init__(
        self,
        network: Network,
        voltage: Complexes,
        added_power: Complexes | float = 0.0,
        *,
        is_kept: bool = False,
    ) -> None:
        self._network, self._added, self._core = network, added_power, network.core
        self.port_voltage: Complexes = network.incidence @ voltage
        self.alpha, self.beta = current_derivatives(network, self.port_voltage, added_power)
        self.factors = network.core.loaded(self.alpha, self.beta, is_kept=is_kept)

    def drop(self, current: Complexes) -> Complexes:
        """The fall in the node voltages for currents drawn at the ports."""
        return self._core.lifted(self._core_drop(current))

    def drops(self, currents: Sparse, rows: Sparse) -> Complexes:
        """(rows, columns): the fall in rows·V for each column of such currents."""
        return self.factors.between(self._core.reading(rows), self._core.spread @ currents)

    def response(self, power: Sparse, rows: Sparse) -> Complexes:
        """(rows, columns): the change in rows·V for each column of added power."""
        return self.factors.between(self._core.reading(rows), self._injected(power))

    def core_response(self, power: Sparse) -> Complexes:
        """(core, columns): the change in the core's voltages for each column of added power."""
        return self.factors.between(None, self._injected(power))

    def _injected(self, power: Sparse) -> Sparse:
        currents = sparse.csr_array(power, dtype=complex, copy=True)
        voltage = np.repeat(self.port_voltage, np.diff(currents.indptr))
        currents.data = -np.conj(currents.data / voltage)
        return self._core.spread @ currents

    def influence(self, rows: Sparse) -> Complexes:
        """h, (rows, ports), such that drawing the currents e changes Re(rows·V) by Re(h·e)."""
        core = self._core
        return -np.conj(self.factors.between(core.incidence, core.reading(rows).conj().T, "T")).T

    def power_flow(self, network: Network, added: Complexes, start: Complexes) -> Complexes | None:
        """The exact solution for other load models and `added` power, if these factors lead to it.

        Each step draws only what the currents have beyond this linearisation. That is far less than
        the currents themselves, so this chord method takes few steps however heavy the loads are.
        """
        voltage, anchor, offset = self._anchor

        def step(port_voltage: Complexes) -> Step:
            beyond = port_current(network, port_voltage, added) - self.reaction(port_voltage)
            drop = self._core_drop(beyond - offset)
            after = anchor - self._core.incidence @ drop
            return after, drop, largest_change(port_voltage, after)

        for *_, drop in iterate(step, network.incidence @ start, steps=CHORD_STEPS, stalls=0):
            return voltage - self._core.lifted(drop[:, 0])
        return None

    @cached_property
    def _anchor(self) -> tuple[Complexes, Complexes, Complexes]:
        """Node and port voltages, and the nonlinear part of the currents that give them."""
        network = self._network
        current = port_current(network, self.port_voltage, self._added)
        voltage = network.unloaded - network.factors.solve(network.spread @ current)
        port_voltage = network.incidence @ voltage
        return voltage, port_voltage, current - self.reaction(port_voltage)

    def _core_drop(self, current: Complexes) -> Complexes:
        return self.factors.solve_complex(self._core.spread @ current)

    def reaction(self, change: Complexes) -> Complexes:
        """The change of the ports' currents, to first order, for that change of their voltages."""
        return self.alpha * change + self.beta * np.conj(change)


def largest_response(along: Complexes, across: Complexes) -> Floats:
    """The norm of each real-linear map that takes 1 to `along` and j to `across`.

    Such a map is a·x + b·conj(x), whose norm is |a| + |b|.
    """
    return np.asarray((np.abs(along - 1j * across) + np.abs(along + 1j * across)) / 2)
