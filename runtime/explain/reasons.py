"""What stops one more charger at each station, and a first station at each unused site."""

from collections.abc import Collection, Sequence

import numpy as np

from grideco.compiler.arrays import Integers
from grideco.compiler.model.decisions.options import Option, group_by
from grideco.compiler.study.study import Study
from grideco.runtime.checks.verification.grid import overshoot
from grideco.runtime.checks.verification.siting import (
    cost_of,
    describe_replacements,
    siting_violations,
)
from grideco.runtime.checks.verification.verify import stations_of
from grideco.runtime.explain.flows import PlanFlows, worst_of_each_rule
from grideco.runtime.explain.time_limit import TimeLimit
from grideco.runtime.result.explanation import Reason, Swap
from grideco.runtime.result.verification import Violation
from grideco.spec.diagnostics import counted, listed, quoted

_NO_GAIN = {
    "most_need_met": "it would meet no more need",
    "most_covered": "it would cover nobody new",
}
_FLEXIBLE = " on a flexible connection"


def station_reasons(
    flows: PlanFlows, time_limit: TimeLimit, among: Collection[int] | None = None
) -> tuple[Reason, ...]:
    """What stops one more charger of each type, on each station's own connection and service.

    With `among`, only those options are tried.
    """
    study, siting, counts = flows.study, flows.study.problem.siting, flows.counts
    steps, is_growing = siting.fewest_more(counts), siting.is_station_open(counts - siting.standing)
    reasons = []
    for site in np.unique(siting.site[counts > 0]).tolist():
        options = [option for option in siting.options_at(site).tolist() if is_growing[option]]
        if not options:
            if among is None or not set(among).isdisjoint(siting.options_at(site).tolist()):
                reasons.append(_first_station(flows, site, time_limit, among))
            continue
        if not (options := [each for each in options if among is None or each in among]):
            continue
        tried = []
        for option in options:
            time_limit.check()
            more = f"{'one' if steps[option] == 1 else f'{steps[option]:,}'} more"
            step = f"With {_chargers(study, study.options[option], more, int(steps[option]))}"
            chargers = int(counts[option] + steps[option])
            larger = siting.with_count(counts, option, chargers)
            tried.append((step, _obstacles(flows, option, chargers), larger))
        reasons.append(_reason(flows, study.options[options[0]], tried))
    return tuple(reasons)


def unused_reasons(
    flows: PlanFlows, time_limit: TimeLimit, among: Collection[int] | None = None
) -> tuple[Reason, ...]:
    """For each unused site, or for those that have one of the options `among`."""
    site_of = flows.study.problem.siting.site
    sites = np.arange(len(flows.study.sites)) if among is None else site_of[[*among]]
    unused = np.setdiff1d(sites, site_of[flows.counts > 0]).tolist()
    return tuple(_first_station(flows, site, time_limit, among) for site in unused)


def _first_station(
    flows: PlanFlows, site: int, time_limit: TimeLimit, among: Collection[int] | None
) -> Reason:
    """What stops the smallest new station at a site, in the way that fares best."""
    study, siting = flows.study, flows.study.problem.siting
    options = [option for option in siting.options_at(site).tolist() if not siting.standing[option]]
    options = [option for option in options if among is None or option in among]
    if not options:
        return _no_option(study, site)
    fewest = siting.fewest_more(flows.counts)
    price = siting.opening_cost + siting.charger_cost * fewest
    tried: dict[int, list[Violation]] = {}
    for option in sorted(options, key=price.__getitem__):
        time_limit.check()
        tried[option] = _obstacles(flows, option, int(fewest[option]))
        if not _on_grid(tried[option]):  # no dearer way can fare better
            break
    best = min(tried, key=lambda option: sum(map(overshoot, _on_grid(tried[option]))))
    way, count = study.options[best], int(fewest[best])
    number = "one" if count == 1 else f"its minimum of {count:,}"
    step = (
        f"With {_chargers(study, way, number + ' more' * bool(study.sites[site].existing), count)}"
    )
    if way.service:
        step += f" on a new {quoted(way.service.spec.name)}"
    step += _FLEXIBLE * way.is_flexible
    if len(options) > 1 and _on_grid(tried[best]):
        has_choice = len(group_by(study.options[each].phases for each in options)) > 1
        step += f" on phase {way.phases}" * has_choice + ", which fares best"
    return _reason(flows, way, [(step, tried[best], siting.with_count(flows.counts, best, count))])


def _chargers(study: Study, option: Option, number: str, count: int) -> str:
    kind = f" {quoted(option.charger.name)}" * bool(study.scenario.chargers)
    return f"{number}{kind} charger{'s' * (count != 1)}"


def _no_option(study: Study, number: int) -> Reason:
    site = study.sites[number]
    obstacle = Violation(rule="phase", message="it lacks the three phases that every type needs")
    if site.existing_total == site.maximum:
        obstacle = Violation(rule="parking", message="it has no parking left")
    elif study.scenario.upgrades.services:
        obstacle = Violation(rule="service", message="no listed service fits its smallest station")
    return Reason(
        site=site.name,
        phases=next((at.phases for at in study.options if at.site == number), site.phase or ""),
        chargers=site.existing_total,
        obstacles=(obstacle.model_copy(update={"element": site.name}),),
        message=f"No charger can be added, as {obstacle.message}.",
    )


def with_swaps(
    flows: PlanFlows, unused: tuple[Reason, ...], time_limit: TimeLimit
) -> tuple[Reason, ...]:
    """Adds, where spacing keeps a site shut, why its neighbours are open instead."""
    sites, siting = flows.study.sites, flows.study.problem.siting
    numbers = {site.name: number for number, site in enumerate(sites)}
    reasons = []
    for reason in unused:
        rules = {each.rule for each in reason.obstacles}
        options = siting.options_at(numbers[reason.site]).tolist()
        is_shut = "spacing" in rules and rules.isdisjoint(("parking", "excluded"))
        is_weighted = flows.study.scenario.objective == "most_chargers"
        # A swap is told in weights, and cannot close what is built.
        if is_shut and is_weighted and not siting.conflicts[options[0]] @ siting.standing:
            swap = _swap_in(flows, options, time_limit)
            message = f"{reason.message} {swap.message}"
            reason = reason.model_copy(update={"swap": swap, "message": message})
        reasons.append(reason)
    return tuple(reasons)


def _obstacles(flows: PlanFlows, option: int, chargers: int) -> list[Violation]:
    study = flows.study
    stations = stations_of(study, flows.counts) | {study.options[option]: chargers}
    rules = [each for each in siting_violations(study, stations) if each.rule != "demand"]
    is_shut = not study.problem.siting.is_station_open(flows.counts)[option]
    if is_shut and any(each.rule in ("parking", "spacing", "excluded") for each in rules):
        return rules  # it cannot open, whatever the grid would bear
    counts = study.problem.siting.with_count(flows.counts, option, chargers)
    if bought := flows.bought(counts):
        rules = [at for at in siting_violations(study, stations, bought) if at.rule != "demand"]
    found = rules + flows.broken_by(counts)
    is_thorough = not study.problem.any_occupancy and study.scenario.controls == "frozen"
    return found if found or is_thorough else flows.broken_by(counts, thoroughly=True)


def _on_grid(obstacles: list[Violation]) -> list[Violation]:
    return [each for each in obstacles if each.snapshot is not None]


def _reason(
    flows: PlanFlows, option: Option, tried: Sequence[tuple[str, list[Violation], Integers]]
) -> Reason:
    study, siting, sentences, costs = flows.study, flows.study.problem.siting, [], []
    for step, obstacles, larger in tried:
        shown = worst_of_each_rule(obstacles)
        outcome = "; ".join(each.message for each in shown)
        if not obstacles:
            outcome = f"every rule and limit still holds; {_why_not(flows, larger)}"
        elif siting.goals and siting.objective(larger) <= siting.objective(flows.counts):
            outcome += f"; besides, {_why_not(flows, larger)}"
        is_too_close = [each.rule for each in shown] in (["spacing"], ["excluded"])
        sentences.append(f"{'If it opens' if is_too_close else step}, {outcome}.")
        if flows.has_catalogue and all(each.rule.endswith("budget") for each in obstacles):
            cost, words = _price_of_step(flows, larger)
            costs.append(cost)
            sentences.append(words)
    found = [obstacles for _, obstacles, _ in tried]
    return Reason(
        site=study.sites[option.site].name,
        phases=option.phases,
        chargers=int(flows.counts[study.problem.siting.options_at(option.site)].sum()),
        obstacles=tuple(each for obstacles in found for each in obstacles) if all(found) else (),
        next_cost=min(costs, default=None),
        message=" ".join(sentences),
    )


def _price_of_step(flows: PlanFlows, larger: Integers) -> tuple[float, str]:
    """What a larger plan costs more, and that in words."""
    study, before, after = flows.study, flows.bought(flows.counts), flows.bought(larger)
    cost = cost_of(study, stations_of(study, larger), after)
    cost -= cost_of(study, stations_of(study, flows.counts), before)
    new = describe_replacements(study, tuple(each for each in after if each not in before))
    work = f", as it must replace {listed(map(str, new), 3)}" * bool(new)
    return cost, f"That would cost {cost:,.0f} more{work}."


def _why_not(flows: PlanFlows, larger: Integers) -> str:
    siting = flows.study.problem.siting
    if siting.least_cost and siting.allows(flows.counts):
        return "the demand is met without it"
    if siting.goals and siting.objective(larger) <= siting.objective(flows.counts):
        return _NO_GAIN[flows.study.scenario.objective]
    return "the gain is within the search's gap"


def _swap_in(flows: PlanFlows, options: list[int], time_limit: TimeLimit) -> Swap:
    """The best of a site's `options` in place of the stations too close, with no other change."""
    study, siting = flows.study, flows.study.problem.siting
    closing = siting.conflicts[options[0]] & (flows.counts > 0)
    rest = np.where(closing, 0, flows.counts)
    fewest = siting.fewest_more(rest)
    best, *others = sorted(options, key=lambda option: -siting.weight[option])
    chargers, obstacles = _capacity(flows, rest, best, int(fewest[best]), time_limit)
    for option in others:
        counts = np.arange(fewest[option], siting.maximum[option] + 1)
        better = counts[siting.weight[option] * counts > siting.weight[best] * chargers]
        if len(better):
            count, stops = _capacity(flows, rest, option, int(better[0]), time_limit)
            if count:
                best, chargers, obstacles = option, count, stops
    closed = tuple(study.sites[site].name for site in np.unique(siting.site[closing]))
    gained, lost = siting.weight[best] * chargers, siting.objective(flows.counts - rest)
    held = f"cannot open on phase {study.options[best].phases}"
    if chargers:
        way = study.options[best]
        kind = f"{quoted(way.charger.name)} charger" if study.scenario.chargers else "charger"
        supply = f" on a new {quoted(way.service.spec.name)}" if way.service else ""
        supply += _FLEXIBLE * way.is_flexible
        held = f"holds {counted(chargers, kind)}{supply}, worth {gained:.4g} against {lost:.4g}"
    swapped = siting.with_count(rest, best, chargers)
    if chargers and siting.shortfalls(swapped)[0].max() > 0:
        held += ", and the demand is not met"
    causes = "; ".join(each.message for each in obstacles)
    is_full = chargers == study.sites[siting.site[best]].maximum
    stop = "that is all its parking" if is_full else f"with more, {causes}"
    return Swap(
        closes=closed,
        phases=study.options[best].phases,
        chargers=chargers,
        objective_change=gained - lost,
        obstacles=tuple(obstacles),
        message=f"In place of {listed(map(quoted, closed))} it {held}: "
        f"{stop if chargers else causes}.",
    )


def _capacity(
    flows: PlanFlows, rest: Integers, option: int, fewest: int, time_limit: TimeLimit
) -> tuple[int, list[Violation]]:
    """A count that holds while the next does not, or 0 if `fewest` fails; and what stops it."""
    study, siting = flows.study, flows.study.problem.siting

    parking = study.sites[siting.site[option]].maximum

    def broken(chargers: int) -> list[Violation]:
        time_limit.check()
        counts = siting.with_count(rest, option, chargers)
        is_barred = chargers > parking or siting.cost(counts) > siting.spending_limit
        bought = () if is_barred else flows.bought(counts)
        rules = siting_violations(study, stations_of(study, counts), bought)
        if is_barred:
            return [each for each in rules if each.rule != "demand"]
        unpaid = (each for each in rules if each.rule.endswith("budget"))
        return flows.broken_by(counts) or [*(unpaid if bought else ())]

    if obstacles := broken(holds := fewest):
        return 0, obstacles
    # Far too much load is slow to solve, so this climbs from what the closed sites had.
    fails = min(max(int((flows.counts - rest).max()), holds + 1), parking + 1)
    while not (obstacles := broken(fails)) and fails <= parking:
        holds, fails = fails, min(2 * fails, parking + (fails == parking))
    while fails - holds > 1:
        middle = (holds + fails) // 2
        if found := broken(middle):
            fails, obstacles = middle, found
        else:
            holds = middle
    return holds, obstacles
