"""Running a strategy's stages on a compiled model."""

import json
import time
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from grideco.compiler.passes.project import Projected
from grideco.compiler.plan.passes import Compiled
from grideco.runtime.search.certify import search_until_certified
from grideco.runtime.search.state import Progress, Search

Listener = Callable[[Progress], None]


class StageClock:
    """Listens to a search, adds up the time of each stage, and passes the progress on."""

    def __init__(self, listener: Listener | None) -> None:
        self.seconds: dict[str, float] = {}
        self._listener = listener
        self._stage = ""
        self._since = time.monotonic()

    def __call__(self, progress: Progress) -> None:
        if progress.stage != self._stage:
            self.stop()
            self._stage = progress.stage
        if self._listener is not None and progress.stage:
            self._listener(progress)

    def stop(self) -> None:
        now = time.monotonic()
        if self._stage:
            self.seconds[self._stage] = self.seconds.get(self._stage, 0.0) + now - self._since
        self._stage, self._since = "", now


def run_strategy(compiled: Compiled, search: Search) -> dict[str, Any]:
    """Search until it is proven or must stop. Returns the strategy's details, fit for JSON."""
    solve = _strategy(compiled)
    search.offer(np.zeros(len(search.problem.siting), dtype=np.int64))  # a plan, if demand is 0
    # The dense matrices are small, so BLAS threads only contend.
    with threadpool_limits(1, user_api="blas"):
        details = search_until_certified(search, solve) or {}
    text = json.dumps(details, default=lambda array: array.tolist())
    return dict(json.loads(text, parse_constant=lambda _: None))


def _strategy(compiled: Compiled) -> Callable[[Search], dict[str, Any]]:
    """The strategy that takes the compiled model. The other one's solvers are never imported."""
    model, solver = compiled.model, compiled.study.scenario.solver
    if isinstance(model, Projected):
        from grideco.runtime.projected import strategy as projected

        return partial(projected.solve, model, solver)
    from grideco.runtime.spatial import strategy as spatial

    return partial(spatial.solve, model, solver)
