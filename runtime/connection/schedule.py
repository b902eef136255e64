"""The most load in each group of a profile's rows, such as a month's hour of the day.

One row of each group is climbed from no load, as for a capacity. Every other row then gets an exact
power flow at that load, and is climbed in its turn if it breaks a limit.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import product
from typing import NamedTuple

import numpy as np

from grideco.compiler.arrays import Floats, Integers
from grideco.compiler.feeders.progress import step
from grideco.compiler.hosting_capacity.capacity import Capacity
from grideco.compiler.model.decisions.options import connected_loads
from grideco.compiler.model.operating_points.snapshots import PlanChoices, Snapshot
from grideco.compiler.parallel import each
from grideco.compiler.study.study import Study
from grideco.runtime.checks.verification.grid import TOLERANCE
from grideco.runtime.hosting_capacity.survey import at_any_occupancy

RETREATS = (1.0, 0.997, 0.99, 0.95, 0.8, 0.0)  # of a load, tried in turn until OpenDSS agrees


class GroupLimits(NamedTuple):
    kw: Floats
    row: Integers  # that sets it, or else is likely to have the least room


class HourlyCapacity:
    """For the study's one station, on its feeder and with the replacements of `plan`."""

    def __init__(self, study: Study, plan: PlanChoices | None) -> None:
        assert study.hourly is not None
        self._study, self._plan = study, plan
        self._hourly = study.hourly.of(study.snapshots[0].feeder)
        # The counts for 1 kW: at the whole station, or at each set of its phases.
        option, *phases = study.options
        patterns = [[0, *each] for each in product((0, 1), repeat=len(phases)) if any(each)]
        self._per_kw = np.array(patterns or [[1]]) / option.charger.kw / (len(phases) or 1)

    def limits(self, group: Integers, most_kw: float) -> GroupLimits:
        """`group` numbers each row's group from 0."""
        profile, rows = self._hourly.profile, self._hourly.profile.first
        found = GroupLimits(np.full(group.max() + 1, most_kw), np.zeros(group.max() + 1, np.int64))
        own, held = np.full(len(rows), np.inf), np.zeros(len(rows))  # of each different row
        estimate = -profile.load / (np.abs(profile.load).max() or 1) - profile.is_generation_off
        is_suspect, is_first = np.ones(len(rows), dtype=bool), True
        while is_suspect.any():
            order = np.flatnonzero(is_suspect)[
                np.argsort(estimate[rows][is_suspect], kind="stable")
            ]
            worst = order[np.unique(group[order], return_index=True)[1]]
            if is_first:
                found.row[:], is_first = rows[worst], False
            wanted = _most_by_row(rows, found.kw[group])
            for done, row in enumerate(climbed := np.unique(rows[worst]).tolist()):
                with step(f"finding hourly limits: {done:,} of {len(climbed):,}"):
                    own[row], held[row] = self._climb(row, wanted[row]), np.inf
            for at in np.flatnonzero(own[rows] < found.kw[group]).tolist():
                if own[rows[at]] < found.kw[group[at]]:
                    found.kw[group[at]], found.row[group[at]] = own[rows[at]], rows[at]
            wanted = _most_by_row(rows, found.kw[group])
            for hours, usage in self._usages(np.flatnonzero(wanted > held), wanted):
                estimate[hours] = wanted[hours] / np.maximum(usage, 1e-9)
                held[hours[usage <= 1]] = wanted[hours[usage <= 1]]
            is_suspect = held[rows] < found.kw[group]
        return found

    def confirmed(self, limits: GroupLimits) -> Floats:
        """Each limit, lowered until OpenDSS too keeps the grid's limits in its row."""
        kw, option = limits.kw.copy(), self._study.options[0]
        waiting = np.flatnonzero(kw).tolist()
        for share in RETREATS:
            kw[waiting] = (
                np.floor(10 * share * limits.kw[waiting] + 1e-9) / 10 if share < 1 else kw[waiting]
            )
            waiting = [at for at in waiting if kw[at]]
            loads = [connected_loads({option: kw[at] / option.charger.kw}) for at in waiting]
            with step("confirming the hourly limits in OpenDSS"):
                voltages = self._hourly.in_opendss(limits.row[waiting], loads)
                waiting = [
                    at
                    for at, voltage in zip(waiting, voltages, strict=True)
                    if voltage is None
                    or self._snapshot(limits.row[at]).point.limits.excess(voltage).max() > TOLERANCE
                ]
        return kw

    def _climb(self, row: int, most_kw: float) -> float:
        scenario, options = self._study.scenario, self._study.options[:1]
        known = [Capacity(most_kw)]
        return at_any_occupancy(scenario, self._snapshot(row), "frozen", None, options, known)[0].kw

    def _snapshot(self, row: int) -> Snapshot:
        """With no OpenDSS run, unless the hour needs a feeder of its own."""
        hourly, options = self._hourly, self._study.options
        block = hourly.block(np.array([row]), options).for_plan(self._plan)
        if not block.is_regular[0]:
            return hourly.snapshot(int(row), options).for_plan(self._plan)
        point = block.point(0)
        return replace(
            self._study.snapshots[0],
            spec=hourly.profile.spec(row),
            feeder=block.setting.grid.feeder,
            point=point,
            separate_limits=(point.limits,),
        )

    def _usages(self, rows: Integers, kw: Floats) -> Iterator[tuple[Integers, Floats]]:
        """Some rows at a time, and the most of any limit's room that their loads take."""
        hourly, options = self._hourly, self._study.options

        def usage(hours: Integers) -> Floats:
            block = hourly.block(hours, options).for_plan(self._plan)
            loads = (np.outer(pattern, kw[hours]) for pattern in self._per_kw)
            return np.where(block.is_regular, np.max([*map(block.usage, loads)], axis=0), np.inf)

        for done, own in enumerate(states := [*hourly.by_state(rows)]):
            with step(f"trying {len(rows):,} hours: {done} of {len(states)} control positions"):
                hourly.setting(int(own[0]), options)
                groups = hourly.groups(own)
                # Today's networks may need OpenDSS, which keeps to this thread.
                found = each(usage, groups, is_heavy=hourly.today is None and len(groups) > 1)
            yield from zip(groups, found, strict=True)


def _most_by_row(rows: Integers, kw: Floats) -> Floats:
    most = np.zeros(len(rows))
    np.maximum.at(most, rows, kw)
    return most
