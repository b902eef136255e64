"""Values that change with time: those of `schedule` blocks and of players' files."""

import re
from datetime import datetime, timedelta
from functools import cache

import numpy as np

from grideco.compiler.arrays import Flags, Integers
from grideco.compiler.feeders.gridlabd.macros import Line, unquote
from grideco.compiler.feeders.gridlabd.values import parse_quantity
from grideco.spec.diagnostics import quoted

DAY = 86_400  # times are whole seconds from 1970, on the model's own clock
_FIELDS = ((0, 59), (0, 23), (1, 31), (1, 12), (0, 8))  # weekdays start at Sunday
_PART = re.compile(r"\*|([0-9]{1,4})(?:-([0-9]{1,4}))?")
_OPTIONS = {"normal", "absolute", "nonzero", "positive", "boolean", "interpolated"}
_THURSDAY = 4  # 1 January 1970
_EPOCH = datetime(1970, 1, 1)
_DATE = re.compile(
    r"(\d{4})[-/](\d\d?)[-/](\d\d?)(?:[ T]+(\d\d?):(\d\d?)(?::(\d\d?)(?:\.\d*)?)?)?"
    r"\s*(?:[A-Z]{2,3}T|UTC|Z|[-+]\d\d:?\d\d)?"
)
_STEP = re.compile(r"\+(\d{1,9})\s*([smhd]?)")
_SECONDS = {"": 1, "s": 1, "m": 60, "h": 3600, "d": 86_400}
_MOST_REPEATED_ROWS = 600_000  # a year of minutes


class Schedule:
    """A `schedule` block: values by minute, hour, day, month and weekday, as in a crontab.

    Entry 0 stands for the times that no entry covers, when the value is 0.
    """

    def __init__(self, name: str, blocks: list[list[Line]]) -> None:
        self.name = name
        self.options = {line.text for block in blocks for line in block} & _OPTIONS
        self.lines: list[Line] = []
        values, rules = [0.0], []
        for block in blocks:
            lines = [line for line in block if line.text not in _OPTIONS]
            entries = [_entry(line) for line in lines]
            total = 1.0
            if self.options & {"normal", "absolute"}:
                total = sum(abs(v) if "absolute" in self.options else v for _, v in entries) or 1
            self.lines += lines
            rules += [rule for rule, _ in entries]
            values += [value / total for _, value in entries]
        self.values = np.array(values)
        minutes, hours, self._days, self._months, self._weekdays = (
            np.array([rule[at] for rule in rules], bool).reshape(-1, last + 1)
            for at, (_, last) in enumerate(_FIELDS)
        )
        self._minutes = (hours[:, :, None] & minutes[:, None, :]).reshape(-1, DAY // 60)

    def changes(self, first: int, last: int) -> Integers:
        """The times on these days at which the value may change."""
        edges = (self._minutes != np.roll(self._minutes, 1, axis=1)).any(axis=0)
        edges[0] = True
        days = np.arange(first // DAY, last // DAY + 1)
        return np.asarray((DAY * days[:, None] + 60 * np.flatnonzero(edges)).ravel())

    def entries_at(self, times: Integers) -> Integers:
        """The number of the entry that holds at each time."""
        days, day_of = np.unique(times // DAY, return_inverse=True)
        minutes, minute_of = np.unique(times % DAY // 60, return_inverse=True)
        dates = days.astype("datetime64[D]")
        months = dates.astype("datetime64[M]")
        on_day = self._days[:, (dates - months).astype(int) + 1]
        on_day &= self._months[:, months.astype(int) % 12 + 1]
        on_day &= self._weekdays[:, (days + _THURSDAY) % 7]
        kinds, kind_of = np.unique(on_day, axis=1, return_inverse=True)
        table = np.zeros((kinds.shape[1], len(minutes)), int)
        for at, line in enumerate(self.lines):
            covered = np.outer(kinds[at], self._minutes[at, minutes])
            taken = covered & (self.values[table] != 0)
            if taken.any():
                other = self.lines[table[taken][0] - 1].number
                cause = f"schedule {self.name}: this entry overlaps the one at line {other}"
                raise line.error(cause, "Give each minute one value.")
            table[covered] = at + 1
        return np.asarray(table[kind_of.ravel()[day_of], minute_of])


def _entry(line: Line) -> tuple[list[Flags], float]:
    words = line.text.split()
    try:
        rule = [_matches(word, *span) for word, span in zip(words[:5], _FIELDS, strict=True)]
        (value,) = words[5:] or ["1"]
        return rule, parse_quantity(value, "pu").real
    except ValueError:
        remedy = "Write minutes, hours, days, months, weekdays and a value: * 8-17 * * 1-5 0.9"
        raise line.error(f"cannot read {quoted(line.text)} in a schedule", remedy) from None


@cache
def _matches(pattern: str, first: int, last: int) -> Flags:
    """Which numbers a pattern such as 22-5,12 names. Raises ValueError."""
    numbers, found = np.arange(last + 1), np.zeros(last + 1, bool)
    for part in pattern.split(","):
        match = _PART.fullmatch(part)
        if match is None:
            raise ValueError
        low, high = int(match[1] or first), int(match[2] or match[1] or last)
        low, high = max(low, first), min(high, last)
        above, below = numbers >= low, numbers <= high
        found |= above & below if low <= high else above | below
    return found


def parse_time(line: Line) -> int:
    """Seconds from 1970. Clock, schedules and players share one zone, so none is converted."""
    match = _DATE.fullmatch(unquote(line.text))
    try:
        year, month, day, hour, minute, second = map(int, match.groups("0") if match else ())
        return (datetime(year, month, day, hour, minute, second) - _EPOCH) // timedelta(seconds=1)
    except ValueError:
        remedy = "Write it as 2026-07-15 18:00:00."
        raise line.error(f"{quoted(line.text)} is not a time", remedy) from None


def time_text(time: int) -> str:
    return str(np.datetime64(time, "s")).replace("T", " ")


class Tape:
    """A player's file: values that each hold from their time until the next.

    Entry 0 stands for the times before the first row. A loop repeats the relative rows.
    """

    def __init__(self, rows: list[Line], loops: int) -> None:
        self.name = rows[0].file.name
        self.lines: list[Line] = []  # of the values alone, parted by tabs
        times: list[int] = []
        steps = {}
        for row in rows:
            mark = next((char for char in row.text if char in ",;\t"), ",")
            when, *cells = (unquote(cell.strip()) for cell in row.text.split(mark))
            if row is rows[0] and len(rows) > 1 and not re.search(r"\d", when):
                continue  # a heading
            if times and (step := _STEP.fullmatch(when)):
                steps[len(times) + 1] = seconds = int(step[1]) * _SECONDS[step[2]]
                times.append(times[-1] + seconds)
            else:
                times.append(parse_time(Line(when, row.file, row.number)))
            if not any(cells):
                raise row.error("this row has no value", "Write a time, a comma and a value.")
            self.lines.append(Line("\t".join(cells), row.file, row.number))
        self.times = np.array(times)
        # The hour that repeats when summer time ends is the only step back that makes sense.
        if (back := np.flatnonzero(np.diff(self.times) < -_SECONDS["h"])).size:
            cause = "this row is earlier than the one before it"
            raise self.lines[back[0] + 1].error(cause, "Sort the rows by time.")
        self.times = np.maximum.accumulate(self.times)
        self._repeated = np.array([max(steps, default=0), *steps])
        self._offsets = np.cumsum([0, *steps.values()])
        self._period = int(self._offsets[-1])
        self._loops = loops if self._period else 0

    def changes(self, first: int, last: int) -> Integers:
        """The times of all rows, and of their repeats from `first` to `last`."""
        if not self._loops:
            return self.times
        end = int(self.times[-1])
        low, high = (max(0, (time - end) // self._period) for time in (first, last))
        count = min(high + 1, self._loops, low + 1 + _MOST_REPEATED_ROWS // len(self._offsets))
        repeats = end + self._period * np.arange(low, count)[:, None] + self._offsets[1:]
        return np.append(self.times, repeats)

    def entries_at(self, times: Integers) -> Integers:
        """The number of the row that holds at each time."""
        entries = np.searchsorted(self.times, times, "right")
        if self._loops:
            late = np.minimum(times - self.times[-1], float(self._loops * self._period))
            looped = late >= self._offsets[1]
            place = np.searchsorted(self._offsets, late[looped] % self._period, "right")
            entries[looped] = self._repeated[place - 1]
        return entries
