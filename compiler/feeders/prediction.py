"""Where the controls settle under many loads at once, by our own power flow and their own bands.

A move changes the admittance among a few nodes only, so one factorisation serves every position
(Woodbury's identity). These are predictions, which callers have OpenDSS confirm.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import sparse

from grideco.compiler.arrays import Complexes, Flags, Floats, Integers
from grideco.compiler.network.bands import Bands
from grideco.compiler.network.iteration import Step, iterate, largest_change
from grideco.compiler.network.loads import Loads, scale_parts
from grideco.compiler.network.network import Network
from grideco.compiler.network.powerflow import core_drop

DOUBT = 1e-6  # a decision must stand with every reading this share higher and lower
NEAR_JUMP_PU = 1e-3  # a load this near to a jump in its model may allow two solutions
TOLERANCE_PU, CLOSE_TOLERANCE_PU = 1e-7, 1e-9
# A control may act before its power flow has settled, once no later step could change its mind.
RIPE_PU, STEPS_TO_COME = 2e-3, 3  # the last step's change, and the rest as a multiple of that
MOST_MOVES, MOST_STEPS = 40, 60  # and steps after any one move
DIVERGED_PU = 2.0
_HEAVY_NODES = 500
_BLOCK_ENTRIES = 70_000  # the core's nodes times columns


class Predicted(NamedTuple):
    """One column for each load. Its voltages (pu) are NaN where it is not sure."""

    voltage: Complexes
    positions: Floats
    path: Floats  # a number that differs unless the controls made the same moves


class Predictor:
    """`loads` are the models that `powers` scale, if they are not the network's own.

    It is not sure where a decision or a load's model is near its edge. A search for such edges
    works `up_to_edges`: it solves more closely, and takes the decision as it falls.
    """

    def __init__(
        self,
        network: Network,
        bands: Bands,
        loads: Loads | None = None,
        *,
        up_to_edges: bool = False,
    ) -> None:
        self._network, self.bands, self._is_wary = network, bands, not up_to_edges
        self._tolerance = CLOSE_TOLERANCE_PU if up_to_edges else TOLERANCE_PU
        self._loads = network.loads if loads is None else loads
        injected = sparse.eye_array(len(network.base_volts), format="csc")[:, bands.nodes]
        self._impedance = network.factors.between(None, injected)
        self._among, self._to_ports = (
            self._impedance[bands.nodes],
            network.incidence @ self._impedance,
        )
        self._seen = network.core.reading(sparse.csr_array(injected.T))
        self.block = (
            _BLOCK_ENTRIES // max(network.core.admittance.shape[0], self._among.size // 4) + 1
        )

    @property
    def is_heavy(self) -> bool:
        """Whether its blocks gain from threads."""
        return len(self._network.base_volts) >= _HEAVY_NODES

    def settle(
        self, start: Floats, ports: Complexes, added: Complexes, powers: Complexes | None = None
    ) -> Predicted:
        """From the positions `start` and the port voltages `ports`, with `added` constant power."""
        network, count, controls = self._network, ports.shape[1], len(start)
        positions = np.repeat(start[:, None], count, axis=1)
        state = (
            positions,
            np.repeat(self._reaction(start[:, None]), count, axis=2),
            np.zeros(positions.shape, dtype=bool),
            np.zeros((3, count)),
        )
        found = Predicted(
            np.full((len(network.base_volts), count), np.nan, dtype=complex),
            np.full((controls, count), np.nan),
            np.full(count, np.nan),
        )
        inputs = np.arange(count), *state, added, *([] if powers is None else [powers])
        with np.errstate(all="ignore"):
            for columns, after, solution in iterate(
                self._stepper(found),
                ports,
                *inputs,
                steps=MOST_MOVES * MOST_STEPS,
                tolerance=self._tolerance,
                diverged=DIVERGED_PU,
            ):
                current, drop = np.split(solution, [len(self._among)])
                voltage = network.unloaded[:, None] - network.core.lifted(drop)
                voltage -= self._impedance @ current
                found.voltage[:, columns] = np.where(self._is_near_a_jump(after), np.nan, voltage)
        return found

    def _stepper(self, found: Predicted) -> Callable[..., Step]:
        network, bands = self._network, self.bands
        no_load = (network.incidence @ network.unloaded)[:, None]
        labels = np.random.default_rng(0).random(len(bands.frozen))

        def step(
            ports: Complexes,
            columns: Integers,
            positions: Floats,
            reaction: Complexes,
            has_opened: Flags,
            counters: Floats,
            added: Complexes,
            powers: Complexes | None = None,
        ) -> Step:
            """One step of the power flow, and then of the controls where they are sure."""
            moves, steps, path = counters
            drawn = self._loads.power_in_reach(np.abs(ports)[self._loads.port])
            drawn = network.load_ports @ (drawn if powers is None else scale_parts(drawn, powers))
            drop = core_drop(network, drawn + added, ports)
            seen = network.unloaded[bands.nodes, None] - self._seen @ drop
            current = np.einsum("ijc,jc->ic", reaction, seen)
            seen -= self._among @ current
            after = no_load - network.core.incidence @ drop - self._to_ports @ current
            change = largest_change(ports, after)
            steps += 1
            if len(ripe := np.flatnonzero(change < RIPE_PU)):
                has_settled = change[ripe] < self._tolerance
                doubt = np.where(has_settled, 0, STEPS_TO_COME * change[ripe])
                doubt = np.maximum(doubt, DOUBT * self._is_wary)
                own = positions[:, ripe]
                moved, is_sure = bands.next(own, has_opened[:, ripe], seen[:, ripe], doubt)
                change[ripe[~is_sure & has_settled]] = np.inf
                acts = is_sure & (moved != own).any(axis=0)
                if len(acting := ripe[acts]):
                    # Where a load's model jumps, the way there may already matter.
                    change[acting] = np.where(self._is_near_a_jump(after[:, acting]), np.inf, 1)
                    has_opened[:, acting] |= (moved < own)[:, acts]
                    positions[:, acting] = moved[:, acts]
                    reaction[..., acting] = self._reaction(moved[:, acts])
                    moves[acting], steps[acting] = moves[acting] + 1, 0
                    path[acting] += moves[acting] * (labels @ moved[:, acts] + 1)
            change[(moves > MOST_MOVES) | (steps > MOST_STEPS)] = np.inf
            found.positions[:, columns], found.path[columns] = positions, path
            return after, np.vstack([current, drop]), change

        return step

    def _reaction(self, positions: Floats) -> Complexes:
        """(nodes, nodes, columns): the current that the moved units draw, from the voltages that
        their nodes would have had without the move. That is (1 + ΔY·Z)⁻¹·ΔY.
        """
        distinct, which = np.unique(positions.round(12), axis=1, return_inverse=True)
        added = self.bands.added_admittance(distinct)
        reaction = np.linalg.solve(np.eye(len(self._among)) + added @ self._among, added)
        return np.asarray(reaction[which.ravel()].transpose(1, 2, 0), dtype=complex)

    def _is_near_a_jump(self, ports: Complexes) -> Flags:
        is_near = self._is_wary and (self._loads.to_jumps(np.abs(ports)) < NEAR_JUMP_PU).any(axis=0)
        return np.asarray(is_near)
