"""Best-first branch and tighten."""

import heapq
import itertools
import math
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from grideco.compiler.passes.project import Projected
from grideco.runtime.projected.box import Box, EmptyRegionError
from grideco.runtime.projected.caps import Caps
from grideco.runtime.projected.cuts import Cuts
from grideco.runtime.projected.cutter import GridState
from grideco.runtime.projected.node import Explorer
from grideco.runtime.projected.branching import Node
from grideco.runtime.projected.region import Region
from grideco.runtime.projected.start import find_first_plan
from grideco.runtime.projected.target import attainable, target_of
from grideco.runtime.search.state import Search
from grideco.spec.scenario.solving import SolverSpec

CAP_ROUNDS = 3


def solve(model: Projected, solver: SolverSpec, search: Search) -> dict[str, Any]:
    """Search until `search` is proven or must stop. Returns what the result records of it."""
    waiting: list[tuple[float, int, Node]] = []
    newest_first = itertools.count(0, -1)

    def report(present: float = -math.inf) -> None:
        others = -waiting[0][0] if waiting else -math.inf
        search.tighten(max(present, others, target_of(search).conceded))

    search.begin("sbt")
    search.nodes = 1
    with suppress(EmptyRegionError):
        root = _root(model, search)
        explorer = Explorer(model, search, report)
        explorer.shrink(root)
        search.begin("solve")
        for child in explorer.solve(root):
            heapq.heappush(waiting, (-child.bound, next(newest_first), child))
    report()
    while waiting and not search.must_stop:
        node = heapq.heappop(waiting)[2]
        if node.bound >= target_of(search).least:
            search.nodes += 1
            with suppress(EmptyRegionError):
                explorer.shrink(node)
                for child in explorer.solve(node):
                    heapq.heappush(waiting, (-child.bound, next(newest_first), child))
        report()
    return {"backend": "highs"}


def _root(model: Projected, search: Search) -> Node:
    """The box that the ratings allow, with a first bound and a first plan."""
    siting = model.siting
    no_cuts, nothing = Cuts.none(len(siting)), np.zeros(len(siting), dtype=np.int64)
    box = Box.whole(siting).settled(siting)
    search.offer(nothing)
    if not box.width.any():
        raise EmptyRegionError
    for caps in map(Caps, model.points):
        for _ in range(CAP_ROUNDS):
            region = Region(siting, box, no_cuts, -math.inf)
            search.tighten(attainable(siting, region.maximise(region.objective).bound))
            box = replace(box, most=caps.most(region)).settled(siting)
    find_first_plan(model, box, search)
    wish = nothing if search.counts is None else search.counts
    return Node(box, no_cuts, tuple(GridState(point.limits) for point in model.points), search.bound, wish)
