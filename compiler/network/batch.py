"""The exact power flow of one network at many levels of load, a column for each."""

import numpy as np

from grideco.compiler.arrays import Complexes, Floats
from grideco.compiler.network.loads import Loads
from grideco.compiler.network.network import Network

TOLERANCE_PU = 1e-9  # on the last change of any port voltage
STEPS = 80


def solve_power_flows(
    network: Network, unit: Loads, powers: Complexes, added: Complexes, start: Complexes
) -> Complexes:
    """(nodes, columns): voltages, with NaN in a column that does not converge.

    Each load draws the real part of its `unit` law times that of `powers` (loads, columns), and
    likewise the imaginary part. `added` is constant power and `start` a voltage, at each port.
    """
    voltage = np.full((len(network.base_volts), start.shape[1]), np.nan, dtype=complex)
    columns, port_voltage = np.arange(start.shape[1]), start
    with np.errstate(all="ignore"):
        for _ in range(STEPS):
            law = _unit_powers(unit, np.abs(port_voltage)[unit.port])
            drawn = network.load_ports @ (law.real * powers.real + 1j * (law.imag * powers.imag))
            current = network.spread @ np.conj((drawn + added) / port_voltage)
            found = network.unloaded[:, None] - network.factors.solve(current)
            previous, port_voltage = port_voltage, network.incidence @ found
            change = np.abs(port_voltage - previous).max(axis=0, initial=0)
            voltage[:, columns[change < TOLERANCE_PU]] = found[:, change < TOLERANCE_PU]
            if not (going := (change >= TOLERANCE_PU) & (change < 2)).all():
                columns, port_voltage = columns[going], port_voltage[:, going]
                powers, added = powers[:, going], added[:, going]
            if not len(columns):
                break
    return voltage


def _unit_powers(unit: Loads, magnitude: Floats) -> Complexes:
    """S(v) of each load, in a shape that broadcasts to `magnitude`'s."""
    unit = unit.between(magnitude.min(axis=1), magnitude.max(axis=1))
    piece = np.zeros((len(unit), 1), dtype=np.int64)
    for edges in unit.edges.T:
        piece = piece + (magnitude > edges[:, None])
    total = np.zeros((len(unit), 1), dtype=complex)
    for term, exponents in enumerate(unit.exponents.T):
        weight = np.take_along_axis(unit.coefficients[:, :, term], piece, axis=1)
        total = total + (weight * magnitude ** exponents[:, None] if exponents.any() else weight)
    return total
