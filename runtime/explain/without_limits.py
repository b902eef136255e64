"""What the grid's limits cost: the same problem without them, and with them a little wider."""

from dataclasses import replace

import numpy as np

from grideco.compiler.arrays import Integers
from grideco.compiler.model.rules.siting import Siting
from grideco.compiler.study.build import points_of
from grideco.compiler.study.study import Study
from grideco.runtime.checks.occupancy.patterns import GridCheck
from grideco.runtime.explain.time_limit import OutOfTimeError, TimeLimit
from grideco.runtime.result.explanation import GridCost, Sensitivity
from grideco.runtime.search.check import check
from grideco.runtime.search.repair import repair, without_surplus
from grideco.runtime.search.siting_milp import SitingMilp
from grideco.runtime.search.state import Search
from grideco.spec.diagnostics import counted

WIDENING_PU = 0.0005  # less than most feeder models can be trusted to


def grid_cost(
    siting: Siting, counts: Integers, is_proven: bool, time_limit: TimeLimit, paid: float = 0.0
) -> tuple[GridCost, Integers | None]:
    """What the limits cost the plan `counts`, and the plan without them if that is better.

    `is_proven` says whether `counts` is the best plan under the limits, and `paid` is the price of
    its replacements.
    """
    worth, cost = siting.objective(counts) - paid * siting.least_cost, siting.cost(counts) + paid
    siting = replace(siting, fixed_cost=0.0)  # with no limits, no project is needed
    objective = siting.program.objective
    milp = SitingMilp(siting, -objective / (np.abs(objective).max() or 1))
    found = milp.solve(time_limit.seconds_left / 2, gap=1e-9)
    if found.counts is None:
        raise OutOfTimeError
    is_better = siting.objective(found.counts) > worth + 1e-9 * abs(worth)
    free = without_surplus(siting, found.counts) if is_better else counts
    most = siting.chargers(free)
    lost, proven = most - siting.chargers(counts), found.is_proven and (is_proven or not is_better)
    best = "the best plan" if found.is_proven else "the best plan found"
    if not is_better:
        price = f"no chargers, but {paid:,.0f} in replacements" if paid else "nothing"
        message = f"The grid costs {price}: without its limits, this is still {best}."
    elif siting.least_cost:
        message = (
            f"The grid's limits add {cost - siting.cost(free):,.0f}: without them "
            f"{best} costs {siting.cost(free):,.0f}."
        )
    elif siting.goals:
        message = (
            f"Without the grid's limits, {best} has an objective of {siting.objective(free):,.0f} "
            f"against {worth:,.0f}."
        )
    else:
        price = counted(lost, "charger") if lost > 0 else "no chargers, but moves them"
        if siting.mixes:  # a count says little where the types differ in worth
            price = f"{1 - worth / siting.objective(free):.1%} of the objective"
        message = (
            f"The grid costs {price}: without its limits {best} has {most:,}, and an "
            f"objective of {siting.objective(free):.6g} against {worth:.6g}."
        )
    described = GridCost(
        chargers_without_limits=most,
        objective_without_limits=siting.reported(siting.objective(free)),
        chargers_lost=lost,
        proven=proven,
        message=message + ("" if proven else " It may cost less, as a search stopped at a gap."),
    )
    return described, free if is_better else None


def sensitivity(
    study: Study, grid: GridCheck, counts: Integers, time_limit: TimeLimit
) -> Sensitivity | None:
    """A better plan that needs the wider voltage limits, if one lies near `counts`."""
    snapshots = (each.widened(WIDENING_PU) for each in study.snapshots)
    points = points_of(snapshots, study.assets, study.problem.siting)
    wider = replace(study.problem, points=points)
    search = Search(wider, time_limit_s=time_limit.seconds_left, interrupt=time_limit.interrupt)
    search.grid.patterns = list(grid.patterns)
    repair(search, counts)
    worth = wider.siting.objective(counts) - grid.price(counts) * wider.siting.least_cost
    if search.counts is None or search.value <= worth or grid.holds(search.counts):
        return None
    if not (search.best and check(search, search.best)):
        return None
    chargers = wider.siting.chargers(search.counts)
    gain = f"{counted(chargers, 'charger')} and an objective of {search.value:.6g}"
    if wider.siting.least_cost:
        gain = f"a cost of {-search.value:,.0f}"
    return Sensitivity(
        widened_by=WIDENING_PU,
        chargers=chargers,
        objective=wider.siting.reported(search.value),
        message=f"Voltage limits only {WIDENING_PU:g} pu wider would allow {gain}, "
        "or better. An error of that size in the feeder's model matters as much.",
    )
