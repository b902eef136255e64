"""The impedance between ports, Z = C·Y⁻¹·Cᵀ, without ever holding all of it."""

from collections import deque
from functools import cached_property

import numpy as np
from scipy import sparse

from grideco.compiler.arrays import Complexes, Floats, Integers, Sparse
from grideco.compiler.network.core import real_form
from grideco.compiler.network.jacobian import Jacobian, largest_response
from grideco.compiler.network.network import Network

DENSE_ENTRIES = 400_000  # up to this many nodes times ports, |Z| itself is cheap
HEAVY_LOOP_GAIN = 0.4
MOST_LOADED = 6  # bounds with the loads on the network that a snapshot keeps


def transfer(network: Network, rows: Sparse, ports: Integers | slice = slice(None)) -> Complexes:
    """(rows, ports): the fall in rows·V for a unit current drawn at each of those ports."""
    return network.factors.between(rows, network.spread[:, ports])


class ImpedanceBound:
    """A matrix B ≥ |Z|, entry by entry, that can multiply vectors which are not negative.

    The LU factors write Z as Aᵀ·R, where R gathers the ports' currents up the feeder and Aᵀ
    spreads voltages down it. So B = |A|ᵀ·|R| is a bound, for a mesh too, and each product with it
    is two sweeps. It is close, since the terms of one entry are the impedances along a path.

    Given the Jacobian `loads`, Z is that of the network with those linearised loads on it. Its
    entries, and those of A and R, are then real-linear maps, and |·| is their norm.
    Given `rows`, Z leads from the ports' currents to those quantities and not to the ports.
    """

    def __init__(
        self, network: Network, loads: Jacobian | None = None, rows: Sparse | None = None
    ) -> None:
        self._held = 0 if loads is None else np.array([loads.alpha, loads.beta])
        rows = network.incidence if rows is None else rows
        ports = len(network.ports)
        if ports * len(network.base_volts) <= DENSE_ENTRIES:
            self._spreading = _exact(network, loads, rows)
            self._gathering = sparse.eye_array(ports, format="csr")
        elif loads is None:
            left, right = network.factors.split_inverse(rows, network.spread, 1)
            self._spreading, self._gathering = abs(left).T.tocsr(), abs(right)
        else:
            reading, spread = real_form(network.core.reading(rows)), real_form(network.core.spread)
            left, right = loads.factors.split_inverse(reading, spread, 2)
            self._spreading, self._gathering = _block_norms(left).T.tocsr(), _block_norms(right)

    def gain(self, jacobian: Jacobian) -> Floats:
        """Bounds, for each unit of |ΔU|, the part of the ports' reaction that B does not hold."""
        return np.asarray(
            np.abs(np.array([jacobian.alpha, jacobian.beta]) - self._held).sum(axis=0)
        )

    def __matmul__(self, current: Floats) -> Floats:
        return np.asarray(self._spreading @ (self._gathering @ current))

    def at(self, rows: Integers, current: Floats) -> Floats:
        """Those rows of B·current."""
        return np.asarray(self._spreading[rows] @ (self._gathering @ current))


def _exact(network: Network, loads: Jacobian | None, rows: Sparse) -> Floats:
    if loads is None:
        return np.asarray(np.abs(transfer(network, rows)))
    unit = sparse.eye_array(len(network.ports), dtype=complex)
    return largest_response(*(loads.drops(unit * turn, rows) for turn in (1, 1j)))


def _block_norms(matrix: Sparse) -> Sparse:
    """The norm of each 2-by-2 block, as in `largest_response`."""
    blocks = sparse.bsr_array(matrix, blocksize=(2, 2))
    along, across = (blocks.data[:, 0] + 1j * blocks.data[:, 1]).T
    entries = largest_response(along, across), blocks.indices, blocks.indptr
    return sparse.csr_array(entries, shape=(matrix.shape[0] // 2, matrix.shape[1] // 2))


class Impedances:
    """One snapshot's bounds and its base case's Jacobian, each built when it is first needed.

    They hold whatever the chargers, the load models and the limits' values are, so that every
    pattern and every side search shares them.
    """

    def __init__(self, network: Network, voltage: Complexes, quantities: Sparse) -> None:
        self._network, self._voltage, self._quantity_rows = network, voltage, quantities
        self._loaded: deque[ImpedanceBound] = deque(maxlen=MOST_LOADED)

    def __getstate__(self) -> dict[str, object]:
        return {key: value for key, value in vars(self).items() if key != "base"}  # for SuperLU

    @cached_property
    def base(self) -> Jacobian:
        return Jacobian(self._network, self._voltage, is_kept=True)

    @cached_property
    def sweeps(self) -> tuple[Sparse, Sparse]:
        """A and R, each (pivots, ports), with Z = Aᵀ·R."""
        network = self._network
        return network.factors.split_inverse(network.incidence, network.spread, 1)

    @cached_property
    def ports(self) -> ImpedanceBound:
        return ImpedanceBound(self._network)

    @cached_property
    def quantities(self) -> ImpedanceBound:
        return ImpedanceBound(self._network, None, self._quantity_rows)

    def feedback(self, jacobian: Jacobian) -> ImpedanceBound:
        """The bound with which to sum up the loads' reactions near `jacobian`."""
        bounds = [self.ports, *self._loaded]
        loop_gains = [(bound @ bound.gain(jacobian)).max() for bound in bounds]
        if min(loop_gains) <= HEAVY_LOOP_GAIN:
            return bounds[int(np.argmin(loop_gains))]
        # Summed by magnitude, the reactions of heavy loads would hardly converge.
        self._loaded.append(ImpedanceBound(self._network, jacobian))
        return self._loaded[-1]
