"""The impedance between ports, Z = C·Y⁻¹·Cᵀ, without ever holding all of it."""

from collections import deque
from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import depth_first_order

from grideco.compiler.arrays import Complexes, Floats, Integers, Sparse
from grideco.compiler.network.network import Network
from grideco.compiler.network.tangent import Tangent, largest_response

GROUP_SIZE = 32
SLACK = 1.15  # a group's largest entry stands for all while it is this close to their mean
NEGLIGIBLE = 1e-3  # of the group's typical entry
HEAVY_LOOP_GAIN = 0.4
MOST_LOADED = 6  # bounds with the loads on the network that a snapshot keeps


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
    Given `rows`, it leads from the ports' currents to those gauges and not to the ports.
    Building B takes a solve for each port, so `checkpoint` is called often and may raise.
    """

    def __init__(
        self,
        network: Network,
        voltage: Complexes,
        loads: Tangent | None = None,
        checkpoint: Callable[[], None] = lambda: None,
        rows: Sparse | None = None,
    ) -> None:
        self._rows = network.incidence if rows is None else rows
        groups = neighbourhoods(network, voltage)
        self._loads = loads
        group = np.zeros(len(network.ports), dtype=np.int64)
        self._far = np.zeros((self._rows.shape[0], len(groups)))
        near = []
        for index, members in enumerate(groups):
            checkpoint()
            block = self._columns(network, members)
            largest = block.max(axis=1)
            is_even = largest <= SLACK * block.mean(axis=1) + NEGLIGIBLE * np.median(largest)
            group[members] = index
            self._far[is_even, index] = largest[is_even]
            block[is_even] = 0
            near.append(sparse.csc_array(block))
        self._near = sparse.hstack(near, format="csc")[
            :, np.argsort(np.concatenate(groups))
        ].tocsr()
        self._totals = sparse.csr_array((np.ones(len(group)), (group, np.arange(len(group)))))

    def gain(self, tangent: Tangent) -> Floats:
        """Bounds, for each unit of |ΔU|, the part of the ports' reaction that B does not hold."""
        alpha, beta = (0, 0) if self._loads is None else (self._loads.alpha, self._loads.beta)
        return np.asarray(np.abs(tangent.alpha - alpha) + np.abs(tangent.beta - beta))

    def _columns(self, network: Network, ports: Integers) -> Floats:
        if self._loads is None:
            return np.asarray(np.abs(self._rows @ voltage_drop(network, ports)))
        unit = np.zeros((len(network.ports), len(ports)), dtype=complex)
        unit[ports, np.arange(len(ports))] = 1
        along, across = (self._rows @ self._loads.drop(unit * turn) for turn in (1, 1j))
        return largest_response(along, across)

    def __matmul__(self, current: Floats) -> Floats:
        return np.asarray(self._near @ current + self._far @ (self._totals @ current))

    def at(self, rows: Integers, current: Floats) -> Floats:
        """Those rows of B·current."""
        return np.asarray(self._near[rows] @ current + self._far[rows] @ (self._totals @ current))


class Impedances:
    """One snapshot's bounds, each built when it is first needed.

    They hold whatever the chargers, the load laws and the limits' values are.
    """

    def __init__(self, network: Network, voltage: Complexes, gauges: Sparse) -> None:
        self._network, self._voltage, self._gauge_rows = network, voltage, gauges
        self._ports: ImpedanceBound | None = None
        self._loaded: deque[ImpedanceBound] = deque(maxlen=MOST_LOADED)
        self._gauges: ImpedanceBound | None = None

    def ports(self, checkpoint: Callable[[], None]) -> ImpedanceBound:
        self._ports = self._ports or ImpedanceBound(self._network, self._voltage, None, checkpoint)
        return self._ports

    def feedback(self, tangent: Tangent, checkpoint: Callable[[], None]) -> ImpedanceBound:
        """The bound with which to sum up the loads' reactions near `tangent`."""
        bounds = [self.ports(checkpoint), *self._loaded]
        loop_gains = [(bound @ bound.gain(tangent)).max() for bound in bounds]
        if min(loop_gains) <= HEAVY_LOOP_GAIN:
            return bounds[int(np.argmin(loop_gains))]
        # Summed by magnitude, the reactions of heavy loads would hardly converge.
        self._loaded.append(ImpedanceBound(self._network, self._voltage, tangent, checkpoint))
        return self._loaded[-1]

    def gauges(self, checkpoint: Callable[[], None]) -> ImpedanceBound:
        self._gauges = self._gauges or ImpedanceBound(
            self._network, self._voltage, None, checkpoint, self._gauge_rows
        )
        return self._gauges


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
