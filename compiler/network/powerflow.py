"""The exact unbalanced AC power flow, at one level of load or at many."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import TypeVar

import numpy as np

from grideco.compiler.arrays import Complexes, Integers
from grideco.compiler.network.iteration import TOLERANCE_PU, Step, iterate, largest_change
from grideco.compiler.network.jacobian import Jacobian, port_current
from grideco.compiler.network.loads import Loads, scale_parts
from grideco.compiler.network.network import Network

FIXED_POINT_STEPS = 60
NEWTON_STEPS = 25
MOST_STALLS = 4  # Newton steps that bring no progress; past the nose the iterates only wander
BATCH_STEPS = 80
BATCH_TOLERANCE_PU = 1e-9
BATCH_DIVERGED_PU = 2.0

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
    fixed_point, newton = partial(_fixed_point, network), partial(_newton, network)
    with np.errstate(all="ignore"):
        ports = network.incidence @ first
        for *_, voltage in iterate(fixed_point, ports, added, steps=FIXED_POINT_STEPS):
            return voltage[:, 0]
        with suppress(RuntimeError):  # the Jacobian is singular at the point of voltage collapse
            for *_, voltage in iterate(
                newton, first, added, steps=NEWTON_STEPS, stalls=MOST_STALLS
            ):
                return voltage[:, 0]
    raise PowerFlowError("the power flow does not converge")


def solve_power_flows(
    network: Network,
    unit: Loads,
    powers: Complexes,
    added: Complexes,
    start: Complexes,
    tolerance: float = BATCH_TOLERANCE_PU,
) -> Complexes:
    """(nodes, columns): voltages at many levels of load, with NaN where they do not converge.

    Each load draws the real part of its model in `unit` times that of `powers` (loads, columns),
    and likewise the imaginary part. `added` is constant power and `start` a voltage, at each port.
    """

    def step(port_voltage: Complexes, powers: Complexes, added: Complexes) -> Step:
        magnitude = np.abs(port_voltage)[unit.port]
        in_reach = unit.between(magnitude.min(axis=1), magnitude.max(axis=1))  # has fewer terms
        drawn = network.load_ports @ scale_parts(in_reach.power(magnitude), powers) + added
        return _drawing(network, np.conj(drawn / port_voltage), port_voltage)

    voltage = np.full((len(network.base_volts), start.shape[1]), np.nan, dtype=complex)
    solve = partial(iterate, steps=BATCH_STEPS, tolerance=tolerance, diverged=BATCH_DIVERGED_PU)
    with np.errstate(all="ignore"):
        for columns, _, found in solve(step, start, powers, added):
            voltage[:, columns] = found
    return voltage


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
    *_, change = _fixed_point(network, network.incidence @ voltage, added_power)
    return float(change)


def _drawing(network: Network, current: Complexes, port_voltage: Complexes) -> Step:
    """The step from `port_voltage` to the voltages at which the ports draw `current`."""
    drop = network.factors.solve(network.spread @ current)
    voltage = (network.unloaded - drop.T).T
    after = network.incidence @ voltage
    return after, voltage, largest_change(port_voltage, after)


def _fixed_point(network: Network, port_voltage: Complexes, added: Complexes) -> Step:
    """One step of U ← W - Z·I(U), where W is the ports' voltage with no load."""
    return _drawing(network, port_current(network, port_voltage, added), port_voltage)


def _newton(network: Network, voltage: Complexes, added: Complexes) -> Step:
    """One step of Newton's method, from the node voltages of a single power flow."""
    _, response, change = _fixed_point(network, network.incidence @ voltage, added)
    if not TOLERANCE_PU <= change < np.inf:
        return response, response, change
    jacobian = Jacobian(network, voltage, added)
    reaction = jacobian.reaction(network.incidence @ (response - voltage))
    return response - jacobian.drop(reaction), response, change
