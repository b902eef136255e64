"""The first box of a variant: what the ratings and the voltages allow each option."""

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from grideco.compiler.model.problem import MANY_PAIRS, OperatingPoint
from grideco.compiler.passes.project import ProjectedPoint
from grideco.runtime.cuts.box import CountBox, EmptyRegionError
from grideco.runtime.cuts.caps import Caps
from grideco.runtime.cuts.cuts import Cuts
from grideco.runtime.cuts.region import Region
from grideco.runtime.search.check import MOST_MENDINGS, check_candidates
from grideco.runtime.search.continuity import most_alone
from grideco.runtime.search.start import find_first_plan
from grideco.runtime.search.state import Search
from grideco.runtime.search.steps import attainable

LESSONS = 4  # for each option
SETTLED = 0.97  # capping goes on while a round leaves less than this of the box


def root_box(search: Search, projected: Mapping[OperatingPoint, ProjectedPoint]) -> CountBox:
    """A box that holds every feasible plan of the variant in view, with a first bound and plan.

    Raises EmptyRegionError if it holds no plan that has not been offered.
    """
    siting = search.problem.siting
    box, no_cuts = CountBox.whole(siting).settled(siting), Cuts.none(len(siting))
    search.offer(np.zeros(len(siting), dtype=np.int64))
    if not box.width.any():
        check_candidates(search)
        raise EmptyRegionError
    region = Region(siting, box, no_cuts, -math.inf)
    search.tighten(attainable(siting, region.maximise(region.objective).bound))
    if search.problem.any_occupancy:
        box = replace(box, most=most_alone(search, box.most)).settled(siting)
    else:
        for point in search.problem.points:
            box = _capped(box, projected.get(point) or ProjectedPoint.of(point), search)
    find_first_plan(box, search)
    # Each failure with acting controls teaches the estimate about one more option.
    mendings = MOST_MENDINGS + LESSONS * len(siting) * (search.loaded.acting is not None)
    check_candidates(search, lambda *_: find_first_plan(box, search), mendings)
    return box


def _capped(box: CountBox, point: ProjectedPoint, search: Search) -> CountBox:
    """A block of ports at a time. Each cap leaves the others less to allow for, so twice over."""
    siting, ports = search.problem.siting, np.unique(point.charger_entries[0])
    count = point.charger_power.nnz * len(point.network.ports) // MANY_PAIRS + 1
    for block in np.array_split(ports, min(count, len(ports) or 1)) * min(count, 2):
        caps, width = Caps(point, block), math.inf
        while box.width.sum() < SETTLED * width:
            width = box.width.sum()
            region = Region(siting, box, Cuts.none(len(siting)), -math.inf, search.checkpoint)
            search.tighten(attainable(siting, region.maximise(region.objective).bound))
            box = replace(box, most=caps.most(region)).settled(siting)
    return box
