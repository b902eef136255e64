"""When each row of a table starts: which columns say so, and the gaps and repeats among them."""

import re
from calendar import timegm
from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from functools import cached_property
from itertools import groupby, pairwise, product
from operator import itemgetter
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np

from grideco.spec.io.tables.table import Table
from grideco.spec.io.timeseries import stamps
from grideco.spec.io.timeseries.stamps import (
    COMMON_YEAR,
    DAY,
    EPOCH,
    HOUR,
    MINUTE,
    formats_of,
    tidy,
)
from grideco.spec.scenario.profile import ProfileSpec
from grideco.spec.spelling import counted, listed, quoted

Columns = tuple[int, ...]
Timing = tuple["Clock", dict[str, Any]]  # with the keys of `profile` that give it
HEADINGS = ["time", "timestamp", "datetime", "date", "day", "hour", "he", "hourending", "start"]
HEADINGS += ["starttime", "endtime", "intervalstart", "intervalend", "startdate", "deliverydate"]
_TIME = "time|date|day|hour|hr|interval|period|^(?:year|month|min|minute|he|dt|start|end|from)$"
_NO_TIME = "length|duration|hourly|watt|[km]w|usage|week|zone"
_ENDING = re.compile(r"(?<!cal)(?<!tr)end|^(?:he|to|bis)$")
# The month and the week, with -1 for the last, of the Sundays on which North America, Europe,
# Australia and New Zealand change their clocks.
_BACK, _FORWARD = {(11, 1), (10, -1), (4, 1)}, {(3, 2), (3, -1), (4, 1), (10, 1), (9, -1)}


@dataclass(frozen=True)
class Clock:
    """The start of each row, in seconds from 1970 by the local clock."""

    starts: list[int]
    utc: list[int] | None = None  # the same in UTC, if the rows have offsets
    dates: str | None = "%Y-%m-%d"  # how their dates are named, if they have any
    zone: ZoneInfo | None = None

    @cached_property
    def neighbours(self) -> list[tuple[int, int, int]]:
        """In the order of time, each row with the next and the seconds between them."""
        times = self.utc or self.starts
        pairs = pairwise(sorted(range(len(times)), key=times.__getitem__))
        return [(before, row, times[row] - times[before]) for before, row in pairs]

    @cached_property
    def step(self) -> int:
        """The usual seconds from one row to the next."""
        steps = Counter(apart for _, _, apart in self.neighbours if apart)
        return min(steps, key=lambda step: (-steps[step], step), default=HOUR)

    def other_step(self) -> int | None:
        """The first row of a stretch that keeps to another step than the usual one."""
        runs = (list(own) for _, own in groupby(self.neighbours, itemgetter(2)))
        starts = (run[0] for run in runs if len(run) >= 6)  # fewer rows may be gaps
        return next((at for at, _, gap in starts if gap and abs(gap - self.step) > MINUTE), None)

    def name(self, start: int) -> str:
        when = EPOCH + timedelta(seconds=start)
        day = self.dates or f"day {(when - datetime(COMMON_YEAR, 1, 1)).days + 1}"
        return when.strftime(f"{day} %H:%M:%S" if when.second else f"{day} %H:%M")

    def names(self) -> Iterator[str]:
        """A time that comes again is numbered."""
        seen = Counter[int]()
        for start in self.starts:
            seen[start] += 1
            yield self.name(start) + (f" ({seen[start]})" if seen[start] > 1 else "")

    def is_changing(self, start: int, back: bool = False) -> bool:
        """Whether daylight saving may skip this time, or repeat it if the clocks go `back`."""
        when = (EPOCH + timedelta(seconds=start)).replace(tzinfo=self.zone)
        if self.utc or self.dates != "%Y-%m-%d" or 3 < when.hour < 23:  # a short day lacks hour 24
            return False
        if self.zone:
            noon = when.replace(hour=12)
            return noon.timestamp() - (noon - timedelta(1)).timestamp() - DAY == (-HOUR, HOUR)[back]
        week = -1 if (when + timedelta(7)).month != when.month else (when.day + 6) // 7
        return when.weekday() == 6 and (when.month, week) in (_BACK if back else _FORWARD)

    def irregularities(self, lines: Sequence[int]) -> Iterator[str]:
        """The gaps and the repeated times that daylight saving does not explain."""
        gaps, repeats, changed, step = [], [], dict[tuple[int, bool], int](), self.step

        def is_excused(start: int, back: bool) -> bool:  # once a year, for each way
            hour, key = start // HOUR, ((EPOCH + timedelta(seconds=start)).year, back)
            return self.is_changing(start, back) and changed.setdefault(key, hour) == hour

        for before, row, apart in self.neighbours:
            start = self.starts[before] + step
            if not apart and not is_excused(self.starts[row], back=True):
                repeats.append(f"{self.name(self.starts[row])} (line {lines[row]})")
            elif apart > 1.5 * step and not (apart == step + HOUR and is_excused(start, False)):
                missing = counted(round(apart / step) - 1, "row")
                gaps.append(f"{missing} from {self.name(start)} (after line {lines[before]})")
        if gaps:
            yield f"the plan is not checked in {counted(len(gaps), 'gap')}: {listed(gaps, 6)}"
        if repeats:
            yield f"these times come again, and each row is checked: {listed(repeats, 6)}"


def time_columns(table: Table, taken: Collection[object]) -> tuple[list[Columns], list[int]]:
    """The sets of columns that are most likely to give the times, and all that hold a time."""
    names, formats = table.names, dict[int, str]()
    for column, name in enumerate(names):
        texts = [tidy(table.text(row, column), is_date=True) for row in table.rows[:200]]
        is_index = not name and not any(re.search(_TIME, other) for other in names)
        is_named = is_index or (re.search(_TIME, name) and not re.search(_NO_TIME, name))
        form = " ".join(formats_of(texts, name if is_named else "", has_date=False))
        if column not in taken and (is_named or re.search("%[Yy]|:%M|%p|unix", form)):
            has_fractions = form == "serial" and re.search(r"[.,]0*[1-9]", " ".join(texts))
            formats[column] = "serial %H" if has_fractions else form

    def having(codes: str, name: str = "") -> list[Columns]:
        fitting = (column for column, form in formats.items() if re.search(codes, form))
        return [(column,) for column in fitting if re.search(name, names[column])]

    year, month, day, minute = (sum(having(f"^%[{at}]$")[:1], ()) for at in ("Y", "mb", "j", "M"))
    dates = having("^(?!.*%[HI]).*(?:%d|serial)") or [year + month + day] * len(day)
    clocks = having("^%[HI]|min") + [hour + minute for hour in having("hours")]
    # A column that is headed as a date or a time, and cannot be read, must not be passed over.
    dates, clocks = dates or having("^$", "^date$"), clocks or having("^$", "time|hour")
    pairs = [date + clock for date in dates or [()] for clock in clocks]
    choices = (having("(?:%d|serial).*%[HI]|unix") + pairs) or dates
    counts = {own: len({itemgetter(*own)(row.cells) for row in table.rows}) for own in choices}
    merits = {  # the greatest first
        own: (
            count > max(counts.values()) / 2,  # it tells the rows apart
            all(formats[column] for column in own),
            not any(re.search("utc|gmt", names[column]) for column in own),
            all(names[column] in HEADINGS for column in own),
            own not in clocks and len(own) == 1,
            not any(_ENDING.search(names[column]) for column in own),
        )
        for own, count in counts.items()
    }
    return [own for own in merits if merits[own] == max(merits.values())], [*formats]


def read_clock(table: Table, choices: list[Columns], spec: ProfileSpec) -> list[Timing]:
    """Each clock that fits every row, with its keys. Adds faults if none does, or they differ."""
    tried = []
    for columns in choices:
        cells, forms = [], []
        for at in columns:
            own = [tidy(table.text(row, at), is_date=at != columns[-1]) for row in table.rows]
            forms.append(formats_of(own, table.names[at], has_date=at != columns[0]) or ["%H:%M"])
            cells.append(own)
        texts = [*map(" ".join, zip(*cells, strict=True))]
        month_first = re.sub("(%[mb]) %j", r"\1 %d", " | ".join(map(" ".join, product(*forms))))
        day_first = re.sub(r"(?<!%Y.)%m([-/.])%d", r"%d\1%m", month_first)
        given = {"month_first": month_first, "day_first": day_first}.get(spec.date_order or "")
        for form in dict.fromkeys(spec.time_format or given or f for f in (month_first, day_first)):
            tried.append((columns, form, stamps.read_stamps(texts, form)))
    columns, form, found = min(tried, key=lambda each: each[2].count(None))
    for row in (row for row, stamp in zip(table.rows, found, strict=True) if stamp is None):
        text = quoted(" ".join(table.text(row, column) for column in columns))
        noun = "minute" if form.endswith(" %M") else "date or time"
        cause = f"there is no {noun} in {text} that fits the format {form!r}"
        table.refuse(row, None, cause, "Correct it, or set profile.time and profile.time_format.")
    fitting = [_clock(table, spec, *each) for each in tried if None not in each[2]]
    for (clock, keys), (other, others) in pairwise(fitting):
        for differs in np.flatnonzero(np.subtract(clock.starts, other.starts))[:1]:
            key = "time" if others["time"] != keys["time"] else "time_format"
            why = "either of two times" if key == "time" else "its day or its month first"
            remedy = f"Set profile.{key} to {keys[key]!r} or {others[key]!r}."
            table.refuse(table.rows[differs], None, f"this row may have {why}", remedy)
    return fitting


def _clock(table: Table, spec: ProfileSpec, own: Columns, form: str, found: Any) -> Timing:
    headings, names = [table.header.cells[at] for at in own], [table.names[at] for at in own]
    days, seconds, offsets, periods = map(list, zip(*found, strict=True))
    dates: str | None = "%Y-%m-%d" if re.search("%[Yy]|serial|unix", form) else "%m-%d"
    if days[0] is None:
        dates, days = None, [(datetime(COMMON_YEAR, 1, 1) - EPOCH).days] * len(days)
    if headed := re.search(f"(?=utc|gmt){stamps.ZONE}", " ".join(headings).casefold()):
        offsets = [stamps.offset_of(headed) if offset is None else offset for offset in offsets]
    said = "start" if re.search("start|begin", names[-1]) else None
    said = spec.stamps or ("end" if any(map(_ENDING.search, names)) else said)
    if said == "end" or (not said and min(filter(None, seconds), default=0) <= HOUR):
        seconds = _with_late_midnights(days, seconds)
    times = DAY * np.array(days) + seconds
    step = min(min(periods) or Clock(times.tolist()).step, HOUR)
    # Times that end their rows run from one step after midnight up to 24:00.
    is_ending = min(seconds) > 0 and (max(seconds) >= DAY or (all(periods) and not dates))
    is_ending |= times.min() % DAY == step and times.max() % DAY == 0
    if (said := said or ("end" if is_ending else "start")) == "end":  # a 25th hour repeats the 2nd
        times -= step + 23 * HOUR * bool(dates) * (np.array(seconds) - step >= DAY)
    starts, utc = times.tolist(), None if None in offsets else (times - offsets).tolist()
    name = spec.time_zone or ("UTC" if set(offsets) == {0} else None)
    zone = ZoneInfo(name) if name else None
    if zone and utc:
        starts = [timegm(datetime.fromtimestamp(time, zone).timetuple()) for time in utc]
    keys = {"time": headings if len(headings) > 1 else headings[0], "time_format": form}
    return Clock(starts, utc, dates, zone), keys | {"stamps": said, "time_zone": name}


def _with_late_midnights(days: Sequence[int], seconds: list[int]) -> list[int]:
    """Write 24:00 for 0:00, if each such row is next to the last hour of its own date only."""
    for row in (row for row, own in enumerate(seconds) if not own):
        near = [at for at in (row - 1, row + 1) if 0 <= at < len(days) and days[at] == days[row]]
        if len(near) != 1 or seconds[near[0]] < DAY - HOUR:
            return seconds
    return [own or DAY for own in seconds]
