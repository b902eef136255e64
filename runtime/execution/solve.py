"""Running a strategy's stages on a compiled model."""

import json
import threading
import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from threadpoolctl import threadpool_limits

from grideco.compiler.passes.project import Projected
from grideco.compiler.plan.passes import Compiled, run_passes
from grideco.compiler.study.study import Study
from grideco.runtime.search.certify import search_until_certified
from grideco.runtime.search.state import Progress, Search
from grideco.spec.scenario.solving import SolverSpec

if TYPE_CHECKING:
    from grideco.compiler.passes.decompose import Deviation
    from grideco.compiler.passes.relax import Relaxation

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
    solve = _strategy(compiled.model, compiled.study.scenario.solver)
    search.offer(np.zeros(len(search.problem.siting), dtype=np.int64))  # a plan, if demand is 0
    # The dense matrices are small, so BLAS threads only contend.
    with threadpool_limits(1, user_api="blas"):
        return _for_json(search_until_certified(search, solve) or {})


def run_with_projects(
    today: Compiled, seconds: float, listener: Listener, interrupt: threading.Event | None
) -> tuple[Compiled, Search, dict[str, Any]]:
    """The same over every subset of the projects. Returns the models of the plan's feeder too."""
    from grideco.compiler.passes import project
    from grideco.runtime.projects.search import ProjectSearch

    solver = today.study.scenario.solver

    def solve(study: Study, search: Search) -> dict[str, Any]:
        model = today.model
        if study.projects:
            is_projected = isinstance(model, Projected)
            model = project.apply(study.problem) if is_projected else run_passes(study).model
        return _strategy(model, solver)(search)

    with threadpool_limits(1, user_api="blas"):
        search = ProjectSearch(today.study, solve, solver.gap, seconds, listener, interrupt)
        details = _for_json(search.run())
    study = replace(search.study, warnings=(*search.study.warnings, *search.warnings))
    chosen = run_passes(study) if study.projects else today
    return replace(chosen, study=study, seconds=today.seconds), search, details


def _for_json(details: dict[str, Any]) -> dict[str, Any]:
    text = json.dumps(details, default=lambda array: array.tolist())
    return dict(json.loads(text, parse_constant=lambda _: None))


def _strategy(
    model: "Projected | Relaxation | Deviation", solver: SolverSpec
) -> Callable[[Search], dict[str, Any]]:
    """The strategy that takes the compiled model. The other one's solvers are never imported."""
    if isinstance(model, Projected):
        from grideco.runtime.projected import strategy as projected

        return partial(projected.solve, model, solver)
    from grideco.runtime.spatial import strategy as spatial

    return partial(spatial.solve, model, solver)
