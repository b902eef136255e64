"""Where a feeder's controls settle at each of many levels of load, exactly as for a snapshot."""

import re
import time
from collections.abc import Generator, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, suppress
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain, takewhile
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from grideco.compiler.arrays import Complexes, Floats, Integers, Sparse
from grideco.compiler.feeders.feeder import Connection
from grideco.compiler.feeders.load import settled_circuit
from grideco.compiler.feeders.opendss.engine.circuit import ConvergenceError, build_circuit, solve
from grideco.compiler.feeders.opendss.engine.controls import Controls, Pins, Taps
from grideco.compiler.feeders.opendss.engine.engine import Engine, EngineError
from grideco.compiler.feeders.opendss.engine.followers import SHAPED_CLASSES, Followers
from grideco.compiler.feeders.opendss.engine.injections import HELD_PREFIX
from grideco.compiler.feeders.opendss.engine.operating import FREEZE
from grideco.compiler.feeders.opendss.engine.process import DssProcess
from grideco.compiler.feeders.opendss.engine.reference import solve_with
from grideco.compiler.feeders.opendss.engine.scaling import no_output_commands, nominal_kva
from grideco.compiler.feeders.opendss.extract.phase_loads import (
    is_output,
    read_injectors,
    read_phase_loads,
)
from grideco.compiler.feeders.opendss.script import policy
from grideco.compiler.feeders.opendss.script.names import Names
from grideco.compiler.feeders.progress import step
from grideco.compiler.feeders.script import FeederScript
from grideco.spec.diagnostics import Fault

SHARED_WORK = 400_000  # levels times nodes, from which other processes repay their start
_MOST_PROCESSES = 8
_TURN_SECONDS = 0.5  # between two reports of progress
_REUSE_FACTORS = 3  # a tap or a capacitor that moves then changes only its own entries of Y
_HOLDS = re.compile(rf".* (?:taps?|states|enabled)=|Disable swtcontrol|{FREEZE}")
_DECIMAL = re.compile(r"\d\.\d+(?=[,\]]|$)")
Loads = Sequence[tuple[Connection, complex]]  # VA


class LoadLevel(NamedTuple):
    """What sets the loads and the generation in one hour."""

    load_scale: float
    generation_scale: float
    values: Floats  # of the load shapes


class Settled(NamedTuple):
    """One level with no chargers. Levels of equal `state` have their controls in one position."""

    state: tuple[str, ...]
    outputs: Complexes  # VA that each phase of a generator draws
    port_voltage: NDArray[np.complex64]  # pu


_Turn = list[tuple[int, Settled | None]]


@dataclass(frozen=True, eq=False)
class Settler:
    """Settles a feeder's controls at any level of load. It can be sent to another process."""

    path: Path
    script: FeederScript
    setup: tuple[str, ...]  # the commands before `frozen`
    frozen: tuple[str, ...]
    taps: Taps
    capacitors: Mapping[str, str]
    followers: Followers | None
    nodes: tuple[str, ...]  # OpenDSS's names
    port_rows: Sparse  # port voltages (pu) from those nodes' volts
    has_jumps: bool
    off: tuple[str, ...] = ()  # the generating units that `setup` switches off

    def settle(self, levels: Sequence[LoadLevel], workers: int) -> list[Settled | None]:
        """Settle each level, apart from the others. None where OpenDSS finds no solution."""
        count = min(workers, _MOST_PROCESSES, len(levels) * len(self.nodes) // SHARED_WORK)
        found: dict[int, Settled | None] = {}
        turns = (
            self._in_children(levels, count) if count > 1 else _in_turns(self, [*enumerate(levels)])
        )
        with closing(turns):
            while levels:
                words = f"settling the controls in OpenDSS: {len(found):,} of {len(levels):,} hours"
                with step(words):
                    if (turn := next(turns, None)) is None:
                        break
                found.update(turn)
        return [found[at] for at in range(len(levels))]

    def _in_children(self, levels: Sequence[LoadLevel], count: int) -> Generator[_Turn, None, None]:
        light = replace(self, script=replace(self.script, shape_edits=(), shapes={}))
        # The threads only wait for the processes, which are ended first.
        with ThreadPoolExecutor(count) as pool, ExitStack() as stack:
            children = [stack.enter_context(closing(DssProcess())) for _ in range(count)]
            for first, child in enumerate(children):
                child.ask(_begin, light, [*enumerate(levels)][first::count])
            while turn := [*chain(*pool.map(lambda child: child.ask(_next_turn), children))]:
                yield turn

    def with_chargers(
        self, levels: Sequence[LoadLevel], loads: Sequence[Loads]
    ) -> Iterator[Complexes | None]:
        """Each node's volts, with loads that come on once the controls have settled and frozen."""
        circuit = Rewound(self) if levels else None
        for level, own in zip(levels, loads, strict=True):
            assert circuit is not None
            if circuit.has_memory or not circuit.settle(level):
                self.afresh(level, engine := build_circuit(self.script, self.path))
            else:
                engine = circuit.engine
            try:
                solve_with(engine, own)
                yield engine.voltages_at(engine.node_numbers(self.nodes))
            except ConvergenceError:
                circuit = Rewound(self)
                yield None

    def afresh(self, level: LoadLevel, engine: Engine | None = None) -> Settled | None:
        """Settle one level in a circuit of its own, which has only run the script."""
        engine, names = engine or build_circuit(self.script, self.path), Names(self.script)
        edits = [*self.followers.commands(level.values)] if self.followers else []
        edits += no_output_commands(self.off)
        try:
            _, frozen, _, _ = settled_circuit(engine, names, level[:2], edits, self.pins)
        except (ConvergenceError, EngineError):
            return None
        outputs = [one.power for one in read_phase_loads(engine) if is_output(one)]
        return self.reading(engine, frozen, outputs, engine.node_numbers(self.nodes))

    @property
    def pins(self) -> Pins:
        return self.taps, self.capacitors, lambda _, cause, remedy: Fault(cause, remedy, self.path)

    def reading(
        self, engine: Engine, frozen: Sequence[str], outputs: Sequence[complex], order: Integers
    ) -> Settled:
        voltage = (self.port_rows @ engine.voltages_at(order)).astype(np.complex64)
        return Settled(state_of(frozen), np.array(outputs, dtype=complex), voltage)


def state_of(frozen: Sequence[str]) -> tuple[str, ...]:
    """The commands that hold the controls, without the rounding that each step of a tap adds."""
    return tuple(
        _DECIMAL.sub(lambda number: f"{float(number[0]):.12g}", command)
        for command in frozen
        if HELD_PREFIX not in command
    )


class Rewound:
    """One circuit for all levels, which is put back as the script leaves it before each."""

    def __init__(self, settler: Settler) -> None:
        self._settler = settler
        self.engine = engine = build_circuit(settler.script, settler.path)
        engine.call("YMatrix_Set_SolverOptions", _REUSE_FACTORS)
        self._generators, self._panels = (
            units.among({*units.full_names}.difference(settler.off))
            for units in map(engine.elements, ("generator", "pvsystem"))
        )
        self._kva, self._sun = nominal_kva(self._generators), self._panels.floats("irradiance")
        engine.run_all(settler.setup)
        self.controls = Controls(engine, Names(settler.script))
        self.controls.pin(*settler.pins)
        # What a snapshot does before it solves, such as disabling the fuses.
        self._first = [*takewhile(lambda one: not _HOLDS.match(one), settler.frozen)]
        engine.run_all(self._first)
        self.start, self._mode = self.controls.commands(), engine.call("Solution_Get_ControlMode")
        engine.rebuild()
        self._order, self._following = engine.node_numbers(settler.nodes), {}
        if followers := settler.followers:
            names = set(followers.names)
            for units in map(engine.elements, SHAPED_CLASSES):
                self._following[units.kind] = units.among(names), followers.are(units.kind)

    @cached_property
    def has_memory(self) -> bool:
        """Whether some control keeps a state that cannot be put back."""
        engine, panels = self.engine, self._panels
        regulators, switched = engine.elements("regcontrol"), engine.elements("capcontrol")
        commands = (command.text.lower() for command in self._settler.script.commands)
        has_acted = any(text.partition(" ")[0] in policy.CONTROLLING_COMMANDS for text in commands)
        is_any_open = any(
            one.startswith("Open") or re.search(r"states=\[.*0", one) for one in self.start
        )
        return bool(
            len(engine.elements("swtcontrol"))
            or regulators.integers("reversible").any()
            or regulators.integers("cogen").any()
            or (panels.floats("%cutin") != panels.floats("%cutout")).any()
            or (len(switched) and has_acted and is_any_open)  # its dead time is running
        )

    def settle(self, level: LoadLevel) -> Settled | None:
        """Settle one level. None unless the controls come to rest at a solution."""
        engine, followers = self.engine, self._settler.followers
        engine.run(f"Set loadmult={level.load_scale!r}")
        self._generators.set_power(self._kva * level.generation_scale)
        self._panels.set_power((self._sun * level.generation_scale).astype(complex))
        if followers:
            power = followers.power(level.values)
            for units, members in self._following.values():
                units.set_power(power[members])
        engine.call("CtrlQueue_ClearQueue")
        engine.call("Solution_Set_ControlMode", self._mode)
        engine.run_all(["Reset Controls", *self.start])
        engine.rebuild()
        with suppress(ConvergenceError):
            if solve(engine):
                positions = self.controls.commands()
                frozen = [*self._first, *positions, FREEZE]
                if self._settler.has_jumps and positions != self.start:
                    engine.run(FREEZE)
                    engine.rebuild()  # a snapshot's solution owes nothing to the way there
                    solve(engine)
                outputs = [one.power for one in read_injectors(engine)]
                return self._settler.reading(engine, frozen, outputs, self._order)
        return None


def _in_turns(
    settler: Settler, levels: Sequence[tuple[int, LoadLevel]]
) -> Generator[_Turn, None, None]:
    """The numbered levels, a fraction of a second's work at a time. A later answer for a level
    replaces an earlier one.
    """
    answers, turn, started = _settle_each(settler, levels), _Turn(), time.monotonic()
    for answer in answers:
        turn.append(answer)
        if time.monotonic() - started > _TURN_SECONDS:
            yield turn
            turn, started = [], time.monotonic()
    yield turn


def _settle_each(
    settler: Settler, levels: Sequence[tuple[int, LoadLevel]]
) -> Iterator[tuple[int, Settled | None]]:
    """A reused circuit is trusted while each position that it finds is a fresh circuit's too."""
    circuit, states = Rewound(settler), dict[tuple[str, ...], tuple[str, ...]]()
    if not circuit.has_memory:
        for at, level in levels:
            settled = circuit.settle(level)
            if settled is None:
                settled = settler.afresh(level)
            elif settled.state not in states:
                fresh = settler.afresh(level)
                if fresh is None or fresh.state != settled.state:
                    break
            yield (
                at,
                settled and settled._replace(state=states.setdefault(settled.state, settled.state)),
            )
        else:
            return
    yield from ((at, settler.afresh(level)) for at, level in levels)


_turns_of_child: list[Iterator[_Turn]] = []


def _begin(_: object, settler: Settler, levels: Sequence[tuple[int, LoadLevel]]) -> None:
    _turns_of_child.append(_in_turns(settler, levels))


def _next_turn(_: object) -> _Turn:
    return next(_turns_of_child[-1], [])
