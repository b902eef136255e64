"""From a scenario to its result."""

import os
import threading
from pathlib import Path

from grideco.compiler.plan.models import Plan
from grideco.runtime.api.loading import open_plan
from grideco.runtime.execution.solve import Listener
from grideco.runtime.result.models import Result
from grideco.runtime.territory.execute import execute_with
from grideco.runtime.workers.feeders import FeederWorkers
from grideco.spec import Scenario


def execute(
    plan: Plan | Scenario | str | os.PathLike[str],
    *,
    listener: Listener | None = None,
    interrupt: threading.Event | None = None,
    alternatives: bool = False,
    scheduler: str | None = None,
) -> Result:
    """Find the best plan, have OpenDSS confirm it, and explain it or why there is none.

    `plan` is a scenario, a compiled plan, or the path of either. `listener` hears of the search's
    progress. Setting `interrupt`, like the time limit, ends the search with its best plan. With
    `alternatives`, a further search with its own time limit finds the best plan without each open
    site. A territory's feeders are searched on this machine's cores, or on the Dask cluster at the
    address `scheduler`. Raises InputError for bad input or one that has changed since the plan was
    saved, and VerificationError if a plan found does not pass.

    Example::

        result = execute("scenario.yaml")
        print(result.status, result.chargers)
    """
    if isinstance(plan, Plan):
        workers = FeederWorkers.of(plan.scenario, scheduler)
    else:
        plan, workers = open_plan(plan if isinstance(plan, Scenario) else Path(plan), (), scheduler)
    return execute_with(plan, workers, listener, interrupt or threading.Event(), alternatives)
