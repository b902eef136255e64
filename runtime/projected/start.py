"""Good plans, by successive linear programs. Nothing here bears on a proof."""

from dataclasses import replace
from functools import partial

import numpy as np

from grideco.compiler.arrays import Floats, Integers
from grideco.compiler.network.powerflow import halve_until_solved
from grideco.runtime.occupancy.tangents import Tangents, tangents_at
from grideco.runtime.projected.box import Box, EmptyRegionError
from grideco.runtime.projected.cuts import Cuts, distinct
from grideco.runtime.projected.milp import solve_milp
from grideco.runtime.projected.region import Region
from grideco.runtime.projected.separation import separate
from grideco.runtime.projected.target import target_of
from grideco.runtime.search.repair import repair
from grideco.runtime.search.state import Search

ROUNDS = 6
MILP_NODES = 200


def find_first_plan(box: Box, search: Search) -> None:
    """Follow the grid's tangents from the base case."""
    last = _follow_tangents(box, search, np.zeros_like(box.most))
    if last is not None:
        improve(search, last)


def improve(search: Search, trial: Integers) -> None:
    """Offer the best feasible plan that can be found with the stations of `trial`."""
    siting = search.problem.siting
    whole = Box.whole(siting)
    repair(search, trial)
    if siting.objective(trial) >= target_of(search).least:
        _follow_tangents(replace(whole, most=whole.most * (trial > 0)), search, trial)


def _follow_tangents(box: Box, search: Search, at: Integers) -> Integers | None:
    """Offer the optima of the tangents, each taken at the optimum before, until one is feasible.

    Returns the last optimum if none was.
    """
    cuts, last = Cuts.none(len(at)), None
    for _ in range(ROUNDS):
        search.checkpoint()
        at, tangents = halve_until_solved(at, partial(tangents_at, search.grid))
        try:
            region = Region(search.problem.siting, box, cuts, target_of(search).least)
            separate(region, [_Estimates(tangents, at)], at)
        except EmptyRegionError:
            break
        found = solve_milp(region, 1e-3, search, MILP_NODES).counts
        if found is None:
            break
        if search.offer(found):
            return None
        search.grid.learn_from(found)
        at, last, cuts = found, found, region.cuts
    return last


class _Estimates:
    """The tangents as cuts, which prove nothing."""

    def __init__(self, tangents: Tangents, centre: Integers) -> None:
        self._excess, self._slopes, self._centre = tangents.excess, tangents.slopes, centre
        self._is_used = np.zeros(len(self._excess), dtype=bool)

    def violated_at(self, region: Region, counts: Floats | Integers) -> Cuts:
        excess = self._excess + self._slopes @ (counts - self._centre)
        rows = np.flatnonzero((excess > 0) & ~self._is_used)
        return self._cuts(rows[distinct(self._slopes[rows] * (region.box.width > 0), excess[rows])])

    def first_reached(self, region: Region) -> Cuts:
        options = np.flatnonzero(region.box.most > self._centre)
        haste = np.where(self._excess < 0, -1 / np.minimum(self._excess, -1e-12), 0)
        used = self._slopes[:, options] * haste[:, None]
        is_reached = used.max(axis=0) * (region.box.most - self._centre)[options] > 0.9
        return self._cuts(np.unique(used.argmax(axis=0)[is_reached]))

    def _cuts(self, rows: Integers) -> Cuts:
        self._is_used[rows] = True
        slopes = self._slopes[rows]
        return Cuts(np.tile(self._centre, (len(rows), 1)), slopes, slopes, -self._excess[rows])
