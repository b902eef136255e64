"""The impedance between ports, Z = C·Y⁻¹·Cᵀ, without ever holding all of it."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import depth_first_order

from grideco.compiler.arrays import Complexes, Floats, Integers
from grideco.compiler.network.network import Network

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
    """

    def __init__(self, network: Network, port_voltage: Complexes) -> None:
        count = len(network.ports)
        groups = _neighbourhoods(network, port_voltage)
        self._group = np.zeros(count, dtype=np.int64)
        self._far = np.zeros((count, len(groups)))
        near = []
        for index, members in enumerate(groups):
            block = np.abs(network.incidence @ voltage_drop(network, members))
            largest = block.max(axis=1)
            is_even = largest <= SLACK * block.mean(axis=1) + NEGLIGIBLE * np.median(largest)
            self._group[members] = index
            self._far[is_even, index] = largest[is_even]
            block[is_even] = 0
            near.append(sparse.csc_array(block))
        self._near = sparse.hstack(near, format="csc")[:, np.argsort(np.concatenate(groups))]

    def __matmul__(self, current: Floats) -> Floats:
        totals = np.bincount(self._group, current, minlength=self._far.shape[1])
        return np.asarray(self._near @ current + self._far @ totals)


def _neighbourhoods(network: Network, port_voltage: Complexes) -> list[Integers]:
    """Runs of ports that share a phase and follow each other on a walk along the feeder."""
    nodes = len(network.base_volts)
    start = int(np.abs(network.source_current).argmax())
    walk = depth_first_order(abs(network.admittance), start, False, return_predecessors=False)
    position = np.full(nodes, nodes)
    position[walk] = np.arange(len(walk))
    order = np.argsort(position[[port.positive for port in network.ports]], kind="stable")
    # The two legs of a split-phase service are half a turn apart, and belong together.
    angle = np.angle(port_voltage[order] / port_voltage[order[0]])
    phase = np.round(angle / (np.pi / 3) + 0.1).astype(np.int64) % 3
    runs = [order[phase == each] for each in np.unique(phase)]
    return [group for run in runs for group in np.array_split(run, -(-len(run) // GROUP_SIZE))]
