"""Best-first branch and tighten."""

import heapq
import itertools
import math
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from grideco.compiler.passes.project import Projected
from grideco.runtime.cuts.box import CountBox, EmptyRegionError
from grideco.runtime.cuts.caps import Caps
from grideco.runtime.cuts.continuity import most_alone, safe_sectors
from grideco.runtime.cuts.cuts import Cuts
from grideco.runtime.cuts.cutter import WIDE_PU, GridState
from grideco.runtime.cuts.region import Region
from grideco.runtime.cuts.sectors import Sectors
from grideco.runtime.search.branching import Node
from grideco.runtime.search.node import NodeSolver
from grideco.runtime.search.start import find_first_plan
from grideco.runtime.search.state import Search, SearchStoppedError
from grideco.runtime.search.target import attainable, target_of
from grideco.spec.scenario.solving import SolverSpec

SETTLED = 0.97  # capping goes on while a round leaves less than this of the box
TOO_WIDE = (
    "the bound is loose because the parking, budget and voltage limits leave room for far more "
    "load than the feeder can carry; lower maxima at the sites, a lower budget or a narrower "
    "voltage range will tighten it"
)


def solve(model: Projected, solver: SolverSpec, search: Search) -> dict[str, Any]:
    """Search until `search` is proven or must stop. Returns what the result records of it."""
    # Every bound that has been reported stays true, so the search may stop anywhere.
    with suppress(SearchStoppedError):
        _Tree(model, search).grow()
    return {"backend": "highs"}


class _Tree:
    """The open nodes. Between them they hold every feasible plan that reaches the target."""

    def __init__(self, model: Projected, search: Search) -> None:
        self._model = model
        self._search = search
        self._waiting: list[tuple[float, int, Node]] = []
        self._newest_first = itertools.count(0, -1)

    def grow(self) -> None:
        search = self._search
        search.begin("sbt")
        search.nodes += 1  # the count goes on when a certificate restarts the search
        with suppress(EmptyRegionError):
            root = self._root()
            node_solver = NodeSolver(self._model, root, search, self._report)
            node_solver.shrink(root)
            if any(grid.sectors and grid.sectors.size > WIDE_PU for grid in root.grids):
                search.obstacle = TOO_WIDE
            search.begin("solve")
            self._wait(node_solver.solve(root))
        self._report()
        while self._waiting:
            node = heapq.heappop(self._waiting)[2]
            if node.bound >= target_of(search).least:
                search.nodes += 1
                with suppress(EmptyRegionError):
                    node_solver.shrink(node)
                    self._wait(node_solver.solve(node))
            self._report()

    def _wait(self, nodes: list[Node]) -> None:
        for node in nodes:
            heapq.heappush(self._waiting, (-node.bound, next(self._newest_first), node))

    def _report(self, present: float = -math.inf) -> None:
        """Bound every plan, given the bound of the node that is being worked on."""
        waiting = -self._waiting[0][0] if self._waiting else -math.inf
        self._search.tighten(max(present, waiting, target_of(self._search).conceded))

    def _root(self) -> Node:
        """The box that the ratings allow, with a first bound and a first plan."""
        model, search, siting = self._model, self._search, self._model.siting
        no_cuts, nothing = Cuts.none(len(siting)), np.zeros(len(siting), dtype=np.int64)
        box = CountBox.whole(siting).settled(siting)
        search.offer(nothing)
        if not box.width.any():
            raise EmptyRegionError
        for caps in map(Caps, model.points):
            width = math.inf
            while box.width.sum() < SETTLED * width:
                width = box.width.sum()
                region = Region(siting, box, no_cuts, -math.inf)
                search.tighten(attainable(siting, region.maximise(region.objective).bound))
                search.checkpoint()
                box = replace(box, most=caps.most(region)).settled(siting)
        if search.problem.any_occupancy:
            box = replace(box, most=most_alone(search, box.most)).settled(siting)
        find_first_plan(box, search)
        # Options that cannot open need no slopes.
        points = tuple(point.under((box.most > 0).astype(float)) for point in model.points)
        self._model = model = replace(model, points=points)
        safe = (
            self._safe_sectors(box) if search.problem.any_occupancy else [None] * len(model.points)
        )
        grids = [
            GridState(point.limits, found and found[0])
            for point, found in zip(model.points, safe, strict=True)
        ]
        cuts = sum((found[1] for found in safe if found), no_cuts)
        candidate = nothing if search.counts is None else search.counts
        return Node(box, cuts, tuple(grids), search.bound, candidate)

    def _safe_sectors(self, box: CountBox) -> list[tuple[Sectors, Cuts] | None]:
        model = self._model
        return [safe_sectors(point, model.siting, box.most, self._search) for point in model.points]
