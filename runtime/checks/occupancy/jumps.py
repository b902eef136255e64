"""A feeder whose load models jump, as a continuous one with a station for each jump.

A load that has crossed an edge draws its continuous model plus a constant power, exactly as if such
a station had been switched on.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from grideco.compiler.arrays import Flags, Floats, Integers
from grideco.compiler.model.problem import EDGE_CLEARANCE, LOWER, UPPER, Limits, OperatingPoint
from grideco.runtime.checks.occupancy.linear import Linearisation

MOST_EDGES = 160  # the nearest are tried, since each costs a solve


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
    def quantity(self) -> Integers:
        return np.asarray(self.continuous.limits.port_quantity[self.port])

    def __len__(self) -> int:
        return len(self.edge)

    def edges(self, which: Flags, clearance: float = 0.0) -> Limits:
        """Limits that keep each of those loads `clearance` (pu) short of its edge."""
        limits = self.continuous.limits
        lower, upper = np.zeros(len(limits.lower)), np.full(len(limits.lower), np.inf)
        below, above = which & (self.side == LOWER), which & (self.side == UPPER)
        np.maximum.at(lower, self.quantity[below], self.edge[below] + clearance)
        np.minimum.at(upper, self.quantity[above], self.edge[above] - clearance)
        return Limits(limits.quantities, lower, upper, limits.port_quantity)

    def past_edge(self, readings: Floats) -> Floats:
        """How far (pu) each jump's port is past its edge, given its reading."""
        return np.asarray((readings - self.edge) * np.where(self.side == UPPER, 1, -1))


def short_of_fatal_edges(point: OperatingPoint) -> OperatingPoint:
    """`point` with a limit at each edge whose jump seems to break another limit.

    A linearisation cannot see a jump, but it can see that limit. Which edges get one is an
    estimate, made by moving all voltages together.
    """
    jumps, limits = Jumps.of(point), point.limits
    if not len(jumps):
        return point.within_limits
    options = point.charger_power.shape[1]
    base = Linearisation(jumps.continuous, np.zeros(options + len(jumps)), point.voltage)
    near = np.argsort(-jumps.past_edge(np.abs(base.phasor[jumps.quantity])))[:MOST_EDGES]
    jumps = Jumps(jumps.continuous, jumps.port[near], jumps.edge[near], jumps.side[near])
    phasor = base.phasor[:, None]
    effects = np.abs(phasor + base.responses(options + near)) - np.abs(phasor)
    is_fatal = np.zeros(len(jumps), dtype=bool)
    for side, sign in ((LOWER, -1), (UPPER, 1)):
        reading, is_ahead = np.abs(base.phasor), jumps.side == side
        while is_ahead.any():
            past = np.where(is_ahead, jumps.past_edge(reading[jumps.quantity]), -np.inf)
            reading = reading - sign * past.max() * (limits.quantities.kinds == "voltage")
            crossed, after = np.zeros(len(jumps), dtype=bool), reading
            more = np.arange(len(jumps)) == past.argmax()
            while more.any():
                crossed, after = crossed | more, after + effects[:, more].sum(axis=1)
                more = is_ahead & ~crossed & (jumps.past_edge(after[jumps.quantity]) > 0)
            held, holds = ((at >= limits.lower) & (at <= limits.upper) for at in (reading, after))
            if np.any(held & ~holds):
                is_fatal |= crossed
            else:
                reading = after
            is_ahead &= ~crossed
    edges = jumps.edges(is_fatal, EDGE_CLEARANCE)
    return replace(point, limits=limits.narrowed_to(edges)).within_limits
