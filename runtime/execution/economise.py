"""Among plans of equal worth, preferring the cheaper service."""

import numpy as np

from grideco.compiler.model.decisions.options import group_by
from grideco.compiler.study.study import Study
from grideco.runtime.search.certify import certify
from grideco.runtime.search.state import Search


def choose_cheapest_services(study: Study, search: Search) -> None:
    """Move each station to the cheapest supply that still holds, with the same phases and chargers.

    `most_chargers` is blind to cost within the budget, and would buy any size that will do.
    """
    siting, options = study.problem.siting, study.options
    if search.counts is None or siting.least_cost or not study.scenario.upgrades.services:
        return
    stations = [
        members
        for members in group_by(option.station for option in options).values()
        if not options[members[0]].is_existing
    ]
    stations.sort(key=lambda members: siting.opening_cost[members[0]])
    for present in [members for members in stations if search.counts[members].any()]:
        own = options[present[0]]
        for other in stations:
            way, counts = options[other[0]], search.counts
            if siting.opening_cost[other[0]] >= siting.opening_cost[present[0]]:
                break
            if (way.site, way.phases) != (own.site, own.phases) or search.interrupt.is_set():
                continue
            chargers, moved = {options[k].charger: counts[k] for k in present}, np.copy(counts)
            moved[present], moved[other] = 0, [chargers.get(options[k].charger, 0) for k in other]
            if moved.sum() < counts.sum() or not search.is_feasible(moved):
                continue
            if not study.problem.any_occupancy or certify(search, moved):
                search.fall_back_on(moved)
                search.tighten(search.bound)
                break
