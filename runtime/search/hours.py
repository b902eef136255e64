"""Searching until the best plan holds in every hour of a profile.

Each hour's limits hold for every feasible plan, so a bound from any set of hours is valid. A round
searches the hours found so far. Its plan is then put to all of them, and the worst that it fails in
join the next round. Only a plan that has held in every hour is ever given back.
"""

import math
import threading
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

from grideco.compiler.study.build import with_hours
from grideco.compiler.study.study import Study
from grideco.runtime.checks.hours.check import HourlyCheck, check_hours
from grideco.runtime.checks.occupancy.certificate import UndecidedError, deadline
from grideco.runtime.checks.verification.worst_case import CERTIFICATE_SECONDS
from grideco.runtime.clock import seconds_to_end
from grideco.runtime.search.certify import certify, search_until_certified
from grideco.runtime.search.repair import repair
from grideco.runtime.search.state import Search

FIRST_SHARE, FIRST_SECONDS = 0.1, 10.0  # of a round, until some plan has held in every hour
LATE_ROUNDS, LATE_SECONDS = 4, 5.0  # once the search must stop, a plan is only repaired
UNCHECKED = (
    "the search stopped before any of its plans was shown to hold in every hour of the profile, so "
    "none is given; allow more in solver.time_limit_s"
)


@dataclass(frozen=True, eq=False)
class Round:
    """A search, the study of its plan's feeder, and what the profile's hours say of that plan."""

    study: Study
    search: Search
    check: HourlyCheck | None = None


# Searches from today's feeder for that many seconds, going on from any earlier round.
Searcher = Callable[[Study, float, Round | None], Round]


def search_every_hour(
    today: Study,
    searcher: Searcher,
    seconds: float,
    interrupt: threading.Event,
    checkpoint: Callable[[], None] | None = None,
) -> Round:
    """The last round's bound, with the best plan that has held in every hour, or with none.

    By default a plan's check goes on, after an interrupt too, until the run must end.
    """
    if today.hourly is None:
        return searcher(today, seconds, None)
    end, checkpoint = time.monotonic() + seconds, checkpoint or deadline(math.inf)
    turn = min(seconds, max(FIRST_SHARE * seconds, FIRST_SECONDS))
    last, held, late = searcher(today, turn, None), None, 0
    is_spent = turn == seconds or last.search.seconds_left > turn / 10

    def left() -> float:
        return max(end - time.monotonic(), 0.0)

    try:
        while True:
            counts, failing = last.search.counts, list[int]()
            if counts is not None and (held is None or last.search.value > held.search.value):
                check = _check(last, checkpoint, is_any=last.study.problem.any_occupancy)
                # The hours of least room become snapshots, so that OpenDSS confirms them.
                found = None if check.failing else _confirmed(last, check.tightest, left())
                failing = [] if found else check.failing or check.tightest
                held = replace(found, check=check) if found else held
            today = with_hours(today, failing)
            must_stop = interrupt.is_set() or not left()
            if not failing and (must_stop or is_spent or last.search.is_proven):
                break
            if not must_stop:
                turn = left() if held or not failing else min(turn, left())
                is_all, last = turn >= left(), searcher(today, turn, last)
                is_spent = is_all or last.search.seconds_left > turn / 10
            elif (late := late + 1) <= LATE_ROUNDS:
                last = _mended(last, today.inputs.source.hours)
            else:
                break
    except UndecidedError:
        pass
    except KeyboardInterrupt:
        interrupt.set()
    if held is None:
        search = last.search.extended(last.search.problem.points, left(), interrupt)
        search.obstacle = UNCHECKED if last.search.counts is not None else search.obstacle
        return Round(last.study, search)
    held.search.interrupt = interrupt
    held.search.follow(last.search)
    held.search.end_in(left())
    return held


def resume(search: Search, earlier: Round | None) -> None:
    """Start a search of more hours from an earlier round's bound and plan."""
    if earlier is not None:
        search.follow(earlier.search)
        if (counts := earlier.search.counts) is not None and not search.offer(counts):
            repair(search, counts)


def at_any_occupancy(found: Round) -> Round:
    """Under full occupancy: with an hour in which the plan is unsafe, if there is one."""
    check, search = found.check, found.search
    if check is None or found.study.problem.any_occupancy:
        return found
    seconds, is_certified = max(CERTIFICATE_SECONDS, 3 * check.seconds), False
    with suppress(UndecidedError, KeyboardInterrupt):
        safety = _check(found, deadline(seconds, search.interrupt.is_set), is_any=True)
        is_certified = safety.is_certified and not safety.failing
        found = _confirmed(found, safety.failing[:1], search.seconds_left) or found
    return replace(found, check=replace(check, is_certified=is_certified))


def _check(found: Round, checkpoint: Callable[[], None], *, is_any: bool) -> HourlyCheck:
    study, search = found.study, found.search
    assert search.counts is not None
    search.begin("hours")
    return check_hours(
        study, study.options, search.counts, checkpoint, is_any=is_any, report=search.report
    )


def _confirmed(found: Round, hours: Sequence[int], seconds: float) -> Round | None:
    """The same plan with those hours as snapshots too, unless it fails in one."""
    study, counts = with_hours(found.study, hours), found.search.counts
    assert counts is not None
    search = found.search.extended(study.problem.points, seconds, found.search.interrupt)
    if not search.offer(counts) or (
        study.problem.any_occupancy and certify(search, counts) is False
    ):
        return None
    return Round(study, search)


def _mended(found: Round, hours: Sequence[int]) -> Round:
    """A smaller plan for those hours too, by repair alone."""
    study, seconds = with_hours(found.study, hours), min(LATE_SECONDS, seconds_to_end())
    search = found.search.extended(study.problem.points, seconds, threading.Event())
    resume(search, found)
    search_until_certified(search, lambda _: None)
    return Round(study, search)
