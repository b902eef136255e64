"""A `schedule` block: values by minute, hour, day, month and weekday, as in a crontab."""

import re
from functools import cache

import numpy as np

from grideco.compiler.arrays import Flags, Integers
from grideco.compiler.feeders.gridlabd.macros import Line
from grideco.compiler.feeders.gridlabd.values import parse_quantity
from grideco.spec.spelling import quoted

DAY = 86_400  # times are whole seconds from 1970, on the model's own clock
_FIELDS = ((0, 59), (0, 23), (1, 31), (1, 12), (0, 8))  # weekdays start at Sunday
_PART = re.compile(r"\*|([0-9]{1,4})(?:-([0-9]{1,4}))?")
_OPTIONS = {"normal", "absolute", "nonzero", "positive", "boolean", "interpolated"}
_THURSDAY = 4  # 1 January 1970


class Schedule:
    """Entry 0 stands for the times that no entry covers, when the value is 0."""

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
