"""The work at one node: expand, cut, tighten and solve until the box is done or must be split."""

import math
import os
from dataclasses import dataclass

import numpy as np

from grideco.compiler.arrays import Complexes, Floats, Integers
from grideco.compiler.network.powerflow import PowerFlowError
from grideco.compiler.passes.project import Projected
from grideco.runtime.projected.box import Box
from grideco.runtime.projected.cuts import Cuts
from grideco.runtime.projected.expansion import Expansion
from grideco.runtime.projected.milp import solve_milp
from grideco.runtime.projected.region import EmptyRegionError, Region
from grideco.runtime.projected.remainder import Remainder
from grideco.runtime.projected.sectors import Sectors, enclose_sectors
from grideco.runtime.projected.separation import Separator
from grideco.runtime.projected.target import target_of
from grideco.runtime.projected.tighten import box_of, fix_by_reduced_cost, tighten
from grideco.runtime.search.repair import repair
from grideco.runtime.search.state import Search

DEBUG = os.environ.get("DBG")


@dataclass(eq=False)
class Node:
    """What is known of the feasible plans in `box` that reach the search's target."""

    box: Box
    cuts: Cuts
    sectors: list[Sectors | None]  # of each operating point
    bound: float
    wish: Integers  # where the relaxation last pointed


class Worker:
    def __init__(self, model: Projected, search: Search, node: Node) -> None:
        self.model, self.search, self.node = model, search, node
        self.seen: list[Floats] = []
        self.expansions: dict[int, Expansion] = {}

    def region(self) -> Region:
        node = self.node
        box = node.box.settled(self.model.siting)
        if box is None:
            raise EmptyRegionError
        node.box = box
        return Region(self.model.siting, box, node.cuts, target_of(self.search).least)

    def round(self, obbt: bool = True) -> Region:
        node, options = self.node, len(self.model.siting)
        region = self.region()
        region.maximise(region.objective)
        centre = node.box.nearest(node.wish)
        separators = []
        for index, point in enumerate(self.model.points):
            expansion = self.expansions.get(index)
            if expansion is None or not np.array_equal(expansion.centre, centre):
                at, voltage = _solvable(point, centre, node.box.low)
                expansion = self.expansions[index] = Expansion(point, at, voltage)
            sectors, bounds = enclose_sectors(expansion, region, node.sectors[index])
            node.sectors[index] = sectors
            separator = Separator(expansion, Remainder(expansion, sectors, bounds))
            separators.append(separator)
            region.add(separator.first_reached(region))
            region.add(separator.violated_at(region, centre))
        for _ in range(5):
            best = region.maximise(region.objective)
            before = len(region.cuts)
            if best.point is not None:
                for separator in separators:
                    region.add(separator.violated_at(region, best.point[:options]))
            if len(region.cuts) == before:
                break
        best = region.maximise(region.objective)
        node.bound = min(node.bound, best.bound)
        fix_by_reduced_cost(region, best, target_of(self.search).least)
        seen = [] if best.point is None else [best.point]
        if obbt:
            tighten(region, seen)
        self.lp = best.point
        node.box = box_of(region)
        node.cuts = region.cuts
        if seen:
            slack = (
                region.limits[region.first_cut :, None]
                - region.rows[region.first_cut :] @ np.array(seen).T
            ).min(axis=1)
            node.cuts = region.cuts[slack < 1e-4] if obbt else region.cuts
        if DEBUG:
            r = node.sectors[0].radius
            print(
                f"   round lp={best.bound / self.model.siting.weight.max():.2f} r={np.median(r):.4f}/{r.max():.4f} width={node.box.width.sum()} free={(node.box.width > 0).sum()} und={node.box.undecided.sum()} cuts={len(region.cuts)}->{len(node.cuts)} lps={len(seen)}"
            )
        return region

    def size(self) -> float:
        return sum(np.inf if s is None else s.radius.mean() for s in self.node.sectors)

    def process(self) -> list[Node]:
        node, search, siting = self.node, self.search, self.model.siting
        try:
            while not search.must_stop:
                while not search.must_stop:
                    before, width = self.size(), node.box.width.sum()
                    if width == 0:
                        search.offer(node.box.low)
                        return []
                    self.round()
                    if self.size() > 0.8 * before and node.box.width.sum() > 0.8 * width:
                        break
                value, bound = search.value, node.bound
                region = self.region()
                found = solve_milp(region, search.gap / 2, search.seconds_left, 2000)
                node.bound = min(node.bound, found.bound)
                if DEBUG:
                    print(
                        f"  milp {found.bound / siting.weight.max():.3f} inc {search.value / siting.weight.max():.3f}",
                        found.counts is not None
                        and {int(k): int(found.counts[k]) for k in np.flatnonzero(found.counts)},
                    )
                if found.counts is not None and not search.offer(found.counts):
                    repair(search, found.counts)
                least = target_of(search).least
                if node.bound < least or node.bound == -math.inf:
                    return []
                repeated = found.counts is None or np.array_equal(found.counts, node.wish)
                if found.counts is not None:
                    node.wish = found.counts
                if search.value > value:
                    continue
                if repeated or self.stalls >= 2:
                    return self.branch()
                self.stalls += 1
        except EmptyRegionError:
            return []
        return [node]

    stalls = 0

    def branch(self) -> list[Node]:
        node = self.node
        box = node.box
        if box.width.sum() == 0:
            return [node]
        wish = box.nearest(node.wish)
        pull = np.zeros(len(wish))
        for expansion in self.expansions.values():
            limits = expansion.point.limits
            reading = np.abs(expansion.predict(wish))
            excess = np.maximum(reading - limits.upper, limits.lower - reading)
            worst = np.argsort(-excess)[:1]
            slope = np.abs(expansion.slope[worst[0]]) * (box.width > 0)
            pull += slope / (slope.max() + 1e-300)
        score = (pull + 1e-6) * box.width
        chosen = box.undecided & (wish > 0)
        option = int(np.argmax(score * np.where(chosen, 3, 1)))
        if box.undecided[option]:
            at = 0
        else:
            at = (box.low[option] + box.most[option]) // 2
        if DEBUG:
            print(" branch", option, at, box.low[option], box.most[option])
        return [
            Node(part, node.cuts, list(node.sectors), node.bound, node.wish)
            for part in box.split(option, at)
        ]


def _solvable(point, centre: Integers, low: Integers) -> tuple[Integers, Complexes]:
    while centre.any():
        try:
            return centre, point.power_flow(centre)
        except PowerFlowError:
            centre = centre // 2
    return centre, point.voltage
