"""The pieces of the load models that the voltage limits leave possible."""

from dataclasses import dataclass

import numpy as np

from grideco.compiler.algebra.program import Box
from grideco.compiler.arrays import Complexes, Flags, Floats, Integers
from grideco.compiler.network.loads import Loads


@dataclass(frozen=True, eq=False)
class Pieces:
    """One entry for each possible piece, in order of load and then of voltage."""

    load: Integers
    port: Integers
    span: Box  # of the voltage magnitude (pu), cut to the port's limits
    coefficients: Complexes  # (pieces, terms)
    exponents: Floats  # (pieces, terms)
    is_choice: Flags  # whether its load has another possible piece

    def chosen(self, port_magnitude: Floats) -> Flags:
        """Which piece each load is on. Past a limit, the nearest possible one stands in."""
        first = np.diff(self.load, prepend=-1) != 0
        last = np.diff(self.load, append=-1) != 0
        magnitude = port_magnitude[self.port]
        above, below = magnitude > self.span.lower, magnitude <= self.span.upper
        return np.asarray((first | above) & (last | below))

    def power(self, port_magnitude: Floats) -> Complexes:
        """What each piece draws at its port's voltage."""
        magnitude = port_magnitude[self.port, None]
        return np.asarray((self.coefficients * magnitude**self.exponents).sum(axis=1))


def possible_pieces(loads: Loads, port_limits: Box) -> Pieces:
    """The pieces that meet the range of voltage magnitudes allowed at their port."""
    far = np.full((len(loads), 1), np.inf)
    starts, ends = np.hstack([-far, loads.edges]), np.hstack([loads.edges, far])
    lowest, highest = (side[loads.port, None] for side in port_limits)
    load, piece = np.nonzero((starts < ends) & (starts < highest) & (ends >= lowest))
    span = Box(np.maximum(starts, lowest)[load, piece], np.minimum(ends, highest)[load, piece])
    return Pieces(
        load,
        loads.port[load],
        span,
        loads.coefficients[load, piece],
        loads.exponents[load],
        np.bincount(load)[load] > 1,
    )
