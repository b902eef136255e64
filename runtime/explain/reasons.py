"""What stops one more charger at each station, and a first station at each unused site."""

import numpy as np

from grideco.runtime.explain.flows import Flows, worst_of_each_rule
from grideco.runtime.explain.swaps import swap_in
from grideco.runtime.explain.time_limit import TimeLimit
from grideco.runtime.result.explanation import Reason
from grideco.runtime.result.verification import Violation
from grideco.runtime.verification.grid import overshoot
from grideco.runtime.verification.siting import siting_violations
from grideco.runtime.verification.verify import stations_of


def station_reasons(flows: Flows, time_limit: TimeLimit) -> tuple[Reason, ...]:
    reasons = []
    for option in np.flatnonzero(flows.counts).tolist():
        time_limit.check()
        obstacles = _obstacles(flows, option, int(flows.counts[option]) + 1)
        reasons.append(_reason(flows, option, "With one more charger", obstacles))
    return tuple(reasons)


def unused_reasons(flows: Flows, time_limit: TimeLimit) -> tuple[Reason, ...]:
    siting = flows.study.problem.siting
    reasons = []
    for site in np.setdiff1d(siting.site, siting.site[flows.counts > 0]):
        options = np.flatnonzero(siting.site == site).tolist()
        fewest = int(siting.minimum[options[0]])
        tried: dict[int, list[Violation]] = {}
        for option in options:
            time_limit.check()
            tried[option] = _obstacles(flows, option, fewest)
            if not _on_grid(tried[option]):  # no other phase can fare better
                break
        best = min(tried, key=lambda option: sum(map(overshoot, _on_grid(tried[option]))))
        step = "With one charger" if fewest == 1 else f"With its minimum of {fewest:,} chargers"
        if len(options) > 1 and _on_grid(tried[best]):
            step += f" on phase {flows.study.options[best].phases}, which fares best"
        reasons.append(_reason(flows, best, step, tried[best]))
    return tuple(reasons)


def with_swaps(
    flows: Flows, unused: tuple[Reason, ...], time_limit: TimeLimit
) -> tuple[Reason, ...]:
    """Adds, where spacing keeps a site shut, why its neighbours are open instead."""
    sites, siting = flows.study.sites, flows.study.problem.siting
    numbers = {site.name: number for number, site in enumerate(sites)}
    reasons = []
    for reason in unused:
        rules = {each.rule for each in reason.obstacles}
        update: dict[str, object] = {}
        if "spacing" in rules and "parking" not in rules:
            options = np.flatnonzero(siting.site == numbers[reason.site]).tolist()
            swap = swap_in(flows, options, time_limit)
            update = {"swap": swap, "message": f"{reason.message} {swap.message}"}
        reasons.append(reason.model_copy(update=update))
    return tuple(reasons)


def _obstacles(flows: Flows, option: int, chargers: int) -> list[Violation]:
    study = flows.study
    stations = stations_of(study, flows.counts) | {study.options[option]: chargers}
    rules = [each for each in siting_violations(study, stations) if each.rule != "demand"]
    if not flows.counts[option] and any(each.rule in ("parking", "spacing") for each in rules):
        return rules  # it cannot open, whatever the grid would bear
    counts = flows.counts.copy()
    counts[option] = chargers
    found = rules + flows.broken_by(counts)
    return found or (
        flows.broken_by(counts, thoroughly=True) if study.problem.any_occupancy else []
    )


def _on_grid(obstacles: list[Violation]) -> list[Violation]:
    return [each for each in obstacles if each.snapshot is not None]


def _reason(flows: Flows, option: int, step: str, obstacles: list[Violation]) -> Reason:
    study = flows.study
    shown = worst_of_each_rule(obstacles)
    if [each.rule for each in shown] == ["spacing"]:
        step = "If it opens"
    outcome = "; ".join(each.message for each in shown)
    if not obstacles:
        outcome = "every rule and limit still holds; the gain is within the search's gap"
    return Reason(
        site=study.sites[study.options[option].site].name,
        phases=study.options[option].phases,
        chargers=int(flows.counts[option]),
        obstacles=tuple(obstacles),
        message=f"{step}, {outcome}.",
    )
