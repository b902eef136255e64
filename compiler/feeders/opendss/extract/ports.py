"""The per-unit network of a circuit, with its loads on ports."""

import math

import numpy as np
from scipy import sparse

from grideco.compiler.arrays import Complexes, Sparse
from grideco.compiler.feeders.feeder import CutOff
from grideco.compiler.feeders.opendss.extract.demands import Demand
from grideco.compiler.feeders.opendss.extract.layout import NodeMap
from grideco.compiler.feeders.opendss.extract.load_models import CUT_OFF_WIDTH, Law, tidy, weighted
from grideco.compiler.feeders.opendss.extract.parts import Parts
from grideco.compiler.feeders.opendss.script.names import Names
from grideco.compiler.network.loads import Loads
from grideco.compiler.network.network import GROUND, POWER_BASE_VA, Network, Port

UNREACHABLE_PU = 5.0  # an edge above this is how a script says "never"


def build_network(
    parts: Parts, demands: list[Demand], source_amps: Complexes, layout: NodeMap, names: Names
) -> tuple[Network, list[CutOff]]:
    """The network, and its loads that have a cut-off."""
    ports: dict[Port, int] = {}
    placed: list[tuple[int, Law, str]] = []
    impedances, cut_offs = [], []
    for demand in demands:
        port = layout.quantity(*demand.nodes)
        # With no port it can see only an induced voltage, at which every model is an impedance.
        if port is None or demand.is_impedance:
            impedances.append(demand)
        else:
            # Where only loads fix a node's voltage, the matrix is singular without them.
            anchors = lacks_reference(demand, layout)
            impedances += [demand] if anchors else []
            law = on_port(demand, port, less_impedance=anchors)
            placed.append((ports.setdefault(port, len(ports)), law, names.element(demand.name)))
            if demand.cut_off > 0:
                exact_from = (demand.cut_off + CUT_OFF_WIDTH) * demand.volts / port.base_volts
                cut_offs.append(CutOff(names.element(demand.name), ports[port], exact_from))
    total = parts.admittance + _shunts(impedances, len(parts.node_names))
    base = sparse.diags_array(layout.base_volts)
    network = Network(
        layout.node_names,
        layout.base_volts,
        sparse.csr_array(base @ total[layout.kept][:, layout.kept] @ base / POWER_BASE_VA),
        source_amps[layout.kept] * layout.base_volts / POWER_BASE_VA,
        tuple(ports),
        tabulate(placed),
    )
    return network, cut_offs


def lacks_reference(demand: Demand, layout: NodeMap) -> bool:
    levels = layout.levels
    floating = [node for node in demand.nodes if levels.is_floating(node)]
    return len(floating) == 1 or not all(map(levels.level, floating))


def on_port(demand: Demand, port: Port, *, less_impedance: bool) -> Law:
    """The demand's law in per unit of the port's voltage and of the power base."""
    ratio = port.base_volts / demand.volts
    law = []
    for edge, shape in demand.law:
        terms = weighted(shape, demand.power / POWER_BASE_VA)
        if less_impedance:
            terms[2] = terms.get(2, 0) - demand.scale * demand.power / POWER_BASE_VA
        scaled = {exponent: value * ratio**exponent for exponent, value in terms.items()}
        law.append((edge / ratio if edge / ratio < UNREACHABLE_PU else math.inf, scaled))
    return tidy(law)


def _shunts(demands: list[Demand], size: int) -> Sparse:
    ends = np.array([one.nodes for one in demands], np.int64).reshape(-1, 2)
    row, side = np.nonzero(ends != GROUND)
    incidence = sparse.csr_array((1.0 - 2 * side, (row, ends[row, side])), (len(ends), size))
    siemens = np.array([one.admittance for one in demands], complex)
    return incidence.T @ incidence.multiply(siemens[:, None])


def tabulate(placed: list[tuple[int, Law, str]]) -> Loads:
    used = [sorted({exponent for _, terms in law for exponent in terms}) for _, law, _ in placed]
    pieces = max((len(law) for _, law, _ in placed), default=1)
    width = max([1, *map(len, used)])
    edges = np.full((len(placed), pieces), np.inf)
    coefficients = np.zeros((len(placed), pieces, width), complex)
    exponents = np.zeros((len(placed), width))
    for at, ((_, law, _), own) in enumerate(zip(placed, used, strict=True)):
        exponents[at, : len(own)] = own
        for piece, (edge, terms) in enumerate(law):
            edges[at, piece] = edge
            for exponent, value in terms.items():
                coefficients[at, piece, own.index(exponent)] = value
    port = np.array([port for port, _, _ in placed], np.int64)
    return Loads(
        port, edges[:, :-1].copy(), coefficients, exponents, tuple(one[2] for one in placed)
    )
