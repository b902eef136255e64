"""Building a script's circuit in OpenDSS, and solving it."""

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from grideco.compiler.feeders.opendss import policy
from grideco.compiler.feeders.opendss.engine import Engine, EngineError
from grideco.compiler.feeders.opendss.hazards import (
    bare_geometry,
    half_defined,
    idle_meters,
    overphased_transformer,
    unsized_curve,
)
from grideco.compiler.feeders.opendss.names import Names
from grideco.compiler.feeders.opendss.reader import FAULT_LIMIT
from grideco.compiler.feeders.script import FeederScript
from grideco.spec.diagnostics import Fault, InputError

# Rounding keeps an ill-conditioned circuit from the first, so each is tried in turn.
TOLERANCES_PU = (1e-10, 1e-9, 1e-8, 1e-7)
ITERATIONS = 150
CONTROL_ITERATIONS = 100
_CONTROLS_HUNT = 485  # OpenDSS's error number
_NEW_CIRCUIT = re.compile(r"new\W+(?:object=)?circuit\.", re.IGNORECASE)
_USER_MODELS = {"generator": 6, "pvsystem": 3, "storage": 3}


class ConvergenceError(ArithmeticError):
    """OpenDSS found no operating point."""


def build_circuit(script: FeederScript, path: Path) -> Engine:
    """A fresh engine that has run the script. Raises InputError with all that it cannot take."""
    engine, names = Engine(), Names(script)
    faults = list(script.faults)
    whole: set[str] = set()
    for command in script.commands:
        # OpenDSS crashes when it solves a circuit with a half-defined element.
        verb = command.text.partition(" ")[0].lower()
        if verb in policy.SOLVING_COMMANDS or command.text == policy.RESET:
            if faults or not _has_circuit(engine) or any(_unsolvable(engine, names, path)):
                continue
            engine.run_all(idle_meters(engine))
        elif verb == "clear":
            whole.clear()
        try:
            if geometry := bare_geometry(engine, command.text, whole):
                remedy = "Give each of its nconds conductors a wire or a cable."
                faults.append(names.fault(geometry, "lacks a wire", remedy))
                break
            if curve := unsized_curve(engine, command.text):
                faults.append(names.fault(curve, "has no npts", "Give npts before its values."))
                break
            if unit := overphased_transformer(command.text):
                faults.append(names.fault(unit, "has over 3 phases", "Give 1, 2 or 3."))
                break
            engine.run(command.text)
            if _NEW_CIRCUIT.match(command.text):
                # Names are unique by now, and OpenDSS's check of that is not linear in time.
                engine.run("Set AllowDuplicates=yes")
        except EngineError as error:
            if command.text == "Solve":
                continue  # the solve that counts is ours, and it reports for itself
            cause = f"OpenDSS refuses this: {error}"
            faults.append(Fault(cause, "Correct or remove it.", command.file, command.line))
            if len(faults) >= FAULT_LIMIT or not _has_circuit(engine):
                break
    if _has_circuit(engine):
        faults += [*_unsupported(engine, names), *_unsolvable(engine, names, path)]
    else:
        remedy = "Name the feeder's master file, the one with 'New Circuit'."
        faults.append(Fault("no circuit is defined before it is needed", remedy, path))
    if faults or (faults := _impossible_lines(engine, path)):
        raise InputError(faults)
    engine.run_all(idle_meters(engine))
    return engine


def solve(engine: Engine, control_iterations: int = CONTROL_ITERATIONS) -> bool:
    """Solve as closely as rounding allows. Returns whether the controls came to rest."""
    engine.run(f"Set maxiterations={ITERATIONS} maxcontroliter={control_iterations}")
    reason = "its iterations do not converge"
    for tolerance in TOLERANCES_PU:
        engine.run(f"Set tolerance={tolerance}")
        try:
            engine.run("Solve")
        except EngineError as error:
            if error.number == _CONTROLS_HUNT and not engine.is_singular():
                return False
            reason = str(error)
            break
        if engine.is_singular():  # OpenDSS then reports convergence, to whatever was in memory
            reason = "a part of the circuit has no tie to ground"
            break
        if engine.call("Solution_Get_Converged") and np.isfinite(engine.voltages()).all():
            return True
    raise ConvergenceError(f"OpenDSS finds no power flow solution: {reason}")


def _impossible_lines(engine: Engine, path: Path) -> list[Fault]:
    """Conductors that overlap are an error to a command, but a crash to `Engine.rebuild`."""
    if len(engine.elements("linespacing", enabled=None)):
        engine.run_all(idle_meters(engine))
        try:
            engine.run("_SolveDirect")
        except EngineError as error:
            if "LineGeometry" in error.message:
                remedy = "Check the positions, sizes and units of that line's conductors."
                return [Fault(f"OpenDSS refuses this: {error}", remedy, path)]
    return []


def _has_circuit(engine: Engine) -> bool:
    return bool(engine.call("DSS_Get_NumCircuits"))


def _unsupported(engine: Engine, names: Names) -> Iterator[Fault]:
    replace = "Disable it, or replace it with a load or a generator of fixed power."
    for kind in sorted(policy.UNSUPPORTED_CLASSES):
        for name in engine.elements(kind).full_names:
            yield names.fault(name, "is of a class that is not supported", replace)
    for kind, model in _USER_MODELS.items():
        found = engine.elements(kind)
        for name in found.where(found.integers("model") == model).full_names:
            yield names.fault(name, "has a user-written model", "Use model=1.")
    for kind in policy.POWER_CLASSES:
        found = engine.elements(kind)
        for name in found.where([len(set(one)) > 1 for one in found.open_conductors()]).full_names:
            yield names.fault(name, "is open on some phases only", "Write one for each phase.")


def _unsolvable(engine: Engine, names: Names, path: Path) -> Iterator[Fault]:
    sources, loads = engine.elements("vsource"), engine.elements("load")
    yield from half_defined(engine, names)
    if not len(sources):
        yield Fault("the circuit has no source", "Enable a Vsource.", path)
    for name in loads.where(loads.integers("phases") > 3).full_names:
        yield names.fault(name, "has more than three phases", "Split it into several loads.")
    units = engine.elements("transformer")
    for found, is_rated in (
        (sources, sources.floats("basekv") > 0),
        (loads, loads.floats("kv") > 0),
        (units, np.array([(kvs > 0).all() for kvs in units.float_lists("kvs")], bool)),
    ):
        for name in found.where(~is_rated).full_names:
            yield names.fault(name, "has no positive kV", "Give its rated voltage.")
