"""The power flow's exact derivative at one solution."""

from functools import cached_property

import numpy as np
from scipy import sparse

from grideco.compiler.arrays import Complexes, Floats, Sparse
from grideco.compiler.network.network import Network
from grideco.compiler.network.powerflow import (
    TOLERANCE_PU,
    current_derivatives,
    jacobian,
    port_current,
)

CHORD_STEPS = 40


class Tangent:
    """How node voltages answer small currents drawn at the ports, the loads' reaction included."""

    def __init__(
        self, network: Network, voltage: Complexes, added_power: Complexes, *, is_kept: bool = False
    ) -> None:
        self._network, self._added = network, added_power
        self.port_voltage: Complexes = network.incidence @ voltage
        self.alpha, self.beta = current_derivatives(network, self.port_voltage, added_power)
        self.factors = jacobian(network, self.alpha, self.beta, is_kept=is_kept)

    def drop(self, current: Complexes) -> Complexes:
        """The fall in the node voltages for currents drawn at the ports."""
        return self.factors.solve((self._network.spread @ current).view(float)).view(complex)

    def drops(self, currents: Sparse, rows: Sparse | None) -> Complexes:
        """(rows, columns): the fall in rows·V, or in V, for each column of such currents."""
        return self.factors.between(rows, self._network.spread @ currents)

    def response(self, power: Sparse, rows: Sparse | None = None) -> Complexes:
        """(rows, columns): the change in rows·V, or in V, for each column of added power."""
        currents = sparse.csr_array(power, dtype=complex, copy=True)
        voltage = np.repeat(self.port_voltage, np.diff(currents.indptr))
        currents.data = -np.conj(currents.data / voltage)
        return self.drops(currents, rows)

    def influence(self, rows: Sparse) -> Complexes:
        """h, (rows, ports), such that drawing the currents e changes Re(rows·V) by Re(h·e)."""
        return -np.conj(self.factors.between(self._network.incidence, rows.conj().T, "T")).T

    def power_flow(self, network: Network, added: Complexes, start: Complexes) -> Complexes | None:
        """The exact solution for other load laws and `added` power, if these factors lead to it.

        Each step draws only what the currents have beyond this tangent. That is far less than the
        currents themselves, so it takes few steps however heavy the loads are.
        """
        port_voltage, least = network.incidence @ start, np.inf
        for _ in range(CHORD_STEPS):
            beyond = port_current(network, port_voltage, added) - self._reaction(port_voltage)
            voltage = self._anchor[0] - self.drop(beyond - self._anchor[1])
            previous, port_voltage = port_voltage, network.incidence @ voltage
            change = np.abs(port_voltage - previous).max()
            if change < TOLERANCE_PU:
                return voltage
            if not change < least:
                break
            least = change
        return None

    @cached_property
    def _anchor(self) -> tuple[Complexes, Complexes]:
        """Node voltages, and what the currents that give exactly them have beyond the tangent."""
        network = self._network
        current = port_current(network, self.port_voltage, self._added)
        voltage = network.unloaded - network.factors.solve(network.spread @ current)
        return voltage, current - self._reaction(network.incidence @ voltage)

    def _reaction(self, port_voltage: Complexes) -> Complexes:
        return self.alpha * port_voltage + self.beta * np.conj(port_voltage)


def largest_response(along: Complexes, across: Complexes) -> Floats:
    """The norm of each real-linear map that takes 1 to `along` and j to `across`.

    Such a map is a·x + b·conj(x), whose norm is |a| + |b|.
    """
    return np.asarray((np.abs(along - 1j * across) + np.abs(along + 1j * across)) / 2)
