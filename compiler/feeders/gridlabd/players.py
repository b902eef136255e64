"""A player's file: values that each hold from their time until the next."""

import re
from datetime import datetime, timedelta

import numpy as np

from grideco.compiler.arrays import Integers
from grideco.compiler.feeders.gridlabd.macros import Line, unquote
from grideco.spec.spelling import quoted

_EPOCH = datetime(1970, 1, 1)
_DATE = re.compile(
    r"(\d{4})[-/](\d\d?)[-/](\d\d?)(?:[ T]+(\d\d?):(\d\d?)(?::(\d\d?)(?:\.\d*)?)?)?"
    r"\s*(?:[A-Z]{2,3}T|UTC|Z|[-+]\d\d:?\d\d)?"
)
_STEP = re.compile(r"\+(\d{1,9})\s*([smhd]?)")
_SECONDS = {"": 1, "s": 1, "m": 60, "h": 3600, "d": 86_400}
_MOST_REPEATED_ROWS = 600_000  # a year of minutes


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
    """Entry 0 stands for the times before the first row. A loop repeats the relative rows."""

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
