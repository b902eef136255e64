"""Where the controls settle in many hours, with our own power flow in place of OpenDSS's.

OpenDSS's controls still take every decision: each is shown our voltages and asked for its next
move. That spares the rebuilding and solving of the circuit, which is nearly all the work. An hour
is left to OpenDSS wherever a decision or a load's model is near its edge.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
from scipy import sparse

from grideco.compiler.arrays import Complexes, Flags, Integers, Sparse
from grideco.compiler.feeders.feeder import Draws, Feeder
from grideco.compiler.feeders.progress import step
from grideco.compiler.feeders.settling import Rewound, Settled, Settler
from grideco.compiler.network.network import POWER_BASE_VA, Network
from grideco.compiler.network.powerflow import solve_power_flows
from grideco.compiler.parallel import each

DOUBT = 3e-6  # a decision must stand with every voltage and current this share higher and lower
NEAR_JUMP_PU = 1e-3  # a load this near to a jump in its model may allow two solutions
TOLERANCE_PU = 1e-7
MOST_NETWORK_NODES = 1_000_000  # over all the positions that are kept
_CHUNK_ENTRIES, _BLOCK_ENTRIES = 2_000_000, 150_000  # nodes times hours
_BY_PHASOR = ("voltage", "current")  # for other types, OpenDSS reuses the last solution's power

Positions = tuple[str, ...]


class Predictor:
    """For a feeder that was loaded as `separable`."""

    def __init__(self, settler: Settler, feeder: Feeder) -> None:
        assert feeder.draws is not None
        self._feeder, self._draws, self._circuit = feeder, feeder.draws, Rewound(settler)
        self._engine = engine = self._circuit.engine
        engine.call("YMatrix_Set_SolverOptions", 0)  # so that a rebuild updates each admittance
        self._order = engine.node_numbers(feeder.addresses.nodes)
        self._networks: dict[Positions, Network] = {}
        self._volts = np.zeros_like(engine.voltages())
        self._go_to(tuple(at for at in feeder.frozen if at.startswith(("Edit", "Open", "Close"))))
        self._rest = feeder.network.admittance - self._moving_part()

    @property
    def applies(self) -> bool:
        """A generator's output comes from OpenDSS's own solution."""
        draws, kinds = self._draws, self._engine.settings("capcontrol", "type").values()
        is_plain = draws.is_whole and Draws.OUTPUT not in draws.role
        return (
            is_plain
            and not self._circuit.has_memory
            and all(at.lower() in _BY_PHASOR for at in kinds)
        )

    def settle(self, count: int, powers: Callable[[Integers], Complexes]) -> list[Settled | None]:
        """Of the hours from 0 to `count`, whose loads `powers` gives. None where it is not sure."""
        found: list[Settled | None] = [None] * count
        size = max(_CHUNK_ENTRIES // len(self._order), 1)
        for first in range(0, count, size):
            hours = np.arange(first, min(first + size, count))
            with step(f"settling the controls: {first:,} of {count:,} hours"):
                for hour, settled in self._settle(powers(hours)):
                    found[first + hour] = settled
        return found

    def _settle(self, powers: Complexes) -> Iterator[tuple[int, Settled]]:
        """Each hour moves from the script's positions until its controls rest."""
        feeder, start = self._feeder, tuple(self._circuit.start)
        ports = np.repeat((feeder.network.incidence @ feeder.voltage)[:, None], powers.shape[1], 1)
        waiting, paths = {start: [*range(powers.shape[1])]}, [{start} for _ in powers.T]
        while waiting:
            positions = max(waiting, key=lambda at: len(waiting[at]))
            hours = np.array(waiting.pop(positions))
            if (network := self._network(positions)) is None:
                continue
            voltage = self._flows(network, powers[:, hours], ports[:, hours])
            ports[:, hours] = network.incidence @ voltage
            is_sure = np.isfinite(voltage[0]) & ~self._is_near_a_jump(ports[:, hours])
            for hour, own in zip(hours[is_sure].tolist(), voltage.T[is_sure], strict=True):
                moves = {self._next(positions, own * (1 + at)) for at in (DOUBT, -DOUBT)}
                if moves == {positions}:
                    yield hour, self._circuit.at_rest(positions, ports[:, hour])
                elif len(moves) == 1 and (after := moves.pop()) not in paths[hour]:  # or it hunts
                    paths[hour].add(after)
                    waiting.setdefault(after, []).append(hour)

    def _flows(self, network: Network, powers: Complexes, start: Complexes) -> Complexes:
        def solve(own: Integers) -> Complexes:
            at = start[:, own]
            return solve_power_flows(
                network, self._draws.unit, powers[:, own], 0 * at, at, TOLERANCE_PU
            )

        count = powers.shape[1]
        blocks = np.array_split(
            np.arange(count), min(count * len(self._order) // _BLOCK_ENTRIES + 1, count)
        )
        network.unloaded  # noqa: B018  (factorised before the threads share it)
        return np.hstack(each(solve, blocks, is_heavy=len(blocks) > 1))

    def _is_near_a_jump(self, ports: Complexes) -> Flags:
        unit = self._draws.unit
        load, piece = np.nonzero(unit.jumps)
        apart = np.abs(np.abs(ports[unit.port[load]]) - unit.edges[load, piece, None])
        return np.asarray((apart < NEAR_JUMP_PU).any(axis=0))

    def _next(self, positions: Positions, voltage: Complexes) -> Positions:
        """Where the controls that act first move to at these voltages (pu). They are put back."""
        engine = self._engine
        self._volts[self._order] = voltage * self._feeder.network.base_volts
        engine.show_controls(self._volts)
        if not engine.call("CtrlQueue_Get_QueueSize"):
            return positions
        engine.call("Solution_DoControlActions")
        moved = tuple(self._circuit.controls.commands())
        engine.call("CtrlQueue_ClearQueue")
        engine.run_all(["Reset Controls", *positions])
        return moved

    def _go_to(self, positions: Positions) -> None:
        self._engine.run_all(["Reset Controls", *positions])
        self._engine.rebuild()

    def _network(self, positions: Positions) -> Network | None:
        """With the engine there too. None if too many are kept already."""
        self._go_to(positions)
        if positions not in self._networks:
            if len(self._networks) * len(self._order) > MOST_NETWORK_NODES:
                return None
            admittance = sparse.csr_array(self._rest + self._moving_part())
            self._networks[positions] = replace(self._feeder.network, admittance=admittance)
        return self._networks[positions]

    def _moving_part(self) -> Sparse:
        """The admittance (pu) of the regulators and capacitors, as they stand."""
        engine, volts = self._engine, self._feeder.network.base_volts
        tapped = engine.elements("transformer").among(self._circuit.controls.tapped)
        number = np.full(len(self._volts) + 1, -1)
        number[self._order] = np.arange(len(volts))
        total = sparse.csr_array((len(volts), len(volts)), dtype=complex)
        for units in (tapped, engine.elements("capacitor")):
            for terminals, matrix in zip(units.nodes(), units.admittances(), strict=True):
                live = np.flatnonzero((nodes := number[terminals.ravel()]) >= 0)
                entries = volts[nodes[live]], (nodes[live], live)
                spread = sparse.csr_array(entries, shape=(len(volts), len(matrix)))
                total += spread @ sparse.csr_array(matrix) @ spread.T / POWER_BASE_VA
        return total
