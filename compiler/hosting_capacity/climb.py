"""Raising each option's load from nothing until a limit first breaks.

A limit's *room* is the margin left to it. A step counts only if the exact power flow at its end
keeps every limit, and so does the line along which each room was last moving. Within the step, a
room that bends down stays above its chord, and one that bends up stays above that line. So no
limit breaks and mends unseen, unless its room bends both ways in one step. A change of load model,
as at vminpu, does bend it so, and a step across one must leave room for the worst that it could do.
"""

from dataclasses import dataclass, fields

import numpy as np

from grideco.compiler.arrays import Complexes, Flags, Floats, Integers
from grideco.compiler.hosting_capacity.flows import OptionFlows
from grideco.compiler.model.problem import LIMIT_TOLERANCE, Limits

RESOLUTION = 0.003  # of the load
FINEST_KW = 0.02
NOTHING, COLLAPSE = -1, -2  # in place of a limit
_AIM = 0.001  # a step ends this share short of where it expects the limit
_INTERPOLATED_MISSES = 2  # then a bracket is halved, since a load model may jump in it
_INTERPOLATED_ROUNDS = 6
_MOST_BEND = 2.5  # short of collapse, no reading moves this many times as far as its slope says
_ROUGH_COLLAPSE = 0.3  # of the load: how closely rough flows look for it
_JUMP_SHARE = 0.1  # steps in loads' powers are named if they use up this much of a limit's room


def next_rung(kw: Floats | float) -> Floats:
    """The end of the shortest step from a load."""
    return np.asarray(kw + np.maximum(RESOLUTION * kw, FINEST_KW))


class Climb:
    """Finds the options' capacities in kW. A limit is a position in flattened `Limits.offsets`."""

    def __init__(self, flows: OptionFlows, limits: Limits, is_waived: Flags | None = None) -> None:
        """`is_waived` (options, quantities) has the loadings that do not limit an option."""
        self._flows, self._limits = flows, limits
        self._limited = np.flatnonzero(np.isfinite(limits.offsets))
        self._base_room = self._room(flows.base_reading[None])
        self._is_waived = (
            None if is_waived is None else is_waived[:, self._limited % len(limits.lower)]
        )

    def __call__(self, options: Integers, ceiling: Floats) -> tuple[Floats, Integers, Integers]:
        """For each option, the most load up to `ceiling` that holds, the limit that its next rung
        breaks, and any existing load whose step in power helps to break it, or else NOTHING.
        """
        loads, causes = np.zeros(len(options)), np.zeros(len(options), dtype=np.int64)
        with np.errstate(all="ignore"):
            now, rounds = self._start(options, ceiling), 0
            broken = now.state_at_high.copy()
            if self._flows.is_rough:
                is_near = (now.room + _MOST_BEND * now.slope * ceiling[:, None] <= 0).any(axis=1)
                loads, causes, now = ceiling.copy(), causes + NOTHING, now.only(np.asarray(is_near))
            while len(now.place):
                self._try(now, now.next_load(may_interpolate=rounds < _INTERPOLATED_ROUNDS))
                is_topped = now.low >= now.ceiling
                loads[now.place], broken[now.place] = now.low, now.state_at_high
                limit = np.where(now.limit < 0, now.limit, self._limited[now.limit])
                causes[now.place] = np.where(is_topped, NOTHING, limit)
                now, rounds = now.only(~is_topped & (now.high > next_rung(now.low))), rounds + 1
        return loads, causes, self._jumping_loads(causes, broken)

    def _jumping_loads(self, causes: Integers, states: Complexes) -> Integers:
        flows, found = self._flows, np.full(len(causes), NOTHING)
        if flows.has_jumps and len(rows := np.flatnonzero(causes >= 0)):
            change, load = flows.jumps(states[rows].T, causes[rows] % len(self._limits.lower))
            limit = np.searchsorted(self._limited, causes[rows])
            left = self._room(flows.base_reading - change)[np.arange(len(rows)), limit]
            found[rows] = np.where(
                left < (1 - _JUMP_SHARE) * self._base_room[0, limit], load, NOTHING
            )
        return found

    def _room(self, reading: Complexes) -> Floats:
        excess = self._limits.excesses(reading).reshape(len(reading), -1)
        room = excess.take(self._limited, axis=1)
        return np.subtract(LIMIT_TOLERANCE, room, out=room)

    def _waived(self, room: Floats, options: Integers) -> Floats:
        return room if self._is_waived is None else np.where(self._is_waived[options], 1.0, room)

    def _start(self, options: Integers, ceiling: Floats) -> "_Climbers":
        flows, count = self._flows, len(options)
        state = flows.base_state(options)
        moved, drop, _ = flows.step(state, options, np.full(count, FINEST_KW))
        slope = self._room(flows.base_reading - flows.change(drop))
        slope -= self._base_room
        slope /= FINEST_KW
        if self._is_waived is not None:
            slope[self._is_waived[options]] = 0
        return _Climbers(
            place=np.arange(count),
            option=options,
            ceiling=ceiling,
            low=np.zeros(count),
            state=state.T,
            trend=((moved - state) / FINEST_KW).T,
            room=self._waived(np.repeat(np.maximum(self._base_room, 0), count, axis=0), options),
            slope=slope,
            behind=np.zeros(count),
            stride=np.full(count, np.inf),
            high=np.full(count, np.inf),
            limit=np.full(count, NOTHING),
            room_at_high=np.zeros(count),
            state_at_high=state.T.copy(),
            misses=np.zeros(count, dtype=np.int64),
        )

    def _try(self, now: "_Climbers", load: Floats) -> None:
        """Solve at `load`, and move `low` or `high` there, or else shorten the stride."""
        flows, step, is_least = self._flows, load - now.low, load <= next_rung(now.low)
        before = now.state.T
        guess = np.ascontiguousarray(before + now.trend.T * step)
        state, drop, is_solved = flows.solve(now.option, load, guess, before)
        reading = flows.base_reading - flows.change(drop)
        room = self._waived(self._room(reading), now.option)
        is_broken = is_solved & (room.min(axis=1) < 0)
        holds = is_solved & ~is_broken
        crosses = not flows.is_rough and (flows.pieces(before) != flows.pieces(state)).any(axis=0)
        if len(rows := np.flatnonzero(holds & crosses & ~is_least)):
            # A load that left its piece may have done its worst anywhere in the step.
            at_end, *extremes = flows.departures(before[:, rows], state[:, rows])
            least = now.room[rows] + np.minimum(now.slope[rows], 0) * step[rows, None]
            least = np.minimum(least, self._room(reading[rows] + at_end))
            for change in extremes:
                least -= np.maximum(room[rows] - self._room(reading[rows] - change), 0)
            holds[rows] = self._waived(least, now.option[rows]).min(axis=1) >= 0
        now.stride = np.where(holds, 2 * now.stride, np.where(is_broken, now.stride, step / 2))
        now.trend[is_solved] = ((state - before) / step).T[is_solved]
        for at in np.flatnonzero(is_broken).tolist():
            now.limit[at] = first = np.nanargmin(room[at] / now.room[at])
            now.high[at], now.room_at_high[at] = load[at], room[at, first]
        now.state_at_high[is_broken] = state.T[is_broken]
        now.misses += is_broken
        collapses = ~is_solved & (is_least | (flows.is_rough & (step < _ROUGH_COLLAPSE * load)))
        now.high[collapses], now.limit[collapses] = now.low[collapses], COLLAPSE
        for at in np.flatnonzero(holds).tolist():
            now.slope[at] = (room[at] - now.room[at]) / step[at]
            now.room[at], now.state[at] = room[at], state[:, at]
        now.behind[holds], now.low[holds] = now.low[holds], load[holds]


@dataclass
class _Climbers:
    """One row for each option that is still climbing."""

    place: Integers  # among those that started
    option: Integers
    ceiling: Floats
    low: Floats  # this load and every smaller one hold
    state: Complexes  # at `low`
    trend: Complexes  # of the state, towards the last load that was solved
    room: Floats  # of each limit, at `low`
    slope: Floats  # of each room, from `behind` to `low`
    behind: Floats
    stride: Floats  # the longest step to try
    high: Floats  # this load breaks `limit`
    limit: Integers
    room_at_high: Floats  # of `limit`
    state_at_high: Complexes
    misses: Integers

    def only(self, rows: Flags) -> "_Climbers":
        if rows.all():
            return self
        return _Climbers(*(getattr(self, field.name)[rows] for field in fields(self)))

    def next_load(self, *, may_interpolate: bool) -> Floats:
        # A room of 0 that does not move gives NaN, which fmin passes over.
        reach = 1 / np.maximum(-np.fmin.reduce(self.slope / self.room, axis=1), 1e-300)
        crossing = (self.high - self.low) / 2
        if may_interpolate:
            root = self._interpolated()
            is_sound = (self.misses <= _INTERPOLATED_MISSES) & (root > 0) & (root < 2 * crossing)
            crossing = np.where(is_sound, root, crossing)
        load = (self.low + np.fmin(reach, crossing)) * (1 - _AIM)
        load = np.minimum(load, self.low + self.stride)
        return np.asarray(np.minimum(np.maximum(load, next_rung(self.low)), self.ceiling))

    def _interpolated(self) -> Floats:
        """The step at which `limit` has no room, on the parabola through the three loads."""
        at = np.arange(len(self.low)), np.maximum(self.limit, 0)
        room, slope, width = self.room[at], self.slope[at], self.high - self.low
        bend = ((self.room_at_high - room) / width - slope) / (self.high - self.behind)
        slope = slope + bend * (self.low - self.behind)
        return np.asarray(2 * room / (np.sqrt(slope**2 - 4 * bend * room) - slope))
