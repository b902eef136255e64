"""The rows of a scenario's profile, from its table or from the feeder's load shapes."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from grideco.compiler.arrays import Floats, Integers
from grideco.compiler.feeders.opendss.engine.followers import Followers
from grideco.compiler.feeders.progress import tell
from grideco.spec import InputError, Scenario
from grideco.spec.diagnostics import counted
from grideco.spec.io.timeseries.clock import Clock
from grideco.spec.io.timeseries.stamps import COMMON_YEAR, HOUR
from grideco.spec.io.timeseries.table import MOST_ROWS, read_profile
from grideco.spec.scenario.grid import SnapshotSpec
from grideco.spec.scenario.profile import ProfileReading

SOURCE = ("profile", "source")
USE_A_TABLE = "Give profile.path a table of time and load."


@dataclass(frozen=True, eq=False)
class Profile:
    """One entry for each row. A row is called an hour, whatever its length."""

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

    def __len__(self) -> int:
        return len(self.names)

    @cached_property
    def level(self) -> Integers:
        """For each row, the first with the same loads and generation."""
        return _first_alike(np.column_stack([self.load_scale, self.generation_scale, self.values]))

    @cached_property
    def first(self) -> Integers:
        """For each row, the first that equals it. Only those are solved."""
        return _first_alike(np.column_stack([self.level, self.charger_share]))

    @property
    def extremes(self) -> tuple[int, ...]:
        """The rows of the peak and of the lightest load."""
        keys = self.generation_scale, self.load
        peak = np.lexsort((-self.charger_share, keys[0], -keys[1]))[0]
        lightest = np.lexsort((-self.charger_share, -keys[0], keys[1]))[0]
        return tuple(dict.fromkeys(self.first[[peak, lightest]].tolist()))

    def spec(self, row: int) -> SnapshotSpec:
        return SnapshotSpec(
            name=self.names[row],
            load_scale=float(self.load_scale[row]),
            generation_scale=float(self.generation_scale[row]),
            charger_share=float(self.charger_share[row]),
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
        files=tuple(dict.fromkeys(file for shape in shapes for file in shape.files)),
        notes=(
            f"{counted(len(followers.names), 'element')} of the feeder follow "
            f"{counted(len(shapes), 'shape')}. The others stay level.",
        ),
        warnings=followers.warnings,
    )


def _apart_from_snapshots(scenario: Scenario, names: list[str]) -> tuple[str, ...]:
    taken = {spec.name.casefold() for spec in scenario.snapshots}
    return tuple(f"{name} of the profile" if name in taken else name for name in names)


def _first_alike(rows: Floats) -> Integers:
    _, first, kind = np.unique(rows, axis=0, return_index=True, return_inverse=True)
    return np.asarray(first[kind.ravel()])
