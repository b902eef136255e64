"""A scenario as a worker gets it."""

import contextvars

from grideco.runtime.matrix.task import plan_of
from grideco.runtime.workers.jobs import unseal


def on_a_worker(sealed, scratch, then=lambda plan: plan):
    """What `then` makes of the job's plan, where no file is read from the disk."""
    return contextvars.copy_context().run(lambda: then(plan_of(unseal(sealed, scratch))))
