"""The work at one node: cut, tighten and solve until its box is done or must be split."""

import math
import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from grideco.compiler.arrays import Integers
from grideco.runtime.projected.box import Box
from grideco.runtime.projected.branching import branch
from grideco.runtime.projected.cuts import Cuts
from grideco.runtime.projected.cutter import Cutter
from grideco.runtime.projected.milp import solve_milp
from grideco.runtime.projected.region import EmptyRegionError, Region
from grideco.runtime.projected.sectors import Sectors
from grideco.runtime.projected.separation import separate
from grideco.runtime.projected.target import attainable, target_of
from grideco.runtime.projected.tighten import box_of, fix_by_reduced_cost, tighten
from grideco.runtime.search.repair import repair
from grideco.runtime.search.state import Search

SETTLED = float(os.environ.get("SET",0.8))  # tightening goes on while it leaves less than this of the box or the sectors
MILP_NODES = int(os.environ.get("MN",500))
MILP_RETRIES = int(os.environ.get("MR",1))
DEBUG = os.environ.get("DBG")


@dataclass(eq=False)
class Node:
    """What is known of the feasible plans in `box` that reach the search's target."""

    box: Box
    cuts: Cuts
    sectors: tuple[Sectors | None, ...]  # of each operating point
    bound: float
    wish: Integers  # where the relaxation last pointed


class Explorer:
    """Works on nodes. `on_bound` hears of each fall of the present node's bound."""

    def __init__(
        self, search: Search, cutters: Sequence[Cutter], on_bound: Callable[[float], None]
    ) -> None:
        self._search = search
        self._siting = search.problem.siting
        self._cutters = cutters
        self._on_bound = on_bound

    def shrink(self, node: Node) -> None:
        """Cut and tighten for as long as it pays. Raises EmptyRegionError if the node is done."""
        while not self._search.must_stop:
            before = self._extent(node)
            self._cut_and_tighten(node)
            if np.all(self._extent(node) >= SETTLED * before):
                return

    def solve(self, node: Node) -> list[Node]:
        """The nodes that take the place of a shrunk one. Raises EmptyRegionError if it is done."""
        search = self._search
        retries = MILP_RETRIES
        while not search.must_stop:
            value = search.value
            found = solve_milp(self._region(node), search.gap / 2, search, MILP_NODES)
            if DEBUG:
                w=self._siting.weight.max()
                print(f"  milp {found.bound/w:.3f} inc {search.value/w:.3f}", found.counts is not None and self._siting.objective(found.counts)/w)
            if found.counts is not None and not search.offer(found.counts):
                repair(search, found.counts)
            self._lower_bound(node, found.bound)
            is_stuck = found.counts is None or np.array_equal(found.counts, node.wish)
            node.wish = node.wish if found.counts is None else found.counts
            if search.value == value:
                if is_stuck or not retries:
                    parts = branch(node.box, node.wish, (c.expansion for c in self._cutters))
                    return [replace(node, box=part) for part in parts]
                retries -= 1
            self.shrink(node)
        return [node]

    def _region(self, node: Node) -> Region:
        node.box = node.box.settled(self._siting)
        if not node.box.width.any():
            self._search.offer(node.box.low)
            raise EmptyRegionError
        return Region(self._siting, node.box, node.cuts, target_of(self._search).least)

    def _cut_and_tighten(self, node: Node) -> None:
        region = self._region(node)
        self._lower_bound(node, region.maximise(region.objective).bound)
        centre = node.box.nearest(node.wish)
        pairs = zip(self._cutters, node.sectors, strict=True)
        prepared = [cutter.prepare(region, centre, known) for cutter, known in pairs]
        separators, node.sectors = zip(*prepared, strict=True)
        best = separate(region, separators, centre)
        self._lower_bound(node, best.bound)
        fix_by_reduced_cost(region, best, target_of(self._search).least)
        node.cuts = region.cuts_touching(tighten(region, best))
        node.box = box_of(region)
        if DEBUG:
            r = node.sectors[0].radius
            print(f"   round lp={best.bound/self._siting.weight.max():.2f} r={np.median(r):.4f}/{r.max():.4f} width={node.box.width.sum()} free={(node.box.width>0).sum()} und={node.box.undecided.sum()} cuts={len(region.cuts)}->{len(node.cuts)}")

    def _lower_bound(self, node: Node, bound: float) -> None:
        node.bound = min(node.bound, attainable(self._siting, bound))
        if node.bound < target_of(self._search).least or node.bound == -math.inf:
            raise EmptyRegionError
        self._on_bound(node.bound)

    @staticmethod
    def _extent(node: Node) -> np.ndarray:
        sizes = [math.inf if sectors is None else sectors.size for sectors in node.sectors]
        return np.array([node.box.width.sum(), sum(sizes)])
