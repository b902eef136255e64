"""First caps on the counts, from the ratings above each option. They need no bound on angles."""

import numpy as np

from grideco.compiler.arrays import Integers
from grideco.compiler.network.impedance import voltage_drop
from grideco.compiler.network.law_bounds import PortLaws
from grideco.compiler.passes.project import ProjectedPoint

OUTWARD = 1 + 1e-6


def nameplate_caps(point: ProjectedPoint, most: Integers) -> Integers:
    """Lower `most` to what the tightest winding or line above each option can carry.

    That current is q = q₀ - Σ H·I over the ports. So for the option's own port p,
    |H_p|·|I_p| ≤ limit + |q₀| + Σ_{others} |H|·|I|, and its chargers draw |S| ≤ |I_p|·upper
    plus whatever the port's own loads could offset.
    """
    network, limits = point.network, point.limits
    is_current = np.array([label.kind != "voltage" for label in limits.gauges.labels])
    rated = np.flatnonzero(is_current & np.isfinite(limits.upper))
    port, power, by_option = point.charger_entries
    if not len(rated) or not len(port):
        return most
    share = np.abs(limits.gauges.rows[rated] @ voltage_drop(network, port))
    gauges = rated[(share / limits.upper[rated, None]).argmax(axis=0)]
    adjoint = network.factors.solve(limits.gauges.rows[gauges].T.toarray(), trans="T")
    transfer = np.abs(network.incidence @ adjoint).T
    allowed = limits.upper[gauges] + np.abs(network.source_current @ adjoint)
    entries = np.arange(len(port))
    own = transfer[entries, port].copy()
    transfer[entries, port] = 0

    lower, upper = point.port_lower, point.port_upper
    magnitude = np.abs(network.incidence @ point.voltage)
    bounds = PortLaws(network, magnitude, np.zeros(len(lower), complex)).within(lower, upper)
    swing = np.maximum(upper - magnitude, magnitude - lower)
    existing = np.abs(network.port_power(magnitude)) / magnitude
    existing += bounds.lipschitz * swing + bounds.jump
    most = most.copy()
    for _ in range(2):  # a neighbour's new cap leaves less to allow for
        current = existing + abs(point.charger_power) @ most / lower
        carried = (allowed + transfer @ current) / (own + 1e-30) + existing[port]
        caps = np.minimum(OUTWARD * carried * upper[port] / (np.abs(power) + 1e-30), most.max())
        np.minimum.at(most, by_option.indices, caps.astype(np.int64))
    return most
