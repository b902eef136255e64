"""OpenDSS's own solution of a feeder, to check grideco's against."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from grideco.compiler.arrays import Complexes, Floats, Integers
from grideco.compiler.feeders.feeder import Connection, Feeder, Probe
from grideco.compiler.feeders.opendss.circuit import ConvergenceError, build_circuit, solve
from grideco.compiler.feeders.opendss.controls import Controls
from grideco.compiler.feeders.opendss.engine import Engine
from grideco.compiler.feeders.opendss.hazards import adrift
from grideco.compiler.feeders.opendss.injections import constant_power_load
from grideco.compiler.feeders.opendss.names import Names
from grideco.compiler.feeders.opendss.operating import FREEZE
from grideco.compiler.feeders.opendss.scaling import edit, power_settings

__all__ = ["ConvergenceError", "Reference", "Solution", "charger_command"]


@dataclass(frozen=True, eq=False)
class Solution:
    """One operating point, as OpenDSS reports it."""

    voltage: Complexes  # pu, in the order of the feeder's nodes
    voltages: Floats  # pu, one for each of feeder.voltages
    windings: Floats  # pu current, one for each of feeder.windings; over its `rating`, the loading
    lines: Floats  # current over rating, one for each of feeder.lines
    taps: Mapping[str, Mapping[str, int]]
    capacitors: Mapping[str, str]
    settled: bool  # false if free controls were still moving when they were stopped


def charger_command(name: str, connection: Connection, power_va: complex) -> str:
    """The OpenDSS command for chargers that draw `power_va` at every voltage."""
    return constant_power_load(name, connection.terminal, connection.port.base_volts, power_va)


class Reference:
    """The frozen feeder in an OpenDSS engine of its own."""

    def __init__(self, feeder: Feeder) -> None:
        self._feeder = feeder
        self._engine = build_circuit(feeder.script, feeder.path)
        self._engine.run_all(feeder.setup)
        self._controls = Controls(self._engine, feeder.script, Names(feeder.script))
        self._positions = [*self._controls.commands(), FREEZE]
        self._load_multiplier = self._engine.call("Solution_Get_LoadMult")
        self._chargers: dict[str, tuple[str, complex]] = {}  # terminal -> load's name and power
        self._order: Integers | None = None  # of the feeder's nodes, until an element is added
        self._windings = _Ammeters(self._engine, feeder.addresses.windings)
        self._lines = _Ammeters(self._engine, feeder.addresses.lines)

    def solve(
        self,
        chargers: Sequence[tuple[Connection, complex]] = (),
        load_scale: float = 1.0,
        free_controls: bool = False,
    ) -> Solution:
        """Solve with these chargers (VA) alone, and the feeder's loads times `load_scale`.

        `free_controls` lets each regulator and capacitor control that is not pinned act, from its
        frozen position. No call affects the next. Raises ConvergenceError.
        """
        engine = self._engine
        self._place(chargers)
        engine.run(f"Set loadmult={self._load_multiplier * load_scale:.17g}")
        try:
            return self._solve(free_controls)
        except ConvergenceError:
            if not (loose := adrift(engine, self._controls.tapped)):
                raise
        # A tie of one part in a million steadies the solve, and moves no limited voltage by more.
        engine.run_all(edit(name, "ppm_antifloat=1") for name in loose)
        try:
            return self._solve(free_controls)
        finally:
            engine.run_all(edit(name, "ppm_antifloat=0") for name in loose)

    def _solve(self, free_controls: bool) -> Solution:
        engine = self._engine
        engine.rebuild()
        if not free_controls:
            return self._read(solve(engine))
        try:
            engine.run("Set controlmode=static")
            settled = solve(engine)
            engine.run(FREEZE)
            solve(engine)
            return self._read(settled)
        finally:
            engine.call("CtrlQueue_ClearQueue")
            engine.run_all(self._positions)

    def _place(self, chargers: Sequence[tuple[Connection, complex]]) -> None:
        wanted = dict.fromkeys(self._chargers, 0j)
        for connection, power in chargers:
            wanted[connection.terminal] = wanted.get(connection.terminal, 0j) + power
            if connection.terminal not in self._chargers:
                name = f"grideco_charger_{len(self._chargers)}"
                while self._engine.has(f"load.{name}"):  # the feeder may be an exported plan
                    name += "_"
                self._engine.run(charger_command(name, connection, power))
                self._chargers[connection.terminal] = (name, power)
                self._order = None
        for terminal, (name, power) in self._chargers.items():
            if power != wanted[terminal]:
                self._engine.run(edit(f"load.{name}", power_settings(wanted[terminal] / 1e3)))
                self._chargers[terminal] = (name, wanted[terminal])

    def _read(self, settled: bool) -> Solution:
        feeder = self._feeder
        if self._order is None:
            position = {name: at for at, name in enumerate(self._engine.node_names())}
            self._order = np.array([position[name] for name in feeder.addresses.nodes], np.int64)
        voltage = self._engine.voltages()[self._order] / feeder.network.base_volts
        return Solution(
            voltage,
            feeder.voltages.read(voltage),
            self._windings.read(),
            self._lines.read(),
            self._controls.taps(),
            self._controls.closed_phases(),
            settled,
        )


class _Ammeters:
    """What OpenDSS reports at each of these probes."""

    def __init__(self, engine: Engine, probes: Sequence[Probe]) -> None:
        position = {name: at for at, name in enumerate(dict.fromkeys(p.element for p in probes))}
        self._elements = engine.named(list(position))
        self._element = np.array([position[probe.element] for probe in probes], np.int64)
        self._conductor = np.array([probe.conductor for probe in probes], np.int64)
        self._amps = np.array([probe.amps for probe in probes], float)

    def read(self) -> Floats:
        currents = self._elements.currents()
        starts = np.cumsum([0, *map(len, currents)])
        amps = np.concatenate([*currents, []])[starts[self._element] + self._conductor]
        return np.asarray(np.abs(amps) / self._amps, float)
