"""The occupancies at which a plan is simulated with its controls acting.

A tap moves in steps, so no few occupancies cover the rest: that they all hold proves nothing. A
limit mostly breaks at a corner, or just before or after a control moves, so those are sought out.
The same plan always gets the same occupancies.
"""

import itertools
import math
from collections.abc import Iterable, Iterator
from contextlib import suppress

import numpy as np

from grideco.compiler.arrays import Floats
from grideco.compiler.model.decisions.options import Option
from grideco.compiler.model.operating_points.snapshots import Snapshot
from grideco.runtime.checks.occupancy.worst import worst_corners
from grideco.runtime.checks.verification.grid import severities
from grideco.runtime.checks.verification.occupancies import Occupancies
from grideco.runtime.checks.verification.simulator import Simulated, Simulator

NEARLY_EMPTY = 1e-3
FINEST_CHARGERS = 0.1  # to which the occupancy is found at which a control moves
QUIET_DRAWS = 24  # random occupancies, where no control has moved at any corner
FEW_OPTIONS = 6  # up to which every corner is tried
CLIMB_HALVINGS = 4
_PHASE_SETS = ("A", "B", "C", "AB", "BC", "CA")


class Sampler:
    """Simulates one plan in one snapshot. An occupancy is a share for each option that draws."""

    def __init__(
        self, plan: Occupancies, snapshot: Snapshot, simulator: Simulator, keeps_pins: bool = True
    ) -> None:
        self._plan, self._snapshot, self._simulator = plan, snapshot, simulator
        self._keeps_pins, self._random = keeps_pins, np.random.default_rng(0)
        self._options = sorted(plan.loads, key=_in_any_listing)
        self._counts = np.array([plan.loads[option] for option in self._options])
        self._positions: dict[bytes, tuple[str, ...]] = {}  # the moves at each occupancy so far
        # For each position of the controls and each kind of limit, the occupancy nearest to it.
        self._nearest: dict[tuple[object, ...], tuple[float, Floats]] = {}

    def runs(self, most: int) -> Iterator[Simulated]:
        """Up to that many, the most telling first."""
        if not self._plan.study.problem.any_occupancy:
            return self._each([np.ones(len(self._options))])
        return itertools.islice(self._search(most), most)

    def _search(self, most: int) -> Iterator[Simulated]:
        corners = [*itertools.islice(self._corners(), max(most // 3, 8))]
        yield from self._each([*corners, empty := np.full(len(self._options), NEARLY_EMPTY)])
        yield from self._each(self._draw() for _ in range(QUIET_DRAWS))
        if not any(self._positions.values()):
            return
        if math.prod((self._counts + 1).tolist()) <= most // 2:
            every = itertools.product(*(np.arange(count + 1) / count for count in self._counts))
            yield from self._each(map(np.array, every))
        for corner in corners:
            if len(self._positions) < 2 * most // 3:
                yield from self._where_controls_move(empty, corner, math.inf)
        for turn in range(most):
            yield from self._climb() if turn % 2 else self._each([self._draw()])

    def _corners(self) -> Iterator[Floats]:
        """A line-drop compensator lifts a whole feeder for the load on one branch or phase. So the
        worst corners with frozen controls are followed by each phase's own, and each site's.
        """
        plan, options = self._plan, self._options
        for corner in worst_corners(self._snapshot, plan.counts):
            shares = plan.case(self._snapshot, corner).shares
            yield np.array([shares[option] for option in options])
        for phases in _PHASE_SETS:
            yield np.array([set(option.phases) <= set(phases) for option in options], float)
        site = np.array([option.site for option in options])
        kw = np.bincount(site, self._counts * [option.charger.kw for option in options])
        for largest in np.argsort(-kw, kind="stable")[: len({*site})]:
            yield from ((site == largest).astype(float), (site != largest).astype(float))
        if len(options) <= FEW_OPTIONS:
            yield from map(np.array, itertools.product((1.0, 0.0), repeat=len(options)))

    def _draw(self) -> Floats:
        """A corner, or else any occupancy."""
        shares = self._random.random(len(self._options))
        return shares.round() if self._random.random() < 0.5 else shares

    def _where_controls_move(
        self, start: Floats, end: Floats, halvings: float
    ) -> Iterator[Simulated]:
        """Halve the way between two occupancies, wherever its ends leave the controls apart."""
        first, last = (self._positions.get(each.tobytes()) for each in (start, end))
        if first != last and halvings and np.abs(end - start) @ self._counts > FINEST_CHARGERS:
            yield from self._each([middle := (start + end) / 2])
            yield from self._where_controls_move(start, middle, halvings - 1)
            yield from self._where_controls_move(middle, end, halvings - 1)

    def _climb(self) -> Iterator[Simulated]:
        """Fill or empty an option or two, from one of the occupancies nearest to a limit."""
        ranked = sorted(self._nearest.values(), key=lambda each: -each[0])
        with suppress(IndexError):  # a rank past the last leaves this turn out
            _, start = ranked[self._random.geometric(0.3) - 1]
            end, changed = start.copy(), self._random.integers(len(start), size=2)
            end[changed] = self._random.integers(2, size=2)
            yield from self._each([end])
            yield from self._where_controls_move(start, end, CLIMB_HALVINGS)

    def _each(self, occupancies: Iterable[Floats]) -> Iterator[Simulated]:
        for shares in occupancies:
            if shares.tobytes() in self._positions or not shares.any():
                continue
            found = self._simulator.act(
                self._snapshot,
                self._plan.stations,
                dict(zip(self._options, shares.tolist(), strict=True)),
                keeps_pins=self._keeps_pins,
            )
            self._positions[shares.tobytes()] = found.moves
            # Where nothing moves, the proof with frozen controls holds.
            for measured in found.simulation.by_kind.values() if found.moves else ():
                for side, severity in enumerate(severities(measured)):
                    key = found.moves, measured.kind, side
                    if severity > self._nearest.get(key, (-math.inf,))[0]:
                        self._nearest[key] = severity, shares
            yield found


def _in_any_listing(option: Option) -> tuple[int, bool, str, str, bool]:
    """An order that does not depend on the rows of a plan's file."""
    return option.site, option.is_existing, option.charger.name, option.phases, option.is_flexible
