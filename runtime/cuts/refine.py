"""Narrowing the ports' sectors around an expansion."""

import numpy as np
from scipy import sparse

from grideco.compiler.arrays import Complexes, Floats
from grideco.compiler.network.impedance import ImpedanceBound
from grideco.compiler.network.load_model_bounds import ROUNDING_PU
from grideco.runtime.cuts.box import CountBox
from grideco.runtime.cuts.expansion import Expansion
from grideco.runtime.cuts.ranges import bound_kinks
from grideco.runtime.cuts.region import Region
from grideco.runtime.cuts.remainder import Remainder
from grideco.runtime.cuts.sectors import Sectors

SOLVES = 20
PASSES = 5
CHARGER_WEIGHT = 5
STEPS = 6  # of the loads' remainder in each pass; they need no LP
SETTLED = 0.7
NARROW_PU = 0.05  # sectors this small gain nothing from a second pass


def refine(
    expansion: Expansion, region: Region, known: Sectors, feedback: ImpedanceBound
) -> tuple[Sectors, Floats]:
    """Sectors for the feasible plans of `region`, given those `known` for a region around it,
    and a bound (pu) on what the remainders other than the chargers' add to each |ΔU|.

    With κ = Uᶜ/U, added chargers draw the current that the power ΔS·κ would draw at Uᶜ, and the
    rest of each port's remainder lies within `spread` of `middle`. The linearisation gives the
    voltage change D that the chargers and `middle` cause. Then ΔU = D + η, and any bound w on |η|
    stays valid under w ← |Z|·(gain·w + spread).
    """
    sectors = known.around(expansion.jacobian.port_voltage)
    for _ in range(PASSES):
        before = sectors.radius.sum()
        reach = chargers_reach(expansion, region, sectors)
        for _ in range(STEPS):
            last = sectors.radius.sum()
            shift, sides, error = whole_reach(expansion, reach, sectors, feedback)
            sectors = sectors.within(sides)
            if sectors.radius.sum() > 0.95 * last or error.sum() < 0.05 * sectors.radius.sum():
                break
        if sectors.radius.sum() > SETTLED * before or known.radius.max() < NARROW_PU:
            break
    return sectors, np.abs(shift) + error


def whole_reach(
    expansion: Expansion, reach: Floats, sectors: Sectors, feedback: ImpedanceBound
) -> tuple[Complexes, Floats, Floats]:
    """What `middle` adds to D, how far ΔU can reach given the chargers' `reach`, and w."""
    jacobian = expansion.jacobian
    middle, spread = Remainder(expansion, sectors).disc()
    drop = expansion.point.network.incidence @ jacobian.drop(middle)
    shift = -np.exp(-1j * np.angle(jacobian.port_voltage)) * drop
    sides = reach + np.array([shift.real, shift.imag, -shift.real, -shift.imag])
    at_worst = sectors.radius + np.hypot(*np.maximum(np.abs(sides[:2]), np.abs(sides[2:])))
    enough = 0.01 * sectors.radius.sum()
    error = _settle(feedback, feedback.gain(jacobian), spread, at_worst, enough)
    return shift, sides + error, error


def _settle(
    feedback: ImpedanceBound, gain: Floats, spread: Floats, error: Floats, enough: float
) -> Floats:
    """Shrink the valid bound `error` until its sum falls by less than `enough` in a step."""
    while True:
        smaller = np.minimum(error, feedback @ (gain * error + spread) + ROUNDING_PU)
        if not error.sum() - smaller.sum() > enough:
            return smaller
        error = smaller


def chargers_reach(
    expansion: Expansion, region: Region, sectors: Sectors, solves: int = SOLVES
) -> Floats:
    """How far D can reach outward, forward, inward and backward at each port: (4, ports)."""
    port, _, by_option = expansion.point.charger_entries
    least, most = (corner[:, port] for corner in sectors.inverse_box)
    middle, half = (least + most) / 2, (most - least) / 2
    slope = error = np.zeros(())
    for part, factor, width in zip(expansion.port_response, middle, half, strict=True):
        slope = slope + part.middle * factor
        error = error + np.abs(part.middle) * width + part.half * (np.abs(factor) + width)
    slope, error = slope @ by_option, error @ by_option
    rising = np.vstack([error + slope, error - slope])
    falling = np.vstack([slope - error, -slope - error])
    families = expansion.point.port_families
    # A charger's own port sets the error of its slope, so it counts for more than a house.
    chargers = np.bincount(families.family[port], minlength=len(families.counts))
    weights = np.tile(families.counts + CHARGER_WEIGHT * chargers, 4)
    reach = bound_kinks(region, rising, falling, expansion.centre, solves, weights)
    local = _local_reach(expansion, region.box, middle, half)
    return np.asarray(reach.reshape(4, -1)[:, families.family] + local)


def _local_reach(
    expansion: Expansion, box: CountBox, middle: Floats, half: Floats
) -> Floats | float:
    """What the local responses add to that, while (Re κ, Im κ) is within `half` of `middle`.

    Each option's term is convex in its count, so it is largest at an end of the box.
    """
    along, across = (part.local for part in expansion.port_response)
    if along is None or across is None:
        return 0.0
    by_option = expansion.point.charger_entries[2]
    slope = (along * middle[0] + across * middle[1]) @ by_option
    error = (abs(along) * half[0] + abs(across) * half[1]) @ by_option
    slope, error = sparse.vstack([slope, -slope]), sparse.vstack([error, error])
    steps = box.low - expansion.centre, box.most - expansion.centre
    first, last = (sparse.csr_array(slope * step + error * np.abs(step)) for step in steps)
    return np.asarray(first.maximum(last).sum(axis=1).reshape(4, -1))
