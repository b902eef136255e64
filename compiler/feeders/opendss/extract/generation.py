"""What generates in a circuit."""

from collections.abc import Iterable, Mapping

import numpy as np

from grideco.compiler.feeders.opendss.engine.engine import Engine
from grideco.compiler.feeders.opendss.engine.injections import held_unit
from grideco.compiler.feeders.opendss.extract.phase_loads import PhaseLoad, is_output
from grideco.compiler.feeders.opendss.script.names import Names
from grideco.compiler.feeders.script import FeederScript
from grideco.spec.spelling import listed

LEAST_KW = 1e-3  # an idle unit's output is not quite 0


def generation_in(engine: Engine, loads: Iterable[PhaseLoad]) -> dict[str, float]:
    """The kW from each generator, PV system, battery, current source and negative load of a solved
    circuit, by its "class.name".
    """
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
