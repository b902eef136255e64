"""Turns the schedules and players that loads follow into load shapes, for a profile."""

from collections import defaultdict
from functools import lru_cache

import numpy as np

from grideco.compiler.arrays import Complexes, Flags, Floats, Integers
from grideco.compiler.feeders.gridlabd.classes import NODES
from grideco.compiler.feeders.gridlabd.loads import demand_unit
from grideco.compiler.feeders.gridlabd.moment import (
    Drive,
    Sources,
    Steps,
    entry_values,
    peak_time,
    start_of,
    steps_of,
    times_of,
)
from grideco.compiler.feeders.gridlabd.objects import GlmFile, GlmObject
from grideco.compiler.feeders.gridlabd.schedules import Schedule, Tape
from grideco.compiler.feeders.gridlabd.writer import Writer
from grideco.compiler.feeders.script import Shape
from grideco.spec.io.timeseries.stamps import HOUR
from grideco.spec.io.timeseries.table import MOST_ROWS

_USE_A_TABLE = (
    "Give profile.path a table of time and load, and feeder.schedules the moment to scale."
)
_DIGITS = 12  # to which the loads that share a shape agree
_MOST_SKEWS = 12  # that differ within the hour; each multiplies the profile's rows


def write_shapes(model: GlmFile, writer: Writer) -> Integers:
    """Give each driven power its largest value and a shape. Returns the times of their points.

    Raises InputError for any other property that a schedule or a player drives.
    """
    groups: dict[tuple[GlmObject, str], list[Drive]] = defaultdict(list)
    for drive in Sources(model, writer).drives():
        item, key = drive.item, drive.key
        if item.kind in NODES and demand_unit(whole := _whole(key)) == "VA":
            groups[item, whole].append(drive)
        else:
            cause = f"{key} changes with time, and a profile can follow only the power of a load"
            writer.refuse(item.error(cause, _USE_A_TABLE, key))
    writer.raise_faults()
    drives = [drive for group in groups.values() for drive in group]
    if not drives:
        return np.zeros(0, dtype=np.int64)
    times, steps = _moments(model, drives)
    if len(times) > MOST_ROWS:
        cause = f"the loads change {len(times):,} times, past a profile's limit of {MOST_ROWS:,}"
        raise drives[0].item.error(cause, _USE_A_TABLE, drives[0].key)

    @lru_cache(maxsize=64)
    def entries_of(source: Schedule | Tape, skew: int) -> Integers:
        when, entries = steps[source]
        return np.asarray(entries[when.searchsorted(times - skew, "right") - 1])

    parsed = dict[object, Complexes]()
    names: dict[bytes, str] = {}
    for (item, whole), own in groups.items():
        with writer:
            values = {
                at.key: entry_values(at, "VA", parsed)[entries_of(at.source, at.skew)] for at in own
            }
            played = {at.key: entries_of(at.source, 0) > 0 for at in own if at.column is not None}
            power = _course(item, whole, values, played, len(times))
            peak = complex(*(part[np.abs(part).argmax()] for part in (power.real, power.imag)))
            active, reactive = _over(power.real, peak.real), _over(power.imag, peak.imag)
            reactive = reactive if peak.imag else active
            if (course := active.tobytes() + reactive.tobytes()) not in names:
                names[course] = name = f"course_{len(names)}"
                writer.command(item, f"New Loadshape.{name}")
                points = np.arange(1, len(times) + 1, dtype=float)
                writer.shapes[f"loadshape.{name}"] = Shape(
                    points, active, reactive, True, False, ()
                )
            text = f"{peak.real:.17g}" + f"{peak.imag:+.17g}j" * bool(peak.imag)
            item.assign(whole, item.properties.get(own[0].key, item.start)._replace(text=text))
            for part in (f"{whole}_real", f"{whole}_reac"):
                item.properties.pop(part, None)
            writer.following[item, whole] = names[course]
    writer.raise_faults()
    return times


def _moments(model: GlmFile, drives: list[Drive]) -> tuple[Integers, dict[Schedule | Tape, Steps]]:
    """The times of the profile's rows, and the sources' steps around them."""
    sources, start = {drive.source for drive in drives}, start_of(model, drives)
    times = times_of(sources, start)
    steps, first, last = steps_of(drives, times), times[0], times[-1]
    if any(isinstance(source, Schedule) for source in sources):
        times = np.union1d(times, np.arange(first, last, HOUR))
    skewed = {(drive.source, drive.skew) for drive in drives if drive.skew}
    if len({skew % HOUR for _, skew in skewed}) <= _MOST_SKEWS:
        late = (steps[source].times + skew for source, skew in skewed)
        every = np.unique(np.clip(np.concatenate([times, *late]), first, last))
        if len(every) <= MOST_ROWS or not skewed:
            return every, steps
    model.source.warnings.append(
        "with their schedule_skew, the loads change too often to follow each change. The profile "
        "has their exact power at each hour, when a schedule or player changes, and at the peak of "
        "total load. The moments between those are not checked"
    )
    return np.union1d(times, [peak_time(drives, start) or start]), steps


def _whole(key: str) -> str:
    return key.removesuffix("_real").removesuffix("_reac")


def _course(
    item: GlmObject, whole: str, values: dict[str, Complexes], played: dict[str, Flags], count: int
) -> Complexes:
    """The last property that is given wins, and a player comes last once it has begun."""
    power = np.zeros(count, dtype=complex)
    written = [(key, np.ones(count, dtype=bool)) for key in item.properties if _whole(key) == whole]
    for step, (key, when) in enumerate([*written, *played.items()]):
        is_driven = key in values and (key not in played or step >= len(written))
        value = values[key] if is_driven else np.full(count, item.phasor(key, "VA"))
        if key.endswith("_real"):
            value = value.real + 1j * power.imag
        elif key.endswith("_reac"):
            value = power.real + 1j * value.real
        power = np.where(when, value, power)
    return power


def _over(values: Floats, peak: float) -> Floats:
    return np.asarray(np.round(values / (peak or 1), _DIGITS) + 0.0)
