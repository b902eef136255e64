"""Putting a search to OpenDSS: its plan, and the nearest plan that its proof rules out."""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from grideco.compiler.arrays import Integers
from grideco.compiler.feeders.load import AGREEMENT_PU
from grideco.compiler.model.rules.siting import Siting
from grideco.compiler.study.study import Study
from grideco.runtime.checks.hours.check import check_hours
from grideco.runtime.checks.occupancy.certificate import UndecidedError, deadline
from grideco.runtime.checks.occupancy.corners import Corner
from grideco.runtime.checks.verification.grid import TOLERANCE
from grideco.runtime.checks.verification.occupancies import Occupancies
from grideco.runtime.checks.verification.simulator import Simulator
from grideco.runtime.checks.verification.verify import stations_of, verify_plan
from grideco.runtime.result.verification import Verification
from grideco.runtime.search.state import Search
from grideco.spec.diagnostics import Notice, naming, quoted

_JUMP = (
    "a load changes its model near the best plan's voltages, and OpenDSS settles on the side that "
    "breaks a limit; "
)
RETREATED = _JUMP + "this is a smaller plan that it confirms, and the gap counts the difference"
WITHHELD = _JUMP + "no smaller plan was found that it confirms and that meets the demand"
MOST_NEIGHBOURS = 24
_SO = "so nothing is proven about better plans; please report this feeder"


def confirm(
    study: Study, search: Search, simulator: Simulator
) -> tuple[Verification, tuple[str, ...]]:
    """Have OpenDSS verify the search's plan. Returns its verdict, and any warning.

    A jump in a load model can give one plan two power flow solutions. Only then may the search fall
    back on a smaller plan or none: on any other feeder a disagreement is a fault, and must show.
    """
    best, siting = search.best, study.problem.siting
    assert best is not None
    verification = verify_plan(study, stations_of(study, best.counts), simulator, (), best.bought)
    if verification.passed or not any(at.network.loads.has_jumps for at in study.problem.points):
        return verification, ()
    advice = _nearest_jump(study, best.counts)
    with suppress(UndecidedError):
        for counts in filter(search.is_feasible, _smaller_plans(siting, best.counts)):
            plan, stations = search.candidate(counts), stations_of(study, counts)
            # Fewer replacements might fail in an hour, or between the corners.
            if plan.bought != best.bought:
                continue
            second, hours = verify_plan(study, stations, simulator, (), plan.bought), best.hours
            # Under any occupancy, it lies in the box that has held in every hour.
            if second.passed and hours and not study.problem.any_occupancy:
                hours = check_hours(
                    study,
                    study.options,
                    counts,
                    deadline(math.inf),
                    is_any=False,
                    bought=plan.bought,
                )
                hours.is_certified = False
            if not second.passed or (hours and hours.failing):
                continue
            plan = replace(best, counts=counts, value=plan.value, hours=hours)
            if acting := search.loaded.acting:
                smaller = Occupancies(study, stations, plan.bought)
                plan.acting = acting.simulate(smaller, deadline(math.inf))
            if not (plan.acting and plan.acting.failed):
                search.fall_back_on(plan)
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
    stations = np.eye(len(counts), dtype=np.int64)[np.flatnonzero(counts * siting.is_charger)]
    for doubling in range(int(counts.max(initial=0)).bit_length() + 1):
        for where in (*stations, stations.sum(axis=0)):
            fewer = counts - 2**doubling * where
            yield siting.completed(fewer * (fewer >= siting.minimum))


def disagreement(study: Study, difference: float) -> str | None:
    """A warning, if the engines differ by that much (pu) at the plan, with no jump to blame."""
    if difference <= AGREEMENT_PU or any(at.network.loads.has_jumps for at in study.problem.points):
        return None
    cause = f"with this plan, grideco's and OpenDSS's voltages differ by {difference:.2g} pu"
    return Notice(f"{cause}, {_SO}", "engines_disagree")


def contradiction(study: Study, search: Search, near: Integers, simulator: Simulator) -> str | None:
    """A warning, if OpenDSS passes a plan that the search's bound rules out.

    It is asked about the one that came nearest: of all that the search tried, and of those with one
    more charger or station than `near`.
    """
    siting, grid = study.problem.siting, search.grid

    def beats_bound(worth: float) -> bool:
        """In a territory, the bounds of any plan on this feeder may have counted."""
        return study.elsewhere is not None or worth - 1e-9 * abs(worth) > search.bound

    def is_ruled_out(counts: Integers) -> bool:
        """Its replacements are worked out only if it would beat the bound without them."""
        if not (siting.allows(counts) and beats_bound(siting.objective(counts))):
            return False
        return search.can_pay(counts) and beats_bound(search.candidate(counts).value)

    steps = np.diag(siting.fewest_more(near))[np.argsort(near == 0, kind="stable")]
    for counts in list(filter(is_ruled_out, map(siting.completed, near + steps)))[:MOST_NEIGHBOURS]:
        grid.holds(counts)
    # Within twice its own tolerance, OpenDSS passing a plan contradicts nothing.
    clear = sorted(
        (at for at in grid.rejections if at.excess > 2 * TOLERANCE), key=lambda at: at.excess
    )
    failing = (each for each in clear if not (siting.market and grid.holds(each.counts)))
    nearest = next((each for each in failing if is_ruled_out(each.counts)), None)
    if nearest is None:
        return None
    stations, (snapshot, share) = stations_of(study, nearest.counts), nearest.pattern
    occupancies = Occupancies(study, stations, grid.bought(nearest.counts))
    case = occupancies.case(occupancies.snapshots[snapshot], Corner(share, None))
    if simulator.solve(case.snapshot, stations, case.shares).violations:
        return None
    if not verify_plan(study, stations, simulator, (), occupancies.bought).passed:
        return None
    plan = (
        f"{count}{f' {at.charger.name}' * bool(study.scenario.chargers)} at "
        f"{quoted(study.sites[at.site].name)} {at.phases}"
        + (f" on {at.service.spec.name}" if at.service else "")
        for at, count in stations.items()
    )
    return (
        "OpenDSS passes a plan (" + naming("engines_disagree", plan) + ") that grideco's power "
        f"flow puts {nearest.excess:.2g} past a limit, {_SO}"
    )
