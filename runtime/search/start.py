"""Finding good plans, on one feeder and among the projects. Nothing here bears on a proof."""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from grideco.compiler.arrays import Floats, Integers
from grideco.compiler.model.limits.conditional import worst_of_each_asset
from grideco.compiler.network.powerflow import halve_until_solved
from grideco.runtime.checks.occupancy.estimate import Estimate, estimate_at
from grideco.runtime.checks.verification.verify import counts_of, stations_of
from grideco.runtime.cuts.box import CountBox, EmptyRegionError
from grideco.runtime.cuts.cuts import Cuts, distinct
from grideco.runtime.cuts.region import Region
from grideco.runtime.cuts.separation import separate
from grideco.runtime.search.integer_points import solve_milp
from grideco.runtime.search.repair import repair, without_surplus
from grideco.runtime.search.state import SAME, Search
from grideco.runtime.search.variants import Variant

ROUNDS = 6
MILP_NODES, MILP_GAP = 150, 1e-3
SHORTLIST = 150  # options, where there are very many
LEEWAY = 0.003  # below the incumbent, since HiGHS is slow to give up where it finds no plan at all
PATIENCE = 2  # rounds that bring no better plan
SCOUTING_SHARE = 0.4  # of the time, to find a good plan before any variant is proven


def look_for_plans(search: Search, _failed: Integers | None = None) -> None:
    """Offer good plans for the variant in view, with no box known yet."""
    siting = search.problem.siting
    search.offer(siting.standing)
    with suppress(EmptyRegionError):
        find_first_plan(CountBox.whole(siting).settled(siting), search)


def find_first_plan(box: CountBox, search: Search) -> None:
    """Follow linear estimates of the grid from the base case, for as long as they lead to better
    plans.
    """
    if search.problem.points[0].has_many_options:
        with suppress(EmptyRegionError):
            box = _shortlisted(box, search)
    estimate, at, failures = _Estimate(box, search), search.problem.siting.standing, 0
    for _ in range(ROUNDS):
        before = search.value
        if search.wants_any_plan and search.best:
            return
        if (candidate := estimate.best_near(at)) is None:
            return
        if not search.offer(candidate):
            search.grid.learn_from(candidate)
            improve(search, candidate, box)
        at = candidate
        if search.counts is not None and search.value > before:
            at = search.counts
        elif search.counts is not None and (failures := failures + 1) == PATIENCE:
            return


def _shortlisted(box: CountBox, search: Search) -> CountBox:
    """`box` with only the stations that the siting rules alone favour most."""
    siting = search.problem.siting
    region = Region(siting, box, Cuts.none(len(siting)), -math.inf, search.checkpoint)
    best = region.maximise(region.objective)
    if best.point is None:
        return box
    is_used = best.point[: len(siting)] > 1e-6
    # The LP leaves out most sites. Those that give most for their price come next.
    cost = siting.charger_cost * box.most + siting.opening_cost
    worth = box.most * (1 if siting.least_cost else siting.weight)
    order = np.lexsort((-worth / (cost + 1e-9), ~(is_used | (siting.standing > 0))))
    is_listed = np.isin(siting.station, siting.station[order[: max(SHORTLIST, is_used.sum())]])
    return replace(box, most=box.most * is_listed)


def improve(search: Search, candidate: Integers, box: CountBox) -> None:
    """Offer the best feasible plan that can be found in `box`, near `candidate`."""
    siting, before = search.problem.siting, search.value
    estimate = _Estimate(replace(box, most=box.most * siting.is_station_open(candidate)), search)
    at = candidate
    for _ in range(ROUNDS):
        if (found := estimate.best_near(at)) is None or search.offer(found):
            break
        search.grid.learn_from(at := found)
    if search.value == before:
        repair(search, candidate, box.most > 0)


class _Estimate:
    """The siting rules within `box`, and a linear estimate of the limits at each plan so far."""

    def __init__(self, box: CountBox, search: Search) -> None:
        self._box, self._search = box, search
        self._cuts = Cuts.none(len(box.most))
        # Where a plan is soon tried, the rounding heuristic at the root is quicker than more nodes.
        self._nodes = MILP_NODES if search.problem.points[0].is_large else 1

    def best_near(self, plan: Integers) -> Integers | None:
        """Add the estimate at `plan`. Returns the optimum, if it beats the incumbent."""
        search, siting = self._search, self._search.problem.siting
        search.checkpoint()
        solve = partial(estimate_at, search.grid, options=self._box.most > 0, most=self._box.most)
        at, estimate = halve_until_solved(plan, solve)
        try:
            region = Region(
                siting,
                self._box,
                self._cuts,
                search.value - abs(search.value) * LEEWAY,
                search.checkpoint,
            )
            separate(region, _EstimateCuts(estimate, at), at)
        except EmptyRegionError:
            return None
        self._cuts = region.cuts
        gap = max(search.gap / 5, MILP_GAP)
        counts = solve_milp(region, gap, search, self._nodes, for_plans=True).counts
        if counts is None or siting.objective(counts) <= search.value:
            return None
        return without_surplus(siting, counts)


class _EstimateCuts:
    """A linear estimate as cuts, which prove nothing."""

    def __init__(self, estimate: Estimate, centre: Integers) -> None:
        self._excess, self._slopes, self._centre = estimate.excess, estimate.slopes, centre
        self._is_used, self._relief = np.zeros(len(self._excess), dtype=bool), estimate.relief
        self._is_priced = estimate.relief["asset"] >= 0

    def violated_at(self, region: Region, counts: Floats | Integers) -> Cuts:
        excess = self._excess + self._slopes @ (counts - self._centre)
        rows = np.flatnonzero((excess > 0) & ~self._is_used & ~self._is_priced)
        rows = rows[distinct(self._slopes[rows] * (region.box.width > 0), excess[rows])]
        return self._cuts(np.append(rows, self._priced_rows(excess)))

    def first_reached(self, region: Region) -> Cuts:
        options = np.flatnonzero(region.box.most > self._centre)
        haste = np.where(
            (self._excess < 0) & ~self._is_priced, -1 / np.minimum(self._excess, -1e-12), 0
        )
        used = self._slopes[:, options] * haste[:, None]
        is_reached = used.max(axis=0) * (region.box.most - self._centre)[options] > 0.9
        alone = (self._slopes * (region.box.most - self._centre)).max(axis=1)
        priced = self._priced_rows(self._excess + alone * (self._relief["per_size"] > 0))
        return self._cuts(np.append(np.unique(used.argmax(axis=0)[is_reached]), priced))

    def _priced_rows(self, excess: Floats) -> Integers:
        rows = worst_of_each_asset(self._relief, np.where(self._is_priced, excess, -np.inf))
        return np.asarray(rows[~self._is_used[rows]])

    def _cuts(self, rows: Integers) -> Cuts:
        self._is_used[rows] = True
        slopes = self._slopes[rows]
        centre = np.tile(self._centre, (len(rows), 1))
        return Cuts(centre, slopes, slopes, -self._excess[rows], self._relief[rows])


def scout(search: Search) -> None:
    """Look for plans with no project, with all that can pay, and then one project away."""
    variants = search.variants
    if not (variants.all[1:] and variants.has_every_subset):
        return
    search.begin("projects")
    projects = sorted(variants.all[-1].projects, key=lambda project: -project.cost)
    kept_seconds = (1 - SCOUTING_SHARE) * search.seconds_left

    def leads() -> Iterator[Variant]:
        yield variants.all[0]
        promising = filter(search.is_unsettled, variants.all)
        yield max(promising, key=lambda each: len(each.projects), default=variants.all[0])
        centre = None
        while centre is not search.variant:
            centre = search.variant
            yield from (variants.toggled(search.variant, project) for project in projects)

    seen = set[Variant]()
    for variant in leads():
        search.checkpoint()
        if search.seconds_left < kept_seconds < math.inf or (search.wants_any_plan and search.best):
            break
        if variant not in seen:
            seen.add(variant)
            with search.within(variant):
                if search.prepare():
                    look_for_plans(search)
    drop_needless_projects(search)


def drop_needless_projects(search: Search) -> None:
    """Offer the best plan's stations without each of its projects. Within a gap they may hold."""
    best = search.best
    projects = sorted(best.variant.projects, key=lambda project: -project.cost) if best else []
    while best and projects and search.variants.has_every_subset and not search.must_stop:
        stations = stations_of(search.study, best.counts)
        variant = search.variants.toggled(best.variant, projects.pop(0))
        with search.within(variant):
            may_tie = variant.bound >= best.value - SAME * abs(best.value) and search.load()
            if may_tie and (counts := counts_of(search.study, stations)) is not None:
                search.offer(counts)
        if search.best is not best:
            best, projects = search.best, sorted(variant.projects, key=lambda each: -each.cost)
