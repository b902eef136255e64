"""Elements on which OpenDSS crashes, fails or loses its accuracy, without naming them."""

import re
from collections.abc import Collection, Iterable, Iterator

import numpy as np

from grideco.compiler.feeders.opendss.engine.engine import Engine, EngineError
from grideco.compiler.feeders.opendss.engine.scaling import edit
from grideco.compiler.feeders.opendss.extract.parts import read_transformers
from grideco.compiler.feeders.opendss.script.names import Names
from grideco.compiler.feeders.opendss.script.policy import POWER_CLASSES
from grideco.compiler.network.network import GROUND
from grideco.spec.diagnostics import Fault

_CONDUCTOR_LISTS = ("wires", "cncables", "tscables")
# A thousand amperes drop 0.1 mV across this, and it leaves a solve some eight digits.
LEAST_OHMS = 1e-7
_TOO_FEW_OHMS = 5e-9  # behind a weak source, rounding then reaches 1e-6 pu


def half_defined(engine: Engine, names: Names) -> Iterator[Fault]:
    """Elements whose admittance or power is not a number."""
    lines, loads = engine.elements("line"), engine.elements("load")
    spaced = lines.where([bool(name) for name in lines.references("spacing")])
    wired = sum(map(spaced.order_set, _CONDUCTOR_LISTS), np.zeros(len(spaced)))
    units = engine.elements("transformer")
    for found, cause, remedy in (
        (spaced.where(wired == 0), "has a spacing but no wires", "Give its wires or cables."),
        (lines.where(lines.floats("length") == 0), "has no length", "Give one, or switch=yes."),
        (
            units.where([not kvas[0] > 0 for kvas in units.float_lists("kvas")]),
            "has no positive kVA",
            "Give its rating.",
        ),
        (
            loads.where(~np.isfinite(loads.floats("kw") + loads.floats("kvar"))),
            "has a power that is not a number",
            "Give kW and kvar, or a power factor other than 0.",
        ),
    ):
        for name in found.full_names:
            yield names.fault(name, cause, remedy)


def without_impedance(engine: Engine, names: Names, error: EngineError) -> Fault | None:
    """The cause of that error, if it is a transformer that has no impedance."""
    if not (found := re.search(r'Matrix Inversion Error for Transformer "(.+?)"', str(error))):
        return None
    name = f"transformer.{found[1].lower()}"
    unit = engine.element(name)
    if any(unit.float_lists(key)[0].any() for key in ("xscarray", "%rs")):
        return None
    code = names.setting(name, "xfmrcode")
    where = f" in XfmrCode.{code}{names.place(f'xfmrcode.{code}')}" if code else ""
    return names.fault(
        name,
        "has no impedance: its reactance and resistance are 0, so OpenDSS refuses it",
        f"Write those of its nameplate{where}, in per cent, such as X12=2.7 %Rs=[0.6 0.6]. A "
        "converter writes 0 where the original model has no figure.",
    )


def unplaced(engine: Engine, names: Names) -> Iterator[Fault]:
    """Elements that were given no bus, which crash a solve if they come after an earlier one."""
    for kind in ("line", "transformer", "capacitor", "reactor", "isource", *POWER_CLASSES):
        found = engine.elements(kind)
        keys = ("bus", "buses") if kind == "transformer" else ("bus1",)
        for name in found.where(np.sum([*map(found.order_set, keys)], axis=0) == 0).full_names:
            yield names.fault(name, "has no bus", f"Give its {keys[-1]}.")


def adrift(engine: Engine, regulators: Collection[str]) -> list[str]:
    """Transformers that give a winding no tie to ground, so that rounding may swamp a solve."""
    units = engine.elements("transformer")
    untied = set(units.where(units.floats("ppm_antifloat") == 0).full_names) - set(regulators)
    return [
        unit.name
        for unit in read_transformers(engine)
        if unit.name in untied
        and any(all(GROUND not in (coil or ()) for coil in one.coils) for one in unit.windings)
    ]


def cancelled_groundings(engine: Engine) -> list[str]:
    """The loads whose Rneut would ground a neutral, but which OpenDSS's power flow cancels."""
    loads = engine.elements("load")
    loads = loads.where((loads.floats("rneut") >= 0) & (loads.integers("conn") == 0))
    return [
        name
        for name, nodes in zip(loads.full_names, loads.nodes(), strict=True)
        if nodes[0, -1] != GROUND
    ]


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
