"""When each row of a table starts, and the gaps and repeats among them."""

import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from functools import cached_property
from itertools import groupby, pairwise

from grideco.spec.profile.stamps import (
    COMMON_YEAR,
    DAY,
    EPOCH,
    HOUR,
    LEAP_YEAR,
    MINUTE,
    Day,
    Stamp,
    may_change_clocks,
    read_day,
    read_hour_number,
    read_stamp,
)
from grideco.spec.scenario.profile import DateOrder
from grideco.spec.spelling import counted, listed, quoted
from grideco.spec.tables.sheets import Row
from grideco.spec.tables.table import Aliases, Table

_STARTS = ("interval start", "start time", "start", "hour beginning", "period start", "from")
_ENDS = ("hour ending", "HE", "hr end", "interval end", "interval ending", "end time", "period end")
_STAMPS = ("timestamp", "datetime", "local time", "datetime local", "datetime utc", "utc", "dt")
_DATES = (
    "day",
    "delivery date",
    "oper day",
    "opr dt",
    "trade date",
    "read date",
    "start date",
    "settlement date",
)
TIME_COLUMNS: Aliases = {
    "time": [("time", "time of day"), _STAMPS, _STARTS, _ENDS],
    "hour": [("hour", "hr", "hours", "hour of day", "hour of year", "opr hr", "delivery hour")],
    "date": [("date",), _DATES],
    "minute": [("minute", "min")],
    "month": [("month",)],
    "year": [("year",)],
}
_ENDING = re.compile(r"(?<!cal)(?<!tr)end|^he$")
_PERIODS_A_DAY = (48, 96, 144, 288)
_STRETCH = 6  # rows; fewer may be gaps
_SPELLINGS = "Write it like 2026-07-15 18:00, or number the hours from 1."
# A workbook's 24:00, which is a duration of one day.
_MIDNIGHT = {"1900-01-01 00:00:00": "24:00", "1 day, 0:00:00": "24:00"}


@dataclass(frozen=True)
class Clock:
    """The start of each row, in seconds from 1970 by the local clock."""

    starts: list[int]
    offsets: list[int | None]  # from UTC
    has_dates: bool
    has_year: bool

    @cached_property
    def step(self) -> int:
        """The usual seconds from one row to the next."""
        times = sorted(set(self._elapsed))
        steps = Counter(later - earlier for earlier, later in pairwise(times))
        return min(steps, key=lambda step: (-steps[step], step), default=HOUR)

    @property
    def other_step(self) -> int | None:
        """The first row of a stretch that keeps to another step than the usual one."""
        elapsed = self._elapsed
        pairs = pairwise(sorted(range(len(elapsed)), key=elapsed.__getitem__))
        for apart, own in groupby(pairs, lambda pair: elapsed[pair[1]] - elapsed[pair[0]]):
            if apart and abs(apart - self.step) > MINUTE and len(rows := [*own]) >= _STRETCH:
                return rows[0][0]
        return None

    @cached_property
    def _elapsed(self) -> list[int]:
        return [
            start - (offset or 0) for start, offset in zip(self.starts, self.offsets, strict=True)
        ]

    def name(self, start: int) -> str:
        when = _moment(start)
        clock = f"{when:%H:%M:%S}" if when.second else f"{when:%H:%M}"
        if self.has_dates:
            return f"{when:%Y-%m-%d} {clock}" if self.has_year else f"{when:%m-%d} {clock}"
        return f"day {when.timetuple().tm_yday + 365 * (when.year - COMMON_YEAR)} {clock}"

    def names(self) -> Iterator[str]:
        """A time that comes again is numbered."""
        seen = Counter[int]()
        for start in self.starts:
            seen[start] += 1
            yield self.name(start) + (f" ({seen[start]})" if seen[start] > 1 else "")

    def is_changing(self, start: int, *, back: bool) -> bool:
        """Whether daylight saving may skip or repeat this time. Offsets leave no need to."""
        is_plain = self.has_year and self.offsets[0] is None
        return is_plain and may_change_clocks(_moment(start), back=back)

    def irregularities(self, lines: Sequence[int]) -> Iterator[str]:
        """The gaps and the repeated times that daylight saving does not explain."""
        gaps, repeats, changed = [], [], dict[tuple[int, bool], int]()

        def is_excused(start: int, back: bool) -> bool:
            if not self.is_changing(start, back=back):
                return False
            return changed.setdefault((_moment(start).year, back), start // HOUR) == start // HOUR

        step, elapsed = self.step, self._elapsed
        for before, row in pairwise(sorted(range(len(lines)), key=elapsed.__getitem__)):
            apart, start = elapsed[row] - elapsed[before], self.starts[before] + step
            if not apart and not is_excused(self.starts[row], back=True):
                repeats.append(f"{self.name(self.starts[row])} (line {lines[row]})")
            elif apart > 1.5 * step and not (apart == step + HOUR and is_excused(start, False)):
                missing = counted(round(apart / step) - 1, "row")
                gaps.append(f"{missing} from {self.name(start)} (after line {lines[before]})")
        if gaps:
            yield f"the plan is not checked in {counted(len(gaps), 'gap')}: {listed(gaps, 6)}"
        if repeats:
            yield f"these times come again, and each row is checked: {listed(repeats, 6)}"


def read_clock(
    table: Table, rows: Sequence[Row], columns: Mapping[str, int], order: DateOrder | None
) -> Clock | None:
    """None if a time cannot be read, which adds to the table's faults."""
    known = len(table.faults)
    clock = columns.get("time", columns.get("hour"))
    days = [_day_of(table, row, columns) for row in rows]
    if len(table.faults) > known:
        return None
    stamps, are_numbered = _stamps(table, rows, clock, days)
    if "hour" in columns and "time" in columns and not any(at and at.seconds for at in stamps):
        clock, days = columns["hour"], [stamp and stamp.day for stamp in stamps]
        stamps, are_numbered = _stamps(table, rows, clock, days)
    found = [stamp for stamp in stamps if stamp is not None]
    has_dates, place = any(stamp.day for stamp in found), columns.get("date", clock)
    for row, stamp in zip(rows, stamps, strict=True):
        if stamp is None or (has_dates and stamp.day is None):
            cause = f"{quoted(table.text(row, clock))} is not a {'date and ' * has_dates}time"
            table.refuse(row, clock, cause, _SPELLINGS)
    if len(table.faults) > known:
        return None
    numbers = _day_numbers(table, rows, place, found, order)
    seconds = [stamp.seconds for stamp in found]
    if "minute" in columns and are_numbered:
        minutes = [table.number(row, columns["minute"]) or 0 for row in rows]
        for row, minute in zip(rows, minutes, strict=True):
            if not 0 <= minute <= 60:
                table.refuse(row, columns["minute"], f"{minute:g} is no minute", "Give 0 to 60.")
        seconds = [own + round(MINUTE * more) for own, more in zip(seconds, minutes, strict=True)]
    if len(table.faults) > known:
        return None
    is_ending = clock is not None and bool(_ENDING.search(table.names[clock]))
    is_ending |= min(seconds) > 0 and (max(seconds) >= DAY or (are_numbered and not has_dates))
    if has_dates:  # the 25th hour of a day is the one that repeats
        seconds = [own - 23 * HOUR if own >= DAY + HOUR else own for own in seconds]
    starts = [DAY * number + own for number, own in zip(numbers, seconds, strict=True)]
    offsets = [stamp.offset for stamp in found]
    offsets = [None] * len(found) if None in offsets else offsets  # such as GMT and then BST
    has_year = all(stamp.day and stamp.day.year for stamp in found)
    if is_ending:
        step = HOUR if are_numbered else min(Clock(starts, offsets, False, False).step, HOUR)
        starts = [start - step for start in starts]
    return Clock(starts, offsets, has_dates, has_year)


def _moment(start: int) -> datetime:
    return EPOCH + timedelta(seconds=start)


def _day_of(table: Table, row: Row, columns: Mapping[str, int]) -> Day | None:
    """From a column of dates, or from those of the year, the month and the day."""
    if "date" not in columns:
        return None
    text = table.text(row, columns["date"])
    if "month" in columns and text.isdecimal() and len(text) <= 2:
        year, month = (table.text(row, columns.get(role)) for role in ("year", "month"))
        text = f"{year}/{month}/{text}".lstrip("/")
        day = read_day(text)
        day = day and day._replace(is_open=False)
    elif text.isdecimal() and 0 < int(text[:4]) <= 366:
        when = datetime(COMMON_YEAR, 1, 1) + timedelta(int(text) - 1)
        day = Day(None, when.month, when.day)
    else:
        stamp = read_stamp(text)
        day = stamp and stamp.day
    if day is None and table.names[columns["date"]] != "day":  # which may hold weekdays
        table.refuse(row, columns["date"], f"{quoted(text)} is not a date", _SPELLINGS)
    return day


def _stamps(
    table: Table, rows: Sequence[Row], column: int | None, days: Sequence[Day | None]
) -> tuple[list[Stamp | None], bool]:
    """Each row's stamp, and whether the column holds the numbers of hours."""
    if column is None:
        dates = table.find(*TIME_COLUMNS["date"])
        own = (read_stamp(table.text(row, dates)) for row in rows)
        return [at or (day and Stamp(day, 0)) for at, day in zip(own, days, strict=True)], False
    texts = [table.text(row, column) for row in rows]
    numbers = [read_hour_number(text) for text in texts]
    whole = [number for number in numbers if number is not None]
    if 2 * len(whole) > len(rows) and min(whole) < 10_000:
        if not any(days):
            return [None if at is None else Stamp(None, at * HOUR) for at in numbers], True
        if step := _period(whole):
            pairs = zip(numbers, days, strict=True)
            return [None if at is None else Stamp(d, at * step) for at, d in pairs], False
        if sum(number <= 25 for number in whole) > len(whole) / 2:
            pairs = zip(numbers, days, strict=True)
            return [None if at is None or at > 25 else Stamp(d, at * HOUR) for at, d in pairs], True
        texts = [f"{text[:-2] or 0}:{text[-2:]:0>2}" for text in texts]  # such as 1330
    stamps = [read_stamp(_MIDNIGHT.get(text, text)) for text in texts]
    return [
        stamp and stamp._replace(day=stamp.day or day)
        for stamp, day in zip(stamps, days, strict=True)
    ], False


def _period(numbers: Sequence[int]) -> int | None:
    """Seconds, if these number the parts of each day, such as its quarter hours from 1 to 96."""
    seen = set(numbers)
    for count in _PERIODS_A_DAY:  # the day on which clocks go back has an hour more
        if max(seen) <= count * 25 // 24 and seen.issuperset(range(1, count)):
            return DAY // count
    return None


def _day_numbers(
    table: Table,
    rows: Sequence[Row],
    column: int | None,
    stamps: Sequence[Stamp],
    order: DateOrder | None,
) -> list[int]:
    """Days from 1970. The day comes first or the month does, whichever the table allows."""
    days = [stamp.day or Day(None, 1, 1) for stamp in stamps]
    year = LEAP_YEAR if any({day.month, day.day} == {2, 29} for day in days) else COMMON_YEAR
    orders: tuple[DateOrder, ...] = (order,) if order else ("month_first", "day_first")
    readings = [{day: day.number(each, year) for day in set(days)} for each in orders]
    best, *others = sorted(readings, key=lambda reading: list(reading.values()).count(None))
    other = others[0] if others and None not in others[0].values() else best
    for row, day in zip(rows, days, strict=True):
        text = quoted(table.text(row, column))
        if best[day] is None:
            cause = f"there is no date {text}"
            table.refuse(row, column, cause, "Correct it, and write all dates in one order.")
        elif other[day] != best[day]:
            cause = f"{text} may have its day or its month first, and no other row shows which"
            table.refuse(row, column, cause, "Set profile.date_order to day_first or month_first.")
            break
    return [best[day] or 0 for day in days]
