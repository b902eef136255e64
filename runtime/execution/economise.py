"""Among equally good plans, preferring the cheaper service and the firm connection."""

import numpy as np

from grideco.compiler.arrays import Integers
from grideco.compiler.model.decisions.options import group_by
from grideco.runtime.search.check import check, check_candidates
from grideco.runtime.search.state import Search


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
