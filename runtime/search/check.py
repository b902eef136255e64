"""The checks that a plan must pass before the search may prune with it.

A check gives true if the plan holds, and None if that is not decided. False rules out that plan.
To rule out its like too, a check first adds the operating point at which it fails to the variant's
pool, where the cuts find it.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

from grideco.compiler.arrays import Integers
from grideco.runtime.checks.hours.check import check_hours
from grideco.runtime.checks.occupancy.certificate import UndecidedError, deadline
from grideco.runtime.clock import seconds_to_end
from grideco.runtime.search.repair import repair
from grideco.runtime.search.state import Candidate, Search, SearchStoppedError

GRACE_SECONDS = 10.0  # for the certificate, however the search has ended
LATE_SECONDS = 5.0  # to repair a plan that fails a check once the search must stop
POSTPONED_SHARE = 1.5  # of an earlier check's time, that is kept for a postponed one
MOST_MENDINGS = 4  # in a row; after those, an earlier plan takes a failed one's place


def _holds_at_corners(search: Search, plan: Candidate) -> bool:
    """The siting rules, the pool's operating points, and the worst corners of each snapshot."""
    return search.stands(plan)


def _holds_in_every_hour(search: Search, plan: Candidate) -> bool | None:
    """The hours that are likely to fail come first, so a failure is found sooner than by the
    certificate. A plan is never given without this check, so the search stops if it is cut short.

    Once one plan has held, the unlikely hours wait until the tree ends: a better plan often comes.
    """
    study, stage = search.loaded.study, search.stage
    if study is None or study.hourly is None or plan.hours is not None:
        return True
    passes = [each.hours.seconds for each in search.candidates if each.hours]
    is_postponed = bool(passes) and search.postpone(POSTPONED_SHARE * max(passes))
    search.begin("hours")
    try:
        found = check_hours(
            study,
            study.options,
            plan.counts,
            search.late_checkpoint,
            is_any=study.problem.any_occupancy,
            report=search.report,
            bought=plan.bought,
            only_likely=is_postponed,
        )
    except UndecidedError:
        raise SearchStoppedError from None
    search.variants.add_hours(plan.variant, found.failing)
    plan.hours = None if found.failing or is_postponed else found
    search.begin(stage)
    if found.failing:
        return False
    return None if is_postponed else True


def _holds_between_corners(search: Search, plan: Candidate) -> bool | None:
    """The certificate for any occupancy. It leaves half of the time to an unfinished search."""
    if not search.problem.any_occupancy or search.grid.is_certified(plan.counts):
        return True
    grace = deadline(GRACE_SECONDS)
    kept_seconds = 0.0 if plan.is_last else search.seconds_left / 2

    def checkpoint() -> None:
        if search.must_stop or search.seconds_left < kept_seconds:
            grace()

    return search.grid.holds_throughout(plan.counts, checkpoint)


def _holds_with_acting_controls(search: Search, plan: Candidate) -> bool:
    """By simulation, which is repeated only if hours have joined the snapshots. A plan is never
    given without it, so the search stops if it is cut short.
    """
    if search.loaded.acting is None or (plan.acting and plan.acting.covers(search.study)):
        return True
    found = search.simulate_acting(plan.counts)
    plan.acting = None if found.failed else found
    search.report()
    return not found.failed


CHECKS = (
    _holds_at_corners,
    _holds_in_every_hour,
    _holds_with_acting_controls,
    _holds_between_corners,
)


def check(search: Search, plan: Candidate) -> bool | None:
    """Whether a plan passes every check; None if it fails none, but one is not decided."""
    verdict: bool | None = True
    with search.within(plan.variant):
        if not search.load():  # its feeder cannot be built in an hour that has joined since
            return False
        for each in CHECKS:
            if (holds := each(search, plan)) is False:
                search.grid.rule_out(plan.counts, plan.bought)
                return False
            verdict = verdict and holds
    return verdict


@contextmanager
def postponing_hours(search: Search) -> Iterator[None]:
    """Meanwhile plans may prune on their likely hours alone. If the best then fails in another,
    `run_search` searches again, and nothing is postponed a second time.
    """
    search.may_postpone = not search.roots
    try:
        yield
    finally:
        search.may_postpone = False
    if any(each.hours for each in search.accepted):
        for each in search.candidates:
            each.is_checked &= each.hours is not None
        check_candidates(search)


def check_candidates(
    search: Search,
    mend: Callable[[Search, Integers], None] = repair,
    most_mendings: int = MOST_MENDINGS,
) -> bool:
    """Check the plans that were offered, the best first, until the cutoff is the best of them.

    `mend` offers plans in place of one that fails. Returns whether none did.
    """
    failures = 0
    while plan := search.next_to_check:
        if check(search, plan) is not False:
            search.accept(plan)
            continue
        search.candidates.remove(plan)
        with search.within(plan.variant):
            search.retract()
            if search.problem.siting.market and search.variant.loaded:
                search.offer(plan.counts)  # more replacements may mend it
            if (failures := failures + 1) <= most_mendings:
                with suppress(SearchStoppedError):
                    mend(search, plan.counts)
                if search.must_stop:
                    with search.overtime(min(LATE_SECONDS, seconds_to_end())):
                        repair(search, plan.counts)
    return not failures
