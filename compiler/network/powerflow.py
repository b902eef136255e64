"""The exact unbalanced AC power flow."""

from collections.abc import Callable
from typing import TypeVar

import numpy as np

from grideco.compiler.arrays import Complexes, Integers
from grideco.compiler.network.jacobian import TOLERANCE_PU, Jacobian, port_current
from grideco.compiler.network.network import Network

FIXED_POINT_STEPS = 60
NEWTON_STEPS = 25
NEWTON_STALLS = 4  # steps that bring no progress; past the nose the iterates only wander

Solved = TypeVar("Solved")


class PowerFlowError(ArithmeticError):
    """No operating point was found: the load is past what the network can carry."""


def solve_power_flow(
    network: Network, added_power: Complexes | None = None, start: Complexes | None = None
) -> Complexes:
    """Node voltages (pu) with the constant power `added_power` (pu) drawn at each port.

    `start` is an earlier solution on the same network, to iterate from.
    """
    added = np.zeros(len(network.ports), dtype=complex) if added_power is None else added_power
    first = network.unloaded if start is None else start
    if not network.ports:
        return network.unloaded
    with np.errstate(all="ignore"):
        for method in (_fixed_point, _newton):
            voltage = method(network, added, first)
            if voltage is not None:
                return voltage
    raise PowerFlowError("the power flow does not converge")


def halve_until_solved(
    counts: Integers, solve: Callable[[Integers], Solved]
) -> tuple[Integers, Solved]:
    """The first of `counts`, half of it, a quarter, … that the grid can carry, and its solution."""
    while counts.any():
        try:
            return counts, solve(counts)
        except PowerFlowError:
            counts = counts // 2
    return counts, solve(counts)


def mismatch(network: Network, added_power: Complexes, voltage: Complexes) -> float:
    """The most (pu) by which U = W - Z·I(U) fails at any port."""
    port_voltage = network.incidence @ voltage
    response = _response(network, added_power, port_voltage)
    return float(np.abs(network.incidence @ response - port_voltage).max(initial=0.0))


def _response(network: Network, added: Complexes, port_voltage: Complexes) -> Complexes:
    """Node voltages if the ports drew the currents that they draw at `port_voltage`."""
    drawn = network.spread @ port_current(network, port_voltage, added)
    return np.asarray(network.unloaded - network.factors.solve(drawn))


def _fixed_point(network: Network, added: Complexes, start: Complexes) -> Complexes | None:
    port_voltage = network.incidence @ start
    for _ in range(FIXED_POINT_STEPS):
        voltage = _response(network, added, port_voltage)
        previous, port_voltage = port_voltage, network.incidence @ voltage
        change = np.abs(port_voltage - previous).max()
        if change < TOLERANCE_PU:
            return voltage
        if not np.isfinite(change):
            break
    return None


def _newton(network: Network, added: Complexes, start: Complexes) -> Complexes | None:
    voltage, least, stalls = start, np.inf, 0
    for _ in range(NEWTON_STEPS):
        port_voltage = network.incidence @ voltage
        response = _response(network, added, port_voltage)
        change = np.abs(network.incidence @ response - port_voltage).max()
        if change < TOLERANCE_PU:
            return response
        least, stalls = (change, stalls) if change < least else (least, stalls + 1)
        if stalls > NEWTON_STALLS or not np.isfinite(change):
            break
        try:
            jacobian = Jacobian(network, voltage, added)
        except RuntimeError:  # singular, at the point of voltage collapse
            break
        voltage = response - jacobian.drop(
            jacobian.reaction(network.incidence @ (response - voltage))
        )
    return None
