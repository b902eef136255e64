"""Best-first branch and tighten."""

import heapq
import itertools
import math
from dataclasses import replace
from typing import Any

import numpy as np

from grideco.compiler.passes.project import Projected
from grideco.runtime.projected.box import Box
from grideco.runtime.projected.caps import nameplate_caps
from grideco.runtime.projected.cuts import Cuts
from grideco.runtime.projected.node import Node, Worker
from grideco.runtime.projected.start import find_first_plan
from grideco.runtime.projected.target import target_of
from grideco.runtime.search.state import Search


def solve(model: Projected, solver_spec: Any, search: Search) -> dict[str, Any]:
    siting = model.siting
    search.begin("sbt")
    box = Box.whole(siting)
    for point in model.points:
        box = replace(box, most=nameplate_caps(point, box.most))
    box = box.settled(siting)
    find_first_plan(model, box, search)
    wish = np.zeros(len(siting), dtype=np.int64) if search.counts is None else search.counts
    root = Node(box, Cuts.none(len(siting)), [None] * len(model.points), search.bound, wish)
    search.begin("solve")
    order = itertools.count()
    waiting = [(-root.bound, next(order), root)]
    while waiting and not search.must_stop:
        _, _, node = heapq.heappop(waiting)
        if node.bound >= target_of(search).least:
            search.nodes += 1
            for child in Worker(model, search, node).process():
                heapq.heappush(waiting, (-child.bound, -next(order), child))
        search.tighten(max(target_of(search).conceded, -waiting[0][0] if waiting else -math.inf))
    return {}
