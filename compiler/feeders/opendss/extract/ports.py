"""The per-unit network of a circuit, with its loads on ports."""

import math
from dataclasses import replace

import numpy as np
from scipy import sparse

from grideco.compiler.arrays import Complexes, Sparse
from grideco.compiler.feeders.feeder import CutOff, Draws
from grideco.compiler.feeders.opendss.engine.engine import Engine
from grideco.compiler.feeders.opendss.engine.scaling import nominal_kva
from grideco.compiler.feeders.opendss.extract.load_models import (
    CUT_OFF_WIDTH,
    LoadModel,
    tabulate,
    tidy,
    weighted,
)
from grideco.compiler.feeders.opendss.extract.node_map import NodeMap
from grideco.compiler.feeders.opendss.extract.parts import Parts
from grideco.compiler.feeders.opendss.extract.phase_loads import PhaseLoad, is_output, read_loads
from grideco.compiler.network.network import GROUND, POWER_BASE_VA, Network, Port

UNREACHABLE_PU = 5.0  # an edge above this is how a script says "never"
_UNIT = 1 + 1j
_IMPEDANCE: LoadModel = [(np.inf, {2.0: _UNIT})]


def build_network(
    parts: Parts, loads: list[PhaseLoad], source_amps: Complexes, node_map: NodeMap
) -> tuple[Network, list[CutOff]]:
    """The network, and its loads that have a cut-off."""
    ports: dict[Port, int] = {}
    placed: list[tuple[int, LoadModel, str]] = []
    impedances, cut_offs = [], []
    for load in loads:
        port = node_map.quantity(*load.nodes)
        # With no port it can see only an induced voltage, at which every model is an impedance.
        if port is None or load.is_impedance:
            impedances.append(load)
        else:
            # Where only loads fix a node's voltage, the matrix is singular without them.
            anchors = _lacks_reference(load, node_map)
            impedances += [load] if anchors else []
            model = _on_port(load, port, less_impedance=anchors)
            name = node_map.names.element(load.name)
            placed.append((ports.setdefault(port, len(ports)), model, name))
            if load.cut_off > 0:
                exact_from = (load.cut_off + CUT_OFF_WIDTH) * load.volts / port.base_volts
                cut_offs.append(CutOff(name, ports[port], exact_from))
    total = parts.admittance + _shunts(impedances, len(parts.node_names))
    base = sparse.diags_array(node_map.base_volts)
    network = Network(
        node_map.node_names,
        node_map.base_volts,
        sparse.csr_array(base @ total[node_map.kept][:, node_map.kept] @ base / POWER_BASE_VA),
        source_amps[node_map.kept] * node_map.base_volts / POWER_BASE_VA,
        tuple(ports),
        tabulate(placed),
    )
    return network, cut_offs


def _lacks_reference(load: PhaseLoad, node_map: NodeMap) -> bool:
    levels = node_map.levels
    floating = [node for node in load.nodes if levels.is_floating(node)]
    return len(floating) == 1 or not all(map(levels.level, floating))


def _on_port(load: PhaseLoad, port: Port, *, less_impedance: bool) -> LoadModel:
    """The load's model in per unit of the port's voltage and of the power base."""
    ratio = port.base_volts / load.volts
    model = []
    for edge, shape in load.model:
        terms = weighted(shape, load.power / POWER_BASE_VA)
        if less_impedance:
            terms[2] = terms.get(2, 0) - load.scale * load.power / POWER_BASE_VA
        scaled = {exponent: value * ratio**exponent for exponent, value in terms.items()}
        model.append((edge / ratio if edge / ratio < UNREACHABLE_PU else math.inf, scaled))
    return tidy(model)


def _shunts(loads: list[PhaseLoad], size: int) -> Sparse:
    ends = np.array([one.nodes for one in loads], np.int64).reshape(-1, 2)
    row, side = np.nonzero(ends != GROUND)
    incidence = sparse.csr_array((1.0 - 2 * side, (row, ends[row, side])), (len(ends), size))
    siemens = np.array([one.admittance for one in loads], complex)
    return incidence.T @ incidence.multiply(siemens[:, None])


def separate(
    engine: Engine, network: Network, loads: list[PhaseLoad], node_map: NodeMap
) -> tuple[Network, Draws]:
    """The same equations, in a form that can take any hour's power without being built again.

    Every load is then on a port, and each load model is for a power of 1 + j1.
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
        if one.is_impedance or _lacks_reference(one, node_map)
    )
    ports = [node_map.quantity(*one.nodes) for one, _, _ in rows]
    network, places = network.with_ports([port for port in ports if port])
    kept = [(*row, port) for row, port in zip(rows, ports, strict=True) if port]
    portless = [one for (one, _, _), port in zip(rows, ports, strict=True) if not port]
    placed = [
        (place, _on_port(one, port, less_impedance=False), one.name)
        for place, (one, _, _, port) in zip(places.tolist(), kept, strict=True)
    ]
    draws = Draws(
        tabulate(placed),
        role=np.array([role for _, role, _, _ in kept], dtype=np.int64),
        nominal=np.array([power for _, _, power, _ in kept], dtype=complex),
        output=np.flatnonzero([port is not None for port in ports[: len(outputs)]]),
        is_whole=all(node_map.index[node] == GROUND for one in portless for node in one.nodes),
    )
    present = np.array([engine.call("Solution_Get_LoadMult")])
    powers = draws.powers(draws.nominal[:, None], present)
    return network.with_loads(draws.loads(powers[:, 0])), draws
