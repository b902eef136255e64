"""Every load, generator, PV system and battery of a solved circuit, one phase at a time."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import cache

import numpy as np

from grideco.compiler.feeders.opendss.engine.engine import Engine
from grideco.compiler.feeders.opendss.engine.injections import held_unit, leg_powers, legs
from grideco.compiler.feeders.opendss.engine.scaling import nominal_kva, rated_volts
from grideco.compiler.feeders.opendss.extract.load_models import (
    IMPEDANCE_MODEL,
    ZIP_MODEL,
    LoadModel,
    LoadSettings,
    injector_model,
    load_model,
    tabulate,
)
from grideco.compiler.feeders.opendss.script.names import Names
from grideco.compiler.feeders.opendss.script.policy import INJECTOR_CLASSES
from grideco.compiler.feeders.script import FeederScript
from grideco.spec.diagnostics import listed

LEAST_KW = 1e-3  # an idle unit's output is not quite 0


@dataclass(frozen=True)
class PhaseLoad:
    """One phase of a load or a generator: the power that it draws across two nodes."""

    name: str  # "class.name"
    nodes: tuple[int, int]
    volts: float  # rated
    power: complex  # VA, which multiplies the model
    model: LoadModel
    band: tuple[float, float]  # its vminpu and vmaxpu
    scale: float = 1.0  # the multiplier that is inside the model
    is_impedance: bool = False
    cut_off: float = 0.0  # pu of `volts`

    @property
    def admittance(self) -> complex:
        """Siemens that draw the nominal power at the rated voltage."""
        return self.scale * self.power.conjugate() / self.volts**2


def read_phase_loads(engine: Engine) -> list[PhaseLoad]:
    """All that draws or injects power, but the sources."""
    loads = (one for one in read_loads(engine) if one.nodes[0] != one.nodes[1])
    return [*loads, *read_injectors(engine)]


def read_injectors(engine: Engine) -> list[PhaseLoad]:
    """The generators, PV systems and storage."""
    found = (one for kind in INJECTOR_CLASSES for one in _injectors(engine, kind))
    return [one for one in found if one.nodes[0] != one.nodes[1]]


def is_output(load: PhaseLoad) -> bool:
    """Whether it is a generator, PV system or battery, or a load that stands in for one."""
    return not load.name.startswith("load.") or held_unit(load.name) is not None


def read_loads(engine: Engine, multiplier: float | None = None) -> Iterator[PhaseLoad]:
    """The loads alone, which need no solution. By default they have the circuit's multiplier."""
    multiplier = engine.call("Solution_Get_LoadMult") if multiplier is None else multiplier
    loads = engine.elements("load")
    numbers = loads.integers("model")
    scales = np.where(loads.integers("status") == 0, multiplier, 1.0)
    zips = iter(loads.where(numbers == ZIP_MODEL).float_lists("zipv"))
    zipv = [tuple(next(zips).tolist()) if number == ZIP_MODEL else () for number in numbers]
    edges = (loads.floats(name).tolist() for name in ("vlowpu", "vminpu", "vmaxpu"))
    cvr = zip(loads.floats("cvrwatts").tolist(), loads.floats("cvrvars").tolist(), strict=True)
    settings = list(map(LoadSettings, numbers.tolist(), *edges, cvr, zipv, scales.tolist()))
    model_of = cache(load_model)
    volts = rated_volts(loads).tolist()
    powers = (1e3 * nominal_kva(loads) / loads.integers("phases")).tolist()
    for at, nodes in legs(loads):
        own = settings[at]
        yield PhaseLoad(
            loads.full_names[at],
            nodes,
            volts[at],
            powers[at],
            model_of(own),
            (own.vmin, own.vmax),
            own.scale,
            own.number == IMPEDANCE_MODEL,
            own.zipv[6] if own.zipv else 0.0,
        )


def _injectors(engine: Engine, kind: str) -> Iterator[PhaseLoad]:
    """One class's units, with the nominal power that gives their output, after any limiting."""
    if not (units := engine.elements(kind)):
        return
    volts, lowest = rated_volts(units), units.floats("vminpu").tolist()
    highest = units.floats("vmaxpu").tolist()
    # OpenDSS divides a delta's impedance by 3 even when it has one phase.
    tails = np.where((units.integers("conn") == 1) & (units.integers("phases") == 1), 1 / 3, 1)
    models = list(map(injector_model, lowest, highest, tails.tolist()))
    # A unit's legs have one nominal power. Only their sum can be measured on a delta.
    found, across, powers = leg_powers(units, engine.voltages())
    unit = np.array([leg.element for leg in found])
    shares = tabulate([(0, models[at], "") for at in unit]).power(np.abs(across) / volts[unit])
    outputs = np.bincount(unit, powers.real) + 1j * np.bincount(unit, powers.imag)
    factors = np.bincount(unit, shares.real)
    for at, nodes in found:
        nominal, band = complex(outputs[at]) / float(factors[at] or 1), (lowest[at], highest[at])
        yield PhaseLoad(units.full_names[at], nodes, float(volts[at]), nominal, models[at], band)


def generation_in(engine: Engine, loads: Iterable[PhaseLoad]) -> dict[str, float]:
    """The kW from each unit of a solved circuit, by "class.name", negative loads included."""
    sources, volts = engine.elements("isource"), np.append(engine.voltages(), 0)
    kw = {
        name: -float(np.vdot(amps, volts[nodes.ravel()]).real) / 1e3
        for name, nodes, amps in zip(
            sources.full_names, sources.nodes(), sources.currents(), strict=True
        )
    }
    for load in loads:
        if is_output(load) or load.power.real < 0:
            unit = held_unit(load.name) or load.name
            kw[unit] = kw.get(unit, 0.0) - load.scale * load.power.real / 1e3
    return kw


def describe_generation(script: FeederScript, kw: Mapping[str, float]) -> str:
    """Such as "150.0 kW of generation from Storage.Battery", with the largest units first."""
    names = Names(script)
    spelt = (
        script.elements.get(unit) or f"{_class_of(unit)}.{names.element(unit)}"
        for unit in sorted(kw, key=lambda unit: -kw[unit])
    )
    return f"{sum(kw.values()):,.1f} kW of generation from {listed(dict.fromkeys(spelt), 3)}"


def _class_of(unit: str) -> str:
    return unit.partition(".")[0].capitalize().replace("Pvsystem", "PVSystem")
