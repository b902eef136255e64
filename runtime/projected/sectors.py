"""Where the port voltages of every feasible plan in a region must lie."""

from dataclasses import dataclass

import numpy as np

from grideco.compiler.arrays import Complexes, Floats
from grideco.compiler.network.enclosure import ROUNDING_PU, enclose
from grideco.compiler.network.law_bounds import LawBounds
from grideco.runtime.projected.expansion import Expansion
from grideco.runtime.projected.ranges import bound_distances, bound_steps
from grideco.runtime.projected.region import Region

RANGE_SOLVES = 24
DISTANCE_SOLVES = 4
PASSES = 4
SETTLED = 0.9


@dataclass(frozen=True, eq=False)
class Sectors:
    """For each port, in pu and radians, with Uᶜ its voltage at the expansion's centre:

    low ≤ |U| ≤ high,   behind ≤ arg(U / Uᶜ) ≤ ahead,   |U - Uᶜ| ≤ radius.

    Each sector is widened to hold Uᶜ's angle, so behind ≤ 0 ≤ ahead.
    """

    port_voltage: Complexes
    low: Floats
    high: Floats
    behind: Floats
    ahead: Floats
    radius: Floats


def enclose_sectors(
    expansion: Expansion, region: Region, known: Sectors | None
) -> tuple[Sectors, LawBounds]:
    """Sectors for `region`, starting from those `known` for a region that contains it.

    ΔU = slope·Δz + η, where η = -Z·(tangent(η) + e) and e is the currents' remainder. So any
    valid bound w on |η| stays valid under w ← |Z|·(gain·w + |e|), and |ΔU| ≤ |slope·Δz| + w.
    """
    point, laws = expansion.point, expansion.laws
    magnitude = laws.magnitude
    slope = expansion.port_slope
    sides = np.vstack([slope.real, -slope.real, slope.imag, -slope.imag])
    sides = bound_steps(region, sides, expansion.centre, RANGE_SOLVES).reshape(4, -1)
    reach = np.hypot(np.abs(sides[:2]).max(axis=0), np.abs(sides[2:]).max(axis=0))
    radius = _first_radius(expansion, region, known)
    error = radius + reach
    for _ in range(PASSES):
        sectors = _fit(expansion, sides, error, radius)
        weights = point.charger_reach(sectors.radius / (magnitude * sectors.low))
        pushed = bound_distances(region, weights, expansion.centre, DISTANCE_SOLVES)
        before = sectors.radius
        for _ in range(3):
            bounds = laws.within(sectors.low, sectors.high)
            bend = np.abs(laws.constant_power) / (magnitude**2 * sectors.low) + bounds.curvature
            radius = sectors.radius
            for _ in range(4):
                current = expansion.tangent.gain * error + bend * radius**2 + bounds.departure
                error = np.minimum(error, pushed + point.impedance @ current + ROUNDING_PU)
                radius = np.minimum(radius, reach + error)
            sectors = _fit(expansion, sides, error, radius)
        radius = sectors.radius
        if radius.sum() > SETTLED * before.sum() or error.sum() < 0.1 * reach.sum():
            break
    return sectors, laws.within(sectors.low, sectors.high)


def _first_radius(expansion: Expansion, region: Region, known: Sectors | None) -> Floats:
    point = expansion.point
    inherited = np.full(len(point.port_lower), np.inf)
    if known is not None:
        inherited = known.radius + np.abs(known.port_voltage - expansion.tangent.port_voltage)
        if inherited.max() < 0.1:
            return np.asarray(inherited)
    weights = point.charger_reach(1 / point.port_lower)
    pushed = bound_distances(region, weights, expansion.centre, 2 * DISTANCE_SOLVES)
    derived = enclose(point.impedance, expansion.laws, point.port_lower, point.port_upper, pushed)
    return np.minimum(inherited, derived)


def _fit(expansion: Expansion, sides: Floats, error: Floats, radius: Floats) -> Sectors:
    """The sectors that hold the rectangle `sides` padded by `error`, within the limits."""
    point, magnitude = expansion.point, expansion.laws.magnitude
    outward, inward, forward, backward = np.minimum(sides + error, radius)
    forward, backward = np.maximum(forward, 0), np.maximum(backward, 0)
    nearest = magnitude - inward
    furthest = np.hypot(np.maximum(magnitude + outward, -nearest), np.maximum(forward, backward))
    low = np.maximum(point.port_lower, nearest)
    high = np.minimum(point.port_upper, np.minimum(furthest, magnitude + radius))
    high = np.maximum(high, low)  # an empty sector may be taken as any other
    # The tangential part is |U|·sin φ, which fixes φ once the radial part is known to be positive.
    ahead = np.where(nearest > 0, np.arcsin(np.minimum(forward / low, 1)), np.pi)
    behind = np.where(nearest > 0, -np.arcsin(np.minimum(backward / low, 1)), -np.pi)
    chord = 2 * np.sin(np.maximum(ahead, -behind) / 2)
    corners = [(end - magnitude) ** 2 + end * magnitude * chord**2 for end in (low, high)]
    radius = np.minimum(radius, np.sqrt(np.maximum(*corners)))
    return Sectors(expansion.tangent.port_voltage, low, high, behind, ahead, radius)
