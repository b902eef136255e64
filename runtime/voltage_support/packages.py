"""Putting measures together into packages that would let a plan hold.

The forecast chooses them, and OpenDSS tries the best. Where it falls short, the forecast goes on
from OpenDSS's voltages. Nothing here is relied on: the search checks every plan in full.
"""

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from grideco.compiler.arrays import Floats, Integers
from grideco.compiler.feeders.opendss.engine.circuit import ConvergenceError
from grideco.compiler.feeders.progress import step
from grideco.compiler.feeders.projects.equipment import REGULATOR_BAND, REGULATOR_RANGE
from grideco.compiler.feeders.projects.measures import Measure, regulator_set_point
from grideco.compiler.study.study import Study
from grideco.runtime.checks.occupancy.patterns import GridCheck
from grideco.runtime.voltage_support.forecast import Forecast, Regulation
from grideco.spec.scenario.upgrades import ConductorItem, ProjectSpec

MOST_TRIALS = 10  # in OpenDSS. A count and not the clock, so that the proposals are repeatable.
KEPT = 3  # packages of each size that are added to, by each of three rankings
LEAST_GAIN = 0.02  # of the shortfall or of the cost, for which a package is worth a look
CONDUCTOR_ROUNDS, CONDUCTOR_MARGIN = 8, 1.01
SPARE_PU = 2e-5  # beyond what the lowest voltage needs


class Package(NamedTuple):
    """Some projects, and what they leave of one plan's trouble."""

    projects: tuple[ProjectSpec, ...]
    subjects: frozenset[str]  # that they change
    cost: float  # with the replacements that the plan would still need
    shortfall: float  # pu; not above 0 if the plan would hold
    is_tried: bool  # in OpenDSS, and not only forecast


@dataclass(frozen=True, eq=False)
class _Draft:
    state: Floats
    shortfall: float
    replacing: float
    measures: tuple[Measure, ...] = ()
    regulators: tuple[Regulation, ...] = ()
    spent: float = 0.0
    # New conductor comes last: its item, its spans, and the draft without it.
    conductor: "tuple[ConductorItem, list[int], _Draft] | None" = None
    is_tried: bool = False

    @property
    def kinds(self) -> tuple[str, ...]:
        conductor = [self.conductor[0].name] if self.conductor else []
        return tuple(sorted([*(each.kind for each in self.measures), *conductor]))

    @property
    def cost(self) -> float:
        return self.spent + self.replacing

    @property
    def rank(self) -> tuple[float, float, float]:
        """Those that hold come first, the cheapest first, and then those with the most margin."""
        return max(self.shortfall, 0), self.cost, self.shortfall

    def settled(self, effects: Floats) -> Floats:
        for each in self.regulators:
            effects = each.settled(effects)
        return effects


def packages(
    study: Study,
    counts: Integers,
    most: int,
    money: float = math.inf,
    checkpoint: Callable[[], None] = lambda: None,
) -> list[Package]:
    """Packages for a plan on today's feeder, best first; none unless it breaks a voltage limit.

    Each has at most `most` projects, which cost at most `money`.
    """
    grid = GridCheck(study.problem)
    if grid.holds(counts) and not grid.price(counts):
        return []
    forecast = Forecast(study, grid, counts)
    if not forecast.shortfall.breaks_a_voltage(forecast.state):
        return []
    planner = _Planner(study, forecast, money)
    root = planner.judged(_Draft(forecast.state, 0.0, 0.0), forecast.state)
    # A package may need one more measure once it has been tried.
    waiting, mending = planner.larger(root, max(most - 1, 1)), list[_Draft]()
    tried, seen = list[_Draft](), set[object]()
    while len(seen) < MOST_TRIALS:
        least = min((at.cost for at in (root, *tried) if at.shortfall <= 0), default=math.inf)
        enough = [
            each
            for each in (*mending, *waiting)
            if each.shortfall <= 0
            and each.cost < (1 - LEAST_GAIN) * least
            and _key(each) not in seen
        ]
        # Until something holds, it is best to mend what nearly does.
        first = [each for each in enough if each in mending and least == math.inf]
        if (draft := min(first or enough, key=lambda at: at.cost, default=None)) is None:
            break
        checkpoint()
        seen.add(_key(draft))
        with step(f"trying voltage support: {len(seen)} of at most {MOST_TRIALS}"):
            found, mending_more = planner.tried(draft, most)
        tried, waiting, mending = [*tried, *found], [*waiting, *mending], mending_more
    untried = [each for each in waiting if _key(each) not in seen]
    ranked = sorted(
        [*tried, *untried], key=lambda at: (not at.is_tried or at.shortfall > 0, at.rank)
    )
    return [*map(planner.package, ranked)]


def _key(draft: _Draft) -> object:
    conductor = draft.conductor and (draft.conductor[0], *draft.conductor[1])
    return frozenset(draft.measures), conductor


class _Planner:
    def __init__(self, study: Study, forecast: Forecast, money: float) -> None:
        self._forecast, self._limits, self._money = forecast, study.scenario.limits, money
        self._regulations = {at: forecast.regulation(at) for at in forecast.measures if at.boosts}

    def judged(self, draft: _Draft, state: Floats) -> _Draft:
        [shortfall], [replacing] = self._forecast.shortfall(state[None])
        return replace(draft, state=state, shortfall=shortfall, replacing=replacing)

    def tried(self, draft: _Draft, most: int) -> tuple[list[_Draft], list[_Draft]]:
        """The draft as OpenDSS finds it, if that has a solution; and others that go on from it."""
        edits = [text for each in self.package(draft).projects for text in each.edits]
        with suppress(ConvergenceError):
            state, miss = self._forecast.measured(edits, draft.state)
            found = replace(self.judged(draft, state), is_tried=True)
            found = replace(found, shortfall=max(found.shortfall, miss)) if miss > 0 else found
            start = draft.conductor[2] if draft.conductor else draft
            start = self.judged(start, start.state + state - draft.state)
            is_as_forecast = found.shortfall <= 0 and found.cost <= draft.cost
            return [found], [] if is_as_forecast else self.larger(start, most - len(start.measures))
        return [], []

    def larger(self, start: _Draft, most: int) -> list[_Draft]:
        """The best draft of each mix of kinds, with up to `most` more projects."""
        drafts, found = [start], list[_Draft]()
        for _ in range(most):
            larger = [one for each in drafts for one in self._with_a_measure(each)]
            larger += (one for each in drafts for one in self._with_conductor(each))
            best: dict[tuple[str, ...], _Draft] = {}
            for each in sorted(larger, key=lambda at: at.rank):
                if each.spent <= self._money:
                    best.setdefault(each.kinds, each)
            found += best.values()
            drafts = _promising(start, [each for each in best.values() if not each.conductor])
        return found

    def package(self, draft: _Draft) -> Package:
        forecast, subjects = self._forecast, {each.subject for each in draft.measures}
        projects = [
            ProjectSpec(name=each.name, cost=each.cost, edits=forecast.edits(each))
            for each in draft.measures
        ]
        if draft.conductor:
            item, chosen, _ = draft.conductor
            spans = [forecast.spans[item][at] for at in chosen]
            projects.append(forecast.source.conductor_project(item, spans))
            subjects.update(span.unit for span in spans)
        return Package(
            tuple(projects), frozenset(subjects), draft.cost, draft.shortfall, draft.is_tried
        )

    def _with_a_measure(self, draft: _Draft) -> Iterator[_Draft]:
        """With each further measure that helps."""
        forecast, subjects, added = self._forecast, {each.subject for each in draft.measures}, {}
        states, is_usable = draft.state + draft.settled(forecast.effects), forecast.is_usable.copy()
        # A control stops anywhere in its band, and comes from below.
        held_at = regulator_set_point(self._limits.voltage_max) - REGULATOR_BAND / 3
        for at, measure in enumerate(forecast.measures):
            is_usable[at] &= measure.subject not in subjects
            if is_usable[at] and (own := self._regulations.get(measure)):
                added[at] = own = replace(own, response=draft.settled(own.response))
                rise = np.clip(held_at - draft.state[own.held], -REGULATOR_RANGE, REGULATOR_RANGE)
                states[at] += rise @ own.response
                # Its input is a new bus, which has the scenario's limits.
                lowest = forecast.lowest_at(measure, draft.state)
                is_usable[at] = lowest >= self._limits.voltage_min + REGULATOR_BAND / 4
        shortfall, replacing = forecast.shortfall(states)
        now = max(draft.shortfall, 0)
        helps = (shortfall < (1 - LEAST_GAIN) * now) & (now > 0)
        helps |= (shortfall <= now) & (replacing < (1 - LEAST_GAIN) * draft.replacing)
        for at in np.flatnonzero(helps & is_usable).tolist():
            yield _Draft(
                states[at].copy(),
                shortfall[at],
                replacing[at],
                (*draft.measures, forecast.measures[at]),
                (*draft.regulators, added[at]) if at in added else draft.regulators,
                draft.spent + forecast.measures[at].cost,
            )

    def _with_conductor(self, draft: _Draft) -> Iterator[_Draft]:
        """With each item, on the spans that do most for the lowest voltages at their cost."""
        for item, spans in self._forecast.spans.items() if draft.shortfall > 0 else ():
            effects = draft.settled(self._forecast.span_effects[item])
            price = item.cost_per_km * np.array([span.km for span in spans])
            state, is_chosen = draft.state, np.zeros(len(spans), dtype=bool)
            for _ in range(CONDUCTOR_ROUNDS):
                [low] = self._forecast.shortfall.too_low(state[None])
                left = self._money - draft.spent - price[is_chosen].sum()
                need = CONDUCTOR_MARGIN * low.max() + SPARE_PU
                new = _cheapest_spans(effects[:, low.argmax()] * ~is_chosen, price, need, left)
                if low.max() <= 0 or not len(new):
                    break
                state, is_chosen[new] = state + effects[new].sum(axis=0), True
            conductor = item, np.flatnonzero(is_chosen).tolist(), draft
            spent = draft.spent + price[is_chosen].sum()
            found = self.judged(replace(draft, conductor=conductor, spent=spent), state)
            if found.shortfall < (1 - LEAST_GAIN) * draft.shortfall:
                yield found


def _promising(start: _Draft, drafts: list[_Draft]) -> list[_Draft]:
    """The nearest to holding, those that gain most for their cost, and the cheapest."""

    def value(draft: _Draft) -> float:
        return (max(draft.shortfall, 0) - max(start.shortfall, 0)) / (draft.spent - start.spent + 1)

    useful = [each for each in drafts if each.shortfall > 0 or each.replacing]
    rankings = (lambda at: at.rank), value, (lambda at: at.cost)
    return [*dict.fromkeys(one for key in rankings for one in sorted(useful, key=key)[:KEPT])]


def _cheapest_spans(gain: Floats, price: Floats, need: float, money: float) -> Integers:
    """Those of the best value, as far as the money goes, and the cheapest that completes them."""
    order = np.flatnonzero((gain > 1e-9) & (price <= money))
    order = order[np.argsort(price[order] / gain[order], kind="stable")]
    count = min(
        np.searchsorted(gain[order].cumsum(), need),
        np.searchsorted(price[order].cumsum(), money, side="right"),
    )
    first, rest = order[:count], order[count:]
    is_enough = (gain[rest] >= need - gain[first].sum()) & (
        price[rest] <= money - price[first].sum()
    )
    return np.append(first, rest[is_enough][np.argsort(price[rest][is_enough])[:1]])
