"""The rows of a scenario's profile, from its table or from the feeder's load shapes."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from grideco.compiler.arrays import Flags, Floats, Integers
from grideco.compiler.feeders.opendss.engine.followers import Followers
from grideco.compiler.feeders.progress import tell
from grideco.compiler.model.operating_points.conditions import Conditions
from grideco.spec import InputError, Scenario
from grideco.spec.diagnostics import counted, listed
from grideco.spec.io.timeseries.clock import Clock
from grideco.spec.io.timeseries.stamps import COMMON_YEAR, DAY, HOUR, MINUTE
from grideco.spec.io.timeseries.table import MOST_ROWS, read_profile
from grideco.spec.scenario.grid import GENERATION_OFF
from grideco.spec.scenario.profile import FlexibleSpec, ProfileReading

SOURCE = ("profile", "source")
USE_A_TABLE = "Give profile.path a table of time and load."
YEAR = 360 * DAY  # rows with no dates that last this long are taken to start on 1 January
_WEIGHTS = (1.0, 30.0, 0.3, 3.0)  # of the chargers' share or of generation, against the load


@dataclass(frozen=True, eq=False)
class Profile:
    """One entry for each row. A row is called an hour, whatever its length.

    Under `generation: any`, all the rows may follow a second time with the generation off.
    """

    names: tuple[str, ...]
    starts: Integers  # seconds from 1970, by the local clock
    step: int  # the usual seconds between rows
    lines: tuple[int, ...]  # in the table, if there is one
    load_scale: Floats
    generation_scale: Floats
    charger_share: Floats
    values: Floats  # (rows, values) of the load shapes
    load: Floats  # what the loads that vary draw in all, in any unit
    files: tuple[Path, ...]
    notes: tuple[str, ...]  # how it was read, as sentences
    warnings: tuple[str, ...]
    reading: ProfileReading | None = None  # of a table
    has_generation: bool = False  # whether a table has a column for it
    has_dates: bool = True
    flexible: FlexibleSpec | None = None
    has_second_cases: bool = False
    voltage_room: float = 0.0

    def __len__(self) -> int:
        return len(self.names)

    @property
    def rows(self) -> int:
        """How many the user gave."""
        return len(self) // (1 + self.has_second_cases)

    @cached_property
    def is_generation_off(self) -> Flags:
        return np.arange(len(self)) >= self.rows

    def with_second_cases(self) -> "Profile":
        """With each row again after them all, for its case with the generation off."""
        arrays = ("starts", "load_scale", "generation_scale", "charger_share", "values", "load")
        twice: dict[str, Any] = {name: np.concatenate([getattr(self, name)] * 2) for name in arrays}
        names = (*self.names, *(name + GENERATION_OFF for name in self.names))
        return replace(self, names=names, lines=self.lines * 2, has_second_cases=True, **twice)

    @property
    def month(self) -> Integers:
        """In which each row starts, from 1 to 12."""
        return _month(self.starts)

    @property
    def hour_of_day(self) -> Integers:
        """In which each row starts, from 0 to 23."""
        return np.asarray(self.starts % DAY // HOUR)

    @cached_property
    def is_in_window(self) -> Flags:
        """The rows throughout which flexible stations turn down."""
        if self.flexible is None:
            return np.zeros(len(self), dtype=bool)
        times = self.starts[:, None] + [*range(0, self.step, HOUR), self.step - 1]
        in_month = np.isin(_month(times), self.flexible.months or range(1, 13))
        in_hour = np.isin(times % DAY // HOUR, self.flexible.hours or range(24))
        return np.asarray((in_month & in_hour).all(axis=1))

    @cached_property
    def flexible_share(self) -> Floats:
        """The share of a flexible station's chargers that is in use."""
        most = np.where(self.is_in_window, self.flexible.share if self.flexible else 1.0, 1.0)
        return np.asarray(np.minimum(self.charger_share, most))

    @cached_property
    def level(self) -> Integers:
        """For each row, the first with the same loads and generation."""
        scales = self.load_scale, self.generation_scale, self.is_generation_off
        return _first_alike(np.column_stack([*scales, self.values]))

    @cached_property
    def first(self) -> Integers:
        """For each row, the first that equals it. Only those are solved."""
        return _first_alike(np.column_stack([self.level, self.charger_share, self.flexible_share]))

    @property
    def extremes(self) -> tuple[int, ...]:
        """The rows of the peak and of the lightest load, and then their second cases."""
        keys = self.generation_scale, self.load
        peak = np.lexsort((-self.charger_share, keys[0], -keys[1]))[0]
        lightest = np.lexsort((-self.charger_share, -keys[0], keys[1]))[0]
        rows = np.add.outer(np.arange(0, len(self), self.rows), [peak, lightest]).ravel()
        return tuple(dict.fromkeys(self.first[rows].tolist()))

    def hardest_first(self) -> list[int]:
        """The rows that differ and have charging, so ordered that a few set nearly every limit."""
        orders = []
        for is_off in np.unique(self.is_generation_off):
            is_wanted = (self.first == np.arange(len(self))) & (self.charger_share > 0)
            if len(rows := np.flatnonzero(is_wanted & (self.is_generation_off == is_off))):
                # A flexible station is at its hardest in a row where it draws most.
                share = (self.charger_share + self.flexible_share) / 2
                traits = self.load, self.generation_scale, share, self.values
                hardest = _hardest(*(trait[rows] for trait in traits))
                orders.append(rows[list(dict.fromkeys([*hardest, *range(len(rows))]))].tolist())
        return [row for turn in zip(*orders, strict=True) for row in turn]

    def spec(self, row: int) -> Conditions:
        return Conditions(
            name=self.names[row],
            load_scale=float(self.load_scale[row]),
            generation_scale=float(self.generation_scale[row]),
            charger_share=float(self.charger_share[row]),
            flexible_share=float(self.flexible_share[row]),
            has_firm_generation=self.has_generation,
            is_generation_off=row >= self.rows,
            row=row,
            voltage_room=self.voltage_room,
        )


def profile_of_table(scenario: Scenario) -> Profile:
    """The rows of the table at `profile.path`. Raises InputError."""
    assert scenario.profile is not None and scenario.profile.path is not None
    path = scenario.profile.path
    table = read_profile(path, scenario.profile)
    tell(reading := f"{path.name} is read as {{{table.reading.as_yaml()}}}")
    load = np.array(table.load_scale)
    return Profile(
        names=_apart_from_snapshots(scenario, list(table.clock.names())),
        starts=np.array(table.clock.starts, dtype=np.int64),
        step=table.clock.step,
        lines=tuple(table.lines),
        load_scale=load,
        generation_scale=np.array(table.generation_scale),
        charger_share=np.array(table.charger_share),
        values=np.zeros((len(load), 0)),
        load=load,
        files=(path,),
        has_generation=table.has_generation,
        has_dates=table.clock.dates is not None,
        notes=(f"{reading}.", *(f"In {path.name}, {words}." for words in table.scaling)),
        warnings=tuple(table.warnings),
        reading=table.reading,
    )


def profile_of_shapes(scenario: Scenario, followers: Followers, times: Integers | None) -> Profile:
    """A row for every point of every shape, until the longest has ended. Raises InputError.

    The shapes of a translation all have their points at `times`.
    """
    shapes = followers.shapes.values()
    if not shapes:
        cause = "no load or generator of the feeder follows a yearly or daily shape, or a schedule"
        raise InputError(scenario.fault(SOURCE, cause, USE_A_TABLE))
    span = max(float(shape.hours[-1]) for shape in shapes)
    periods = [float(shape.hours[-1]) or span or 1.0 for shape in shapes]
    count = max(len(one.hours) * span / own for one, own in zip(shapes, periods, strict=True))
    if count > MOST_ROWS:
        cause = f"the shapes have {count:,.0f} steps in all, past the limit of {MOST_ROWS:,}"
        raise InputError(scenario.fault(SOURCE, cause, USE_A_TABLE))
    points = [
        np.add.outer(np.arange(0, span or 1, own), shape.hours).ravel()
        for shape, own in zip(shapes, periods, strict=True)
    ]
    hours = np.unique(np.round(np.concatenate(points), 9))
    hours = hours[hours <= span + 1e-6]
    step = round(HOUR * float(np.median(np.diff(hours)))) if len(hours) > 1 else HOUR
    values, ones = followers.values_at(hours), np.ones(len(hours))
    is_load = followers.are("load")
    kw = np.bincount(followers.active[is_load], followers.nominal.real[is_load], values.shape[1])
    new_year = np.datetime64(str(COMMON_YEAR), "s").astype(np.int64)
    starts = new_year + np.maximum(np.rint(HOUR * hours).astype(np.int64) - step, 0)
    names = [f"hour {hour:.10g}" for hour in hours.tolist()]
    if times is not None:
        clock = Clock(times.tolist())
        names, starts, step = list(clock.names()), times, clock.step
    return Profile(
        names=_apart_from_snapshots(scenario, names),
        starts=starts,
        step=step,
        lines=(),
        load_scale=ones,
        generation_scale=ones,
        charger_share=ones,
        values=values,
        load=values @ kw,
        has_dates=times is not None,
        files=tuple(dict.fromkeys(file for shape in shapes for file in shape.files)),
        notes=(
            f"{counted(len(followers.names), 'element')} of the feeder follow "
            f"{counted(len(shapes), 'shape')}. The others stay level.",
        ),
        warnings=followers.warnings,
    )


def with_window(scenario: Scenario, profile: Profile) -> Profile:
    """The profile with the scenario's window for flexible stations. Raises InputError."""
    profile = replace(profile, flexible=scenario.flexible)
    if scenario.flexible is None:
        return profile
    months = scenario.flexible.months
    is_typical = not profile.has_dates and np.ptp(profile.starts) + profile.step < YEAR
    if is_typical and 0 < len(set(months)) < 12:
        cause = "the profile has no dates and is shorter than a year, so it stands for every month"
        remedy = "Remove months, or use a profile with dates."
        raise InputError(scenario.fault(("flexible", "months"), cause, remedy))
    if not profile.is_in_window.any():
        has_month = not months or np.isin(profile.month, months).any()
        present = profile.hour_of_day[np.isin(profile.month, months or profile.month)]
        key, present = ("hours", present) if has_month else ("months", profile.month)
        cause = f"no row of the profile lies within the window, {scenario.flexible.window}"
        where = "In those months its" if months and has_month else "Its"
        remedy = (
            f"{where} rows start in the {key} {listed(map(str, np.unique(present)), 24)}, "
            f"and each lasts {profile.step / MINUTE:,g} minutes."
        )
        raise InputError(scenario.fault(("flexible", key), cause, remedy))
    return profile


def _month(times: Integers) -> Integers:
    return np.asarray(times.astype("datetime64[s]").astype("datetime64[M]").astype(int) % 12 + 1)


def _hardest(load: Floats, generation: Floats, share: Floats, shapes: Floats) -> Iterator[int]:
    """A reading is nearly linear in these, so it is worst on the rim of their scatter. But taps
    and eased limits make it a sawtooth, so the rim is followed by ever finer bands of load.
    """
    load, generation, share = (each / (np.ptp(each) or 1) for each in (load, generation, share))
    for in_use, generated, sign in product(_WEIGHTS, _WEIGHTS, (1, -1)):
        yield int(np.argmax(sign * (load - generated * generation) + in_use * share))
    yield from shapes.argmax(axis=0).tolist()
    order, bands = np.argsort(-load, kind="stable"), 2
    while bands < len(order):
        yield from (int(band[share[band].argmax()]) for band in np.array_split(order, bands))
        bands *= 2


def _apart_from_snapshots(scenario: Scenario, names: list[str]) -> tuple[str, ...]:
    taken = {spec.name.casefold() for spec in scenario.snapshots}
    return tuple(f"{name} of the profile" if name in taken else name for name in names)


def _first_alike(rows: Floats) -> Integers:
    _, first, kind = np.unique(rows, axis=0, return_index=True, return_inverse=True)
    return np.asarray(first[kind.ravel()])
