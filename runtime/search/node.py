"""The work at one node: cut, tighten and solve until its box is done or must be split."""

import math
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from grideco.compiler import parallel
from grideco.compiler.arrays import Floats, Integers
from grideco.compiler.model.problem import OperatingPoint
from grideco.compiler.passes.project import ProjectedPoint
from grideco.runtime.cuts.box import CountBox, EmptyRegionError
from grideco.runtime.cuts.cuts import Cuts
from grideco.runtime.cuts.cutter import Cutter, GridState
from grideco.runtime.cuts.expansion import Expansion
from grideco.runtime.cuts.refine import NARROW_PU
from grideco.runtime.cuts.region import Maximum, Region
from grideco.runtime.cuts.separation import Separator, Separators, separate
from grideco.runtime.search.branching import (
    Node,
    split_load,
    split_load_model,
    split_option,
    split_total,
)
from grideco.runtime.search.check import MOST_MENDINGS, check_candidates
from grideco.runtime.search.continuity import safe_sectors
from grideco.runtime.search.integer_points import list_plans, solve_milp
from grideco.runtime.search.pressed import pressed_points
from grideco.runtime.search.repair import step_back, without_surplus
from grideco.runtime.search.start import improve
from grideco.runtime.search.state import Search
from grideco.runtime.search.steps import attainable
from grideco.runtime.search.target import target_of
from grideco.runtime.search.tighten import box_of, fix_by_reduced_cost, propagate, tighten
from grideco.spec.diagnostics import Notice

SETTLED = 0.7  # tightening goes on while a round leaves less than this of some part of `_extent`
SHRINKING = 0.75
MILP_NODES = 500
PATIENCE = 3
FEW_PLANS = 256
LARGE_TREE = 16  # nodes, after which a node's plans are tried if that costs about what cutting does
ENUMERATION_WORK = 60_000  # power flows times the network's nodes
MILP_RETRIES = 1  # with fresh cuts, before the node is split
DIVE = 30  # steps back from one plan, each of which may fail with the controls acting
MANY_FAILURES = 500
LEAST_PROGRESS = 0.1  # of the gap, that the later half of the MILPs must have closed
STALLED = Notice(
    "the acting controls are what limits this plan. Each failure that OpenDSS finds rules out only "
    "the plans that could draw that very load, and too many are left to try, so the search ended "
    "with its gap open; fewer sites or lower maxima would let it close",
    "too_many_failures",
)


class _Start(NamedTuple):
    """What holds at one snapshot throughout the root, under every pattern."""

    point: ProjectedPoint
    grid: GridState
    cuts: Cuts


class NodeSolver:
    """Works on the nodes of the variant in view, all within `box`.

    `projected` has the operating points that are projected already, and `on_bound` hears of each
    fall of the present node's bound.
    """

    def __init__(
        self,
        search: Search,
        box: CountBox,
        projected: Mapping[OperatingPoint, ProjectedPoint],
        on_bound: Callable[[float], None],
    ) -> None:
        self._search, self._siting = search, search.problem.siting
        self._box, self._projected, self._on_bound = box, projected, on_bound
        self._snapshots: list[_Start] = []
        self._cutters: list[Cutter] = []  # one for each pattern
        self._rejections = 0  # infeasible optima since one last led to an incumbent
        self._is_hard = False  # until the quick cuts have failed to settle a MILP
        self._gaps: list[float] = []  # after each MILP whose plan failed with the controls acting

    def root(self) -> Node:
        search, nothing = self._search, np.zeros(len(self._siting), dtype=np.int64)
        candidate = nothing if search.counts is None else search.counts
        root = Node(self._box, Cuts.none(len(nothing)), (), search.bound, candidate)
        self._take_up_patterns(root)
        return root

    def shrink(self, node: Node) -> None:
        """Cut and tighten for as long as it pays. Raises EmptyRegionError if the node is done."""
        if node.box.low.any() and self._search.grid.bars_all_above(node.box.low):
            raise EmptyRegionError
        while True:
            before = self._extent(node)
            self._cut_and_tighten(node)
            if np.all(self._extent(node) >= SETTLED * before):
                return

    def solve(self, node: Node) -> list[Node]:
        """The nodes that take the place of a shrunk one. Raises EmptyRegionError if it is done."""
        search = self._search
        affordable = ENUMERATION_WORK // (100 + len(search.problem.points[0].voltage))
        if any(grid.is_hopeless for grid in node.grids):
            self._try_every_plan(node, max(FEW_PLANS, affordable))
        elif search.nodes > LARGE_TREE:
            self._try_every_plan(node, affordable)
        retries = MILP_RETRIES
        while not self._is_stalled:
            incumbent, region, failures = (
                search.value,
                self._region(node),
                len(search.grid.failures),
            )
            found = solve_milp(region, search.gap / 2, search, MILP_NODES)
            rounded, candidate, is_rejected = -math.inf, node.candidate, False
            if found.counts is not None:
                rounded, candidate = self._siting.objective(found.counts), found.counts
                if self._siting.goals:
                    self._offer(without_surplus(self._siting, candidate))
                if is_rejected := not self._offer(candidate):
                    search.grid.learn_from(candidate)
                    self._learn_failure(candidate)
                    self._improve(candidate)
                elif (
                    search.grid.bought(candidate)
                    and search.candidate(candidate).value
                    < found.bound - abs(found.bound) * search.gap
                ):
                    search.grid.learn_from(candidate)
            elif (
                not found.is_finished
                and (near := region.maximise(region.objective).point) is not None
            ):
                # A plan that is better by less than the gap raises the target too.
                self._improve(node.box.nearest(near[: len(candidate)]))
            self._lower_bound(node, found.bound)
            if len(search.grid.failures) > failures:  # the next MILP excludes them, with no new cut
                self._gaps.append(min(search.bound - search.value, abs(search.bound)))
                continue
            is_stuck = not retries or np.array_equal(candidate, node.candidate)
            needs_help = self._is_hard and (is_stuck or not found.is_finished)
            is_stuck &= self._is_hard  # or else the stronger cuts have yet to be tried
            node.candidate, self._is_hard = candidate, True
            is_current = len(node.grids) == len(search.grid.patterns)
            is_loose = needs_help and is_rejected and is_current
            if is_loose and (parts := split_load(node, region, self._expansions(node))):
                return parts
            if needs_help and (parts := split_total(node, region, rounded, search.value)):
                return parts
            if search.value == incumbent and is_current:
                if is_stuck:
                    expansions = self._expansions(node)
                    return split_load_model(node, expansions) or split_option(node, expansions)
                retries -= 1
            self.shrink(node)
        search.obstacle, node.is_given_up = STALLED, True
        return [node]

    def _expansions(self, node: Node) -> list[Expansion]:
        centre = node.box.nearest(node.candidate)
        return [cutter.expand(centre, node.box) for cutter in self._cutters]

    @property
    def _is_stalled(self) -> bool:
        """Whether failures with acting controls close the gap too slowly ever to finish."""
        if len(self._search.grid.failures) < MANY_FAILURES or len(self._gaps) < DIVE:
            return False
        middle, last = self._gaps[len(self._gaps) // 2], self._gaps[-1]
        return middle - last < LEAST_PROGRESS * last

    def _learn_failure(self, rejected: Integers) -> None:
        """A plan that fails with the controls frozen may fail at far less load once they act."""
        search, failures = self._search, self._search.grid.failures
        is_likely = failures and failures.estimate(rejected)[0].max() > 0
        if is_likely and search.problem.any_occupancy and not any(failures.ruling_out(rejected)):
            search.simulate_acting(rejected, quickly=True)

    def _try_every_plan(self, node: Node, most: int) -> None:
        """Finish a node of at most that many plans by power flows, raising EmptyRegionError."""
        if (plans := list_plans(self._region(node), most)) is None:
            return
        for plan in sorted(plans, key=self._siting.objective, reverse=True):
            self._search.checkpoint()
            if self._siting.objective(plan) >= target_of(self._search).least:
                self._offer(plan)
        raise EmptyRegionError

    def _improve(self, candidate: Integers) -> None:
        """Seek a better incumbent near `candidate`; only now and then once that keeps failing."""
        self._rejections += 1
        if self._rejections <= PATIENCE or self._rejections % PATIENCE == 0:
            incumbent = self._search.value
            improve(self._search, candidate, self._box)
            self._check_candidates()
            if self._search.value > incumbent:
                self._rejections = 0

    def _region(self, node: Node) -> Region:
        self._search.checkpoint()
        node.box = node.box.settled(self._siting)
        if not node.box.width.any():
            self._offer(node.box.low)
            raise EmptyRegionError
        target = target_of(self._search).least
        return Region(self._siting, node.box, node.cuts, target, self._search.checkpoint)

    def _cut_and_tighten(self, node: Node) -> None:
        self._take_up_patterns(node)
        region = self._region(node)
        first = region.maximise(region.objective)
        self._lower_bound(node, first.bound)
        centre = node.box.nearest(node.candidate)
        if first.point is not None and not node.box.keeps_loads(centre):
            centre = node.candidate = node.box.nearest(first.point[: len(centre)])
        separators = self._separators(node, region, _plans(centre, first))
        best = separate(region, separators, centre)
        if any(each.point.network.loads.has_jumps for each in self._snapshots):
            for at in _plans(centre, best):
                region.add(separators.across_jumps(region, at))
            best = region.maximise(region.objective)
        self._lower_bound(node, best.bound)
        fix_by_reduced_cost(region, best, target_of(self._search).least)
        propagate(region)
        # A box that has shrunk much for nothing is worth new cuts before it is worth LPs.
        is_shrinking = box_of(region).width.sum() < SHRINKING * node.box.width.sum()
        node.cuts = region.cuts_touching([] if is_shrinking else tighten(region, best))
        node.box = box_of(region)

    def _separators(self, node: Node, region: Region, plans: list[Floats | Integers]) -> Separators:
        """For the operating points that these plans press on, whose sectors this narrows. They are
        expanded at the first plan.
        """
        centre, grids = node.box.nearest(plans[0]), [*node.grids]
        pressed = pressed_points(self._search.grid, grids, plans)
        is_apart = len(pressed) > 1 and self._snapshots[0].point.is_large
        regions = [region.copy() if is_apart else region for _ in pressed]
        for at in pressed:  # here, since power flows start from earlier ones in their order
            self._cutters[at].expand(centre, node.box)

        def prepare(pair: tuple[int, Region]) -> Separator:
            at, own = pair
            cutter = self._cutters[at]
            separator, grids[at] = cutter.prepare(own, centre, grids[at], thoroughly=self._is_hard)
            return separator

        separators = parallel.each(prepare, zip(pressed, regions, strict=True), is_heavy=is_apart)
        node.grids = tuple(grids)
        return Separators(separators, regions)

    def _take_up_patterns(self, node: Node) -> None:
        """Give a node the operating points that have joined the pool since it was last cut."""
        search, patterns = self._search, self._search.grid.patterns
        self._snapshots += map(self._start, search.problem.points[len(self._snapshots) :])
        for snapshot, share in patterns[len(self._cutters) :]:
            self._cutters.append(
                Cutter(self._snapshots[snapshot].point.under(share), search.checkpoint)
            )
        known = {snapshot for snapshot, _ in patterns[: len(node.grids)]}
        for snapshot, _ in patterns[len(node.grids) :]:
            node.grids += (self._snapshots[snapshot].grid,)
            if snapshot not in known:
                known.add(snapshot)
                node.cuts += self._snapshots[snapshot].cuts

    def _start(self, snapshot: OperatingPoint) -> _Start:
        search, most = self._search, self._box.most
        point = self._projected.get(snapshot) or ProjectedPoint.of(snapshot)
        point = point.under((most > 0).astype(float))  # options that cannot open need no slopes
        safe = search.problem.any_occupancy and safe_sectors(point, self._siting, most, search)
        sectors, cuts = safe or (None, Cuts.none(len(most)))
        return _Start(point, GridState(point.limits, sectors), cuts)

    def _offer(self, counts: Integers) -> bool:
        """Returns whether a plan is feasible, by every check if it beats the cutoff."""
        # A plan that only an unchecked one beats would be forgotten with its node.
        assert self._search.next_to_check is None
        return self._search.offer(counts) and self._check_candidates()

    def _check_candidates(self) -> bool:
        return check_candidates(
            self._search, self._mend, DIVE if self._search.loaded.acting else MOST_MENDINGS
        )

    def _mend(self, search: Search, failed: Integers) -> None:
        if any(search.grid.failures.ruling_out(failed)):
            step_back(search, failed)
        else:
            improve(search, failed, self._box)

    def _lower_bound(self, node: Node, bound: float) -> None:
        node.bound = min(node.bound, attainable(self._siting, bound))
        if node.bound < target_of(self._search).least or node.bound == -math.inf:
            raise EmptyRegionError
        self._on_bound(node.bound)

    def _extent(self, node: Node) -> Floats:
        """The sizes of its box, of its gap, and of its sectors while they are wide."""
        sizes = [grid.sectors.size for grid in node.grids if grid.sectors]
        sectors = max(sum(sizes) / len(sizes), NARROW_PU) if sizes else math.inf
        return np.array([node.box.width.sum(), node.bound - target_of(self._search).least, sectors])


def _plans(centre: Integers, best: Maximum) -> list[Floats | Integers]:
    """The centre, and the counts at an LP's optimum."""
    return [centre] if best.point is None else [centre, best.point[: len(centre)]]
