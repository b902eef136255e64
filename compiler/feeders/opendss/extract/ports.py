"""The per-unit network of a circuit, with its loads on ports."""

import math

import numpy as np
from scipy import sparse

from grideco.compiler.arrays import Complexes, Sparse
from grideco.compiler.feeders.feeder import CutOff
from grideco.compiler.feeders.opendss.extract.load_models import (
    CUT_OFF_WIDTH,
    LoadModel,
    tabulate,
    tidy,
    weighted,
)
from grideco.compiler.feeders.opendss.extract.node_map import NodeMap
from grideco.compiler.feeders.opendss.extract.parts import Parts
from grideco.compiler.feeders.opendss.extract.phase_loads import PhaseLoad
from grideco.compiler.feeders.opendss.script.names import Names
from grideco.compiler.network.network import GROUND, POWER_BASE_VA, Network, Port

UNREACHABLE_PU = 5.0  # an edge above this is how a script says "never"


def build_network(
    parts: Parts, loads: list[PhaseLoad], source_amps: Complexes, node_map: NodeMap, names: Names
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
            anchors = lacks_reference(load, node_map)
            impedances += [load] if anchors else []
            model = on_port(load, port, less_impedance=anchors)
            placed.append((ports.setdefault(port, len(ports)), model, names.element(load.name)))
            if load.cut_off > 0:
                exact_from = (load.cut_off + CUT_OFF_WIDTH) * load.volts / port.base_volts
                cut_offs.append(CutOff(names.element(load.name), ports[port], exact_from))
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


def lacks_reference(load: PhaseLoad, node_map: NodeMap) -> bool:
    levels = node_map.levels
    floating = [node for node in load.nodes if levels.is_floating(node)]
    return len(floating) == 1 or not all(map(levels.level, floating))


def on_port(load: PhaseLoad, port: Port, *, less_impedance: bool) -> LoadModel:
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
