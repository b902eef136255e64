"""One date and time, as utilities and spreadsheets write them."""

import calendar
import re
from datetime import date, datetime, timedelta
from functools import lru_cache
from typing import NamedTuple

from grideco.spec.scenario.profile import DateOrder

MINUTE, HOUR, DAY = 60, 3600, 86_400
EPOCH = datetime(1970, 1, 1)
COMMON_YEAR, LEAP_YEAR = 2001, 2000  # stand in where no year is given
_YEARS = range(1800, 3000)  # any other is a slip, or stands for no date
_SPREADSHEET_EPOCH = -25_569  # 30 December 1899, in days from 1970
_MONTHS = "jan feb mar apr may jun jul aug sep oct nov dec".split()  # noqa: SIM905
_WEEKDAY = re.compile(r"\b(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\b\.?,?")
_NOON = r"(?:\s*(?P<noon>[ap])\.?m\b\.?)"
_ZONE = r"\s*\(?(?:[a-z]{1,4}t|utc|z|[a-z]+/[a-z_]+)?\s*(?P<offset>[-+]\d\d?(?::?\d\d)?)?\)?"
_CLOCK = re.compile(
    rf"(?:^|(?<=[\s,t_-])|(?<=\d{{4}}:))(?P<hour>\d\d?)(?:[:h](?P<minute>\d\d)"
    rf"(?::(?P<second>\d\d(?:[.,]\d+)?))?|(?=\s*[ap]\.?m\b)){_NOON}?"
    rf"(?:\s*(?:–|to|\s-)\s*(?:\S+\s)?\d\d?:\d\d(?::\d\d)?(?:\s*[ap]m)?)?{_ZONE}[*x]?$"
)
_SPAN = re.compile(r"^(\d\d?:\d\d)-\d\d?:\d\d$")
_DIGITS = re.compile(
    r"(?P<day>\d{8})[ t_:]?(?P<hour>\d\d)(?P<minute>\d\d)?(?P<second>\d\d)?" + _ZONE
)
_BARE_HOUR = re.compile(
    r"(?P<day>\S+[-/.]\S+[-/.]\d+)[ t]+(?:he ?)?(?P<hour>\d\d?)(?:\.?(?P<minute>\d\d))?" + _ZONE
)
_HOUR_NUMBER = re.compile(r"(?:he|hour|hr|h)?\s*(\d{1,6})(?:[.,]0+)?\s*[*xabh]?")


class Day(NamedTuple):
    """The numbers of a date. Where `is_open`, the day and the month may be the other way round."""

    year: int | None
    month: int
    day: int
    is_open: bool = False

    def number(self, order: DateOrder, year: int) -> int | None:
        """Days from 1970; None if there is no such date."""
        month, day = self.month, self.day
        if self.is_open and order == "day_first":
            month, day = day, month
        try:
            when = date(self.year or year, month, day)
        except ValueError:
            return None
        return (when - EPOCH.date()).days if when.year in _YEARS else None


class Stamp(NamedTuple):
    day: Day | None
    seconds: int  # from midnight, up to 25 hours
    offset: int | None = None  # seconds ahead of UTC


def read_stamp(text: str) -> Stamp | None:
    """A date, a time of day or both. None if it is neither."""
    text = _SPAN.sub(r"\1", " ".join(text.casefold().split()))
    if counted := _from_count(text):
        return counted
    if match := _DIGITS.fullmatch(text) or _BARE_HOUR.fullmatch(text):
        words = match["day"]
    elif match := _CLOCK.search(text):
        words = text[: match.start()].removesuffix(" at ").rstrip("t ,_:-")
    else:
        day = read_day(text)
        return day and Stamp(day, 0)
    day, parts = read_day(words) if words else None, match.groupdict()
    hour, minute = int(parts["hour"]), int(parts["minute"] or 0)
    second = float((parts.get("second") or "0").replace(",", "."))
    if noon := parts.get("noon"):
        hour = hour % 12 + 12 * (noon == "p") if hour <= 12 else 99
    if (words and day is None) or hour > 25 or minute > 59 or second >= 60:
        return None
    return Stamp(day, round(hour * HOUR + minute * MINUTE + second), _offset(parts["offset"], text))


def read_hour_number(text: str) -> int | None:
    """Such as 7, HE07, or 2* for the hour that repeats."""
    match = _HOUR_NUMBER.fullmatch(text.casefold())
    return int(match[1]) if match else None


@lru_cache(maxsize=1024)
def read_day(text: str) -> Day | None:
    if re.fullmatch(r"\d{8}", text):
        return Day(int(text[:4]), int(text[4:6]), int(text[6:]))
    text = re.sub(r"(?<=\d)(?:st|nd|rd|th)\b|\bof\b", "", _WEEKDAY.sub("", text.casefold()))
    words = re.findall(r"\d+|[^\W\d]+", text)
    names = [word for word in words if not word.isdecimal()]
    digits = [word for word in words if word.isdecimal()]
    if len(words) not in (2, 3) or len(names) > 1 or any(len(w) in (3, 5) for w in digits):
        return None
    if len(words) == 2 and not names and "/" not in text:  # a number, such as 1.5
        return None
    year, is_iso = None, len(digits[0]) == 4
    if is_iso or len(words) == 3:
        year = int(digits.pop(0 if is_iso else -1))
        year += 0 if year > 99 else 2000 if year < 70 else 1900
    if len(digits) + len(names) != 2 or any(len(word) > 2 for word in digits):
        return None
    if not names:
        return Day(year, int(digits[0]), int(digits[1]), not is_iso)
    if (name := names[0])[:3] not in _MONTHS:
        return None
    month = _MONTHS.index(name[:3]) + 1
    return Day(year, month, int(digits[0]))


def _from_count(text: str) -> Stamp | None:
    """A spreadsheet's serial day, or Unix time in seconds or milliseconds."""
    if re.fullmatch(r"[2-7]\d{4}(?:[.,]\d+)?", text):
        days = float(text.replace(",", ".")) + _SPREADSHEET_EPOCH
        seconds, offset = MINUTE * round(days * DAY / MINUTE), None
    elif re.fullmatch(r"1[0-8]\d{8}(?:000|\.0+)?", text):
        seconds, offset = int(text[:10]), 0
    else:
        return None
    when = EPOCH + timedelta(seconds=seconds)
    return Stamp(Day(when.year, when.month, when.day), seconds % DAY, offset)


def _offset(written: str | None, text: str) -> int | None:
    if not written:
        return 0 if text.endswith(("z", "utc", "gmt")) else None
    digits = written[1:].replace(":", "")
    hours, minutes = (digits[:-2], digits[-2:]) if len(digits) > 2 else (digits, "0")
    return (int(hours) * HOUR + int(minutes) * MINUTE) * (-1 if written[0] == "-" else 1)


def may_change_clocks(when: datetime, *, back: bool) -> bool:
    """Whether clocks somewhere skip the hour that starts then, or repeat it if they go `back`.

    These are the Sundays of North America, Europe, Australia and New Zealand.
    """
    is_last = when.day + 7 > calendar.monthrange(when.year, when.month)[1]
    weeks = {(when.month, (when.day + 6) // 7), *[(when.month, -1)] * is_last}
    usual = {(11, 1), (10, -1), (4, 1)} if back else {(3, 2), (3, -1), (4, 1), (10, 1), (9, -1)}
    # A day of 23 numbered hours lacks its last.
    return when.weekday() == 6 and when.hour in (0, 1, 2, 3, 23) and bool(weeks & usual)
