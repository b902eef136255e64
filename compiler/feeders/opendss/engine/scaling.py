"""Commands that put a circuit at one level of load and generation."""

from collections.abc import Sequence

import numpy as np

from grideco.compiler.arrays import Complexes, Floats
from grideco.compiler.feeders.opendss.engine.engine import Elements, Engine
from grideco.compiler.feeders.opendss.script.syntax import quote

FIXED_REACTIVE_MODELS = (6, 7)  # no multiplier changes their kvar
HOLDS_VOLTAGE = 3  # a generator's model, whose kvar comes from the solution
# Below its cut-in an inverter gives no kvar either, whatever controls it.
_INVERTER_OFF = "%cutin=1 %cutout=1 varfollowinverter=yes"
_NO_OUTPUT = {
    "generator": "kW=0 kvar=0 model=1 minkvar=0 maxkvar=0",
    "pvsystem": f"irradiance=0 {_INVERTER_OFF}",
    "storage": f"dispmode=external state=idling %idlingkw=0 {_INVERTER_OFF}",
    "isource": "amps=0",
    "load": "kW=0 kvar=0",
}
_DISPATCHERS = {"generator": "gendispatcher", "storage": "storagecontroller"}


def edit(full_name: str, settings: str) -> str:
    """The command that changes an element."""
    return f"Edit {quote(full_name)} {settings}"


def rated_volts(elements: Elements) -> Floats:
    """The rated voltage across each phase of loads, generators and the like."""
    star = (elements.integers("conn") == 0) & np.isin(elements.integers("phases"), (2, 3))
    return np.asarray(1e3 * elements.floats("kv") / np.where(star, np.sqrt(3), 1))


def nominal_kva(loads: Elements) -> Complexes:
    """Each load's kW + j·kvar, before any multiplier."""
    return np.asarray(loads.floats("kw") + 1j * loads.floats("kvar"))


def snapshot_commands(engine: Engine, load_scale: float, generation_scale: float) -> list[str]:
    """Commands for those scales, after which each load draws its kW and kvar times `loadmult`."""
    frequency = engine.elements("vsource").floats("frequency")[0]
    commands = _plain_loads(engine)
    if engine.call("Solution_Get_Frequency") != frequency:
        commands.append(f"Set frequency={frequency:.17g}")
    commands.append(f"Set loadmult={load_scale!r}")
    if generation_scale != 1:
        generators, panels = engine.elements("generator"), engine.elements("pvsystem")
        powers = nominal_kva(generators) * generation_scale
        commands += map(edit, generators.full_names, map(power_settings, powers))
        for name, irradiance in zip(panels.full_names, panels.floats("irradiance"), strict=True):
            commands.append(edit(name, f"irradiance={irradiance * generation_scale:.17g}"))
    return commands


def reactive_ranges(engine: Engine) -> list[str]:
    """What restores the range of each generator that holds a voltage. A new kvar resets it."""
    units = engine.elements("generator")
    units = units.where(units.integers("model") == HOLDS_VOLTAGE)
    ranges = zip(units.full_names, units.floats("minkvar"), units.floats("maxkvar"), strict=True)
    return [edit(name, f"minkvar={low:.17g} maxkvar={high:.17g}") for name, low, high in ranges]


def no_output_commands(units: Sequence[str]) -> list[str]:
    """Commands that switch off these generating units, given as "class.name".

    They stay in the circuit, since disabling one could renumber the nodes.
    """
    kinds = [unit.partition(".")[0] for unit in units]
    dispatchers = (name for kind, name in _DISPATCHERS.items() if kind in kinds)
    commands = [f"BatchEdit {name}..* enabled=no" for name in dispatchers]
    return [*commands, *map(edit, units, (_NO_OUTPUT[kind] for kind in kinds))]


def power_settings(kva: complex) -> str:
    """The properties that give an element this power."""
    return f"kW={kva.real:.17g} kvar={kva.imag:.17g}"


def _plain_loads(engine: Engine) -> list[str]:
    """Move the script's own multiplier and growth into each load, and let none be exempt."""
    loads = engine.elements("load")
    exempt = loads.where(loads.integers("status") != 0)
    commands = [edit(name, "status=variable") for name in exempt.full_names]
    if engine.call("Solution_Get_LoadMult") == 1 and engine.call("Solution_Get_Year") == 0:
        return commands
    engine.rebuild()  # a load's admittance is then its present power at its rated voltage
    admittance = -np.array([matrix[0, 1:].sum() for matrix in loads.admittances()], complex)
    admittance /= np.where((loads.integers("conn") == 1) & (loads.integers("phases") > 2), 2, 1)
    admittance.imag *= engine.call("Solution_Get_Frequency") / loads.floats("basefreq")
    powers = np.conj(admittance) * rated_volts(loads) ** 2 * loads.integers("phases") / 1e3
    fixed = np.isin(loads.integers("model"), FIXED_REACTIVE_MODELS)
    powers = np.where(fixed, powers.real + 1j * loads.floats("kvar"), powers)
    return [*commands, *map(edit, loads.full_names, map(power_settings, powers)), "Set year=0"]
