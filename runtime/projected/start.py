"""Good plans, by successive linear programs. Nothing here bears on a proof."""

from dataclasses import replace

import numpy as np

from grideco.compiler.arrays import Integers
from grideco.compiler.network.powerflow import halve_until_solved
from grideco.compiler.passes.project import Projected
from grideco.runtime.projected.box import Box, EmptyRegionError
from grideco.runtime.projected.cuts import Cuts
from grideco.runtime.projected.expansion import Expansion
from grideco.runtime.projected.milp import solve_milp
from grideco.runtime.projected.region import Region
from grideco.runtime.projected.separation import Separator, separate
from grideco.runtime.projected.target import target_of
from grideco.runtime.search.repair import repair
from grideco.runtime.search.state import Search

ROUNDS = 6
MILP_NODES = 200


def find_first_plan(model: Projected, box: Box, search: Search) -> None:
    """Follow the grid's tangents from the base case."""
    last = _follow_tangents(model, box, search, np.zeros_like(box.most))
    if last is not None:
        improve(model, search, last)


def improve(model: Projected, search: Search, trial: Integers) -> None:
    """Offer the best feasible plan that can be found with the stations of `trial`."""
    whole = Box.whole(model.siting)
    repair(search, trial)
    if model.siting.objective(trial) >= target_of(search).least:
        _follow_tangents(model, replace(whole, most=whole.most * (trial > 0)), search, trial)


def _follow_tangents(model: Projected, box: Box, search: Search, at: Integers) -> Integers | None:
    """Offer the optima of the tangents, each taken at the optimum before, until one is feasible.

    Returns the last optimum if none was.
    """

    def expand(counts: Integers) -> list[Expansion]:
        return [Expansion(point, counts, point.power_flow(counts)) for point in model.points]

    cuts, last = Cuts.none(len(at)), None
    for _ in range(ROUNDS):
        search.checkpoint()
        at, expansions = halve_until_solved(at, expand)
        try:
            region = Region(model.siting, box, cuts, target_of(search).least)
            separate(region, [Separator(each, each.point.limits) for each in expansions], at)
        except EmptyRegionError:
            break
        found = solve_milp(region, 1e-3, search, MILP_NODES).counts
        if found is None:
            break
        if search.offer(found):
            return None
        at, last, cuts = found, found, region.cuts
    return last
