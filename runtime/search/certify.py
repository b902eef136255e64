"""Searching until the best plan is certified for any occupancy."""

from collections.abc import Callable
from contextlib import suppress
from typing import TypeVar

from grideco.compiler.arrays import Integers
from grideco.runtime.checks.occupancy.certificate import deadline
from grideco.runtime.search.repair import repair
from grideco.runtime.search.state import Search

Details = TypeVar("Details")
GRACE_SECONDS = 10.0  # for the certificate, however the search has ended
LATE_REPAIRS = 2  # once the search must stop; then only earlier incumbents are left


def search_until_certified(search: Search, solve: Callable[[Search], Details]) -> Details | None:
    """Run `solve`, and again whenever the certificate finds an occupancy that its plan fails at.

    A search takes plans on the evidence of their worst corners. The bounds that it proves hold
    whether or not its incumbent does. Returns what `solve` last returned.
    """
    details, repairs_left = None, LATE_REPAIRS
    while True:
        try:
            if details is None or not search.must_stop:
                details = None if search.interrupt.is_set() else solve(search)
        except KeyboardInterrupt:  # the incumbent and the bound are valid at every moment
            search.interrupt.set()
        if not search.problem.any_occupancy or (counts := search.counts) is None:
            return details
        if search.is_feasible(counts) and certify(search, counts) is not False:
            return details
        search.retract()
        if (repairs_left := repairs_left - search.must_stop) >= 0:
            repair(search, counts)


def certify(search: Search, counts: Integers) -> bool | None:
    """Whether a plan holds at any occupancy; None if that is not decided in time."""
    grace = deadline(GRACE_SECONDS)

    def checkpoint() -> None:
        if search.must_stop:
            grace()

    with suppress(KeyboardInterrupt):
        if holds := search.grid.holds_throughout(counts, checkpoint):
            search.grid.certified.add(counts.tobytes())
        return holds
    return None
