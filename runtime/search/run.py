"""A search from start to finish, around any strategy."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from grideco.compiler.arrays import Integers
from grideco.runtime.search.check import check_candidates
from grideco.runtime.search.repair import repair
from grideco.runtime.search.start import drop_needless_projects, scout
from grideco.runtime.search.state import Search, SearchStoppedError

UNCHECKED = (
    "the search stopped before any of its plans was shown to hold {}, so none is given; allow more "
    "in solver.time_limit_s"
)


def run_search(search: Search, solve: Callable[[Search], dict[str, Any]]) -> dict[str, Any]:
    """Let `solve` search until it is proven or must stop, and return its details.

    The bound is valid at every moment. However the search ends, its plan has been through every
    check.
    """
    details: dict[str, Any] = {}
    while True:
        with until_stopped(search):
            search.offer(search.problem.siting.standing)  # a plan, if the demand is 0
            scout(search)
            if not search.interrupt.is_set():
                details = solve(search) or {}
            drop_needless_projects(search)
        with until_stopped(search):
            check_last_plan(search)
        # A plan whose certificate was undecided has pruned, and may have failed after all.
        failed = [each for each in search.accepted if each not in search.candidates]
        search.accepted = [each for each in search.accepted if each not in failed]
        has_lost_plans = any(each.value > search.value for each in failed)
        if not has_lost_plans or search.is_proven or search.must_stop:
            break
    is_year = bool((today := search.variants.today.study) and today.hourly)
    kept = [each for each in search.candidates if each.hours or not is_year]
    unchecked = "with the controls acting" if kept else "in every hour of the profile"
    kept = [each for each in kept if each.acting or not search.variants.today.acting]
    if search.candidates and not kept:
        search.obstacle = UNCHECKED.format(unchecked)
    search.candidates = kept
    search.load()
    search.report()
    return details


@contextmanager
def until_stopped(search: Search) -> Iterator[None]:
    try:
        yield
    except KeyboardInterrupt:
        search.interrupt.set()
    except SearchStoppedError:
        pass


def check_last_plan(search: Search, mend: Callable[[Search, Integers], None] = repair) -> None:
    """Check the best plan once more, now with all the time that is left.

    Its hours of least room become snapshots first, so that OpenDSS will confirm those too.
    """
    check_candidates(search, mend)
    while (plan := search.best) and not plan.is_last:
        search.load()
        if plan.hours:
            search.variants.add_hours(plan.variant, plan.hours.tightest)
        plan.is_last, plan.is_checked = True, False
        check_candidates(search, mend)
