"""From a territory to a plan that OpenDSS has confirmed on every feeder, with its bound."""

import math
import time
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from grideco.compiler.study.study import Elsewhere
from grideco.compiler.territory.sharing import own_goals
from grideco.compiler.territory.territory import Territory, faults_of_feeders
from grideco.runtime.execution.conclude import VerificationError
from grideco.runtime.execution.economise import PATIENCE_SECONDS
from grideco.runtime.result.models import Result
from grideco.runtime.territory.answering import Brief
from grideco.runtime.territory.confirming import Verdict, confirm_plan
from grideco.runtime.territory.master import Choice
from grideco.runtime.territory.merging import worst_readings
from grideco.runtime.territory.search import TerritorySearch
from grideco.runtime.workers.feeders import FeederWorkers
from grideco.spec.diagnostics import raise_faults

CONFIRMING = 2.5  # its time, over that of reading the feeders
LEAST_SEARCH = 0.5  # of the time limit, however long that takes
FEEDER_SECONDS = 10.0, 60.0  # the least and the most for one feeder's certificate and explanation


@dataclass
class Solution:
    parts: dict[int, Result] = field(default_factory=dict)  # by feeder; empty with no plan
    least_cost: float | None = None  # of equally good plans, where the objective counts people
    is_cheapest: bool = False


def solve(
    search: TerritorySearch, workers: FeederWorkers, seconds: float, *, explains: bool
) -> Solution:
    """Search, and confirm the best plan. Its value and the bound are left in `search`."""
    territory, end = search.territory, time.monotonic() + seconds
    kept = min(CONFIRMING * territory.seconds, (1 - LEAST_SEARCH) * seconds)
    scenarios = [each.scenario for each in territory.members]
    # The check of every hour, and that of acting controls, fail many a plan that is only feasible.
    is_doubtful = any(each.profile or each.controls == "acting" for each in scenarios)
    while True:
        search.stage, started, solution = "solve", time.monotonic(), Solution()
        search.solve(end - kept - started)
        if search.choice is None:
            return solution
        cheapest = search.for_cheapest()
        if territory.scenario.is_for_people:
            patience = max(PATIENCE_SECONDS, time.monotonic() - started)
            cheapest.solve(min(patience * len(search.answers), search.seconds_left))
            solution.is_cheapest = cheapest.is_proven
            solution.least_cost = -cheapest.bound if math.isfinite(cheapest.bound) else None
        else:
            cheapest.combine()
        search.take(choice := cheapest.choice or search.choice)
        search.stage = "verify"
        confirm = partial(_confirm, search, workers, choice, end - time.monotonic(), explains)
        if is_doubtful and confirm(describes=False) is None:
            continue
        if (parts := confirm(describes=True)) is not None:
            solution.parts = parts
            break
    for k, part in parts.items():
        if any(each.code == "engines_disagree" for each in part.notices):
            search.distrust(k)
    return solution


def _confirm(
    search: TerritorySearch,
    workers: FeederWorkers,
    choice: Choice,
    seconds: float,
    explains: bool,
    *,
    describes: bool,
) -> dict[int, Result] | None:
    """Each feeder's result, or without `describes` only its checks. None if a plan has failed."""
    territory = search.territory
    feeders = [k for k, plan in choice.items() if describes or not plan.is_checked]
    feeders.sort(key=lambda k: -territory.members[k].survey.nodes)
    seconds = float(np.clip(seconds * workers.slots / len(choice), *FEEDER_SECONDS))
    works = [
        (
            territory.members[k].scenario,
            partial(
                confirm_plan,
                brief=_last_brief(search, choice, k),
                plan=choice[k],
                elsewhere=_elsewhere(territory, choice, k) if describes else None,
                seconds=seconds,
                explains=explains and not search.interrupt.is_set(),
            ),
        )
        for k in feeders
    ]
    found = {}
    for position, verdict in workers.each(works):
        found[position] = verdict
        search.report(f"{len(found)} of {len(works)} feeders")
    raise_faults(faults_of_feeders([works[at][0] for at in found], [*found.values()]))
    verdicts: Mapping[int, Verdict] = {feeders[at]: found[at] for at in sorted(found)}
    failed = {
        territory.members[k].name: at.error.verification for k, at in verdicts.items() if at.error
    }
    if failed:
        raise VerificationError(worst_readings(failed))
    stands = [search.correct(k, choice[k], each.plan) for k, each in verdicts.items()]
    if not all(stands):
        return None
    search.take({k: search.master.plans[k][plan.key] for k, plan in choice.items()})
    return {k: result for k in sorted(verdicts) if (result := verdicts[k].result)}


def _last_brief(search: TerritorySearch, choice: Choice, feeder: int) -> Brief:
    """With what the other feeders leave unmet of each goal, for the explanation."""
    territory, brief = search.territory, search.brief(feeder)
    brief = replace(brief, proposed=brief.proposed or ())
    if not (goals := territory.wants.goals):
        return brief
    others = np.zeros(len(territory.sites))
    for k, plan in choice.items():
        for site, count in plan.chargers if k != feeder else ():
            others[territory.members[k].numbers[site]] += count
    unmet = np.maximum(goals.most - goals.sites @ others, 0)
    own = own_goals(goals, territory.members[feeder].numbers, range(len(unmet)), unmet)
    return replace(brief, part=replace(brief.part, goals=own))


def _elsewhere(territory: Territory, choice: Choice, feeder: int) -> Elsewhere:
    members = territory.members
    others = {k: plan for k, plan in choice.items() if k != feeder}
    banks = {k: territory.scenario.substation_of(members[k].name) for k in choice}
    bank = banks[feeder]
    return Elsewhere(
        station_cost=math.fsum(plan.station_cost for plan in others.values()),
        grid_cost=math.fsum(plan.grid_cost for plan in others.values()),
        open_sites=tuple(
            members[k].survey.sites[site] for k, plan in others.items() for site, _ in plan.chargers
        ),
        substation=bank,
        kw=math.fsum(plan.new_kw for k, plan in others.items() if banks[k] == bank),
    )
