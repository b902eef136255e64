"""A feeder whose load laws jump, as a continuous one with a station for each jump.

A load that has crossed an edge draws its continuous law plus a constant power, exactly as if such
a station had been switched on.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from grideco.compiler.arrays import Flags, Floats, Integers
from grideco.compiler.problem.problem import LOWER, UPPER, Limits, OperatingPoint


@dataclass(frozen=True, eq=False)
class Jumps:
    """The jumps inside the voltage limits. They follow the options in `continuous`."""

    continuous: OperatingPoint
    port: Integers
    edge: Floats  # pu
    side: Integers  # UPPER where the edge is above the base case's voltage, else LOWER

    @classmethod
    def of(cls, point: OperatingPoint) -> "Jumps":
        point = point.within_limits
        network, loads = point.network, point.network.loads
        at = np.abs(network.incidence @ point.voltage)[loads.port]
        load, piece = np.nonzero(loads.jumps)
        port, edge = loads.port[load], loads.edges[load, piece]
        side = np.where(edge >= at[load], UPPER, LOWER)
        if len(load):
            steps = loads.jumps[load, piece] * np.where(side == UPPER, 1, -1)
            shape = len(network.ports), len(load)
            columns = sparse.csr_array((steps, (port, np.arange(len(load)))), shape=shape)
            point = replace(
                point,
                network=network.with_loads(loads.without_jumps(at)),
                charger_power=sparse.hstack([point.charger_power, columns], format="csr"),
            )
        return cls(point, port, edge, side)

    @property
    def gauge(self) -> Integers:
        return np.asarray(self.continuous.limits.port_gauge[self.port])

    def __len__(self) -> int:
        return len(self.edge)

    def edges(self, which: Flags, clearance: float = 0.0) -> Limits:
        """Limits that keep each of those loads `clearance` (pu) short of its edge."""
        limits = self.continuous.limits
        lower, upper = np.zeros(len(limits.lower)), np.full(len(limits.lower), np.inf)
        below, above = which & (self.side == LOWER), which & (self.side == UPPER)
        np.maximum.at(lower, self.gauge[below], self.edge[below] + clearance)
        np.minimum.at(upper, self.gauge[above], self.edge[above] - clearance)
        return Limits(limits.gauges, lower, upper, limits.port_gauge)

    def past_edge(self, readings: Floats) -> Floats:
        """How far (pu) each jump's port is past its edge, given its reading."""
        return np.asarray((readings - self.edge) * np.where(self.side == UPPER, 1, -1))
