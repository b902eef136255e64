"""How to split a node. Any choice is valid; a good one makes the tree small."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from grideco.compiler.arrays import Floats, Integers
from grideco.runtime.cuts.box import CountBox
from grideco.runtime.cuts.cuts import Cuts
from grideco.runtime.cuts.cutter import GridState
from grideco.runtime.cuts.expansion import Expansion
from grideco.runtime.cuts.region import Region
from grideco.runtime.cuts.sectors import Sectors

OPENING_PREFERENCE = 3
FEW_PORTS = 12
MOST_LOADS = 4
LEAST_SHARE = 0.15  # of the sectors' width, that a total's range must explain
GRAIN = 200  # the largest weight of a charger in a total, which is a whole number
FEWEST_CHARGERS = 2  # in a total's range; a narrower one is left to the splits of single options
FRACTIONAL = 0.02
WORTHWHILE = 0.1  # the share of a gap or an excess that a special split must explain


@dataclass(eq=False)
class Node:
    """What is known of the feasible plans in `box` that reach the search's target."""

    box: CountBox
    cuts: Cuts
    grids: tuple[GridState, ...]  # of each pattern that was known when the node was last cut
    bound: float
    candidate: Integers  # where the relaxation last pointed
    is_given_up: bool = False  # then it is searched no further, and its bound stays


def split_total(node: Node, region: Region, rounded: float, incumbent: float) -> list[Node]:
    """Split on a total that is fractional in the LP, if whole numbers lower its bound much.

    `rounded` is the best value that they are known to give. No nodes means no such split.
    """
    best = region.maximise(region.objective)
    gap = best.bound - incumbent if np.isfinite(incumbent) else abs(best.bound)
    if best.point is None or best.bound - rounded < WORTHWHILE * gap:
        return []
    for row, total in enumerate(region.padded(node.box.summed[:2]) @ best.point):
        if FRACTIONAL < total % 1 < 1 - FRACTIONAL:
            return [replace(node, box=part) for part in node.box.split_total(row, int(total))]
    return []


def split_load(node: Node, region: Region, expansions: Sequence[Expansion]) -> list[Node]:
    """Split on the total load behind some branches, if its range is what keeps the sectors wide.

    A cut's error bound is the sectors' width times the chargers that have moved. Many alike sites
    keep both large however their own counts are split, but the voltages follow little besides
    such totals. No nodes means no such split.
    """
    broken = [_most_broken(each, node) for each in expansions]
    worst = int(np.argmax([excess for _, excess, _ in broken]))
    (quantity, excess, _), sectors = broken[worst], node.grids[worst].sectors
    if sectors is None or excess <= 0:
        return []
    share = _shares_of_error(expansions[worst], sectors, quantity, node.box)
    widths = sectors.ahead - sectors.behind + sectors.high - sectors.low
    widest, parts = LEAST_SHARE * share @ widths, list[CountBox]()
    for load in _shared_loads(expansions[worst], share, node.box):
        unit = np.abs(load).max() / GRAIN
        weights = np.round(load / unit).astype(np.int64)
        row = region.padded(weights[None] * 1.0)[0]
        low, high = -region.maximise(-row).bound, region.maximise(row).bound
        if (high - low) * unit > widest and high - low > FEWEST_CHARGERS * GRAIN:
            widest, middle = (high - low) * unit, math.floor((low + high) / 2)
            parts = [*node.box.with_total(weights).split_total(-1, middle)]
    return [replace(node, box=part) for part in parts]


def _shares_of_error(
    expansion: Expansion, sectors: Sectors, quantity: int, box: CountBox
) -> Floats:
    """About how much of the error bound of that quantity's cut each port's sector causes."""
    power = np.abs(expansion.load_models.constant_power) * sectors.radius
    power += abs(expansion.point.charger_power) @ box.width
    error = _sensitivity(expansion, quantity) * power
    return np.asarray(error / (error.sum() + 1e-300))


def _shared_loads(expansion: Expansion, share: Floats, box: CountBox) -> Floats:
    """(loads, options): the weighted totals that move the ports most, in pu for one charger.

    They are the principal components of the ports' responses, which on a radial feeder are the
    load behind the trunk and behind its largest branches.
    """
    point, families = expansion.point, expansion.point.port_families
    weights = np.sqrt(np.tile(np.bincount(families.family, share, len(families.counts)), 2))
    moves = weights[:, None] * (expansion.port_response[0].middle @ point.charger_entries[2])
    moves *= box.width > 0
    loads = np.linalg.svd(moves * box.width, full_matrices=False)[0][:, :MOST_LOADS].T @ moves
    return np.asarray(loads[np.abs(loads).max(axis=1) > 1e-12])


def split_load_model(node: Node, expansions: Sequence[Expansion]) -> list[Node]:
    """Split a port's voltage at the edge of a load model, if not knowing which side it is on is
    what lets a broken limit pass. No nodes means no such split.
    """
    for index, (expansion, grid) in enumerate(zip(expansions, node.grids, strict=True)):
        quantity, excess, _ = _most_broken(expansion, node)
        sectors, loads = grid.sectors, expansion.point.network.loads
        if sectors is None or excess <= 0:
            continue
        departure = expansion.load_models.within(sectors.low, sectors.high).departure
        error = _sensitivity(expansion, quantity) * departure
        inside = (loads.edges >= sectors.low[loads.port, None]) & (
            loads.edges < sectors.high[loads.port, None]
        )
        load, piece = np.nonzero(inside)
        # Where very many ports share the error bound, only a narrower box removes it.
        if len(load) and WORTHWHILE * excess < error.sum() < FEW_PORTS * error.max():
            ports, edges = loads.port[load], loads.edges[load, piece]
            best = np.lexsort((-np.abs(edges - sectors.magnitude[ports]), error[ports]))[-1]
            before, after = node.grids[:index], node.grids[index + 1 :]
            parts = grid.split(int(ports[best]), float(edges[best]))
            return [replace(node, grids=(*before, part, *after)) for part in parts]
    return []


def split_option(node: Node, expansions: Sequence[Expansion]) -> list[Node]:
    """Split the option that can move the most broken limit furthest: first on whether it opens,
    then on its range. The node's box must hold more than one plan.
    """
    box = node.box
    score = np.full(len(node.candidate), 1e-6)
    for expansion in expansions:
        _, excess, slopes = _most_broken(expansion, node)
        score += slopes * (1 if excess > 0 else 0.1)
    is_wanted = box.undecided & (node.candidate > 0)
    option = int(np.argmax(score * box.width * np.where(is_wanted, OPENING_PREFERENCE, 1)))
    at = 0 if box.undecided[option] else int(box.low[option] + box.most[option]) // 2
    return [replace(node, box=part) for part in box.split(option, at)]


def _sensitivity(expansion: Expansion, quantity: int) -> Floats:
    """The most that a unit of current at each port changes that quantity's magnitude."""
    direction = np.exp(1j * np.angle(expansion.phasor[[quantity]]))
    return np.asarray(np.abs(expansion.influence(np.array([quantity]), direction)[0]))


def _most_broken(expansion: Expansion, node: Node) -> tuple[int, float, Floats]:
    """The quantity that is the most chargers past its limit, its excess, and its scaled slopes."""
    limits = expansion.point.limits
    excesses = limits.excesses(expansion.predict(node.box.nearest(node.candidate)))
    side, quantities = expansion.pressing(excesses, node.box.width)
    excess, slopes = (
        excesses[side, quantities],
        np.abs(expansion.slopes(quantities)) * (node.box.width > 0),
    )
    steepest = slopes.max(axis=1) + 1e-12
    row = int(np.argmax(excess / steepest))
    return int(quantities[row]), float(excess[row]), slopes[row] / steepest[row]
