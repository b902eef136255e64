"""Which columns of a profile give its times, and the clock that they make."""

import re
from calendar import timegm
from collections.abc import Collection, Mapping, Sequence
from datetime import datetime
from itertools import pairwise, product
from operator import itemgetter
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo

import numpy as np

from grideco.spec.diagnostics import quoted
from grideco.spec.io.tables.table import Table
from grideco.spec.io.timeseries.clock import Clock
from grideco.spec.io.timeseries.stamps import (
    COMMON_YEAR,
    DAY,
    EPOCH,
    HOUR,
    ZONE,
    Stamp,
    formats_of,
    offset_of,
    read_stamps,
    tidy,
)
from grideco.spec.scenario.profile import ProfileSpec

Columns = tuple[int, ...]  # those that together give a row's time

HEADINGS = ["time", "timestamp", "datetime", "date", "day", "hour", "he", "hourending", "start"]
HEADINGS += ["starttime", "endtime", "intervalstart", "intervalend", "startdate", "deliverydate"]
# Words in a heading that suggest a time, and those that rule one out.
_TIME = "time|date|day|hour|hr|interval|period|^(?:year|month|min|minute|he|dt|start|end|from)$"
_NO_TIME = "length|duration|hourly|watt|[km]w|usage|week|zone"
_ENDING = re.compile(r"(?<!cal)(?<!tr)end|^(?:he|to|bis)$")  # but not "calendar" or "trend"
# What a column's format holds.
_SURELY_A_TIME = "%[Yy]|:%M|%p|unix"
_DATE_AND_TIME = "(?:%d|serial).*%[HI]|unix"
_DATE_ALONE = "^(?!.*%[HI]).*(?:%d|serial)"
_TIME_OF_DAY = "^%[HI]|min"
_UNREADABLE = "^$"


class ClockReading(NamedTuple):
    clock: Clock
    keys: dict[str, Any]  # of `profile`, which give this clock


def time_columns(table: Table, taken: Collection[object]) -> tuple[list[Columns], list[int]]:
    """The sets of columns that are most likely to give the times, and all that hold a time."""
    names, formats = table.names, _column_formats(table, taken)
    choices, clocks = _combinations(formats, names)
    distinct = {own: len({itemgetter(*own)(row.cells) for row in table.rows}) for own in choices}
    merits = {  # the weightiest first
        own: (
            count > max(distinct.values()) / 2,  # it tells the rows apart
            all(formats[column] for column in own),  # it can be read
            not any(re.search("utc|gmt", names[column]) for column in own),  # it is local time
            all(names[column] in HEADINGS for column in own),
            own not in clocks and len(own) == 1,  # one column holds the date too
            not any(_ENDING.search(names[column]) for column in own),  # it starts its row
        )
        for own, count in distinct.items()
    }
    return [own for own in merits if merits[own] == max(merits.values())], [*formats]


def _column_formats(table: Table, taken: Collection[object]) -> dict[int, str]:
    """The formats in each column that holds a time or is headed as one; "" if none fits."""
    has_time_heading = any(re.search(_TIME, name) for name in table.names)
    formats = {}
    for column, name in enumerate(table.names):
        texts = [tidy(table.text(row, column), is_date=True) for row in table.rows[:200]]
        is_index = not name and not has_time_heading  # a data frame's index has no heading
        is_named = is_index or (re.search(_TIME, name) and not re.search(_NO_TIME, name))
        form = " ".join(formats_of(texts, name if is_named else "", has_date=False))
        if column not in taken and (is_named or re.search(_SURELY_A_TIME, form)):
            has_fractions = form == "serial" and re.search(r"[.,]0*[1-9]", " ".join(texts))
            formats[column] = "serial %H" if has_fractions else form
    return formats


def _combinations(
    formats: Mapping[int, str], names: Sequence[str]
) -> tuple[list[Columns], list[Columns]]:
    """The sets of columns that could give the times, and those that give only a time of day."""

    def having(codes: str, name: str = "") -> list[Columns]:
        fitting = (column for column, form in formats.items() if re.search(codes, form))
        return [(column,) for column in fitting if re.search(name, names[column])]

    def part(codes: str) -> Columns:
        """The first column that holds this one part of a time, if there is one."""
        return next(iter(having(f"^%[{codes}]$")), ())

    dates = having(_DATE_ALONE)
    if not dates and part("j"):
        dates = [part("Y") + part("mb") + part("j")]
    clocks = having(_TIME_OF_DAY) + [hour + part("M") for hour in having("hours")]
    # A column that is headed as a date or a time, and cannot be read, must not be passed over.
    dates = dates or having(_UNREADABLE, "^date$")
    clocks = clocks or having(_UNREADABLE, "time|hour")
    pairs = [date + clock for date in dates or [()] for clock in clocks]
    return (having(_DATE_AND_TIME) + pairs) or dates, clocks


def read_clock(table: Table, choices: list[Columns], spec: ProfileSpec) -> ClockReading | None:
    """The first clock that fits every row. Adds faults if none does, or if two that do differ."""
    tried = []
    for columns in choices:
        texts, forms = _texts_and_formats(table, columns, spec)
        tried += [(columns, form, read_stamps(texts, form)) for form in forms]
    # The rows at fault are those of the attempt that reads the most.
    columns, form, found = min(tried, key=lambda attempt: attempt[2].count(None))
    for row in (row for row, stamp in zip(table.rows, found, strict=True) if stamp is None):
        text = quoted(" ".join(table.text(row, column) for column in columns))
        noun = "minute" if form.endswith(" %M") else "date or time"
        cause = f"there is no {noun} in {text} that fits the format {form!r}"
        table.refuse(row, None, cause, "Correct it, or set profile.time and profile.time_format.")
    fitting = [
        _clock(table, spec, columns, form, [*filter(None, found)])
        for columns, form, found in tried
        if None not in found
    ]
    for one, other in pairwise(fitting):
        differing = np.flatnonzero(np.subtract(one.clock.starts, other.clock.starts))
        if len(differing):
            key = "time" if one.keys["time"] != other.keys["time"] else "time_format"
            why = "either of two times" if key == "time" else "its day or its month first"
            remedy = f"Set profile.{key} to {one.keys[key]!r} or {other.keys[key]!r}."
            table.refuse(table.rows[differing[0]], None, f"this row may have {why}", remedy)
    return fitting[0] if fitting else None


def _texts_and_formats(
    table: Table, columns: Columns, spec: ProfileSpec
) -> tuple[list[str], list[str]]:
    """Each row's cells joined into one time, and the formats to try on them."""
    cells, forms = [], []
    for at in columns:
        own = [tidy(table.text(row, at), is_date=at != columns[-1]) for row in table.rows]
        forms.append(formats_of(own, table.names[at], has_date=at != columns[0]) or ["%H:%M"])
        cells.append(own)
    texts = [" ".join(parts) for parts in zip(*cells, strict=True)]
    if spec.time_format:
        return texts, [spec.time_format]
    alternatives = " | ".join(" ".join(parts) for parts in product(*forms))
    # After a column of months, a column of days counts within the month and not the year.
    month_first = re.sub("(%[mb]) %j", r"\1 %d", alternatives)
    # A date that starts with its year never has the day before the month.
    day_first = re.sub(r"(?<!%Y.)%m([-/.])%d", r"%d\1%m", month_first)
    if spec.date_order:
        return texts, [day_first if spec.date_order == "day_first" else month_first]
    return texts, [*dict.fromkeys((month_first, day_first))]


def _clock(
    table: Table, spec: ProfileSpec, columns: Columns, form: str, stamps: list[Stamp]
) -> ClockReading:
    """From the times as they are written to the start of each row, by the feeder's clock."""
    headings = [table.header.cells[at] for at in columns]
    days, seconds, offsets, periods = map(list, zip(*stamps, strict=True))
    dates: str | None = "%Y-%m-%d" if re.search("%[Yy]|serial|unix", form) else "%m-%d"
    if days[0] is None:
        dates, days = None, [(datetime(COMMON_YEAR, 1, 1) - EPOCH).days] * len(days)
    if headed := re.search(f"(?=utc|gmt){ZONE}", " ".join(headings).casefold()):
        offsets = [offset_of(headed) if offset is None else offset for offset in offsets]

    edge = spec.stamps or _headed_edge([table.names[at] for at in columns])
    has_first_hour = min(filter(None, seconds), default=0) <= HOUR
    if edge == "end" or (not edge and has_first_hour):
        seconds = _with_late_midnights(days, seconds)
    times = DAY * np.array(days) + seconds
    step = min(min(periods) or Clock(times.tolist()).step, HOUR)
    if not edge:
        # Times that end their rows run from one step after midnight up to 24:00.
        counts_from_one = min(seconds) > 0 and (max(seconds) >= DAY or (all(periods) and not dates))
        ends_at_midnight = times.min() % DAY == step and times.max() % DAY == 0
        edge = "end" if counts_from_one or ends_at_midnight else "start"
    if edge == "end":
        times -= step
        if dates:  # on the day that the clocks go back, a 25th hour repeats the 2nd
            times[np.array(seconds) - step >= DAY] -= 23 * HOUR

    starts = times.tolist()
    utc = None if None in offsets else (times - offsets).tolist()
    zone_name = spec.time_zone or ("UTC" if set(offsets) == {0} else None)
    zone = ZoneInfo(zone_name) if zone_name else None
    if zone and utc:
        starts = [timegm(datetime.fromtimestamp(time, zone).timetuple()) for time in utc]
    time = headings if len(headings) > 1 else headings[0]
    keys = {"time": time, "time_format": form, "stamps": edge, "time_zone": zone_name}
    return ClockReading(Clock(starts, utc, dates, zone), keys)


def _headed_edge(names: Sequence[str]) -> str | None:
    """Whether the headings say that a row's time is its "start" or its "end"."""
    if any(map(_ENDING.search, names)):
        return "end"
    return "start" if re.search("start|begin", names[-1]) else None


def _with_late_midnights(days: Sequence[int], seconds: list[int]) -> list[int]:
    """Write 24:00 for 0:00, if each such row is next to the last hour of its own date only."""
    for row in (row for row, own in enumerate(seconds) if not own):
        near = [at for at in (row - 1, row + 1) if 0 <= at < len(days) and days[at] == days[row]]
        if len(near) != 1 or seconds[near[0]] < DAY - HOUR:
            return seconds
    return [own or DAY for own in seconds]
