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
from grideco.runtime.execution.economise import choose_cheapest_services
from grideco.runtime.search.certify import search_until_certified
from grideco.runtime.search.hours import Round, at_any_occupancy, resume, search_every_hour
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


def search_scenario(
    first: Compiled, seconds: float, listener: Listener, interrupt: threading.Event
) -> tuple[Compiled, Round, dict[str, Any]]:
    """Search over any projects and hours. Returns the models of the plan's feeder too."""
    solver, details, latest = first.study.scenario.solver, dict[str, Any](), first

    def searcher(today: Study, turn: float, earlier: Round | None) -> Round:
        nonlocal details, latest
        if today.scenario.upgrades.projects:
            study, search, details = _run_with_projects(
                first, today, turn, listener, interrupt, earlier
            )
        else:
            study, latest = today, first if today is first.study else run_passes(today)
            grid = earlier.search.grid.extended(today.problem) if earlier else None
            search = Search(today.problem, solver.gap, turn, listener, interrupt, grid)
            resume(search, earlier)
            details = run_strategy(latest, search)
        choose_cheapest_services(study, search)
        return Round(study, search)

    found = at_any_occupancy(search_every_hour(first.study, searcher, seconds, interrupt))
    if found.study.problem is not latest.study.problem:
        latest = run_passes(found.study)
    return replace(latest, study=found.study, seconds=first.seconds), found, details


def run_strategy(compiled: Compiled, search: Search) -> dict[str, Any]:
    """Search until it is proven or must stop. Returns the strategy's details, fit for JSON."""
    solve = _strategy(compiled.model, compiled.study.scenario.solver)
    search.offer(np.zeros(len(search.problem.siting), dtype=np.int64))  # a plan, if demand is 0
    # The dense matrices are small, so BLAS threads only contend.
    with threadpool_limits(1, user_api="blas"):
        return _for_json(search_until_certified(search, solve) or {})


def _run_with_projects(
    first: Compiled,
    today: Study,
    seconds: float,
    listener: Listener,
    interrupt: threading.Event,
    earlier: Round | None,
) -> tuple[Study, Search, dict[str, Any]]:
    """The same over every subset of the projects, with the study of the plan's feeder."""
    from grideco.compiler.passes import project
    from grideco.runtime.search.projects import ProjectSearch

    solver = today.scenario.solver

    def solve(study: Study, search: Search) -> dict[str, Any]:
        model = first.model
        if study is not first.study:
            is_projected = isinstance(model, Projected)
            model = project.apply(study.problem) if is_projected else run_passes(study).model
        return _strategy(model, solver)(search)

    with threadpool_limits(1, user_api="blas"):
        search = ProjectSearch(today, solve, solver.gap, seconds, listener, interrupt)
        if earlier is not None:
            search.follow(earlier.search)
        details = _for_json(search.run())
    study = replace(search.study, warnings=(*search.study.warnings, *search.warnings))
    return study, search, details


def _for_json(details: dict[str, Any]) -> dict[str, Any]:
    text = json.dumps(details, default=lambda array: array.tolist())
    return dict(json.loads(text, parse_constant=lambda _: None))


def _strategy(
    model: "Projected | Relaxation | Deviation", solver: SolverSpec
) -> Callable[[Search], dict[str, Any]]:
    """The strategy that takes the compiled model. The other one's solvers are never imported."""
    if isinstance(model, Projected):
        from grideco.runtime.search import tree as projected

        return partial(projected.solve, model, solver)
    from grideco.runtime.spatial import strategy as spatial

    return partial(spatial.solve, model, solver)
