"""A search from start to finish, around any strategy."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

from threadpoolctl import threadpool_limits

from grideco.runtime.search.check import check_candidates
from grideco.runtime.search.projects import drop_needless_projects, scout
from grideco.runtime.search.state import Search, SearchStoppedError

UNCHECKED = (
    "the search stopped before any of its plans was shown to hold in every hour of the profile, so "
    "none is given; allow more in solver.time_limit_s"
)


def run_search(search: Search, solve: Callable[[Search], dict[str, Any]]) -> dict[str, Any]:
    """Let `solve` search until it is proven or must stop, and return its details.

    The bound is valid at every moment. However the search ends, its plan has been through every
    check.
    """
    details: dict[str, Any] = {}
    # The dense matrices are small, so BLAS threads only contend.
    with threadpool_limits(1, user_api="blas"):
        try:
            search.offer(search.problem.siting.standing)  # a plan, if the demand is 0
            scout(search)
            if not search.interrupt.is_set():
                details = solve(search) or {}
            drop_needless_projects(search)
        except KeyboardInterrupt:
            search.interrupt.set()
        except SearchStoppedError:
            pass
        with suppress(SearchStoppedError, KeyboardInterrupt):
            _check_last_plan(search)
    is_year = bool((today := search.variants.today.study) and today.hourly)
    kept = [each for each in search.candidates if each.hours or not is_year]
    if search.candidates and not kept:
        search.obstacle = UNCHECKED
    search.candidates = kept
    search.load()
    search.report()
    return details


def _check_last_plan(search: Search) -> None:
    """Check the best plan once more, now with all the time that is left.

    Its hours of least room become snapshots first, so that OpenDSS will confirm those too.
    """
    check_candidates(search)
    while (plan := search.best) and not plan.is_last:
        search.load()
        if plan.hours:
            search.variants.add_hours(plan.variant, plan.hours.tightest)
        plan.is_last, plan.is_checked = True, False
        check_candidates(search)
