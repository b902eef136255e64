"""When each row of a profile starts, and the gaps and repeats among those times."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from functools import cached_property
from itertools import groupby, pairwise
from operator import itemgetter
from zoneinfo import ZoneInfo

from grideco.spec.diagnostics import counted, naming
from grideco.spec.io.timeseries.stamps import COMMON_YEAR, DAY, EPOCH, HOUR, MINUTE

# The month and the week, with -1 for the last, of the Sundays on which North America, Europe,
# Australia and New Zealand change their clocks.
_BACK = {(11, 1), (10, -1), (4, 1)}
_FORWARD = {(3, 2), (3, -1), (4, 1), (10, 1), (9, -1)}
_SHORTEST_STRETCH = 6  # fewer rows at another step may be gaps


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
        for apart, group in groupby(self.neighbours, itemgetter(2)):
            stretch = list(group)
            if len(stretch) >= _SHORTEST_STRETCH and apart and abs(apart - self.step) > MINUTE:
                return stretch[0][0]
        return None

    def name(self, start: int) -> str:
        when = EPOCH + timedelta(seconds=start)
        day = self.dates or f"day {(when - datetime(COMMON_YEAR, 1, 1)).days + 1}"
        return when.strftime(f"{day} %H:%M:%S" if when.second else f"{day} %H:%M")

    def names(self) -> Iterator[str]:
        """Each row's name. A time that comes again is numbered."""
        seen = Counter[int]()
        for start in self.starts:
            seen[start] += 1
            yield self.name(start) + (f" ({seen[start]})" if seen[start] > 1 else "")

    def is_changing(self, start: int, back: bool = False) -> bool:
        """Whether daylight saving may skip this time, or repeat it if the clocks go `back`."""
        when = (EPOCH + timedelta(seconds=start)).replace(tzinfo=self.zone)
        is_daytime = 3 < when.hour < 23  # 23:00 counts, since a short day may lack its hour 24
        if self.utc or self.dates != "%Y-%m-%d" or is_daytime:
            return False
        if self.zone:
            noon = when.replace(hour=12)
            day_length = noon.timestamp() - (noon - timedelta(days=1)).timestamp()
            return day_length == (DAY + HOUR if back else DAY - HOUR)
        week = -1 if (when + timedelta(7)).month != when.month else (when.day + 6) // 7
        return when.weekday() == 6 and (when.month, week) in (_BACK if back else _FORWARD)

    def irregularities(self, lines: Sequence[int]) -> Iterator[str]:
        """The gaps and the repeated times that daylight saving does not explain."""
        gaps, repeats, step = [], [], self.step
        changes: dict[tuple[int, bool], int] = {}  # the one hour of each year, for each direction

        def is_excused(start: int, back: bool) -> bool:
            year, hour = (EPOCH + timedelta(seconds=start)).year, start // HOUR
            return self.is_changing(start, back) and changes.setdefault((year, back), hour) == hour

        for before, row, apart in self.neighbours:
            start = self.starts[before] + step
            if not apart and not is_excused(self.starts[row], back=True):
                repeats.append(f"{self.name(self.starts[row])} (line {lines[row]})")
            elif apart > 1.5 * step and not (apart == step + HOUR and is_excused(start, False)):
                missing = counted(round(apart / step) - 1, "row")
                gaps.append(f"{missing} from {self.name(start)} (after line {lines[before]})")
        if gaps:
            named = naming("gaps", gaps, 6)
            yield f"the plan is not checked in {counted(len(gaps), 'gap')}: " + named
        if repeats:
            named = naming("repeats", repeats, 6)
            yield "these times come again, and each row is checked: " + named
