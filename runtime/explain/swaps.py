"""What an unused site would be worth in place of the stations that are too close to it."""

import numpy as np

from grideco.compiler.arrays import Integers
from grideco.runtime.checks.verification.siting import siting_violations
from grideco.runtime.checks.verification.verify import stations_of
from grideco.runtime.explain.flows import PlanFlows
from grideco.runtime.explain.time_limit import TimeLimit
from grideco.runtime.result.explanation import Swap
from grideco.runtime.result.verification import Violation
from grideco.spec.spelling import counted, listed, quoted


def swap_in(flows: PlanFlows, options: list[int], time_limit: TimeLimit) -> Swap:
    """The best of a site's `options`, each alone and with the rest of the plan as it is."""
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
        held = f"holds {counted(chargers, kind)}{supply}, worth {gained:.4g} against {lost:.4g}"
    swapped = rest + chargers * (np.arange(len(rest)) == best)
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
        counts = rest.copy()
        counts[option] = chargers
        if chargers > parking or siting.cost(counts) > siting.spending_limit:
            rules = siting_violations(study, stations_of(study, counts))
            return [each for each in rules if each.rule != "demand"]
        return flows.broken_by(counts)

    holds, fails = fewest, parking
    if obstacles := broken(holds):
        return 0, obstacles
    if not (obstacles := broken(fails)):
        return fails, broken(fails + 1)
    while fails - holds > 1:
        middle = (holds + fails) // 2
        if found := broken(middle):
            fails, obstacles = middle, found
        else:
            holds = middle
    return holds, obstacles
