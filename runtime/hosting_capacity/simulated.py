"""Capacities with regulators and capacitors free to move.

Each bus's load climbs from nothing. Our own power flow predicts every step, for all buses at once,
and OpenDSS confirms the last load that holds and the first that does not. Where it disagrees, or a
control cannot be predicted, that bus climbs again in OpenDSS alone.
"""

import time
from bisect import insort
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import islice, pairwise
from typing import NamedTuple

import numpy as np

from grideco.compiler.feeders.load import AGREEMENT_PU
from grideco.compiler.feeders.progress import step
from grideco.compiler.hosting_capacity.capacity import Capacity, LimitGroup, capacities
from grideco.compiler.hosting_capacity.climb import next_rung
from grideco.compiler.model.decisions.assets import Assets
from grideco.compiler.model.decisions.options import Option
from grideco.compiler.model.limits.in_force import step_limits
from grideco.compiler.model.operating_points.snapshots import PlanChoices, Snapshot
from grideco.runtime.checks.controls.acting import can_act
from grideco.runtime.hosting_capacity.attempts import Attempt, Circuit, Forecast, controls_of
from grideco.spec import Scenario

# The load rises by the most of: a share of the frozen capacity, a share of itself, and some kW.
_STRIDES = 0.25, 0.25, 1.0
_STRIDES_AHEAD = 5  # that are predicted at once
_SPARE_ROOM_PU = 0.01  # beyond what all the taps of a step could do to a voltage
_BATCH_NODES = 150_000  # buses times the network's nodes, between two reports


def simulated_capacities(
    scenario: Scenario,
    snapshot: Snapshot,
    options: Sequence[Option],
    known: Sequence[Capacity],
    *,
    is_acting: bool,
    assets: Assets | None = None,
    group: LimitGroup | None = None,
) -> list[Capacity]:
    """For each option alone, the lesser of its capacity and the `known`.

    Under `controls: acting`, pins stay and the limits must hold with the controls frozen too.
    """
    frozen, feeder = capacities(snapshot, options, known, None, assets, group), snapshot.feeder
    can_move = can_act([snapshot]) if is_acting else feeder.taps or feeder.capacitors
    if not (can_move and any(map(snapshot.spec.share_of, options))):
        return frozen
    # A step and a shift of angle come before any control acts.
    limits, point = scenario.limits, snapshot.point
    sudden = step_limits(point.limits, point.voltage, limits.voltage_step or np.inf)
    sudden = replace(sudden, angle=point.limits.angle, facing=point.limits.facing)
    if group:  # of which the frozen figure says only where the voltage collapses
        pairs = zip(frozen, known, strict=True)
        found = [own if is_acting or not own.group else other for own, other in pairs]
    else:
        found = [*frozen] if is_acting else capacities(snapshot, options, known, sudden)
    started, circuit = time.monotonic(), Circuit(scenario, snapshot, group, keeps_pins=is_acting)
    waiting = [row for row, capacity in enumerate(found) if capacity.held_kw]
    size = _BATCH_NODES // len(point.voltage) + 1

    def limited_for(option: Option) -> Snapshot:
        plan = PlanChoices(assets, assets.choices(assets.fed_by([option]))) if assets else None
        return snapshot.for_plan(plan)

    def progress(done: int) -> str:
        minutes = (time.monotonic() - started) * (len(waiting) - done) / max(done, 1) / 60
        left = f", about {minutes:,.0f} min to go" if minutes > 1 and done else ""
        return f"simulating the controls ({point.name}): {done:,} of {len(waiting):,}{left}"

    for first in range(0, len(waiting), size):
        rows = waiting[first : first + size]
        own, limited = [options[row] for row in rows], [limited_for(options[row]) for row in rows]
        climbs = [_Climb(frozen[row].held_kw, found[row].held_kw, group, []) for row in rows]
        with step(progress(first)):
            if controls := controls_of(feeder, keeps_pins=is_acting):
                _predict(climbs, Forecast(limited, own, group, *controls))
        for done, (row, climb) in enumerate(zip(rows, climbs, strict=True)):
            with step(progress(first + done)):
                low, high = _confirmed(climb, partial(circuit.attempt, limited[done], own[done]))
            if high and high.cause:
                found[row] = Capacity(low.kw, *high.cause, snapshot.spec.name, None, high.group)
    for row, (own_limit, frozen_limit) in enumerate(zip(found, frozen, strict=True)):
        if replace(frozen_limit, held_kw=own_limit.held_kw, jumping_load=None) == own_limit:
            # It is the same limit, so the same load helps to break it.
            found[row] = replace(own_limit, jumping_load=frozen_limit.jumping_load)
    return found


class _Climb(NamedTuple):
    """One bus's load rises in strides, and each is halved in which a limit breaks or a control
    moves. A limit often breaks just before a tap changes, or just after, and then mends.
    """

    frozen_kw: float
    ceiling: float
    only: LimitGroup | None
    tried: list[Attempt]  # in order of load

    def wanted(self) -> Iterator[float]:
        """The loads to try next, the lowest first. There are none once the climb is over."""
        if self.tried and self.tried[0].cause:
            return
        for low, high in pairwise(self.tried):
            if (high.cause or self._may_hide_a_breach(low, high)) and high.kw > next_rung(low.kw):
                yield (low.kw + high.kw) / 2
            if high.cause:
                return
        kw = self.tried[-1].kw if self.tried else 0.0
        yield from [] if self.tried else [kw]
        for _ in range(_STRIDES_AHEAD):
            if kw < self.ceiling:
                stride = max(_STRIDES[0] * self.frozen_kw, _STRIDES[1] * kw, _STRIDES[2])
                yield (kw := min(kw + stride, self.ceiling))

    def _may_hide_a_breach(self, low: Attempt, high: Attempt) -> bool:
        if low.capacitors != high.capacitors:
            return True
        # A tap moves a current too little for a loading to break and mend.
        if low.taps == high.taps or self.only == "thermal":
            return False
        moved = sum(abs(before - after) for before, after in zip(low.taps, high.taps, strict=True))
        return min(low.room, high.room) < moved + _SPARE_ROOM_PU

    def add(self, attempt: Attempt) -> None:
        insort(self.tried, attempt, key=lambda each: each.kw)

    def ends(self) -> tuple[Attempt, Attempt | None]:
        """The last load that holds, or else none at all, and the first that does not."""
        first = next((at for at, each in enumerate(self.tried) if each.cause), None)
        return (
            (self.tried[-1], None)
            if first is None
            else (self.tried[max(first - 1, 0)], self.tried[first])
        )


def _predict(climbs: Sequence[_Climb], forecast: Forecast) -> None:
    while wanted := [(at, kw) for at, climb in enumerate(climbs) for kw in climb.wanted()]:
        rows, loads = map(np.array, zip(*wanted, strict=True))
        for row, attempt in zip(rows.tolist(), forecast.attempts(rows, loads), strict=True):
            climbs[row].add(attempt)


def _confirmed(
    climb: _Climb, attempt: Callable[[float], Attempt]
) -> tuple[Attempt, Attempt | None]:
    """The `ends` of a climb by OpenDSS, which goes on from as much of any prediction as it can."""
    if climb.tried:
        low, high = climb.ends()
        held = attempt(low.kw)
        climb.tried.clear()
        if abs(held.mean_pu - low.mean_pu) < AGREEMENT_PU:
            if high is None:
                return held, None
            climb.tried.extend([held, attempt(high.kw)])
    while loads := [*islice(climb.wanted(), 1)]:
        climb.add(attempt(loads[0]))
    return climb.ends()
