"""Running a strategy's stages on a compiled model."""

import json
import threading
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

from grideco.compiler.passes.project import Projected
from grideco.compiler.plan.passes import Compiled, run_passes
from grideco.runtime.checks.hours.check import check_hours
from grideco.runtime.checks.occupancy.certificate import UndecidedError, deadline
from grideco.runtime.checks.verification.occupancies import CERTIFICATE_SECONDS
from grideco.runtime.execution.economise import choose_cheapest_plan, choose_cheapest_services
from grideco.runtime.search import tree
from grideco.runtime.search.run import run_search
from grideco.runtime.search.state import Progress, Search
from grideco.runtime.search.variants import Variants
from grideco.runtime.voltage_support.for_plans import with_voltage_support
from grideco.spec.diagnostics import Notice

Listener = Callable[[Progress], None]
PROPOSING_SHARE = 0.5  # of the time, at most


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
) -> tuple[Compiled, Search, dict[str, Any]]:
    """Search with the scenario's strategy. Returns the models of the plan's feeder too."""
    started = time.monotonic()
    if first.study.scenario.upgrades.voltage_support.items:
        clock = Search(first.study.problem, 0.0, PROPOSING_SHARE * seconds, listener, interrupt)
        clock.begin("propose")
        first = replace(first, study=with_voltage_support(first.study, clock))
    variants = Variants.of(first.study, seconds)
    left = seconds - (time.monotonic() - started)
    search = Search(variants, first.study.scenario.solver.gap, left, listener, interrupt)
    details = _for_json(run_search(search, partial(run_strategy, first)))
    warnings = [*variants.warnings]
    if first.study.scenario.is_for_people and search.best:
        details["cheapest"] = cheapest = choose_cheapest_plan(search)
        if not cheapest["proven"]:
            warnings.append(maybe_cheaper(cheapest["least_cost"]))
    if variants.all[1:]:
        details["projects"] = {
            "subsets": len(variants.all),
            "loaded": sum(each.was_loaded for each in variants.all),
            "roots": search.roots,
            "unsettled": sum(map(search.is_unsettled, variants.all)),
        }
    return models_at_end(first, search, warnings), search, details


def models_at_end(first: Compiled, search: Search, warnings: Sequence[str] = ()) -> Compiled:
    """Those of the feeder that a finished search's plan is on, with every hour that matters."""
    _add_unsafe_hour(search)
    study = replace(search.study, warnings=(*search.study.warnings, *warnings))
    return replace(_compiled(first, search), study=study, seconds=first.seconds)


def maybe_cheaper(least: float | None) -> Notice:
    floor = f", but none less than {least:,.0f}" if least else ""
    words = "the search for the cheapest of equally good plans ended early"
    return Notice(f"{words}: one may cost less than this plan{floor}", "not_proven_cheapest")


def run_strategy(first: Compiled, search: Search) -> dict[str, Any]:
    """Search until it is proven or must stop. The other strategy's solvers are never imported."""
    solver = first.study.scenario.solver
    if isinstance(first.model, Projected):
        details = tree.solve(first.model, solver, search)
    else:
        from grideco.runtime.spatial import strategy as spatial

        def solve_whole(search: Search) -> dict[str, Any]:
            model = _compiled(first, search).model
            assert not isinstance(model, Projected)
            return spatial.solve(model, solver, search)

        details = tree.solve_each_variant(solve_whole, search)
    choose_cheapest_services(search)
    return details


def _compiled(first: Compiled, search: Search) -> Compiled:
    """The models of the variant in view, with every hour that it has so far."""
    return first if search.study is first.study else run_passes(search.study)


def _add_unsafe_hour(search: Search) -> None:
    """Under full occupancy: make a snapshot of an hour in which the plan is unsafe, if any is."""
    plan, study = search.best, search.study
    if plan is None or plan.hours is None or study.problem.any_occupancy:
        return
    checkpoint = deadline(max(CERTIFICATE_SECONDS, 3 * plan.hours.seconds), search.interrupt.is_set)
    plan.hours.is_certified = False
    with suppress(UndecidedError, KeyboardInterrupt):
        search.begin("hours")
        safety = check_hours(
            study,
            study.options,
            plan.counts,
            checkpoint,
            is_any=True,
            report=search.report,
            bought=plan.bought,
        )
        plan.hours.is_certified = safety.is_certified and not safety.failing
        search.variants.add_hours(plan.variant, safety.failing[:1])


def _for_json(details: dict[str, Any]) -> dict[str, Any]:
    text = json.dumps(details, default=lambda array: array.tolist())
    return dict(json.loads(text, parse_constant=lambda _: None))
