"""Whether a plan holds in every hour of a profile, and in which hours it does not or barely does.

A bound that keeps every limit over the plan's whole box settles most hours, many at a time. Any
other hour gets what a snapshot gets: its worst corners by exact power flow, and the certificate.
No hour stands in for another unless their rows are equal.
"""

import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import chain, compress

import numpy as np

from grideco.compiler.arrays import Complexes, Flags, Floats, Integers
from grideco.compiler.feeders.progress import stopping_at
from grideco.compiler.model.decisions.assets import Purchases
from grideco.compiler.model.decisions.options import Option
from grideco.compiler.model.limits.conditional import AssetRows
from grideco.compiler.model.limits.in_force import HOURLY_ERROR_PU
from grideco.compiler.model.limits.kinds import limit_keys
from grideco.compiler.model.limits.refusals import cut_off_faults
from grideco.compiler.model.operating_points.hours import BLOCK_HOURS, HourBlock
from grideco.compiler.model.operating_points.snapshots import PlanChoices
from grideco.compiler.model.problem import Limits, OperatingPoint
from grideco.compiler.parallel import each, using_workers
from grideco.compiler.study.build import with_hours
from grideco.compiler.study.study import Study
from grideco.runtime.checks.hours.bounds import ROUNDING, Readings, estimate
from grideco.runtime.checks.occupancy.certificate import UndecidedError, counterexample, deadline
from grideco.runtime.checks.occupancy.corners import CornerSearch, solve_corner, worst_of_each_kind
from grideco.runtime.checks.verification.occupancies import Occupancies

MOST_FAILING = 3  # hours that one check names; each is one more operating point in the search
SIZES = (BLOCK_HOURS, 12, 1)  # an hour that a bound does not settle is tried again among fewer
SHARPENINGS = 3
WAVE = 8  # blocks between two looks at the clock


@dataclass(eq=False)
class HourlyCheck:
    """Rows are the profile's. The margins are whole only if no hour is `failing`."""

    counts: Integers
    # (limit_keys, rows): the least room, or a bound below it; inf where there is no limit.
    margins: Floats
    is_broken: Flags  # the rows in which a limit is broken with no chargers
    failing: list[int] = field(default_factory=list)  # some of the worst
    is_certified: bool = True  # false if only the worst corners hold, in some hour
    seconds: float = 0.0

    @property
    def tightest(self) -> list[int]:
        """For each rule, the hour with the least room."""
        return [int(room.argmin()) for room in self.margins if np.isfinite(room).any()]


def check_hours(
    study: Study,
    options: Sequence[Option],
    counts: Integers,
    checkpoint: Callable[[], None],
    *,
    is_any: bool,
    report: Callable[[str], None] = lambda _: None,
    bought: Purchases = (),
    only_likely: bool = False,
) -> HourlyCheck:
    """Check `counts` of `options` on the study's feeder. `checkpoint` may raise UndecidedError.

    The study's own hours are never `failing`, as they are the caller's to judge. With
    `only_likely`, nothing but `failing` has a meaning, and an empty list proves nothing.
    """
    started = time.monotonic()
    plan = study.choices_of(compress(options, counts), bought)
    found = _Checker(study, options, counts, plan, checkpoint, is_any, report).run(only_likely)
    found.seconds = time.monotonic() - started
    return found


class _Checker:
    def __init__(
        self,
        study: Study,
        options: Sequence[Option],
        counts: Integers,
        plan: PlanChoices | None,
        checkpoint: Callable[[], None],
        is_any: bool,
        report: Callable[[str], None],
    ) -> None:
        assert study.hourly is not None
        with stopping_at(checkpoint):  # a feeder with projects has yet to be settled
            self._hourly = hourly = study.hourly.of(study.snapshots[0].feeder)
        self._options, self._checkpoint, self._report = options, checkpoint, report
        self._is_any, self._own, self._plan = is_any, set(study.inputs.source.hours), plan
        rows, self._judged = len(hourly.profile), set[int]()
        self._keys = limit_keys().values()
        margins = np.full((len(self._keys), rows), np.nan)
        self._found = HourlyCheck(counts, margins, np.zeros(rows, dtype=bool))
        self._is_settled, self._is_irregular = np.zeros((2, rows), dtype=bool)
        # Estimates, which only choose the order: the share of some limit's room that the plan
        # takes, and a number for that limit's rule and phase.
        self._usage, self._cause = np.zeros(rows), np.zeros(rows, dtype=np.int64)

    def run(self, only_likely: bool) -> HourlyCheck:
        hourly, found = self._hourly, self._found
        likely = np.union1d(hourly.suspects, hourly.outliers)
        for hours in (likely, hourly.hours):
            self._bound(hours, SIZES[0])
            if self._finds_failing(hours) or only_likely:
                return found
        for size in SIZES[1:]:
            self._bound(self._unsettled[~self._is_irregular[self._unsettled]], size)
        if self._finds_failing(self._unsettled):
            return found
        for hour in self._worst_first(self._unsettled):
            self._judge(hour)
            if found.failing:
                return found
        self._sharpen()
        first = hourly.profile.first
        found.margins, found.is_broken = found.margins[:, first], found.is_broken[first]
        return found

    def _sharpen(self) -> None:
        """Bring the least margins from a bound towards their readings."""
        hours = self._hourly.hours[~self._is_irregular[self._hourly.hours]]
        limited = [room for room in self._found.margins if np.isfinite(room).any()]
        tight = [hours[np.argsort(room[hours])[: SHARPENINGS * SIZES[1]]] for room in limited]
        self._bound(np.unique(np.concatenate(tight)), SIZES[1])
        for room in limited * SHARPENINGS:
            if (hour := int(np.nanargmin(room))) not in self._judged:
                self._judge(hour)

    @property
    def _unsettled(self) -> Integers:
        return self._hourly.hours[~self._is_settled[self._hourly.hours]]

    def _worst_first(self, hours: Integers) -> list[int]:
        return [*hours[np.argsort(-self._usage[hours], kind="stable")].tolist()]

    def _finds_failing(self, hours: Integers) -> bool:
        """Judge the hour that seems worst for each cause."""
        unsettled = hours[~self._is_settled[hours]]
        self._hourly.suspects = np.union1d(
            self._hourly.suspects, self._worst_first(unsettled)[:BLOCK_HOURS]
        ).astype(np.int64)
        worst: dict[int, int] = {}
        for hour in self._worst_first(unsettled[self._usage[unsettled] > 1]):
            if hour not in self._own:
                worst.setdefault(int(self._cause[hour]), hour)
        for hour in worst.values():
            if len(self._found.failing) < MOST_FAILING:
                self._judge(hour)
        return bool(self._found.failing)

    def _bound(self, hours: Integers, size: int) -> None:
        hourly = self._hourly
        for own in hourly.by_state(hours):
            groups = hourly.groups(own, size)
            for start in range(0, len(groups), WAVE):
                self._checkpoint()
                self._report(f"{self._is_settled.sum():,} of {len(hourly.hours):,} hours hold")
                hourly.setting(int(own[0]), self._options)
                # Today's networks may need OpenDSS, which keeps to this thread.
                is_heavy = hourly.today is None and len(groups[start]) >= SIZES[1]
                each(self._bound_group, groups[start : start + WAVE], is_heavy=is_heavy)

    def _bound_group(self, hours: Integers) -> None:
        block = self._hourly.block(hours, self._options).for_plan(self._plan)
        if not block.is_regular.all():
            self._is_irregular[hours[~block.is_regular]] = True
            if block.is_regular.any():
                self._bound_group(hours[block.is_regular])
            return
        asked, lower, upper, _ = block.limits
        found, size = estimate(block, self._found.counts, is_any=self._is_any), block.base_readings
        self._found.is_broken[hours] = block.passes_limits(HOURLY_ERROR_PU)
        sure = found.readings.widened(found.error)
        rooms = self._rooms(asked, lower, upper, size, sure)
        least = np.where(
            found.is_valid, [at.min(axis=0, initial=np.inf) for *_, at in rooms], -np.inf
        )
        self._found.margins[:, hours] = least = np.fmax(least, self._found.margins[:, hours])
        self._is_settled[hours] |= (least >= 0).all(axis=0)
        holds = self._is_settled[hours]
        if not holds.all():
            self._rank(block, size, found.readings)
            self._usage[hours[found.collapses]] = np.inf

    def _rooms(
        self, limits: Limits, lower: Floats, upper: Floats, base: Floats, readings: Readings
    ) -> Iterator[tuple[int, Integers, Floats]]:
        """Each rule, its quantities, and the room (quantities, hours) that those readings leave."""
        step = self._hourly.scenario.limits.voltage_step
        for number, (kind, side) in enumerate(self._keys):
            rows = np.flatnonzero(
                limits.quantities.kinds == ("voltage" if kind.change else kind.name)
            )
            if side == "lower":
                room = np.where(lower[rows] > 0, readings.low[rows] - lower[rows], np.inf)
            elif kind.name == "voltage_step" and step:
                moves = base[rows] - readings.low[rows], readings.high[rows] - base[rows]
                room = step - np.maximum(*moves)
            elif kind.name == "angle_shift" and limits.angle and readings.turn is not None:
                room = np.degrees(limits.angle - readings.turn[rows])
            else:
                rows = rows[:0] if kind.change else rows
                room = upper[rows] - readings.high[rows]
                if self._plan and kind.is_loading:  # as a share of the new rating
                    assets, choices, _ = self._plan
                    room /= AssetRows.of(assets, limits.quantities).growth(choices)[rows, None]
            yield number, rows, room

    def _rank(self, block: HourBlock, size: Floats, readings: Readings) -> None:
        asked, lower, upper, _ = block.limits
        at_rest = Readings(size, size, None if readings.turn is None else 0 * size)
        before, after = (self._rooms(asked, lower, upper, size, at) for at in (at_rest, readings))
        self._usage[block.hours] = 0
        for (rule, rows, room), (_, _, left) in zip(before, after, strict=True):
            if len(rows):
                share = 1 - np.minimum(left, 1e3) / np.clip(room, ROUNDING, 1e3)
                is_worse = share.max(axis=0) > self._usage[block.hours]
                quantities, hours = rows[share.argmax(axis=0)[is_worse]], block.hours[is_worse]
                self._usage[hours] = share.max(axis=0)[is_worse]
                phases = [
                    asked.quantities.labels[quantity].phase for quantity in quantities.tolist()
                ]
                self._cause[hours] = [rule + len(self._keys) * ord(f"{at} "[0]) for at in phases]

    def _judge(self, hour: int) -> None:
        """One hour alone. Only its snapshot can rule the plan out."""
        hourly, found = self._hourly, self._found
        self._checkpoint()
        self._report(f"{self._is_settled.sum():,} of {len(hourly.hours):,} hours hold")
        self._judged.add(hour)
        block = hourly.block(np.array([hour]), self._options).for_plan(self._plan)
        holds = bool(block.is_regular[0]) and self._holds(
            hour, block.point(0), block.limits.lower, block.limits.upper
        )
        if not holds:
            snapshot = hourly.snapshot(hour, self._options).for_plan(self._plan)
            found.is_broken[hour], plain = (
                bool(snapshot.existing or snapshot.overloads),
                snapshot.separate_limits[0],
            )
            holds = self._holds(hour, snapshot.point, plain.lower[:, None], plain.upper[:, None])
            holds &= not any(cut_off_faults(hourly.scenario, [snapshot]))
        self._is_settled[hour] = True
        if not holds and hour not in self._own:
            found.failing.append(hour)

    def _holds(self, hour: int, point: OperatingPoint, lower: Floats, upper: Floats) -> bool:
        found, limits, voltages = self._found, point.limits, list[Complexes]()
        corners = iter([solve_corner(point, found.counts)])
        if self._is_any:
            corners = chain(corners, CornerSearch(point, found.counts).corners(worst_of_each_kind))
        for corner in corners:
            if corner.voltage is None or corner.breaks(limits):
                return False
            voltages.append(corner.voltage)
        base = (limits.quantities.rows @ point.voltage)[:, None]
        phasors = limits.quantities.rows @ np.transpose(voltages)
        worst = Readings.exact(phasors, base, has_angles=limits.angle is not None).hull()
        for rule, _, room in self._rooms(limits, lower, upper, np.abs(base), worst):
            found.margins[rule, hour] = max(room.min(initial=np.inf), 0)
        if not (self._is_any and found.is_certified) or hour in self._own or self._is_settled[hour]:
            return True
        try:
            return counterexample(point, found.counts, self._checkpoint) is None
        except UndecidedError:
            self._checkpoint()
            found.is_certified = False
            return True


def with_worst_hours(
    study: Study, stations: Mapping[Option, int], bought: Purchases = ()
) -> tuple[Study, bool, bool]:
    """The study with the hours that a user's plan fails in worst, or else has least room in.

    Also returns whether it holds in all the other hours, and whether they certify it.
    """
    solver, plan = study.scenario.solver, Occupancies(study, stations)
    checkpoint, is_whole, is_certified = deadline(solver.time_limit_s), False, False
    with suppress(UndecidedError), using_workers(solver.workers):
        for is_any in dict.fromkeys([study.problem.any_occupancy, True]):
            check = check_hours(
                study, plan.options, plan.counts, checkpoint, is_any=is_any, bought=bought
            )
            study = with_hours(study, check.failing or check.tightest)
            if check.failing:
                break
            is_whole, is_certified = True, is_any and check.is_certified
    return study, is_whole, is_certified
