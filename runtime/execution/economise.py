"""Among equally good plans, preferring the cheapest, and the firm connection."""

from dataclasses import replace
from typing import Any

import numpy as np

from grideco.compiler.arrays import Integers
from grideco.compiler.model.decisions.options import group_by
from grideco.compiler.model.rules.siting import ROUNDING
from grideco.compiler.passes import project
from grideco.runtime.checks.verification.verify import counts_of, stations_of
from grideco.runtime.search import tree
from grideco.runtime.search.check import check, check_candidates
from grideco.runtime.search.repair import without_surplus
from grideco.runtime.search.run import run_search
from grideco.runtime.search.state import Search
from grideco.runtime.search.variants import Variants

PATIENCE_SECONDS = 15.0  # or as long as the search took, for the cheapest of equally good plans


def choose_cheapest_plan(search: Search) -> dict[str, Any]:
    """Where the objective counts people, take the cheapest plan that is as good as the search's.

    Returns the least that such a plan can cost, and whether this one is within the gap of that.
    """
    best, today, solver = search.best, search.variants.today, search.study.scenario.solver
    assert best is not None and today.study is not None
    worth, stations = best.value, stations_of(search.study, best.counts)
    cost = search.problem.siting.cost(best.counts) + search.grid.price(best.counts)
    search.begin("cheapest")
    seconds = min(search.seconds_left, max(PATIENCE_SECONDS, search.history[-1].seconds))
    variants = Variants.of(today.study, seconds, lambda own: own.as_good_as(worth), today.grid)
    cheaper = Search(variants, search.gap, seconds, None, search.interrupt)
    cheaper.late_checkpoint = search.late_checkpoint

    def solve(cheaper: Search) -> dict[str, Any]:
        with cheaper.within(variants.with_projects_of(best.variant)):
            if cheaper.load() and (counts := counts_of(cheaper.study, stations)) is not None:
                cheaper.offer(counts)
                cheaper.offer(without_surplus(cheaper.problem.siting, counts))
        details = tree.solve(project.apply(variants.today.problem), solver, cheaper)
        choose_cheapest_services(cheaper)
        return details

    run_search(cheaper, solve)
    plan = cheaper.best
    if (
        plan is None
        or -plan.value > cost * ROUNDING
        or _is_certified(search) > _is_certified(cheaper)
    ):
        return {"least_cost": None, "proven": False}
    # The checks that this plan has passed are those of the second search's feeder.
    variant, problem = search.variants.with_projects_of(plan.variant), cheaper.study.problem
    variant.loaded = replace(cheaper.loaded, problem=problem)
    search.fall_back_on(replace(plan, variant=variant, value=problem.siting.objective(plan.counts)))
    with search.within(variant):
        search.tighten(variant.bound)  # which raises if the plan refutes that bound
    return {"least_cost": -cheaper.bound, "proven": cheaper.is_proven}


def _is_certified(search: Search) -> bool:
    """Whether its plan is shown to hold between its corners, as far as the scenario asks that."""
    plan = search.best
    assert plan is not None
    in_every_hour = plan.hours is None or plan.hours.is_certified
    return not search.problem.any_occupancy or (
        in_every_hour and search.grid.is_certified(plan.counts)
    )


def choose_cheapest_services(search: Search) -> None:
    """Move each station to the cheapest supply that still holds, with the same phases and chargers.

    `most_chargers` is blind to cost within the budget, and would buy any size that will do. Either
    objective would make a station flexible for no reason, where that changes no worth or cost.
    """
    scenario = search.study.scenario
    if not (
        scenario.flexible or (scenario.upgrades.services and not search.variants.is_least_cost)
    ):
        return
    check_candidates(search)
    while (best := search.best) and (counts := _on_cheaper_supplies(search)) is not best.counts:
        plan = search.candidate(counts)
        if holds := check(search, plan):
            search.fall_back_on(plan)
            search.accept(plan)
        if holds is not False:  # a plan that fails leaves an operating point that rules it out
            return


def _on_cheaper_supplies(search: Search) -> Integers:
    price = search.grid.price
    siting, options, counts = search.problem.siting, search.study.options, search.counts
    assert counts is not None
    stations = [
        members
        for members in group_by(
            option.station for option in options if not option.phase_of
        ).values()
        if not options[members[0]].is_existing
    ]

    def expense(members: list[int]) -> tuple[float, bool]:
        return siting.opening_cost[members[0]], options[members[0]].is_flexible

    stations.sort(key=expense)
    for present in [members for members in stations if counts[members].any()]:
        own = options[present[0]]
        for other in stations:
            way = options[other[0]]
            if expense(other) >= expense(present):
                break
            if (way.site, way.phases) != (own.site, own.phases) or search.interrupt.is_set():
                continue
            chargers, moved = {options[k].charger: counts[k] for k in present}, np.copy(counts)
            moved[present], moved[other] = 0, [chargers.get(options[k].charger, 0) for k in other]
            is_no_worse = moved.sum() == counts.sum() and way.is_flexible <= own.is_flexible
            moved = siting.completed(moved)
            if is_no_worse and search.is_feasible(moved) and price(moved) <= price(counts):
                counts = moved
                break
    return counts
