"""The power flow's exact derivative at one solution."""

import numpy as np

from grideco.compiler.arrays import Complexes, Floats, Sparse
from grideco.compiler.network.network import Network, factorise
from grideco.compiler.network.powerflow import current_derivatives, jacobian


class Tangent:
    """How node voltages answer small currents drawn at the ports, the loads' reaction included."""

    def __init__(self, network: Network, voltage: Complexes, added_power: Complexes) -> None:
        self._incidence, self._spread = network.incidence, network.spread
        self.port_voltage: Complexes = network.incidence @ voltage
        self.alpha, self.beta = current_derivatives(network, self.port_voltage, added_power)
        self._factors = factorise(jacobian(network, self.alpha, self.beta))

    def drop(self, current: Complexes) -> Complexes:
        """(nodes, columns): the fall in voltage for each column of currents drawn at the ports."""
        return self._solve(self._spread @ current, "N")

    def response(self, power: Sparse) -> Complexes:
        """(nodes, columns): dV for each column of `power`, added at the ports."""
        return self.drop(-np.conj(power.toarray() / self.port_voltage[:, None]))

    def influence(self, rows: Complexes) -> Complexes:
        """h, (rows, ports), such that drawing the currents e changes Re(rows·V) by Re(h·e)."""
        return np.asarray(-np.conj(self._incidence @ self._solve(np.conj(rows).T, "T")).T)

    def _solve(self, columns: Complexes, transpose: str) -> Complexes:
        interleaved = np.ascontiguousarray(columns.T, dtype=complex).view(float)
        solved = self._factors.solve(interleaved.T, trans=transpose)
        return np.ascontiguousarray(solved.T).view(complex).T


def largest_response(along: Complexes, across: Complexes) -> Floats:
    """The norm of each real-linear map that takes 1 to `along` and j to `across`.

    Such a map is a·x + b·conj(x), whose norm is |a| + |b|.
    """
    return np.asarray((np.abs(along - 1j * across) + np.abs(along + 1j * across)) / 2)
