"""Explaining the end of a search: why this plan, or why none."""

from functools import cache, partial

from grideco.compiler.arrays import Integers
from grideco.compiler.parallel import aside
from grideco.compiler.study.study import Study
from grideco.runtime.checks.controls.acting import can_act
from grideco.runtime.checks.stress.bench import Bench
from grideco.runtime.checks.stress.suite import Stressed
from grideco.runtime.checks.verification.simulator import Simulator
from grideco.runtime.clock import seconds_to_end
from grideco.runtime.explain.bottleneck import bottleneck
from grideco.runtime.explain.controls import free_controls
from grideco.runtime.explain.flows import PlanFlows
from grideco.runtime.explain.growth import load_growth
from grideco.runtime.explain.reasons import station_reasons, unused_reasons, with_swaps
from grideco.runtime.explain.relief import next_steps, reliefs
from grideco.runtime.explain.time_limit import TimeLimit
from grideco.runtime.explain.without_limits import grid_cost, sensitivity
from grideco.runtime.result.explanation import Diagnosis, Explanation, Relief
from grideco.runtime.search.state import Search, relative_gap
from grideco.spec.scenario.solving import SolverSpec

CRITICAL_ONLY = (
    "Load growth, free controls, swaps and relieving projects were tried in the "
    "profile's critical hours only."
)
FROZEN_ONLY = "Margins, load growth and relieving projects are with the controls frozen."
NOT_IN_TERRITORY = (
    "The grid's cost, wider limits, swaps and relieving projects are worked out only for a feeder "
    "that is planned by itself."
)
LARGE_STUDY = 50_000  # sites times nodes, from which a second process repays its start
PATIENCE_SECONDS = 30.0  # or as long as the search took, for a plan's explanation


def explanation_of(study: Study, search: Search, bench: Bench, stressed: Stressed) -> Explanation:
    """Explain a search's verified plan, which `bench` holds.

    The cheap and telling parts come first, in case time runs out.
    """
    spent = study.scenario.solver.time_limit_s - search.seconds_left
    seconds = min(seconds_to_end(), max(PATIENCE_SECONDS, spent))
    search.begin("explain")
    time_limit = TimeLimit(seconds, search.interrupt, search.report)
    counts, siting, attempt = search.counts, study.problem.siting, time_limit.attempt
    assert counts is not None
    is_best = search.is_proven and relative_gap(search.value, search.bound) <= SolverSpec().gap
    is_acting = study.scenario.controls == "acting" and can_act(study.snapshots)
    is_alone = study.elsewhere is None  # or else no other plan can be judged on this feeder alone
    flows = cache(lambda: PlanFlows(study, counts, bench.corners, search.grid))
    margins = attempt("the margins", lambda: tuple(flows().margins()))
    # With a catalogue or acting controls, each plan that is tried teaches the next one something.
    is_large = len(study.sites) * len(study.problem.points[0].voltage) >= LARGE_STUDY
    can_split = is_large and margins is not None and not is_acting and not siting.market
    meanwhile = partial(aside, checkpoint=time_limit.check, is_heavy=can_split)

    with meanwhile(lambda: unused_reasons(flows(), time_limit)) as wait:
        reasons = (
            attempt("what stops each station", lambda: station_reasons(flows(), time_limit)) or ()
        )
        paid = search.grid.price(counts)
        without_limits = partial(grid_cost, siting, counts, is_best, time_limit, paid)
        unlimited = attempt("the grid's cost", without_limits) if is_alone else None
        cost, free = unlimited or (None, None)
        controls = attempt("free controls", lambda: free_controls(bench, stressed, time_limit))
        growth = attempt("load growth", lambda: load_growth(flows(), bench.simulator, time_limit))
        unused = attempt("why sites are unused", wait) or ()

    def relieved(free: Integers) -> tuple[Relief, ...]:
        if siting.least_cost:
            return reliefs(study, [(free, flows().broken_by(free))], time_limit)
        return reliefs(study, next_steps(flows(), reasons + unused, time_limit), time_limit)

    with meanwhile(lambda: with_swaps(flows(), unused, time_limit)) as wait:
        wider = None
        rules = {each.rule for reason in reasons + unused for each in reason.obstacles}
        # Its plan would be untried in most hours, and with the controls acting.
        if "voltage" in rules and study.hourly is None and not is_acting and is_alone:
            wider = attempt(
                "wider voltage limits", lambda: sensitivity(study, search.grid, counts, time_limit)
            )
        projects = None if free is None else attempt("relieving projects", partial(relieved, free))
        swapped = attempt("swaps of neighbouring sites", wait) if is_alone else None
    return Explanation(
        bottleneck=bottleneck(study, search, reasons + unused, cost) if is_alone else None,
        stations=reasons,
        unused_sites=swapped or unused,
        grid_cost=cost,
        reliefs=projects or (),
        margins=margins or (),
        sensitivity=wider,
        load_growth=growth,
        free_controls=controls or (),
        omitted=(
            *time_limit.omitted,
            *[CRITICAL_ONLY] * bool(study.hourly),
            *[FROZEN_ONLY] * is_acting,
            *[NOT_IN_TERRITORY] * (not is_alone),
        ),
    )


def diagnosis_of(
    study: Study, search: Search, simulator: Simulator
) -> tuple[Diagnosis, Integers] | None:
    """None unless the search has proven that there is no plan. It comes with its own plan."""
    if search.counts is not None or not search.is_proven:
        return None
    from grideco.runtime.explain.diagnosis import diagnose
    from grideco.runtime.explain.what_if import WhatIf

    search.begin("diagnose")
    time_limit = TimeLimit(seconds_to_end(), search.interrupt, search.report)
    return diagnose(WhatIf(study, search.grid, simulator, time_limit))
