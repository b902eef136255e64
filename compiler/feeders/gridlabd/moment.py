"""Gives every property that a schedule or a player drives its value at one moment."""

import re
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from grideco.compiler.arrays import Complexes, Floats, Integers
from grideco.compiler.feeders.gridlabd.classes import IDLE_PROPERTY, NODES, PROPERTIES
from grideco.compiler.feeders.gridlabd.loads import demand_unit, nominal_watts
from grideco.compiler.feeders.gridlabd.macros import Line
from grideco.compiler.feeders.gridlabd.objects import GlmFile, GlmObject
from grideco.compiler.feeders.gridlabd.schedules import DAY, Schedule, Tape, parse_time, time_text
from grideco.compiler.feeders.gridlabd.values import DIGITS, LARGEST
from grideco.compiler.feeders.gridlabd.writer import Writer
from grideco.spec.diagnostics import naming, quoted

_YEAR = 366 * DAY
_NO_CLOCK = 946_684_800  # 2000-01-01
_STEPS_AT_ONCE = 500_000  # changes of load that the search for the peak holds in memory
_SKEW = re.compile(r"([-+]?\d{1,8})(?:\.\d*)?\s*s?")  # GridLAB-D drops a fraction of a second
_TRANSFORM = re.compile(
    rf"(?:(?P<before>[-+]?{DIGITS})\s*\*\s*)?(?P<source>[A-Za-z_][\w.:-]*?)"
    rf"(?:\s*\*\s*(?P<after>[-+]?{DIGITS}))?(?:\s*(?P<sign>[-+])\s*(?P<bias>{DIGITS}))?"
)
_NAMING = re.compile(
    r"name|parent|from|to|configuration|conductor_[ABCN12]|spacing|sense_node|remote_sense.*"
    r"|phases.*|.._phase|weather|schedule_skew"
)


class Drive(NamedTuple):
    """One property that follows a source: `scale`·value + `bias`, or a player's own column."""

    item: GlmObject
    key: str
    source: Schedule | Tape
    scale: float = 1.0
    bias: float = 0.0
    column: int | None = None
    skew: int = 0  # seconds by which it follows a schedule late


def fix_moment(model: GlmFile, wanted: str, writer: Writer) -> None:
    """Fix the driven properties at `wanted`, which is peak, start or a time. Raises InputError."""
    drives = Sources(model, writer).drives()
    with writer:
        if drives:
            time, reason = _choose(model, drives, wanted)
            _apply(drives, time, model)
            model.source.warnings.append(
                f"schedules and players are read at {time_text(time)}, {reason}. "
                "Choose another with feeder.schedules, or convert's --schedules."
            )
    writer.raise_faults()


class Sources:
    """Reads each schedule and file once, and only if the network follows it."""

    def __init__(self, model: GlmFile, writer: Writer) -> None:
        self.model, self.writer = model, writer
        self.players = {item.name: item for item in model.objects if item.kind == "player"}
        self.read: dict[object, Schedule | Tape] = {}

    def drives(self) -> list[Drive]:
        found: list[Drive] = []
        if not (self.players or self.model.schedules):
            return found
        for item in self.model.objects:
            with self.writer:
                if item.kind in PROPERTIES:
                    found += self._transforms(item)
                elif item.kind == "player" and "parent" in item.properties:
                    found += self._played(item)
        return found

    def _transforms(self, item: GlmObject) -> Iterator[Drive]:
        for key, line in item.properties.items():
            if key not in PROPERTIES[item.kind] or _NAMING.fullmatch(key):
                continue
            source, scale, bias = self._source(line.text), 1.0, 0.0
            if source is None and (match := _TRANSFORM.fullmatch(line.text)):
                source = self._source(match["source"])
                scale = float(match["before"] or 1) * float(match["after"] or 1)
                bias = float(match["sign"] + match["bias"]) if match["bias"] else 0.0
            if source is not None and abs(scale) + abs(bias) < LARGEST:
                skew = _skew(item) if isinstance(source, Schedule) else 0  # players have none
                yield Drive(item, key, source, scale, bias, skew=skew)

    def _played(self, player: GlmObject) -> Iterator[Drive]:
        target = self.model.referent(player, "parent")
        if target.kind not in PROPERTIES:
            return
        for column, key in enumerate(player.text("property").replace(",", " ").split()):
            if key != "value" and not IDLE_PROPERTY.fullmatch(key):
                yield Drive(target, key, self._tape(player), column=column)

    def _source(self, name: str) -> Schedule | Tape | None:
        if name in self.model.schedules and name not in self.read:
            self.read[name] = schedule = Schedule(name, self.model.schedules[name])
            if "interpolated" in schedule.options:
                self.model.source.warnings.append(
                    f"schedule {name} is read in steps, not interpolated"
                )
        if name.endswith(".value") and (player := self.players.get(name.removesuffix(".value"))):
            return self._tape(player)
        return self.read.get(name)

    def _tape(self, player: GlmObject) -> Schedule | Tape:
        key = player.text("file"), int(player.size("loop", "pu", 0.0))
        if key not in self.read:
            self.read[key] = Tape(self.model.source.rows(player.properties["file"]), key[1])
        return self.read[key]


def _skew(item: GlmObject) -> int:
    text = item.text("schedule_skew", "0")
    if match := _SKEW.fullmatch(text):
        return int(match[1])
    remedy = "Write seconds in at most eight digits, as in 7200. GridLAB-D reads nothing else here."
    raise item.error(f"schedule_skew {quoted(text)} is not in seconds", remedy, "schedule_skew")


def _choose(model: GlmFile, drives: list[Drive], wanted: str) -> tuple[int, str]:
    clock = model.clock
    if wanted not in ("peak", "start"):
        return parse_time(clock.start._replace(text=wanted)), "as asked"
    if wanted == "start" and not clock.properties.keys() & {"starttime", "timestamp"}:
        remedy = "Give the clock a starttime, or set feeder.schedules to peak or a time."
        raise clock.start.error("the model has no clock that says when it starts", remedy)
    start = start_of(model, drives)
    if wanted == "start":
        return start, "the clock's start"
    peak = peak_time(drives, start)
    if peak is None:
        return start, "the start, as no load follows them"
    return peak, "the peak of total load"


def peak_time(drives: list[Drive], start: int) -> int | None:
    """When the loads draw the most: first from `start` on, then before it. None with no load."""
    if not (watts := _watts(drives)):
        return None
    sources = {source for source, _ in watts}
    times = times_of(sources, start, [drive.source for drive in drives])
    steps = steps_of([drive for drive in drives if drive.source in sources], times)
    # With a skew for each load, the total changes nearly every second: so a span at a time.
    spans = 1 + sum(len(steps[source].times) for source, _ in watts) // _STEPS_AT_ONCE
    edges = np.union1d(np.linspace(times.min(), times.max() + 1, spans + 1).astype(int), [start])
    # Whole milliwatts add up exactly. Totals are equal within what their terms' rounding allows.
    milliwatts = {key: np.round(1e3 * own) for key, own in watts.items()}
    best, most = start, -np.inf
    for low, high in sorted(pairwise(edges.tolist()), key=lambda span: span[0] < start):
        moments, changes = [], []
        for (source, skew), own in milliwatts.items():
            when, entries = steps[source]
            first, end = when.searchsorted([low - skew + 1, high - skew])
            moments.append(np.maximum(when[first - 1 : end] + skew, low))
            changes.append(np.diff(own[entries[first - 1 : end]], prepend=0))
        distinct, position = np.unique(np.concatenate(moments), return_inverse=True)
        total = np.cumsum(np.bincount(position, np.concatenate(changes)))
        if total.max() > most + len(watts):
            most = total.max()
            best = int(distinct[np.argmax(total >= most - len(watts))])
    return best


class Steps(NamedTuple):
    """When a source passes to another entry, and to which."""

    times: Integers
    entries: Integers


def steps_of(drives: list[Drive], times: Integers) -> dict[Schedule | Tape, Steps]:
    """Each source's steps over `times`, and as far around them as the drives' skews reach."""
    first, last, skews = int(times.min()), int(times.max()), [0, *(each.skew for each in drives)]
    early, late = first - max(skews), last - min(skews)
    steps = {}
    for source in dict.fromkeys(drive.source for drive in drives):
        around = [source.changes(early, first), times, source.changes(last, late)]
        when = np.union1d([early], np.clip(np.concatenate(around), early, late))
        entries = source.entries_at(when)
        is_new = np.diff(entries, prepend=-1) != 0
        steps[source] = Steps(when[is_new], entries[is_new])
    return steps


def start_of(model: GlmFile, drives: list[Drive]) -> int:
    """The clock's start, or else when the last player begins."""
    given = model.clock.properties.get("starttime") or model.clock.properties.get("timestamp")
    begun = _beginnings(drive.source for drive in drives)
    return parse_time(given) if given else max(begun, default=_NO_CLOCK)


def times_of(
    sources: Collection[Schedule | Tape], start: int, others: Iterable[Schedule | Tape] = ()
) -> Integers:
    """When these may change, before any skew.

    That is a year from the start, and all that the players hold from when the last of them begins.
    """
    begun = _beginnings([*sources, *others])
    first, last = min(start, max(begun, default=start)), max([start, *begun]) + _YEAR
    times = np.array([start, first])
    for source in sources:
        times = np.union1d(times, source.changes(max(first, last - 2 * _YEAR), last))
    return times[times >= first]


def _beginnings(sources: Iterable[Schedule | Tape]) -> list[int]:
    return [int(source.times[0]) for source in set(sources) if isinstance(source, Tape)]


def _watts(drives: list[Drive]) -> dict[tuple[Schedule | Tape, int], Floats]:
    """The active power of the loads that follow each source at each skew, for each entry."""
    watts: dict[tuple[Schedule | Tape, int], Floats] = {}
    parsed: dict[object, Complexes] = {}
    for drive in drives:
        item, key, source = drive[:3]
        if item.kind in NODES and (unit := demand_unit(key)):
            values = entry_values(drive, unit, parsed)
            group = source, drive.skew
            watts[group] = watts.get(group, 0) + nominal_watts(item, key, values)
    return watts


def entry_values(drive: Drive, unit: str, parsed: dict[object, Complexes]) -> Complexes:
    """The property at each of its source's entries. `parsed` keeps the players' numbers."""
    item, key, source, scale, bias, column, _ = drive
    if isinstance(source, Schedule):
        return np.asarray(scale * source.values.astype(complex) + bias)
    unit = "pu" if column is None else unit
    if (source, column, unit) not in parsed:
        cells = (_number(drive, _cell(line, column), unit) for line in source.lines)
        parsed[source, column, unit] = np.array([0j, *cells])
    values = scale * parsed[source, column, unit] + bias
    if column is not None:
        values[0] = item.phasor(key, unit, 0j)
    return np.asarray(values)


def _cell(line: Line, column: int | None) -> Line:
    cells = line.text.split("\t")
    if len(cells) <= (column or 0):
        raise line.error("this row has too few values", "Give one for each property played.")
    return Line(cells[column or 0], line.file, line.number)


def _number(drive: Drive, cell: Line, unit: str) -> complex:
    item = drive.item
    return GlmObject(item.kind, cell, item.name, "", {drive.key: cell}).phasor(drive.key, unit)


def _apply(drives: list[Drive], time: int, model: GlmFile) -> None:
    by_source = defaultdict(list)
    for drive in drives:
        by_source[drive.source].append(drive)
    idle = []
    for source, followers in by_source.items():
        entries = source.entries_at(np.array([time - drive.skew for drive in followers]))
        if not entries.all():
            idle.append(source.name)
        for drive, entry in zip(followers, entries.tolist(), strict=True):
            if drive.column is None:
                value = drive.scale * _factor(drive, entry) + drive.bias
                line = drive.item.properties[drive.key]._replace(text=f"{value:.15g}")
                drive.item.assign(drive.key, line)
            elif entry:
                drive.item.assign(drive.key, _cell(source.lines[entry - 1], drive.column))
    if idle:
        model.source.warnings.append(
            naming("no_scheduled_value", idle) + f": no value is given for {time_text(time)}. "
            "As in GridLAB-D, a schedule is then 0, and a player leaves its property as it is "
            "written"
        )


def _factor(drive: Drive, entry: int) -> float:
    if isinstance(drive.source, Schedule):
        return float(drive.source.values[entry])
    return _number(drive, _cell(drive.source.lines[entry - 1], 0), "pu").real if entry else 0.0
