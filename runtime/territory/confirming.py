"""The last checks of the plan that a territory has chosen for one feeder, and its own result."""

import threading
import time
from dataclasses import replace
from typing import NamedTuple

from grideco.compiler.plan.compile import plan_for
from grideco.compiler.plan.passes import run_passes
from grideco.compiler.study.study import Elsewhere
from grideco.runtime.execution.conclude import VerificationError
from grideco.runtime.execution.execute import result_of
from grideco.runtime.execution.solve import models_at_end
from grideco.runtime.result.models import Result
from grideco.runtime.search.run import check_last_plan
from grideco.runtime.search.state import Search
from grideco.runtime.search.variants import Variants
from grideco.runtime.territory.answering import Brief, counts_in, describe_plan, variant_of
from grideco.runtime.territory.questions import FeederPlan
from grideco.spec import Scenario


class Verdict(NamedTuple):
    """A plan that fails has none of these. One that must replace more has only `plan`."""

    plan: FeederPlan | None = None  # at the cost that its checks have shown
    result: Result | None = None
    error: VerificationError | None = None


def confirm_plan(
    scenario: Scenario,
    *,
    brief: Brief,
    plan: FeederPlan,
    elsewhere: Elsewhere | None,
    seconds: float,
    explains: bool,
) -> Verdict:
    """Put the plan to every check. With `elsewhere`, have OpenDSS confirm it, and describe it."""
    started = time.monotonic()
    study = replace(brief.study(scenario), elsewhere=elsewhere)
    reading = time.monotonic() - started
    taken = tuple(each for each in study.scenario.upgrades.projects if each.name in plan.projects)
    search = Search(Variants.of(study, seconds, subsets=[taken] * bool(taken)), 0.0, seconds)
    with search.within(variant_of(search, plan)):
        if not (search.load() and search.offer(counts := counts_in(search, plan))):
            return Verdict()
    check_last_plan(search, lambda *_: None)
    if not ((best := search.best) and (best.counts == counts).all()):
        return Verdict()
    dearer = describe_plan(search, best, ()).grid_cost - plan.grid_cost
    uses = (
        use + dearer * at.counts_replacements
        for at, use in zip(brief.resources, plan.uses, strict=True)
    )
    changes = {"uses": (*uses,), "grid_cost": plan.grid_cost + dearer, "is_checked": True}
    checked = plan.model_copy(update=changes)
    if dearer > 0 or elsewhere is None:
        return Verdict(checked)
    first = run_passes(study)
    first.seconds["read"] = reading
    try:
        result = result_of(
            plan_for(scenario, first),
            None,
            threading.Event(),
            first,
            aside="" if explains else scenario.name,
            find=lambda *_: (models_at_end(first, search), search, {}),
            seconds=seconds,
        )
    except VerificationError as error:
        return Verdict(error=error)
    # Where a load model jumps, OpenDSS may confirm only a smaller plan.
    is_same = search.counts is not None and (search.counts == counts).all()
    return Verdict(checked, result) if is_same else Verdict()
