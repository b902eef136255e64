"""Among plans of equal worth, preferring the cheaper service."""

import numpy as np

from grideco.compiler.arrays import Integers
from grideco.compiler.model.decisions.options import group_by
from grideco.runtime.search.check import check, check_candidates
from grideco.runtime.search.state import Candidate, Search


def choose_cheapest_services(search: Search) -> None:
    """Move each station to the cheapest supply that still holds, with the same phases and chargers.

    `most_chargers` is blind to cost within the budget, and would buy any size that will do.
    """
    if search.variants.is_least_cost or not search.study.scenario.upgrades.services:
        return
    check_candidates(search)
    while (best := search.best) and (counts := _on_cheaper_supplies(search)) is not best.counts:
        plan = Candidate(best.variant, counts, search.problem.siting.objective(counts))
        if holds := check(search, plan):
            search.fall_back_on(plan)
            search.accept(plan)
        if holds is not False:  # a plan that fails leaves an operating point that rules it out
            return


def _on_cheaper_supplies(search: Search) -> Integers:
    siting, options, counts = search.problem.siting, search.study.options, search.counts
    assert counts is not None
    stations = [
        members
        for members in group_by(option.station for option in options).values()
        if not options[members[0]].is_existing
    ]
    stations.sort(key=lambda members: siting.opening_cost[members[0]])
    for present in [members for members in stations if counts[members].any()]:
        own = options[present[0]]
        for other in stations:
            way = options[other[0]]
            if siting.opening_cost[other[0]] >= siting.opening_cost[present[0]]:
                break
            if (way.site, way.phases) != (own.site, own.phases) or search.interrupt.is_set():
                continue
            chargers, moved = {options[k].charger: counts[k] for k in present}, np.copy(counts)
            moved[present], moved[other] = 0, [chargers.get(options[k].charger, 0) for k in other]
            if moved.sum() == counts.sum() and search.is_feasible(moved):
                counts = moved
                break
    return counts
