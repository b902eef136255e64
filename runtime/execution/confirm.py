"""Having OpenDSS confirm the search's plan."""

import math
from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from grideco.compiler.arrays import Integers
from grideco.compiler.model.rules.siting import Siting
from grideco.compiler.study.study import Study
from grideco.runtime.checks.hours.check import HourlyCheck, check_hours
from grideco.runtime.checks.occupancy.certificate import UndecidedError, deadline
from grideco.runtime.checks.verification.simulator import Simulator
from grideco.runtime.checks.verification.verify import stations_of, verify_plan
from grideco.runtime.result.verification import Verification
from grideco.runtime.search.state import Search

_JUMP = (
    "a load's law jumps near the best plan's voltages, and OpenDSS settles on the side that breaks "
    "a limit; "
)
RETREATED = _JUMP + "this is a smaller plan that it confirms, and the gap counts the difference"
WITHHELD = _JUMP + "no smaller plan was found that it confirms and that meets the demand"


def confirm(
    study: Study, search: Search, simulator: Simulator, check: HourlyCheck | None = None
) -> tuple[Verification, tuple[str, ...], HourlyCheck | None]:
    """The verification of the search's plan, any warning, and its `check` in a profile's hours.

    A jump in a load law can give one plan two power flow solutions. Only then may the search fall
    back on a smaller plan or none: on any other feeder a disagreement is a fault, and must show.
    """
    assert search.counts is not None
    verification = verify_plan(study, stations_of(study, search.counts), simulator)
    if verification.passed or not any(at.network.loads.has_jumps for at in study.problem.points):
        return verification, (), check
    with suppress(UndecidedError):
        for counts in filter(
            search.is_feasible, _smaller_plans(study.problem.siting, search.counts)
        ):
            second = verify_plan(study, stations_of(study, counts), simulator)
            # Under any occupancy, it lies in the box that has held in every hour.
            if second.passed and check and not study.problem.any_occupancy:
                check = check_hours(study, study.options, counts, deadline(math.inf), is_any=False)
                check.is_certified = False
            if second.passed and not (check and check.failing):
                search.fall_back_on(counts)
                return second, (RETREATED,), check
    search.fall_back_on(None)
    return Verification(passed=False), (WITHHELD,), None


def _smaller_plans(siting: Siting, counts: Integers) -> Iterator[Integers]:
    """`counts` less 1, 2, 4, … chargers, at each station in turn and then at all of them."""
    stations = np.eye(len(counts), dtype=np.int64)[np.flatnonzero(counts)]
    for doubling in range(int(counts.max(initial=0)).bit_length() + 1):
        for where in (*stations, stations.sum(axis=0)):
            fewer = counts - 2**doubling * where
            yield fewer * (fewer >= siting.minimum)
