"""Putting a proof to OpenDSS: at its own plan, and at the nearest plan that it rules out."""

import numpy as np

from grideco.compiler.arrays import Integers
from grideco.compiler.feeders.load import AGREEMENT_PU
from grideco.compiler.study.study import Study
from grideco.runtime.checks.occupancy.corners import Corner
from grideco.runtime.checks.verification.grid import TOLERANCE
from grideco.runtime.checks.verification.occupancies import Occupancies
from grideco.runtime.checks.verification.simulator import Simulator
from grideco.runtime.checks.verification.verify import stations_of, verify_plan
from grideco.runtime.search.state import Search
from grideco.spec.diagnostics import Notice, naming
from grideco.spec.spelling import quoted

MOST_NEIGHBOURS = 24
_SO = "so nothing is proven about better plans; please report this feeder"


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

    def is_ruled_out(counts: Integers) -> bool:
        worth = siting.objective(counts)
        return siting.allows(counts) and worth - 1e-9 * abs(worth) > search.bound

    steps = np.diag(siting.fewest_more(near))[np.argsort(near == 0, kind="stable")]
    for counts in list(filter(is_ruled_out, near + steps))[:MOST_NEIGHBOURS]:
        grid.holds(counts)
    # Within twice its own tolerance, OpenDSS passing a plan contradicts nothing.
    clear = sorted(
        (at for at in grid.rejections if at.excess > 2 * TOLERANCE), key=lambda at: at.excess
    )
    nearest = next((each for each in clear if is_ruled_out(each.counts)), None)
    if nearest is None:
        return None
    stations, (snapshot, share) = stations_of(study, nearest.counts), nearest.pattern
    case = Occupancies(study, stations).case(study.snapshots[snapshot], Corner(share, None))
    if simulator.solve(case.snapshot, stations, case.shares).violations:
        return None
    if not verify_plan(study, stations, simulator).passed:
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
