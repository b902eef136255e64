"""OpenDSS's own solution of a feeder, to check grideco's against."""

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property

from grideco.compiler.arrays import Complexes, Floats, Integers
from grideco.compiler.feeders.feeder import Connection, Feeder
from grideco.compiler.feeders.opendss.engine.ammeters import Ammeters, Loadings, Places
from grideco.compiler.feeders.opendss.engine.circuit import ConvergenceError, build_circuit, solve
from grideco.compiler.feeders.opendss.engine.controls import Controls
from grideco.compiler.feeders.opendss.engine.engine import Engine
from grideco.compiler.feeders.opendss.engine.hazards import adrift
from grideco.compiler.feeders.opendss.engine.injections import constant_power_load, held_unit
from grideco.compiler.feeders.opendss.engine.operating import FREEZE
from grideco.compiler.feeders.opendss.engine.scaling import edit, power_settings
from grideco.compiler.feeders.opendss.script.names import Names
from grideco.compiler.feeders.opendss.script.policy import POWER_CLASSES
from grideco.compiler.feeders.opendss.script.syntax import quote
from grideco.compiler.network.monitored import QuantityKind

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
    other_windings: Floats  # as `windings`, for feeder.other_windings
    loadings: Mapping[QuantityKind, Loadings]  # of all that OpenDSS rates, listed or not


def charger_command(name: str, connection: Connection, power_va: complex) -> str:
    """The OpenDSS command for chargers that draw `power_va` at every voltage."""
    return constant_power_load(name, connection.terminal, connection.port.base_volts, power_va)


def solve_with(engine: Engine, chargers: Sequence[tuple[Connection, complex]]) -> None:
    """Solve a settled circuit, frozen, with these loads (VA), and then take their power off again.

    Raises ConvergenceError.
    """
    names = [f"grideco_trial_{at}" for at in range(len(chargers))]
    for name, (connection, power) in zip(names, chargers, strict=True):
        command = charger_command(name, connection, power)
        engine.run(command.replace("New", "Edit", engine.has(f"load.{name}")))
    engine.run(FREEZE)
    solve(engine)
    engine.run_all(edit(f"Load.{name}", power_settings(0j)) for name in names)


class Reference:
    """The frozen feeder in an OpenDSS engine of its own.

    Currents are listed as in `listed_as`, if given: the same feeder with further services, which
    read 0. `default_line_amps` is the scenario's, for a solution's `loadings`.
    """

    def __init__(
        self,
        feeder: Feeder,
        listed_as: Feeder | None = None,
        default_line_amps: float | None = None,
    ) -> None:
        self._feeder, self._addresses = feeder, (listed_as or feeder).addresses
        self._default_line_amps = default_line_amps
        self._engine = build_circuit(feeder.script, feeder.path)
        self._engine.run_all(feeder.setup)
        self._controls = Controls(self._engine, Names(feeder.script))
        self._positions = [*self._controls.commands(), FREEZE]
        self._settled = self._positions  # where free controls last came to rest
        self._load_multiplier = self._engine.call("Solution_Get_LoadMult")
        self._chargers: dict[str, tuple[str, complex]] = {}  # terminal -> load's name and power
        self._order: Integers | None = None  # of the feeder's nodes, until an element is added

    def solve(
        self,
        chargers: Sequence[tuple[Connection, complex]] = (),
        load_scale: float = 1.0,
        free_controls: bool = False,
        keeps_pins: bool = False,
    ) -> Solution:
        """Solve with these chargers (VA) alone, and the feeder's loads times `load_scale`.

        `free_controls` lets every regulator and capacitor control act from its frozen position, a
        pinned one too unless it `keeps_pins`. No call affects the next. Raises ConvergenceError.
        """
        engine = self._engine
        if free_controls and self._feeder.pinned:
            self._switch(self._feeder.pinned, is_on=not keeps_pins)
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

    @contextmanager
    def without(self, units: Collection[str]) -> Iterator[None]:
        """Keep these generating units off for a while. Raises ConvergenceError.

        The controls that are not pinned stand where they then settle with no chargers.
        """
        engine, positions = self._engine, self._positions
        kinds = (*POWER_CLASSES, "isource")
        every = (name for kind in kinds for name in engine.elements(kind).full_names)
        elements = [name for name in every if (held_unit(name) or name) in units]
        self._switch(elements, is_on=False)
        try:
            if self._feeder.automatic - self._feeder.pinned:
                self.solve(free_controls=True, keeps_pins=True)
                engine.run_all(settled := self._settled)
                self._positions = settled
            yield
        finally:
            self._positions = positions
            self._switch(elements, is_on=True)

    def _switch(self, elements: Iterable[str], *, is_on: bool) -> None:
        """The positions are set again, since a change to a CapControl closes its capacitor."""
        self._engine.run_all(f"{'Enable' if is_on else 'Disable'} {quote(at)}" for at in elements)
        self._engine.run_all(self._positions)
        self._order = None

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
            self._settled = [*self._controls.commands(), FREEZE]
            return self._read(settled)
        finally:
            engine.call("CtrlQueue_ClearQueue")
            engine.run_all(["Reset Controls", *self._positions])  # which ends any dead time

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
            self._order = self._engine.node_numbers(feeder.addresses.nodes)
        # A generator's own neutral is gone while it is off, and reads 0.
        voltage = self._engine.voltages_at(self._order) / feeder.network.base_volts
        ammeters, places = self._ammeters
        currents = ammeters.read()
        windings, lines, others = (each.of(currents) for each in places)
        return Solution(
            voltage,
            feeder.voltages.read(voltage),
            windings,
            lines,
            self._controls.taps(),
            self._controls.closed_phases(),
            settled,
            others,
            ammeters.loadings(currents),
        )

    @cached_property
    def _ammeters(self) -> tuple[Ammeters, list[Places]]:
        """Made after the first solve, since its voltages tell phases from neutrals."""
        script, addresses = self._feeder.script, self._addresses
        found = Ammeters(self._engine, script, self._controls.tapped, self._default_line_amps)
        probes = addresses.windings, addresses.lines, addresses.other_windings
        return found, [found.places(each) for each in probes]
