"""What the master problem asks of one feeder, and what it hears back.

Uses, prices and limits follow the order of the feeder's `Share.resources`.
"""

import math
from typing import NamedTuple

from grideco.compiler.plan.models import Record
from grideco.spec.scenario.upgrades import ProjectSpec

Limits = tuple[tuple[int, float], ...]  # the position of a resource, and the most of it


class FeederPlan(Record):
    """A plan that keeps one feeder's own rules and limits."""

    projects: tuple[str, ...]
    counts: tuple[tuple[int, int], ...]  # each open option, on the feeder with those projects
    uses: tuple[float, ...]
    # Whether it has passed every check. If not, it has passed the power flow at its worst corners,
    # and gets the other checks once it is chosen.
    is_checked: bool
    chargers: tuple[tuple[int, int], ...]  # at each open site
    new_kw: float
    station_cost: float
    grid_cost: float

    @property
    def key(self) -> tuple[object, ...]:
        return self.projects, self.counts

    def price(self, prices: tuple[float, ...]) -> float:
        return sum(price * use for price, use in zip(prices, self.uses, strict=True))

    def keeps(self, limits: Limits) -> bool:
        return all(self.uses[at] <= most for at, most in limits)


class FeederBound(Record):
    """Every plan whose uses keep the `limits` has prices · uses ≥ `least`. None: there is none."""

    prices: tuple[float, ...]
    limits: Limits
    least: float | None


class Question(NamedTuple):
    """Which plan within the `limits` has the least prices · uses?"""

    prices: tuple[float, ...]
    limits: Limits = ()
    gap: float = 0.0
    absolute_gap: float | None = None  # None asks for a good plan, and for no proof
    # The price of the share that the master has in mind. A plan as good as that answers this
    # question, and a bound above it rules the share out, which makes later questions needless.
    aim: float | None = None
    cutoff: float = math.inf  # a price from which plans are of no use


class Answer(Record):
    plans: tuple[FeederPlan, ...]
    bounds: tuple[FeederBound, ...]
    proposed: tuple[ProjectSpec, ...]  # the feeder's voltage support, which its first answer fixes
    questions: int  # how many of them it came to
    nodes: int
    ran_out_of_time: bool
    obstacles: tuple[str, ...]  # why a proof fell short
    warnings: tuple[str, ...]
