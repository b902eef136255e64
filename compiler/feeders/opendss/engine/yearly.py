"""Checking the hours of a feeder's own profile against OpenDSS's yearly mode on its script."""

from collections.abc import Collection, Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import numpy as np

from grideco.compiler.arrays import Complexes
from grideco.compiler.feeders.feeder import Feeder
from grideco.compiler.feeders.opendss.engine.circuit import build_circuit
from grideco.compiler.feeders.opendss.engine.engine import Engine, EngineError
from grideco.compiler.feeders.opendss.engine.followers import SHAPED_CLASSES, on_the_clock
from grideco.compiler.feeders.opendss.engine.injections import leg_powers
from grideco.compiler.feeders.opendss.engine.process import CrashError, process
from grideco.compiler.feeders.opendss.engine.scaling import HOLDS_VOLTAGE
from grideco.compiler.feeders.opendss.script.names import Names
from grideco.compiler.feeders.opendss.script.shape_files import Copies, edits_by_shape, with_shapes
from grideco.compiler.feeders.script import FeederScript
from grideco.spec.diagnostics import Fault, InputError, raise_faults

# Two powers agree if |ours - theirs| ≤ _SHARE·|theirs| + _KVA.
_SHARE, _KVA = 1e-5, 1e-6
_MOST_NAMED = 10
# A warning says that the profile leaves these out, so they are left out of the comparison too.
_UNFOLLOWED = (("load", "cvrcurve"), ("pvsystem", "tyearly"), ("pvsystem", "tdaily"))
_REMEDY = (
    "Remove what else sets its power in yearly mode, such as a generator's dispmode, or give "
    "profile.path a table in place of profile.source."
)


class _Hour(NamedTuple):
    hour: float  # from the start of the shapes
    commands: tuple[str, ...]  # that give a snapshot this hour's power
    volts: dict[str, complex]  # by node, with no chargers


def confirm_hours(feeders: Mapping[float, Feeder], shapes: Collection[str]) -> None:
    """Raise InputError unless each element has the power that yearly mode gives it in that hour.

    The feeders are of one script, by their hours, and `shapes` are those that it follows. OpenDSS
    reads the shapes from the user's own lines and files again, and is given no value of ours.
    """
    first = next(iter(feeders.values()))
    script, hours = first.script, []
    for hour, feeder in feeders.items():
        volts = (feeder.voltage * feeder.network.base_volts).tolist()
        commands = feeder.setup[: len(feeder.setup) - len(feeder.frozen)]
        hours.append(_Hour(hour, commands, dict(zip(feeder.addresses.nodes, volts, strict=True))))
    made_by = edits_by_shape(script.shape_edits)
    needed = {one for name in shapes for one in made_by.get(name, ())}
    needed |= {one for one in script.shape_edits if one.is_in_snapshot}
    ours = replace(script, shape_edits=(), shapes={})
    try:
        with TemporaryDirectory() as folder, process() as child:
            copies = Copies(folder)
            whole = with_shapes(script, {one: copies.command(one) for one in needed})
            theirs = replace(ours, commands=tuple(whole))
            causes = child.ask(_disagreements, ours, theirs, first.path, hours)
    except CrashError:
        cause = "OpenDSS fails on this script in yearly mode, so its hours cannot be confirmed"
        remedy = "Check it with 'Solve mode=yearly' in OpenDSS, or give profile.path a table."
        raise InputError(Fault(cause, remedy, first.path)) from None
    names = Names(script)
    faults = [names.fault(name, causes[name], _REMEDY) for name in [*causes][:_MOST_NAMED]]
    if len(causes) > _MOST_NAMED:
        cause = f"{len(causes) - _MOST_NAMED:,} more elements differ from OpenDSS's yearly mode"
        faults.append(Fault(cause, "Treat them in the same way.", first.path))
    raise_faults(faults)


def _disagreements(
    _: object, ours: FeederScript, theirs: FeederScript, path: Path, hours: list[_Hour]
) -> dict[str, str]:
    """For each element that differs, how it does in the first such hour. Runs in a child."""
    snapshot, yearly = build_circuit(ours, path), build_circuit(theirs, path)
    for kind, key in _UNFOLLOWED:
        units = yearly.elements(kind)
        units.where([*map(bool, units.references(key))]).forget(key)
    yearly.run("Set mode=yearly number=1 stepsize=0")
    causes: dict[str, str] = {}
    for hour, commands, volts in hours:
        snapshot.run_all([*commands, "Set loadmult=1"])  # which takes feeder.load_scale off again
        whole, seconds = on_the_clock(np.array(hour))
        yearly.run(f"Set hour={whole:.0f} sec={seconds:.17g}")
        expected = dict(_powers(yearly, volts))
        for name, kva in _powers(snapshot, volts):
            if not abs(kva - expected[name]) <= _SHARE * abs(expected[name]) + _KVA:
                causes.setdefault(
                    name,
                    f"has {_spelt(expected[name])} at hour {hour:.10g} of OpenDSS's yearly mode, "
                    f"but grideco would plan for {_spelt(kva)}",
                )
    return causes


def _powers(engine: Engine, volts: Mapping[str, complex]) -> Iterator[tuple[str, complex]]:
    """The kVA that each load draws, and that each generator and PV system gives, at these volts.

    Both circuits are read at the same voltages, so a difference is that element's own.
    """
    # The solve only brings the elements to this hour, so it need not converge.
    engine.run("Set controlmode=off algorithm=normal tolerance=1e9")
    with suppress(EngineError):
        engine.run("Solve")
    voltages: Complexes = np.array([volts.get(name, 0) for name in engine.node_names()], complex)
    engine.impose(voltages)
    for units in map(engine.elements, SHAPED_CLASSES):
        legs, _, powers = leg_powers(units, voltages)
        kva = np.zeros(len(units), dtype=complex)
        np.add.at(kva, [leg.element for leg in legs], powers / 1e3)
        if units.kind == "generator":
            kva.imag[units.integers("model") == HOLDS_VOLTAGE] = 0
        yield from zip(
            units.full_names, (kva if units.kind == "load" else -kva).tolist(), strict=True
        )


def _spelt(kva: complex) -> str:
    return f"{round(kva.real, 6) + 0:.6g} kW and {round(kva.imag, 6) + 0:.6g} kvar"
