"""The power flow's exact derivative at one solution."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import chain

import numpy as np
from scipy import sparse

from grideco.compiler.arrays import Complexes, Floats, Integers, Sparse
from grideco.compiler.network.factors import BLOCK_ENTRIES
from grideco.compiler.network.iteration import Step, iterate, largest_change
from grideco.compiler.network.network import Network
from grideco.compiler.parallel import each

CHORD_STEPS = 40
FEWEST_COLUMNS = 4  # that gain from being solved together
RECENT_ENTRIES = 400_000  # ports times solutions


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
        self._recent: dict[bytes, Complexes] = {}  # port voltages, by the power that was added

    def drop(self, current: Complexes) -> Complexes:
        """The fall in the node voltages for currents drawn at the ports."""
        return self._core.lifted(self._core_drop(current))

    def drops(self, currents: Sparse, rows: Sparse) -> Complexes:
        """(rows, columns): the fall in rows·V for each column of such currents."""
        return self.factors.between(self._core.reading(rows), self._core.spread @ currents)

    def response(self, power: Sparse, rows: Sparse) -> Complexes:
        """(rows, columns): the change in rows·V for each column of added power."""
        if 3 * rows.shape[0] >= power.shape[1]:
            return self.factors.between(self._core.reading(rows), self._injected(power))
        # Two solves for each row are then fewer.
        influence = self.influence(sparse.vstack([rows, -1j * rows], format="csr"))
        real, imaginary = np.split((influence @ self.currents(power)).real, 2)
        return np.asarray(real + 1j * imaginary)

    def core_response(self, power: Sparse) -> Complexes:
        """(core, columns): the change in the core's voltages for each column of added power."""
        return self.factors.between(None, self._injected(power))

    def currents(self, power: Sparse) -> Sparse:
        """What each column of added power draws at the ports, at this solution's voltages."""
        currents = sparse.csr_array(power, dtype=complex, copy=True)
        voltage = np.repeat(self.port_voltage, np.diff(currents.indptr))
        currents.data = np.conj(currents.data / voltage)
        return currents

    def _injected(self, power: Sparse) -> Sparse:
        return -(self._core.spread @ self.currents(power))

    def influence(self, rows: Sparse) -> Complexes:
        """h, (rows, ports), such that drawing the currents e changes Re(rows·V) by Re(h·e)."""
        core = self._core
        return -np.conj(self.factors.between(core.incidence, core.reading(rows).conj().T, "T")).T

    def power_flow(self, network: Network, added: Complexes, start: Complexes) -> Complexes | None:
        """The exact solution for other load models and `added` power, if these factors lead to it.

        It starts from the node voltages `start`, unless that power was solved a short while ago.
        """
        ports = self._recent.get(key := _key(added))
        ports = network.incidence @ start if ports is None else ports
        for _, after, drop in self._chord_steps(network, added, ports):
            self._remember(key, after[:, 0])
            return self._anchor[0] - self._core.lifted(drop[:, 0])
        return None

    def solve_ahead(self, network: Network, added: Sequence[Complexes]) -> None:
        """Solve for each `added` power, so that `power_flow` then needs only one step for it.

        Power flows that are solved together cost a quarter as much, and can use every core.
        """
        columns = [at for at in added if _key(at) not in self._recent]
        if len(columns) < FEWEST_COLUMNS:
            return

        def solve(block: Complexes) -> list[tuple[bytes, Complexes]]:
            start = np.repeat(self.port_voltage[:, None], len(block), axis=1)
            with np.errstate(all="ignore"):
                found = [*self._chord_steps(network, block.T.copy(), start)]
            pairs = (zip(block[own], after.T.copy(), strict=True) for own, after, _ in found)
            return [(_key(power), ports) for power, ports in chain(*pairs)]

        size = len(columns) * self._core.admittance.shape[0]
        blocks = np.array_split(columns, min(size // (BLOCK_ENTRIES + 1) + 1, len(columns)))
        for key, ports in chain(*each(solve, blocks, is_heavy=True)):
            self._remember(key, ports)

    @property
    def most_ahead(self) -> int:
        """How many solutions are remembered."""
        return max(RECENT_ENTRIES // (len(self.port_voltage) + 1), 1)

    def _remember(self, key: bytes, port_voltage: Complexes) -> None:
        self._recent[key] = port_voltage
        if len(self._recent) > self.most_ahead:
            del self._recent[next(iter(self._recent))]

    def _chord_steps(
        self, network: Network, added: Complexes, start: Complexes
    ) -> Iterator[tuple[Integers, Complexes, Complexes]]:
        """`iterate` on the port voltages, with the fall of the core's as the solution.

        Each step draws only what the currents have beyond this linearisation. That is far less than
        the currents themselves, so this chord method takes few steps however heavy the loads are.
        """
        anchor, offset = (at.reshape(-1, *[1] * (start.ndim - 1)) for at in self._anchor[1:])

        def step(port_voltage: Complexes, added: Complexes) -> Step:
            beyond = port_current(network, port_voltage, added) - self.reaction(port_voltage)
            drop = self._core_drop(beyond - offset)
            after = anchor - self._core.incidence @ drop
            return after, drop, largest_change(port_voltage, after)

        return iterate(step, start, added, steps=CHORD_STEPS, stalls=0)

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
        return np.asarray(self.alpha * change.T + self.beta * np.conj(change.T)).T


def _key(added: Complexes) -> bytes:
    used = np.flatnonzero(added)
    return used.tobytes() + added[used].tobytes()


def largest_response(along: Complexes, across: Complexes) -> Floats:
    """The norm of each real-linear map that takes 1 to `along` and j to `across`.

    Such a map is a·x + b·conj(x), whose norm is |a| + |b|.
    """
    return np.asarray((np.abs(along - 1j * across) + np.abs(along + 1j * across)) / 2)
