"""Building a script's circuit in OpenDSS, and solving it."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from grideco.compiler.feeders.opendss.engine.engine import Engine, EngineError
from grideco.compiler.feeders.opendss.engine.hazards import (
    half_defined,
    unplaced,
    without_impedance,
)
from grideco.compiler.feeders.opendss.script import policy
from grideco.compiler.feeders.opendss.script.names import Names
from grideco.compiler.feeders.script import FeederScript
from grideco.spec.diagnostics import Fault, raise_faults

# Rounding keeps an ill-conditioned circuit from the first, so each is tried in turn.
TOLERANCES_PU = (1e-10, 1e-9, 1e-8, 1e-7)
ITERATIONS = 150
CONTROL_ITERATIONS = 100
_CONTROLS_HUNT = 485  # OpenDSS's error number
_USER_MODELS = {"generator": 6, "pvsystem": 3, "storage": 3}


class ConvergenceError(ArithmeticError):
    """OpenDSS found no operating point."""


def build_circuit(script: FeederScript, path: Path) -> Engine:
    """A fresh engine that has run the script. Raises InputError with all that it cannot take."""
    engine = Engine()
    raise_faults(_run(engine, script, path))
    return engine


def find_faults(script: FeederScript, path: Path, *, looks: bool = True) -> list[Fault]:
    """What is wrong with the script, as far as shows with no further solve.

    Without `looks`, the faults of a script whose circuit is too broken to be looked at.
    """
    return _run(Engine(), script, path, looks=looks)


def crash_causes(script: FeederScript, path: Path) -> list[Fault]:
    """The faults of a script whose solve crashes."""
    engine = Engine()
    return _run(engine, script, path) or [*unplaced(engine, Names(script))]


def _run(engine: Engine, script: FeederScript, path: Path, *, looks: bool = True) -> list[Fault]:
    names, faults = Names(script), list(script.faults)
    for command in script.commands:
        # A solve with a half-defined element may corrupt memory and yet not crash.
        if policy.solves(command.text) and (
            faults or not (looks and engine.has_circuit()) or any(_unsolvable(engine, names, path))
        ):
            continue
        try:
            engine.run(command.text)
            if policy.NEW_CIRCUIT.match(command.text):
                engine.run(policy.TRUST_NAMES)
        except EngineError as error:
            if command.text == "Solve":
                continue  # the solve that counts is ours, and it reports for itself
            cause = f"OpenDSS refuses this: {error}"
            refusal = Fault(cause, "Correct or remove it.", command.file, command.line)
            faults.append(without_impedance(engine, names, error) or refusal)
            if len(faults) >= policy.FAULT_LIMIT or not engine.has_circuit():
                break
    if not looks:
        return faults
    if engine.has_circuit():
        return [*faults, *_unsupported(engine, names), *_unsolvable(engine, names, path)]
    remedy = "Name the feeder's master file, the one with 'New Circuit'."
    return [*faults, Fault("no circuit is defined before it is needed", remedy, path)]


def solve(engine: Engine, control_iterations: int = CONTROL_ITERATIONS) -> bool:
    """Solve as closely as rounding allows. Returns whether the controls came to rest."""
    engine.run(
        f"Set algorithm=normal maxiterations={ITERATIONS} maxcontroliter={control_iterations}"
    )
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
