"""The work at one node: cut, tighten and solve until its box is done or must be split."""

import math
from collections.abc import Callable

import numpy as np

from grideco.compiler.arrays import Floats, Integers
from grideco.compiler.passes.project import Projected
from grideco.runtime.cuts.box import EmptyRegionError
from grideco.runtime.cuts.cutter import Cutter
from grideco.runtime.cuts.region import Region
from grideco.runtime.cuts.separation import separate
from grideco.runtime.search.branching import Node, split_load_model, split_option, split_total
from grideco.runtime.search.listing import list_plans
from grideco.runtime.search.region_milp import solve_milp
from grideco.runtime.search.start import improve
from grideco.runtime.search.state import Search
from grideco.runtime.search.target import attainable, target_of
from grideco.runtime.search.tighten import box_of, fix_by_reduced_cost, propagate, tighten

SETTLED = 0.8  # tightening goes on while a round leaves less than this of the box or the sectors
SHRINKING = 0.75
MILP_NODES = 500
PATIENCE = 3
FEW_PLANS = 256
LARGE_TREE = 16  # nodes, after which a node's plans are tried if that costs about what cutting does
ENUMERATION_WORK = 60_000  # power flows times the network's nodes
MILP_RETRIES = 1  # with fresh cuts, before the node is split


class NodeSolver:
    """Works on nodes. The grids of `root` hold for every pattern, and `on_bound` hears of
    each fall of the present node's bound.
    """

    def __init__(
        self,
        model: Projected,
        root: Node,
        search: Search,
        on_bound: Callable[[float], None],
    ) -> None:
        self._model = model
        self._siting = model.siting
        self._search = search
        self._box, self._first = root.box, root.grids
        self._has_jumps = any(point.network.loads.has_jumps for point in model.points)
        self._cutters = [Cutter(point, search) for point in model.points]
        self._on_bound = on_bound
        self._rejections = 0  # infeasible optima since one last led to an incumbent
        self._is_hard = False  # until the quick cuts have failed to settle a MILP

    def shrink(self, node: Node) -> None:
        """Cut and tighten for as long as it pays. Raises EmptyRegionError if the node is done."""
        if node.box.low.any() and self._search.grid.bars_all_above(node.box.low):
            raise EmptyRegionError
        while True:
            before = _extent(node)
            self._cut_and_tighten(node)
            if np.all(_extent(node) >= SETTLED * before):
                return

    def solve(self, node: Node) -> list[Node]:
        """The nodes that take the place of a shrunk one. Raises EmptyRegionError if it is done."""
        search = self._search
        affordable = ENUMERATION_WORK // (100 + len(self._model.points[0].voltage))
        if any(grid.is_hopeless for grid in node.grids):
            self._try_every_plan(node, max(FEW_PLANS, affordable))
        elif search.nodes > LARGE_TREE:
            self._try_every_plan(node, affordable)
        retries = MILP_RETRIES
        while True:
            incumbent, region = search.value, self._region(node)
            found = solve_milp(region, search.gap / 2, search, MILP_NODES)
            rounded, candidate = -math.inf, node.candidate
            if found.counts is not None:
                rounded, candidate = self._siting.objective(found.counts), found.counts
                if not search.offer(candidate):
                    search.grid.learn_from(candidate)
                    self._improve(candidate)
            self._lower_bound(node, found.bound)
            is_stuck = not retries or np.array_equal(candidate, node.candidate)
            node.candidate, self._is_hard = candidate, True
            needs_help = is_stuck or not found.is_finished
            if needs_help and (parts := split_total(node, region, rounded, search.value)):
                return parts
            if search.value == incumbent and len(node.grids) == len(search.grid.patterns):
                if is_stuck:
                    expansions = [
                        cutter.expand(node.box.nearest(candidate)) for cutter in self._cutters
                    ]
                    return split_load_model(node, expansions) or split_option(node, expansions)
                retries -= 1
            self.shrink(node)

    def _try_every_plan(self, node: Node, most: int) -> None:
        """Finish a node of at most that many plans by power flows, raising EmptyRegionError."""
        if (plans := list_plans(self._region(node), most)) is None:
            return
        for plan in sorted(plans, key=self._siting.objective, reverse=True):
            self._search.checkpoint()
            if self._siting.objective(plan) >= target_of(self._search).least:
                self._search.offer(plan)
        raise EmptyRegionError

    def _improve(self, candidate: Integers) -> None:
        """Seek a better incumbent near `candidate`; only now and then once that keeps failing."""
        self._rejections += 1
        if self._rejections <= PATIENCE or self._rejections % PATIENCE == 0:
            incumbent = self._search.value
            improve(self._search, candidate, self._box)
            if self._search.value > incumbent:
                self._rejections = 0

    def _region(self, node: Node) -> Region:
        self._search.checkpoint()
        node.box = node.box.settled(self._siting)
        if not node.box.width.any():
            self._search.offer(node.box.low)
            raise EmptyRegionError
        target = target_of(self._search).least
        return Region(self._siting, node.box, node.cuts, target, self._search.checkpoint)

    def _cut_and_tighten(self, node: Node) -> None:
        region = self._region(node)
        self._lower_bound(node, region.maximise(region.objective).bound)
        centre = node.box.nearest(node.candidate)
        self._take_up_patterns(node)
        pairs = zip(self._cutters, node.grids, strict=True)
        prepared = [
            cutter.prepare(region, centre, grid, thoroughly=self._is_hard) for cutter, grid in pairs
        ]
        separators, node.grids = zip(*prepared, strict=True)
        best = separate(region, separators, centre)
        if self._has_jumps:
            for at in [centre] if best.point is None else [centre, best.point[: len(centre)]]:
                for separator in separators:
                    region.add(separator.across_jumps(region, at))
            best = region.maximise(region.objective)
        self._lower_bound(node, best.bound)
        fix_by_reduced_cost(region, best, target_of(self._search).least)
        propagate(region)
        # A box that has shrunk much for nothing is worth new cuts before it is worth LPs.
        is_shrinking = box_of(region).width.sum() < SHRINKING * node.box.width.sum()
        node.cuts = region.cuts_touching([] if is_shrinking else tighten(region, best))
        node.box = box_of(region)

    def _take_up_patterns(self, node: Node) -> None:
        patterns = self._search.grid.patterns
        for snapshot, share in patterns[len(self._cutters) :]:
            self._cutters.append(Cutter(self._model.points[snapshot].under(share), self._search))
        node.grids += tuple(self._first[snapshot] for snapshot, _ in patterns[len(node.grids) :])

    def _lower_bound(self, node: Node, bound: float) -> None:
        node.bound = min(node.bound, attainable(self._siting, bound))
        if node.bound < target_of(self._search).least or node.bound == -math.inf:
            raise EmptyRegionError
        self._on_bound(node.bound)


def _extent(node: Node) -> Floats:
    sizes = [math.inf if grid.sectors is None else grid.sectors.size for grid in node.grids]
    return np.array([node.box.width.sum(), sum(sizes)])
