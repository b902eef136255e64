"""The impedance between ports, Z = C·Y⁻¹·Cᵀ, without ever holding all of it."""

from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import depth_first_order

from grideco.compiler.arrays import Complexes, Floats, Integers
from grideco.compiler.network.network import Network
from grideco.compiler.network.tangent import Tangent, largest_response

GROUP_SIZE = 32
SLACK = 1.15  # a group's largest entry stands for all while it is this close to their mean
NEGLIGIBLE = 1e-3  # of the group's typical entry


def voltage_drop(network: Network, ports: Integers) -> Complexes:
    """(nodes, len(ports)): the fall in node voltages for a unit current drawn at each port."""
    drawn = network.incidence[ports].T.toarray().astype(complex)
    return np.asarray(network.factors.solve(drawn))


class ImpedanceBound:
    """A matrix B ≥ |Z|, entry by entry, that can multiply vectors which are not negative.

    Seen from afar, neighbouring ports of one phase have nearly the same transfer impedance. So
    the columns are grouped, and a row keeps only a group's largest entry unless that would be
    loose. The grouping decides how tight and how small B is, never whether it is valid.

    Given the tangent `loads`, Z is that of the network with those linearised loads on it.
    Building B takes a solve for each port, so `checkpoint` is called often and may raise.
    """

    def __init__(
        self,
        network: Network,
        voltage: Complexes,
        loads: Tangent | None = None,
        checkpoint: Callable[[], None] = lambda: None,
    ) -> None:
        count = len(network.ports)
        groups = neighbourhoods(network, voltage)
        self._loads = loads
        self._group = np.zeros(count, dtype=np.int64)
        self._far = np.zeros((count, len(groups)))
        near = []
        for index, members in enumerate(groups):
            checkpoint()
            block = self._columns(network, members)
            largest = block.max(axis=1)
            is_even = largest <= SLACK * block.mean(axis=1) + NEGLIGIBLE * np.median(largest)
            self._group[members] = index
            self._far[is_even, index] = largest[is_even]
            block[is_even] = 0
            near.append(sparse.csc_array(block))
        self._near = sparse.hstack(near, format="csc")[:, np.argsort(np.concatenate(groups))]

    def gain(self, tangent: Tangent) -> Floats:
        """Bounds, for each unit of |ΔU|, the part of the ports' reaction that B does not hold."""
        alpha, beta = (0, 0) if self._loads is None else (self._loads.alpha, self._loads.beta)
        return np.asarray(np.abs(tangent.alpha - alpha) + np.abs(tangent.beta - beta))

    def _columns(self, network: Network, ports: Integers) -> Floats:
        if self._loads is None:
            return np.asarray(np.abs(network.incidence @ voltage_drop(network, ports)))
        unit = np.zeros((len(network.ports), len(ports)), dtype=complex)
        unit[ports, np.arange(len(ports))] = 1
        along, across = (network.incidence @ self._loads.drop(unit * turn) for turn in (1, 1j))
        return largest_response(along, across)

    def __matmul__(self, current: Floats) -> Floats:
        totals = np.bincount(self._group, current, minlength=self._far.shape[1])
        return np.asarray(self._near @ current + self._far @ totals)


def neighbourhoods(network: Network, voltage: Complexes) -> list[Integers]:
    """Runs of ports that share a phase and follow each other on a walk along the feeder."""
    nodes = len(network.base_volts)
    start = int(np.abs(network.source_current).argmax())
    walk = depth_first_order(abs(network.admittance), start, False, return_predecessors=False)
    position = np.full(nodes, nodes)
    position[walk] = np.arange(len(walk))
    order = np.argsort(position[[port.positive for port in network.ports]], kind="stable")
    # The two legs of a split-phase service are half a turn apart, and belong together.
    port_voltage = network.incidence @ voltage
    angle = np.angle(port_voltage[order] / port_voltage[order[0]])
    phase = np.round(angle / (np.pi / 3) + 0.1).astype(np.int64) % 3
    runs = [order[phase == each] for each in np.unique(phase)]
    return [group for run in runs for group in np.array_split(run, -(-len(run) // GROUP_SIZE))]
