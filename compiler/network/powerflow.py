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
MOST_ROUNDING_PU = 2e-8  # which is well within what each cut gives way by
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
        drawn = scale_parts(unit.power_in_reach(np.abs(port_voltage)[unit.port]), powers)
        drop = core_drop(network, network.load_ports @ drawn + added, port_voltage)
        after = unloaded - network.core.incidence @ drop
        return after, drop, largest_change(port_voltage, after)

    unloaded = (network.incidence @ network.unloaded)[:, None]
    drop = np.full((network.core.admittance.shape[0], start.shape[1]), np.nan, dtype=complex)
    solve = partial(iterate, steps=BATCH_STEPS, tolerance=tolerance, diverged=BATCH_DIVERGED_PU)
    with np.errstate(all="ignore"):
        for columns, _, found in solve(step, start, powers, added):
            drop[:, columns] = found
    voltage: Complexes = network.unloaded[:, None] - network.core.lifted(drop)
    voltage[:, np.isnan(drop[0])] = np.nan
    return voltage


def core_drop(network: Network, power: Complexes, port_voltage: Complexes) -> Complexes:
    """The fall of the core's voltages while the ports draw that power, which is overwritten."""
    power /= port_voltage
    return network.core.factors.solve(network.core.spread @ np.conj(power, out=power))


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
    """The most (pu) by which U = W - Z·I(U) fails at any port, beyond what rounding explains.

    A solve is exact for currents that are off by about ε·|Y|·|V|, and Z carries that to the
    voltages. It shows only where a line of next to no impedance lies far from the source.
    """
    *_, change = _fixed_point(network, network.incidence @ voltage, added_power)
    stray = np.finfo(float).eps * (abs(network.admittance) @ np.abs(voltage))
    rounding = np.abs(network.factors.solve(stray.astype(complex))).max(initial=0.0)
    return max(float(change) - min(float(rounding), MOST_ROUNDING_PU), 0.0)


def _fixed_point(network: Network, port_voltage: Complexes, added: Complexes) -> Step:
    """One step of U ← W - Z·I(U), where W is the ports' voltage with no load."""
    drop = network.factors.solve(network.spread @ port_current(network, port_voltage, added))
    voltage = network.unloaded - drop
    after = network.incidence @ voltage
    return after, voltage, largest_change(port_voltage, after)


def _newton(network: Network, voltage: Complexes, added: Complexes) -> Step:
    """One step of Newton's method, from the node voltages of a single power flow."""
    _, response, change = _fixed_point(network, network.incidence @ voltage, added)
    if not TOLERANCE_PU <= change < np.inf:
        return response, response, change
    jacobian = Jacobian(network, voltage, added)
    reaction = jacobian.reaction(network.incidence @ (response - voltage))
    return response - jacobian.drop(reaction), response, change
