"""A linear multi-phase network with nonlinear loads at its ports."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from grideco.compiler.arrays import Complexes, Floats, Integers, Sparse
from grideco.compiler.network.core import Core
from grideco.compiler.network.factors import Factors
from grideco.compiler.network.loads import Loads
from grideco.compiler.network.ordering import Ordering

POWER_BASE_VA = 1e6  # of one node or port, not of three phases
GROUND = -1
ROOT_3 = math.sqrt(3)


class Port(NamedTuple):
    """Two nodes that a load can sit across, and the nominal voltage between them."""

    positive: int
    negative: int  # a node or GROUND
    base_volts: float


@dataclass(frozen=True, eq=False)
class Network:
    """Kirchhoff's current law at every energised node, in per unit:

        admittance · V + incidenceᵀ · conj(S / U) = source_current,     U = incidence · V,

    where S is the power drawn at each port. Sources are Norton equivalents inside `admittance`.
    A node's voltage is per unit of its `base_volts`, and a port's of its own, so both are near 1.
    """

    node_names: tuple[str, ...]  # "bus.conductor", in the user's spelling
    base_volts: Floats
    admittance: Sparse  # (nodes, nodes), complex
    source_current: Complexes
    ports: tuple[Port, ...]  # no two across the same pair of nodes
    loads: Loads

    @cached_property
    def incidence(self) -> Sparse:
        """(ports, nodes): port voltages from node voltages."""
        return self.voltage_across(self.ports)

    @cached_property
    def spread(self) -> Sparse:
        """(nodes, ports): node currents from port currents."""
        return sparse.csr_array(self.incidence.T)

    @cached_property
    def _bus(self) -> Integers:
        """A number for each node's bus."""
        numbers: dict[str, int] = {}
        names = (name.rpartition(".")[0] for name in self.node_names)
        return np.array([numbers.setdefault(name, len(numbers)) for name in names], dtype=np.int64)

    @cached_property
    def ordering(self) -> Ordering:
        return Ordering.of(self.admittance, self._bus)

    @cached_property
    def factors(self) -> Factors:
        return Factors(self.admittance, self.ordering, is_kept=True)

    @cached_property
    def unloaded(self) -> Complexes:
        """The node voltages while no port draws any current."""
        return self.factors.solve(self.source_current)

    @cached_property
    def core(self) -> Core:
        return Core.of(self.admittance, self.incidence, self._bus, self.ordering)

    @cached_property
    def load_ports(self) -> Sparse:
        """(ports, loads): sums a quantity of the loads over each port."""
        count = len(self.loads)
        entries = (np.ones(count), (self.loads.port, np.arange(count)))
        return sparse.csr_array(entries, shape=(len(self.ports), count))

    def __getstate__(self) -> dict[str, Any]:
        # SuperLU objects cannot be pickled; a worker factorises again.
        return {key: value for key, value in vars(self).items() if key != "factors"}

    def voltage_across(self, ports: Sequence[Port]) -> Sparse:
        """One row for each of `ports`, giving its voltage in pu of its own base."""
        table = np.array(ports, dtype=float).reshape(-1, 3)
        nodes = table[:, :2].astype(np.int64)
        values = self.base_volts[nodes] * [1.0, -1.0] / table[:, 2:]
        row, side = np.nonzero(nodes != GROUND)
        entries = (values[row, side], (row, nodes[row, side]))
        return sparse.csr_array(entries, shape=(len(table), len(self.base_volts)))

    def port_power(self, magnitude: Floats) -> Complexes:
        """What the existing loads draw at each port, given the ports' voltage magnitudes."""
        return np.asarray(self.load_ports @ self.loads.power(magnitude[self.loads.port]))

    def with_models_between(self, low: Floats, high: Floats) -> "Network":
        """This network with only the pieces of load models that port voltages in the range meet."""
        return self.with_loads(self.loads.between(low[self.loads.port], high[self.loads.port]))

    def with_loads(self, loads: Loads) -> "Network":
        return self._sharing(replace(self, loads=loads), "incidence", "spread", "core")

    def with_ports(self, wanted: Sequence[Port]) -> tuple["Network", Integers]:
        """This network with an unloaded port wherever `wanted` has a new one, and their indices."""
        ports = list(self.ports)
        index = {frozenset(port[:2]): position for position, port in enumerate(ports)}
        for port in wanted:
            if index.setdefault(frozenset(port[:2]), len(ports)) == len(ports):
                ports.append(port)
        positions = np.array([index[frozenset(port[:2])] for port in wanted], dtype=np.int64)
        is_same = len(ports) == len(self.ports)
        return self if is_same else self._sharing(replace(self, ports=tuple(ports))), positions

    def _sharing(self, other: "Network", *names: str) -> "Network":
        shared = "_bus", "ordering", "factors", "unloaded", *names
        vars(other).update({name: getattr(self, name) for name in shared})
        return other


def factorise(matrix: Sparse) -> Any:
    """Sparse LU factors of a structurally symmetric matrix, ordered for little fill on a tree."""
    return splu(
        sparse.csc_array(matrix),
        permc_spec="MMD_AT_PLUS_A",
        diag_pivot_thresh=0.01,
        options={"SymmetricMode": True},
    )
