"""Finding good plans among the subsets of the projects. Nothing here bears on a proof."""

import math
from collections.abc import Iterator

import numpy as np

from grideco.compiler.model.decisions.options import Option
from grideco.runtime.search.start import look_for_plans
from grideco.runtime.search.state import SAME, Search
from grideco.runtime.search.variants import Variant

SCOUTING_SHARE = 0.4  # of the time, to find a good plan before any variant is proven


def scout(search: Search) -> None:
    """Look for plans with no project, with all that can pay, and then one project away."""
    variants = search.variants
    if not variants.all[1:]:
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
    while best and projects and not search.must_stop:
        stations = dict(zip(_names(search), best.counts.tolist(), strict=True))
        variant = search.variants.toggled(best.variant, projects.pop(0))
        with search.within(variant):
            if variant.bound >= best.value - SAME * abs(best.value) and search.load():
                counts = np.array([stations.get(name, 0) for name in _names(search)])
                if counts.sum() == best.counts.sum():
                    search.offer(counts)
        if search.best is not best:
            best, projects = search.best, sorted(variant.projects, key=lambda each: -each.cost)


def _names(search: Search) -> Iterator[tuple[object, ...]]:
    """What each option of the variant in view is on any variant."""

    def name(option: Option) -> tuple[object, ...]:
        service = option.service and option.service.spec
        return option.site, option.phases, service, option.charger, option.is_existing

    return map(name, search.study.options)
