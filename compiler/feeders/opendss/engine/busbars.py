"""Conductors with so little impedance that rounding decides the power flow."""

from collections.abc import Iterable

from grideco.compiler.feeders.opendss.engine.engine import Engine
from grideco.compiler.feeders.opendss.engine.scaling import edit

# A thousand amperes drop 0.1 mV across this, and it leaves a solve some eight digits.
LEAST_OHMS = 1e-7
_TOO_FEW_OHMS = 5e-9  # behind a weak source, rounding then reaches 1e-6 pu


def near_zero(engine: Engine, ohms: float = _TOO_FEW_OHMS) -> list[str]:
    """The lines, reactors and faults with less impedance than `ohms`, the least first."""
    siemens = {}
    for kind in ("line", "reactor", "fault"):
        parts = engine.elements(kind)
        for name, admittance in zip(parts.full_names, parts.admittances(), strict=True):
            siemens[name] = abs(admittance[0, 0])
    found = (name for name, value in siemens.items() if value * ohms > 1)
    return sorted(found, key=siemens.__getitem__, reverse=True)


def floor_commands(engine: Engine, full_names: Iterable[str]) -> list[str]:
    """Commands that give each of these elements a resistance of `LEAST_OHMS`."""
    commands = []
    for name in full_names:
        kind = name.partition(".")[0]
        if kind == "line":
            line = engine.element(name)
            phases = int(line.integers("phases")[0])
            each = LEAST_OHMS / line.floats("length")[0]
            # The capacitance is restated, since an edit resets the units that it is held in.
            matrix = line.float_lists("cmatrix")[0].reshape(phases, phases)
            own = matrix.trace() / phases
            mutual = (matrix.sum() - matrix.trace()) / (phases * (phases - 1) or 1)
            shunt = f"c1={own - mutual:.12g} c0={own + 2 * mutual:.12g}"
            commands.append(edit(name, f"r1={each:.6g} r0={each:.6g} x1=0 x0=0 {shunt}"))
        else:
            commands.append(edit(name, f"r={LEAST_OHMS}" + " x=0" * (kind == "reactor")))
    return commands
