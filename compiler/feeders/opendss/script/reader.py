"""Reading a .dss script, with OpenDSS at a safe distance."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path

from grideco.compiler.feeders.opendss.engine.circuit import crash_causes, find_faults
from grideco.compiler.feeders.opendss.engine.process import CrashError, process
from grideco.compiler.feeders.opendss.engine.rehearsal import Rehearsal
from grideco.compiler.feeders.opendss.script import policy
from grideco.compiler.feeders.opendss.script.screen import Screen
from grideco.compiler.feeders.opendss.script.transcript import Transcript
from grideco.compiler.feeders.script import FeederScript
from grideco.spec.diagnostics import Fault, InputError

_DEFAULT_HERTZ = 60


def read_dss(path: Path) -> FeederScript:
    """The lines of a script, and of every file that it names, that OpenDSS has run safely."""
    path = path.resolve()
    record = _read(path)
    script = record.script()
    if record.frequencies is None:
        return script
    source, solution, base = record.frequencies
    if source == solution:
        return script
    if source == base and solution not in (50, 60):  # a frequency scan
        warning = f"the script ends at {solution:g} Hz, and is solved at its source's {source:g} Hz"
        return replace(script, warnings=(*script.warnings, warning))
    # A fresh OpenDSS gives 0 V. The owner's remembers the default frequency from an earlier run.
    hertz = solution if source == _DEFAULT_HERTZ else source
    setting = f"Set DefaultBaseFrequency={hertz:g}"
    cause = f"the source is at {source:g} Hz and the circuit at {solution:g} Hz"
    record = _read(path, setting)
    if record.frequencies and record.frequencies[:2] != (hertz, hertz):
        remedy = "Give one frequency, with 'Set DefaultBaseFrequency' before 'New Circuit'."
        raise InputError(Fault(cause, remedy, record.circuit.file, record.circuit.line))
    record.place = record.circuit
    record.warn(f"{cause}, so it is read as if '{setting}' came before 'New Circuit'")
    return record.script()


def _read(path: Path, preamble: str = "", *, stepwise: bool = False) -> Transcript:
    """Run the script in a child. After a crash, another goes line by line to find the cause."""
    try:
        with process() as child:
            record = Transcript(path, child, stepwise=stepwise)
            if stepwise:
                _greet(record)
            if preamble:
                record.emit(preamble)
            Screen(record).read(record.includes.lines(path))
            if not record.faults:
                record.conclude()
    except CrashError:
        if stepwise:
            raise InputError(_crash_faults(record, path)) from None
        return _read(path, preamble, stepwise=True)
    if record.faults:
        raise InputError(record.faults + record.unmodelled)
    if record.is_faulty:  # reading a broken element can crash too
        place = (record.refused.file, record.refused.line) if record.refused else (path, None)
        unknown = Fault("OpenDSS refuses this, and then crashes", "Check it in OpenDSS.", *place)
        raise InputError(_diagnose(find_faults, record, path) or [unknown])
    return record


def _diagnose(
    check: Callable[[FeederScript, Path], list[Fault]], record: Transcript, path: Path
) -> list[Fault]:
    for attempt in (check, partial(find_faults, looks=False)):
        with suppress(CrashError), process() as child:
            return child.ask(Rehearsal.diagnose, attempt, record.script(), path)
    return []


def _greet(record: Transcript) -> None:
    try:
        record.child.ask(Rehearsal.has_circuit)
    except CrashError as error:
        raise RuntimeError("OpenDSS cannot be started in a child process") from error


def _crash_faults(record: Transcript, path: Path) -> list[Fault]:
    """A crash at a solve is explained, where it can be, by a half-defined element."""
    place = record.place
    found: list[Fault] = []
    cause = "OpenDSS crashes or stalls on this line"
    remedy = "Check its counts (phases, windings, npts), and that what it names is fully defined."
    if policy.solves(record.running):
        cause = "OpenDSS crashes or stalls when it solves the circuit as it is at this line"
        remedy = "Look above for an element that is not fully defined, or a count out of range."
        found = _diagnose(crash_causes, record, path)
    crash = Fault(cause, remedy, place.file, place.line)
    return record.faults + (found or [*record.unmodelled, crash])
