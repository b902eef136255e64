"""Finding the hours in which to verify a plan that the user lists."""

from collections.abc import Mapping
from contextlib import suppress

from grideco.compiler.model.decisions.options import Option
from grideco.compiler.parallel import using_workers
from grideco.compiler.study.build import with_hours
from grideco.compiler.study.study import Study
from grideco.runtime.checks.hours.check import check_hours
from grideco.runtime.checks.occupancy.certificate import UndecidedError, deadline
from grideco.runtime.checks.verification.occupancies import Occupancies


def with_worst_hours(study: Study, stations: Mapping[Option, int]) -> tuple[Study, bool, bool]:
    """The study with the hours that the plan fails in worst, or else has least room in.

    Also returns whether it holds in all the other hours, and whether they certify it.
    """
    solver, plan = study.scenario.solver, Occupancies(study, stations)
    checkpoint, is_whole, is_certified = deadline(solver.time_limit_s), False, False
    with suppress(UndecidedError), using_workers(solver.workers):
        for is_any in dict.fromkeys([study.problem.any_occupancy, True]):
            check = check_hours(study, plan.options, plan.counts, checkpoint, is_any=is_any)
            study = with_hours(study, check.failing or check.tightest)
            if check.failing:
                break
            is_whole, is_certified = True, is_any and check.is_certified
    return study, is_whole, is_certified
