"""A good first plan, by successive linear programs. Nothing here bears on a proof."""

import math

import numpy as np

from grideco.compiler.network.powerflow import PowerFlowError
from grideco.compiler.passes.project import Projected
from grideco.runtime.projected.box import Box, EmptyRegionError
from grideco.runtime.projected.cuts import Cuts
from grideco.runtime.projected.expansion import Expansion
from grideco.runtime.projected.milp import solve_milp
from grideco.runtime.projected.region import Region
from grideco.runtime.projected.separation import Separator, separate
from grideco.runtime.search.repair import repair
from grideco.runtime.search.state import Search

ROUNDS = 10
MILP_NODES = 20


def find_first_plan(model: Projected, box: Box, search: Search) -> None:
    """Offer the optima of the grid's tangents, each taken at the optimum before."""
    counts = np.zeros(len(model.siting), dtype=np.int64)
    cuts = Cuts.none(len(counts))
    for _ in range(ROUNDS):
        if search.must_stop:
            return
        try:
            separators = [
                Separator(Expansion(point, counts, point.power_flow(counts)), None)
                for point in model.points
            ]
            region = Region(model.siting, box, cuts, -math.inf)
            separate(region, separators, counts)
        except (PowerFlowError, EmptyRegionError):
            return
        found = solve_milp(region, 1e-3, search, MILP_NODES).counts
        if found is None or search.offer(found):
            return
        repair(search, found)
        if search.value >= model.siting.objective(found):
            return
        counts, cuts = found, region.cuts
