"""A network whose loads can be put at any hour's power without building it again."""

from dataclasses import replace

import numpy as np

from grideco.compiler.feeders.feeder import Draws
from grideco.compiler.feeders.opendss.engine.engine import Engine
from grideco.compiler.feeders.opendss.engine.scaling import nominal_kva
from grideco.compiler.feeders.opendss.extract.load_models import LoadModel, tabulate
from grideco.compiler.feeders.opendss.extract.node_map import NodeMap
from grideco.compiler.feeders.opendss.extract.phase_loads import PhaseLoad, is_output, read_loads
from grideco.compiler.feeders.opendss.extract.ports import lacks_reference, on_port
from grideco.compiler.network.network import GROUND, Network

_UNIT = 1 + 1j
_IMPEDANCE: LoadModel = [(np.inf, {2.0: _UNIT})]


def separate(
    engine: Engine, network: Network, loads: list[PhaseLoad], node_map: NodeMap
) -> tuple[Network, Draws]:
    """The same equations with every load on a port, and each load model for a power of 1 + j1.

    The power S is affine in the load multiplier m, which spares some kvar: m·S(1) + (1 - m)·S(0).
    What stands in the admittance matrix stays there, and a constant row takes it off again.
    """
    units = engine.elements("load")
    nominal = dict(zip(units.full_names, nominal_kva(units).tolist(), strict=True))
    phases = dict(zip(units.full_names, units.integers("phases").tolist(), strict=True))
    outputs = [one for one in loads if is_output(one)]
    rows: list[tuple[PhaseLoad, int, complex]] = [
        (replace(one, power=_UNIT), Draws.OUTPUT, one.power) for one in outputs
    ]
    for role, scale in ((Draws.SCALED, 1.0), (Draws.SPARED, 0.0)):
        rows += (
            (replace(one, power=1e3 * _UNIT / phases[one.name]), role, nominal[one.name])
            for one in read_loads(engine, scale)
            if not is_output(one) and one.nodes[0] != one.nodes[1] and any(t for _, t in one.model)
        )
    rows += (
        (replace(one, model=_IMPEDANCE, power=-one.scale * one.power), Draws.CONSTANT, _UNIT)
        for one in loads
        if one.is_impedance or lacks_reference(one, node_map)
    )
    ports = [node_map.quantity(*one.nodes) for one, _, _ in rows]
    network, places = network.with_ports([port for port in ports if port])
    kept = [(number, *rows[number], port) for number, port in enumerate(ports) if port]
    unit = tabulate(
        [
            (place, on_port(one, port, less_impedance=False), one.name)
            for place, (_, one, _, _, port) in zip(places.tolist(), kept, strict=True)
        ]
    )
    draws = Draws(
        unit,
        role=np.array([role for _, _, role, _, _ in kept], dtype=np.int64),
        nominal=np.array([power for _, _, _, power, _ in kept], dtype=complex),
        output=np.array([number for number, *_ in kept if number < len(outputs)], dtype=np.int64),
        is_whole=not any(
            node_map.index[node] != GROUND
            for (one, _, _), port in zip(rows, ports, strict=True)
            for node in one.nodes
            if not port
        ),
    )
    present = np.array([engine.call("Solution_Get_LoadMult")])
    powers = draws.powers(draws.nominal[:, None], present)
    return network.with_loads(draws.loads(powers[:, 0])), draws
