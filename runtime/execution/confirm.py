"""Having OpenDSS confirm the search's plan."""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from grideco.compiler.arrays import Integers
from grideco.compiler.model.rules.siting import Siting
from grideco.compiler.study.study import Study
from grideco.runtime.checks.hours.check import check_hours
from grideco.runtime.checks.occupancy.certificate import UndecidedError, deadline
from grideco.runtime.checks.verification.simulator import Simulator
from grideco.runtime.checks.verification.verify import stations_of, verify_plan
from grideco.runtime.result.verification import Verification
from grideco.runtime.search.state import Search
from grideco.spec.diagnostics import Notice

_JUMP = (
    "a load changes its model near the best plan's voltages, and OpenDSS settles on the side that "
    "breaks a limit; "
)
RETREATED = _JUMP + "this is a smaller plan that it confirms, and the gap counts the difference"
WITHHELD = _JUMP + "no smaller plan was found that it confirms and that meets the demand"


def confirm(
    study: Study, search: Search, simulator: Simulator
) -> tuple[Verification, tuple[str, ...]]:
    """Have OpenDSS verify the search's plan. Returns its verdict, and any warning.

    A jump in a load model can give one plan two power flow solutions. Only then may the search fall
    back on a smaller plan or none: on any other feeder a disagreement is a fault, and must show.
    """
    best, siting = search.best, study.problem.siting
    assert best is not None
    verification = verify_plan(study, stations_of(study, best.counts), simulator)
    if verification.passed or not any(at.network.loads.has_jumps for at in study.problem.points):
        return verification, ()
    advice = _nearest_jump(study, best.counts)
    with suppress(UndecidedError):
        for counts in filter(search.is_feasible, _smaller_plans(siting, best.counts)):
            second, hours = verify_plan(study, stations_of(study, counts), simulator), best.hours
            # Under any occupancy, it lies in the box that has held in every hour.
            if second.passed and hours and not study.problem.any_occupancy:
                hours = check_hours(study, study.options, counts, deadline(math.inf), is_any=False)
                hours.is_certified = False
            if second.passed and not (hours and hours.failing):
                value = siting.objective(counts)
                search.fall_back_on(replace(best, counts=counts, value=value, hours=hours))
                return second, (RETREATED, advice)
    search.fall_back_on(None)
    return Verification(passed=False), (WITHHELD, advice)


def _nearest_jump(study: Study, counts: Integers) -> Notice:
    """A warning that names the load whose voltage, with the plan, is nearest to a jump."""
    nearest = []
    for snapshot in study.snapshots:
        network, loads = snapshot.point.network, snapshot.point.network.loads
        volts = np.abs(network.incidence @ snapshot.point.power_flow(counts))[loads.port]
        apart = np.where(loads.jumps != 0, np.abs(loads.edges - volts[:, None]), np.inf).min(axis=1)
        nearest.append((apart.min(), loads.names[apart.argmin()]))
    load = min(nearest)[1]
    words = f"{study.snapshots[0].feeder.describe_jump(load)}, and the plan sits near one of those"
    return Notice(f"{words}; lower its vminpu, or raise its vmaxpu", "load_model_jump", [load])


def _smaller_plans(siting: Siting, counts: Integers) -> Iterator[Integers]:
    """`counts` less 1, 2, 4, … chargers, at each station in turn and then at all of them."""
    stations = np.eye(len(counts), dtype=np.int64)[np.flatnonzero(counts)]
    for doubling in range(int(counts.max(initial=0)).bit_length() + 1):
        for where in (*stations, stations.sum(axis=0)):
            fewer = counts - 2**doubling * where
            yield fewer * (fewer >= siting.minimum)
