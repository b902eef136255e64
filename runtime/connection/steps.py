"""The most load that each sum buys on one feeder, from nothing replaced upward."""

from collections.abc import Iterator, Sequence

import numpy as np

from grideco.compiler.hosting_capacity.capacity import Capacity
from grideco.compiler.hosting_capacity.climb import next_rung
from grideco.compiler.model.decisions.assets import Purchases
from grideco.compiler.model.operating_points.snapshots import Snapshot
from grideco.compiler.study.build import price_of
from grideco.compiler.study.study import Study
from grideco.runtime.checks.occupancy.patterns import GridCheck
from grideco.runtime.checks.verification.simulator import Simulator
from grideco.runtime.checks.verification.siting import describe_replacements, grid_work_cost
from grideco.runtime.connection.models import Step
from grideco.runtime.connection.request import Request
from grideco.runtime.connection.schedule import RETREATS, HourlyCapacity
from grideco.runtime.hosting_capacity.models import ControlsMode
from grideco.runtime.hosting_capacity.survey import at_any_occupancy

# The least gain from one step to the next, as a share of the request. With a profile, each step
# takes a power flow in every hour.
STRIDE, HOURLY_STRIDE = 0.025, 0.25


class Steps:
    """On a study's feeder, which may have projects."""

    def __init__(self, request: Request, study: Study, grid: GridCheck) -> None:
        self._request, self._study, self._grid = request, study, grid
        self._simulator = Simulator(study)

    def above(self, known: Sequence[Step], most_cost: float) -> Iterator[Step]:
        """Those that cost less than `most_cost`, and give more than any known one at their cost."""
        study, request, fixed = self._study, self._request, price_of(self._study.projects)
        stride = request.kw * (HOURLY_STRIDE if study.hourly else STRIDE)
        kw, strides = max(each.kw for each in known if each.cost <= fixed), [0.0]
        while kw < request.kw and strides:
            aim = max(float(next_rung(next_rung(kw + 0.1))), kw + strides.pop(0))
            bought = self._grid.bought(request.counts(aim))
            if grid_work_cost(study, bought) >= most_cost:
                return
            found = self.capacity(bought)
            if found.kw <= kw:
                continue
            # Some of what the aim asked for is of no use if another limit comes first.
            bought = self._grid.bought(request.counts(found.held_kw)) if found.kw < aim else bought
            kw, strides, cost = found.kw, [stride, 0.0], grid_work_cost(study, bought)
            if all(each.kw < kw or each.cost > cost for each in known):
                yield self.confirmed(bought, self._in_every_hour(bought, found))

    def capacity(self, bought: Purchases, most_kw: float | None = None) -> Capacity:
        """In the study's snapshots, and so in some hours of any profile."""
        found = Capacity(most_kw or self._request.kw)
        for snapshot in self._snapshots(bought):
            found = self._lowered(snapshot, found)
        return found

    def confirmed(self, bought: Purchases, found: Capacity) -> Step:
        """The step, with its load lowered until OpenDSS too keeps the limits."""
        option = self._study.options[0]
        for share in RETREATS:
            kw = found.kw if share == 1 else np.floor(10 * share * found.kw) / 10
            stations = {option: int(self._request.counts(kw)[0])}
            runs = (self._simulator.solve(each, stations) for each in self._snapshots(bought))
            if not (kw and any(each.violations for each in runs)):
                break
        return self.described(bought, found).model_copy(update={"kw": float(kw)})

    def described(self, bought: Purchases, found: Capacity) -> Step:
        return Step(
            kw=found.kw,
            cost=grid_work_cost(self._study, bought),
            replacements=describe_replacements(self._study, bought),
            projects=tuple(each.name for each in self._study.projects),
            limited_by=found.limited_by,
            element=found.element,
            snapshot=found.snapshot,
        )

    def _in_every_hour(self, bought: Purchases, found: Capacity) -> Capacity:
        study = self._study
        if study.hourly is None:
            return found
        plan = study.choices_of(study.options, bought)
        every = np.zeros(len(study.hourly.profile), dtype=np.int64)
        [kw], [row] = HourlyCapacity(study, plan).limits(every, found.kw)
        if kw >= found.kw:
            return found
        worst = study.hourly.of(study.snapshots[0].feeder).snapshot(int(row), study.options)
        own = self._lowered(worst.for_plan(plan), found)
        return own if own.kw <= kw else Capacity(kw, own.limited_by, own.element, own.snapshot)

    def _snapshots(self, bought: Purchases) -> list[Snapshot]:
        plan = self._study.choices_of(self._study.options, bought)
        return [each.for_plan(plan) for each in self._study.snapshots]

    def _lowered(self, snapshot: Snapshot, known: Capacity) -> Capacity:
        scenario, options = self._study.scenario, self._study.options[:1]
        mode: ControlsMode = "acting (simulated)" if scenario.controls == "acting" else "frozen"
        return at_any_occupancy(scenario, snapshot, mode, None, options, [known])[0]


def rising(steps: Sequence[Step]) -> tuple[Step, ...]:
    """Without each that gives no more than one that costs no more."""
    kept: list[Step] = []
    for each in sorted(steps, key=lambda at: (at.cost, -at.kw)):
        if not kept or each.kw > kept[-1].kw:
            kept.append(each)
    return tuple(kept)
