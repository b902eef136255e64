"""The grid's verdict on plans, and the patterns of occupancy that it has found to matter."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import cache, cached_property, partial, reduce
from typing import NamedTuple

import numpy as np

from grideco.compiler.arrays import Flags, Floats, Integers
from grideco.compiler.model.decisions.assets import Purchases
from grideco.compiler.model.limits.conditional import Needs
from grideco.compiler.model.problem import LIMIT_TOLERANCE, Limits, OperatingPoint, Problem
from grideco.runtime.checks.occupancy.certificate import UndecidedError, counterexample
from grideco.runtime.checks.occupancy.corners import (
    Corner,
    CornerSearch,
    any_violation,
    solve_corner,
)
from grideco.runtime.checks.occupancy.failures import Failures
from grideco.runtime.checks.occupancy.jumps import Jumps, short_of_fatal_edges
from grideco.runtime.checks.occupancy.linear import Linearisation

MUCH_MORE = 0.03  # of what the plan adds to that limit's reading


class Pattern(NamedTuple):
    """A snapshot in which each option draws that share of its power."""

    snapshot: int
    share: Floats


class Rejection(NamedTuple):
    """A plan that passes a limit by `excess` under a pattern."""

    counts: Integers
    pattern: Pattern
    excess: float


class GridCheck:
    """Under any occupancy, every pattern's limits hold for every feasible plan. So a strategy may
    treat each as one more operating point, and its bound is valid with any set of them.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        full = np.ones(len(problem.siting))
        self.patterns = [Pattern(index, full) for index in range(len(problem.points))]
        self.certified: set[tuple[bytes, Purchases]] = set()  # plans proven over their whole box
        self.rejections: list[Rejection] = []
        self.failures = Failures()  # with the controls acting
        self._verdicts: dict[bytes, _Verdict] = {}
        self._ruled_out: set[tuple[bytes, Purchases]] = set()
        self._required: dict[bytes, Needs] = {}  # by what only a simulation has shown
        conditional = problem.points[0].conditional
        self._assets = conditional.rows.assets if conditional else None

    @cached_property
    def smooth_points(self) -> tuple[OperatingPoint, ...]:
        """The snapshots as heuristics best see them."""
        return tuple(map(short_of_fatal_edges, self.problem.points))

    @property
    def relaxation(self) -> Problem:
        """The problem with an operating point for each pattern so far."""
        snapshots, owners = self.problem.points, [each.snapshot for each in self.patterns]
        added = (
            replace(snapshots[at].under(share), name=f"{snapshots[at].name} pattern {number}")
            for number, (at, share) in enumerate(self.patterns)
            if at in owners[:number]  # a snapshot's first pattern is the snapshot itself
        )
        return Problem(self.problem.siting, (*snapshots, *added))

    def extended(self, problem: Problem) -> "GridCheck":
        """For a problem that has these snapshots and then more. The patterns keep their order."""
        grid = GridCheck(problem)
        grid.patterns[: len(self.problem.points)] = self.patterns
        grid.rejections += self.rejections
        grid.failures, grid._required = self.failures, self._required
        return grid

    def holds(self, counts: Integers) -> bool:
        """Whether a plan's exact power flow keeps the limits, full or at its worst corners, with
        some replacements, and no failure with acting controls rules it out.
        """
        if any(self.failures.ruling_out(counts)):
            return False
        verdict = self._verdict(counts)
        return verdict.holds and (_key(counts), verdict.bought) not in self._ruled_out

    def bought(self, counts: Integers) -> Purchases:
        """The cheapest replacements with which a plan holds. If none will do, those that help."""
        return self._verdict(counts).bought if self._assets else ()

    def price(self, counts: Integers) -> float:
        """Of those replacements."""
        market = self.problem.siting.market
        return market.cost(self.bought(counts)) if market else 0.0

    def choices(self, counts: Integers, bought: Purchases = ()) -> Integers | None:
        """What a plan does with each asset, if any limit depends on that."""
        return None if self._assets is None else self._assets.choices(self._fed(counts), bought)

    def widest_choices(self, counts: Integers) -> Integers | None:
        return None if self._assets is None else self._assets.widest_choices(self._fed(counts))

    def is_certified(self, counts: Integers) -> bool:
        return (_key(counts), self.bought(counts)) in self.certified

    def bars_all_above(self, counts: Integers) -> bool:
        """Whether a plan fails in a way that every plan with at least its chargers shares, whatever
        that replaces. All that feeds this plan feeds that one too.
        """
        choices = self.widest_choices(counts)
        for snapshot, share in self.patterns if self.problem.any_occupancy else ():
            point = self.problem.points[snapshot]
            corner = solve_corner(point, counts, share)
            limits = point.limits_for(choices, is_lenient=True)
            if (own := point.conditional) and corner.voltage is not None:
                is_kept = own.past_rebuilding(
                    limits.quantities.read(corner.voltage), LIMIT_TOLERANCE
                )
                limits = replace(limits, lower=np.where(is_kept, own.lower, limits.lower))
            # No solution may mean only that a load sits on the edge of its jump.
            if corner.breaks(limits) and (
                corner.voltage is not None or _collapses(point, share * counts)
            ):
                return True
        return False

    def holds_throughout(
        self, counts: Integers, checkpoint: Callable[[], None], *, strictly: bool = False
    ) -> bool | None:
        """Whether a plan is proven to hold between its corners too; None if that is not decided."""
        bought = self.bought(counts)
        with suppress(UndecidedError):
            for snapshot, point in enumerate(self.problem.points):
                point = point.for_plan(self.choices(counts, bought))
                if corner := counterexample(point, counts, checkpoint, strictly=strictly):
                    self._add(Pattern(snapshot, _extended(point, counts, corner)))
                    self.rule_out(counts, bought)
                    if not bought or self.bought(counts) == bought:
                        self._record(snapshot, point.limits, counts, corner)
                    return False
            self.certified.add((_key(counts), bought))
            return True
        return None

    def learn_from(self, counts: Integers) -> None:
        """Add a pattern at which a plan breaks a limit, or needs a replacement, by much more than
        at any so far.
        """
        for snapshot, point in enumerate(self.smooth_points if self.problem.any_occupancy else ()):
            shares = [share for at, share in self.patterns if at == snapshot]
            if self._assets:
                known = (solve_corner(point, counts, share) for share in shares)
                needs = reduce(partial(_mended, point), known, self._least_needs(counts))
                point = point.for_plan(needs.choices)
            if (share := _novel_pattern(point, counts, shares)) is not None:
                self._add(Pattern(snapshot, share))

    def rule_out(self, counts: Integers, bought: Purchases = ()) -> None:
        """With more replacements than those, the plan may still hold."""
        self._ruled_out.add((_key(counts), bought))

    def require(self, counts: Integers, more: Callable[[Needs], Needs]) -> bool:
        """Add to what one plan must replace. Returns whether that changes its replacements."""
        if (needs := self._verdict(counts).needs) is None or more(needs).bought == needs.bought:
            return False
        self._required[_key(counts)] = more(needs)
        del self._verdicts[_key(counts)]
        return True

    def _fed(self, counts: Integers) -> Flags:
        assert self.problem.siting.market is not None
        return self.problem.siting.market.fed_by(counts)

    def _least_needs(self, counts: Integers) -> Needs:
        assert self._assets is not None
        return self._required.get(_key(counts)) or Needs.none(self._assets, self._fed(counts))

    def _record(self, snapshot: int, limits: Limits, counts: Integers, corner: Corner) -> None:
        if corner.voltage is not None:
            excess = float(limits.excess(corner.voltage).max())
            self.rejections.append(
                Rejection(counts.copy(), Pattern(snapshot, corner.share), excess)
            )

    def _add(self, pattern: Pattern) -> None:
        self.patterns.append(pattern)
        self._verdicts = {key: each for key, each in list(self._verdicts.items()) if not each.holds}

    def _verdict(self, counts: Integers) -> "_Verdict":
        if (verdict := self._verdicts.get(key := _key(counts))) is None:
            verdict = self._judge(counts)
            self._verdicts[key] = verdict
        return verdict

    def _judge(self, counts: Integers) -> "_Verdict":
        """Replace what each broken corner asks for, until none is broken or nothing more helps."""
        points, needs = self.problem.points, self._least_needs(counts) if self._assets else None
        solved: dict[tuple[int, bytes], Corner] = {}
        searches = cache(lambda snapshot: CornerSearch(points[snapshot], counts))

        def corners(limits: list[Limits]) -> Iterator[tuple[int, Corner, bool]]:
            for snapshot, share in reversed(self.patterns):
                if (key := (snapshot, (share * counts).tobytes())) not in solved:
                    # Of two solutions, a point takes one that keeps its limits.
                    point = points[snapshot]
                    if needs and point.second_solution and point.network.loads.has_jumps:
                        point = point.for_plan(needs.choices)
                    solved[key] = solve_corner(point, counts, share)
                yield snapshot, solved[key], False
            for snapshot in range(len(points)) if self.problem.any_occupancy else ():
                found = searches(snapshot).corners(any_violation, limits[snapshot])
                yield from ((snapshot, corner, True) for corner in found)

        while True:
            limits = [point.limits_for(needs.choices if needs else None) for point in points]
            broken = (each for each in corners(limits) if each[1].breaks(limits[each[0]]))
            if (first := next(broken, None)) is None:
                return _Verdict(True, needs)
            snapshot, corner, is_new = first
            more = needs and _mended(points[snapshot], needs, corner)
            if not (more and needs and more.bought != needs.bought):
                break
            needs = more
        if is_new:
            point = (
                replace(points[snapshot], limits=limits[snapshot]) if needs else points[snapshot]
            )
            self._add(Pattern(snapshot, _extended(point, counts, corner)))
        self._record(snapshot, limits[snapshot], counts, corner)
        return _Verdict(False, needs)


class _Verdict(NamedTuple):
    holds: bool
    needs: Needs | None

    @property
    def bought(self) -> Purchases:
        return self.needs.bought if self.needs else ()


def _key(counts: Integers) -> bytes:
    return counts.astype(np.int64).tobytes()


def _mended(point: OperatingPoint, needs: Needs, corner: Corner) -> Needs:
    """`needs`, and what a corner's currents and customers' voltages add to them."""
    assert point.conditional is not None
    if corner.voltage is None:
        return needs
    lower, upper = point.conditional.sides(needs.choices)
    rows, readings = point.conditional.rows, point.limits.quantities.read(corner.voltage)
    is_broken = np.where(rows.is_current, readings - upper, lower - readings) > LIMIT_TOLERANCE
    broken = np.flatnonzero(is_broken)
    return needs.after(rows, zip(broken, readings[broken] - LIMIT_TOLERANCE, strict=True))


def _collapses(point: OperatingPoint, load: Floats) -> bool:
    jumps = Jumps.of(point)
    return solve_corner(jumps.continuous, np.pad(load, (0, len(jumps)))).voltage is None


def _novel_pattern(point: OperatingPoint, counts: Integers, known: list[Floats]) -> Floats | None:
    limits, rows = point.limits, point.limits.quantities.rows
    voltages = [point.voltage, *(solve_corner(point, counts, share).voltage for share in known)]
    if any(voltage is None for voltage in voltages):
        return None
    excess = np.maximum([limits.excesses(rows @ voltage) for voltage in voltages], -1.0)
    seen = excess.max(axis=0)
    floor = np.maximum(seen + MUCH_MORE * (seen - excess[0]), 0) + LIMIT_TOLERANCE
    for corner in CornerSearch(point, counts).corners(lambda _: floor):
        if corner.voltage is not None and np.any(limits.excesses(rows @ corner.voltage) > floor):
            return _extended(point, counts, corner, floor)
    return None


def _extended(
    point: OperatingPoint, counts: Integers, corner: Corner, floor: Floats | float = 0.0
) -> Floats:
    """A corner's shares, with the shut options that would add to its worst violation too."""
    share = np.where(counts > 0, corner.share, 1.0)
    if corner.voltage is None:
        return share
    limits, linear = point.limits, Linearisation(point, share * counts, corner.voltage)
    excess = limits.excesses(linear.phasor) - floor
    side, quantity = (np.array([each]) for each in divmod(excess.argmax(), excess.shape[1]))
    normal = limits.normals(side, quantity, linear.phasor[quantity])
    [influence] = linear.jacobian.influence(np.conj(normal[0]) * limits.quantities.rows[quantity])
    rises = ((np.conj(influence) / linear.jacobian.port_voltage) @ point.charger_power).real
    return np.where(counts > 0, share, rises > 0)
