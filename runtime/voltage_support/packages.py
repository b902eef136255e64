"""Putting measures together, by their forecast, into packages that would let a plan hold."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from grideco.compiler.arrays import Floats
from grideco.compiler.feeders.projects.equipment import REGULATOR_BAND, REGULATOR_RANGE
from grideco.compiler.feeders.projects.measures import Measure, regulator_set_point
from grideco.runtime.voltage_support.forecast import Forecast, Regulation
from grideco.spec.scenario.grid import LimitsSpec
from grideco.spec.scenario.upgrades import ConductorItem, ProjectSpec

KEPT = 3  # packages of each size that are added to, by each of three rankings
LEAST_GAIN = 0.02  # of the shortfall, or of the price of the replacements
CONDUCTOR_ROUNDS, CONDUCTOR_MARGIN = 8, 1.01


class Package(NamedTuple):
    """Some projects, and the forecast of what they leave."""

    projects: tuple[ProjectSpec, ...]
    subjects: frozenset[str]  # that they change
    kinds: tuple[str, ...]
    cost: float  # with the replacements that the plan would still need
    shortfall: float  # pu; not above 0 if the plan would hold


@dataclass(frozen=True, eq=False)
class _Draft:
    state: Floats
    shortfall: float
    replacing: float
    measures: tuple[Measure, ...] = ()
    regulators: tuple[Regulation, ...] = ()
    conductor: tuple[ConductorItem, list[int]] | None = field(default=None)
    spent: float = 0.0

    @property
    def kinds(self) -> tuple[str, ...]:
        conductor = [self.conductor[0].name] if self.conductor else []
        return tuple(sorted([*(each.kind for each in self.measures), *conductor]))

    @property
    def rank(self) -> tuple[float, float, float]:
        """Those that hold come first, the cheapest first, and then those with the most margin."""
        return max(self.shortfall, 0), self.spent + self.replacing, self.shortfall

    def settled(self, effects: Floats) -> Floats:
        for each in self.regulators:
            effects = each.settled(effects)
        return effects


def packages(
    forecast: Forecast, limits: LimitsSpec, most: int, money: float, taken: frozenset[str]
) -> list[Package]:
    """The best package of each mix of kinds, best first. None if no voltage is past its limit.

    Each has at most `most` projects, which cost at most `money` and change nothing in `taken`.
    """
    if not forecast.shortfall.breaks_a_voltage(forecast.state):
        return []
    [shortfall], [replacing] = forecast.shortfall(forecast.state[None])
    root, best = _Draft(forecast.state, shortfall, replacing), dict[tuple[str, ...], _Draft]()
    regulations = {each: forecast.regulation(each) for each in forecast.measures if each.boosts}
    drafts = [root]
    for _ in range(most):
        larger = [
            one for at in drafts for one in _extended(forecast, limits, regulations, at, taken)
        ]
        larger += (
            _with_conductor(forecast, at, item, money, taken)
            for at in drafts
            for item in forecast.spans
            if at.shortfall > 0
        )
        level: dict[tuple[str, ...], _Draft] = {}
        for each in sorted(larger, key=lambda at: at.rank):
            if each.spent <= money and len(each.kinds) > len(drafts[0].kinds):
                level.setdefault(each.kinds, each)
        best |= level
        if not (drafts := _promising(root, [at for at in level.values() if not at.conductor])):
            break
    return [_package(forecast, each) for each in sorted(best.values(), key=lambda at: at.rank)]


def _promising(root: _Draft, drafts: list[_Draft]) -> list[_Draft]:
    """The nearest to holding, those that gain most for their cost, and the cheapest."""

    def value(draft: _Draft) -> float:
        return (max(draft.shortfall, 0) - max(root.shortfall, 0)) / (draft.spent + 1)

    useful = [each for each in drafts if each.shortfall > 0 or each.replacing]
    rankings = (lambda at: at.rank), value, (lambda at: at.spent + at.replacing)
    return [*dict.fromkeys(one for key in rankings for one in sorted(useful, key=key)[:KEPT])]


def _extended(
    forecast: Forecast,
    limits: LimitsSpec,
    regulations: dict[Measure, Regulation],
    draft: _Draft,
    taken: frozenset[str],
) -> Iterator[_Draft]:
    """With each further measure that helps."""
    subjects, added = taken | {each.subject for each in draft.measures}, {}
    states, is_usable = draft.state + draft.settled(forecast.effects), forecast.is_usable.copy()
    # A control stops anywhere in its band, and comes from below.
    held_at = regulator_set_point(limits.voltage_max) - REGULATOR_BAND / 3
    for at, measure in enumerate(forecast.measures):
        is_usable[at] &= measure.subject not in subjects
        if is_usable[at] and (own := regulations.get(measure)):
            added[at] = own = replace(own, response=draft.settled(own.response))
            rise = np.clip(held_at - draft.state[own.held], -REGULATOR_RANGE, REGULATOR_RANGE)
            states[at] += rise @ own.response
            # Its input is a new bus, which has the scenario's limits.
            is_usable[at] = forecast.lowest_at(measure, draft.state) >= limits.voltage_min
    shortfall, replacing = forecast.shortfall(states)
    now = max(draft.shortfall, 0)
    helps = (shortfall < (1 - LEAST_GAIN) * now) & (now > 0)
    helps |= (shortfall <= now) & (replacing < (1 - LEAST_GAIN) * draft.replacing)
    for at in np.flatnonzero(helps & is_usable).tolist():
        yield _Draft(
            states[at],
            shortfall[at],
            replacing[at],
            (*draft.measures, forecast.measures[at]),
            (*draft.regulators, added[at]) if at in added else draft.regulators,
            spent=draft.spent + forecast.measures[at].cost,
        )


def _with_conductor(
    forecast: Forecast, draft: _Draft, item: ConductorItem, money: float, taken: frozenset[str]
) -> _Draft:
    """Lift the lowest voltage by the spans that do most for their cost, and then the next."""
    spans, effects = forecast.spans[item], draft.settled(forecast.span_effects[item])
    price = item.cost_per_km * np.array([span.km for span in spans])
    is_free = np.array([span.unit not in taken for span in spans], dtype=bool)
    state, chosen, left = draft.state, list[int](), money - draft.spent
    for _ in range(CONDUCTOR_ROUNDS):
        [low] = forecast.shortfall.too_low(state[None])
        gain, need = effects[:, low.argmax()], CONDUCTOR_MARGIN * low.max() + 1e-5
        order = np.flatnonzero(is_free & (gain > 1e-9) & (price <= left))
        if low.max() <= 0 or not len(order):
            break
        order = order[np.argsort(price[order] / gain[order], kind="stable")]
        count = min(
            np.searchsorted(gain[order].cumsum(), need),
            np.searchsorted(price[order].cumsum(), left, side="right"),
        )
        first, rest = order[:count], order[count:]
        left -= price[first].sum()
        enough = rest[(gain[rest] >= need - gain[first].sum()) & (price[rest] <= left)]
        last = enough[np.argsort(price[enough])[:1]]  # the cheapest that completes it
        left, new = left - price[last].sum(), np.append(first, last)
        state, chosen, is_free[new] = state + effects[new].sum(axis=0), [*chosen, *new], False
    [shortfall], [replacing] = forecast.shortfall(state[None])
    if shortfall > (1 - LEAST_GAIN) * draft.shortfall:
        return draft
    spent = draft.spent + price[chosen].sum()
    return _Draft(state, shortfall, replacing, draft.measures, (), (item, sorted(chosen)), spent)


def _package(forecast: Forecast, draft: _Draft) -> Package:
    projects = [
        ProjectSpec(name=each.name, cost=each.cost, edits=forecast.edits(each))
        for each in draft.measures
    ]
    subjects = {each.subject for each in draft.measures}
    if draft.conductor:
        item, chosen = draft.conductor
        spans = [forecast.spans[item][at] for at in chosen]
        projects.append(forecast.source.conductor_project(item, spans))
        subjects.update(span.unit for span in spans)
    cost = draft.spent + draft.replacing
    return Package(tuple(projects), frozenset(subjects), draft.kinds, cost, draft.shortfall)
