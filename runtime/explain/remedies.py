"""The least budget, and the largest service radius, that would meet the demand."""

import math
import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import partial

import numpy as np

from grideco.compiler.arrays import Integers
from grideco.compiler.model.rules.siting import Siting
from grideco.compiler.model.rules.spacing import distances_m, option_cliques
from grideco.runtime.checks.verification.siting import budgeted_cost, grid_work_cost
from grideco.runtime.checks.verification.verify import stations_of
from grideco.runtime.explain.what_if import WhatIf, refuse_violations
from grideco.runtime.result.explanation import Change, Remedy
from grideco.runtime.search.repair import trimmed
from grideco.runtime.search.siting_milp import SitingMilp

FINEST_PRICE = 1e-5  # of the highest: the solvers cannot tell budgets that are closer apart


@dataclass
class _Bracket:
    """A change in whole steps. `fails` steps are proven too few, and `plan` needs `enough`."""

    fails: float
    enough: float = math.inf
    plan: tuple[WhatIf, Integers] | None = None  # after its feeder

    @property
    def is_closed(self) -> bool:
        return self.enough <= self.fails + 1


def budget_remedy(what_if: WhatIf, seconds: float) -> Remedy:
    siting, scenario = what_if.widest, what_if.study.scenario
    if siting.budget == math.inf:
        message = "There is no budget, so money is not what stops the plan."
        return Remedy(change="budget", outcome="cannot", message=message)
    # The work on the grid, as far as this budget pays for it.
    projects = [each.cost for each in scenario.upgrades.projects]
    if market := what_if.siting.market:
        projects += market.prices[np.isfinite(market.prices)].tolist()
    projects *= siting.utility_budget is None
    unlimited = replace(siting, budget=math.inf)
    dearest = siting.cost(siting.maximum) + sum(projects)
    if market and scenario.upgrades.projects:  # which may add elements to replace
        dearest *= 1e3
    step, is_exact = _price_step([*siting.prices.tolist(), *projects])
    cheapest = SitingMilp(unlimited, siting.prices / step).solve(seconds / 2)

    def steps_of(cost: float) -> int:
        return math.ceil(cost / step * (1 - 1e-13))

    bracket = _Bracket(math.floor(siting.spending_limit / step))
    if cheapest.bound == math.inf or dearest <= siting.budget:
        bracket.fails = math.inf
    else:
        # Without the grid no plan is cheaper than that bound, and often the grid allows it.
        bracket.fails = max(bracket.fails, np.ceil(cheapest.bound * (1 - 1e-9) - 1e-3) - 1)
        _narrow(
            what_if,
            bracket,
            steps_of(dearest),
            lambda steps, rules: replace(rules, budget=steps * step),
            lambda host, counts: steps_of(
                budgeted_cost(host.study, stations_of(host.study, counts), host.grid.bought(counts))
            ),
            seconds,
        )
    if bracket.plan is None:
        return _no_remedy(what_if, "budget", "larger budget", bracket.is_closed)

    budget = float(Fraction(str(step)) * int(bracket.enough))
    costs = scenario.costs.model_copy(update={"budget": budget})
    host, plan = bracket.plan
    refuse_violations(host.violations(plan, scenario.model_copy(update={"costs": costs})))
    is_least = bracket.is_closed and is_exact
    least = f"{max(bracket.fails * step, siting.budget):,.12g} is too little"
    if is_least:
        least = "No smaller budget does"
    elif not bracket.is_closed:
        least += f"; the least budget between them is not proven, as {what_if.time_limit.hindrance}"
    return Remedy(
        change="budget",
        outcome="meets_demand",
        value=budget,
        is_least_change=is_least,
        stations=host.placements(plan),
        replacements=host.replacements(plan),
        projects=tuple(each.name for each in host.study.projects),
        message=f"A budget of {budget:,.12g}, which is {budget - siting.budget:,.10g} more, meets "
        f"the demand{host.with_projects}. {least}.",
    )


def utility_budget_remedy(what_if: WhatIf, seconds: float) -> Remedy:
    """A budget for the work on the grid that is enough, though perhaps not the least."""
    search, host = what_if.find_any(lambda rules: replace(rules, utility_budget=math.inf), seconds)
    if (plan := search.counts) is None:
        return _no_remedy(what_if, "utility_budget", "larger utility budget", search.is_proven)
    host.check_proof(plan)
    scenario, budget = what_if.study.scenario, grid_work_cost(host.study, host.grid.bought(plan))
    costs = scenario.costs.model_copy(update={"utility_budget": (budget := math.ceil(budget))})
    refuse_violations(host.violations(plan, scenario.model_copy(update={"costs": costs})))
    return Remedy(
        change="utility_budget",
        outcome="meets_demand",
        value=budget,
        stations=host.placements(plan),
        replacements=host.replacements(plan),
        projects=tuple(each.name for each in host.study.projects),
        message=f"A utility budget of {budget:,} meets the demand{host.with_projects}. A smaller "
        "one may also do.",
    )


def radius_remedy(what_if: WhatIf, seconds: float) -> Remedy:
    """The largest radius that meets the demand. A step is a metre less, so -steps is the radius."""
    widest, sites, scenario = what_if.widest, what_if.study.sites, what_if.study.scenario
    present = math.ceil(scenario.service_radius_m)

    def rules(steps: float, siting: Siting) -> Siting:
        return replace(siting, cliques=option_cliques(sites, siting.site, -steps, siting.built))

    def steps_for(host: WhatIf, counts: Integers) -> int:
        opened = [sites[each] for each in np.unique(host.siting.site[counts > 0])]
        apart = np.array(list(distances_m(opened)))
        np.fill_diagonal(apart, np.nan)
        is_built = np.array([bool(site.existing) for site in opened])
        apart[np.ix_(is_built, is_built)] = np.nan
        return 1 - math.ceil(float(np.nanmin(apart / 2, initial=present)))

    bracket = _Bracket(-present)
    if set(rules(0, widest).cliques) == set(widest.cliques):
        bracket.fails = math.inf
    else:
        _narrow(what_if, bracket, 0, rules, steps_for, seconds)
    if bracket.plan is None:
        return _no_remedy(what_if, "radius", "smaller service radius", bracket.is_closed)

    radius = abs(float(bracket.enough))
    changed = scenario.model_copy(update={"service_radius_m": radius})
    host, plan = bracket.plan
    refuse_violations(host.violations(plan, changed))
    too_large = f"{min(-bracket.fails, scenario.service_radius_m):,g} m does not"
    unproven = f"; the largest radius between them is not proven, as {what_if.time_limit.hindrance}"
    return Remedy(
        change="radius",
        outcome="meets_demand",
        value=radius,
        is_least_change=bracket.is_closed,
        stations=host.placements(plan),
        replacements=host.replacements(plan),
        projects=tuple(each.name for each in host.study.projects),
        message=f"A service radius of {radius:,g} m meets the demand{host.with_projects}. "
        f"{too_large}{'' if bracket.is_closed else unproven}.",
    )


def _narrow(
    what_if: WhatIf,
    bracket: _Bracket,
    most: int,
    rules: Callable[[float, Siting], Siting],
    steps_for: Callable[[WhatIf, Integers], int],
    seconds: float,
) -> None:
    """Close the bracket, as far as time allows. No change beyond `most` steps allows more plans."""
    deadline = time.monotonic() + seconds
    steps, turn = float(most), 0
    while not bracket.is_closed:
        left = max(deadline - time.monotonic(), 0)
        search, host = what_if.find_any(partial(rules, steps), left)
        if search.counts is not None:
            fewer = trimmed(search.problem.siting, search.counts)
            # Only under any occupancy does a smaller plan hold in every hour that the larger does.
            is_known = host.study.hourly is None or search.problem.any_occupancy
            is_known &= host.grid.bought(fewer) == host.grid.bought(search.counts)
            plan = fewer if is_known and search.is_feasible(fewer) else search.counts
            bracket.plan, bracket.enough = (host, plan), steps_for(host, plan)
            host.check_proof(plan)
            if bracket.enough <= bracket.fails:
                raise RuntimeError("a plan was found under rules that were proven to allow none")
        elif search.is_proven:
            bracket.fails = math.inf if bracket.plan is None else steps
        else:
            return
        turn += 1
        # The answer often lies at either end, and halving bounds the worst case.
        if turn == 1:
            steps = bracket.fails + 1
        else:
            steps = (bracket.fails + bracket.enough) // 2 if turn % 2 else bracket.enough - 1


def _price_step(amounts: Iterable[float]) -> tuple[float, bool]:
    """The step between budgets worth trying, and whether every plan's cost is a multiple of it."""
    prices = [Fraction(str(each)) for each in set(amounts)]
    if not any(prices):
        return 1.0, True
    denominator = math.lcm(*(price.denominator for price in prices))
    common = math.gcd(*(int(price * denominator) for price in prices)) / denominator
    finest = float(10 ** math.floor(math.log10(FINEST_PRICE * max(prices))))
    return max(common, finest), common >= finest


def _no_remedy(what_if: WhatIf, change: Change, words: str, is_proven: bool) -> Remedy:
    if is_proven:
        message = f"A {words} alone cannot meet the demand."
        return Remedy(change=change, outcome="cannot", message=message)
    message = f"Whether a {words} alone would do is not known, as {what_if.time_limit.hindrance}."
    return Remedy(change=change, outcome="unknown", message=message)
