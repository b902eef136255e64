"""Time formats: finding those that a column shows, and reading its cells by them."""

import re
from collections.abc import Sequence
from datetime import datetime
from functools import cache
from typing import NamedTuple

MINUTE, HOUR, DAY = 60, 3600, 86_400
EPOCH = datetime(1970, 1, 1)
COMMON_YEAR, LEAP_YEAR = 2001, 2000  # stand in where no year is given
_DAYS = r"(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\b"
# A separator in a format stands for any of these, and only digits need one between them.
_GAP = rf"(?:(?:[/.,_ t]|(?<! )-|- |at|of|he|{_DAYS})+|(?<=\d{{4}}):|(?<=\d{{8}})|(?<!\d)|(?!\d))"
# Any time may follow a weekday, and end in a zone, an offset and a mark for a repeated hour.
ZONE = r" ?\(?(?P<zone>utc|uhr|z|[a-z]{1,4}t|[a-z]+/[a-z_]+)? ?(?P<offset>[-+]\d\d?(?::?\d\d)?)?\)?"
_FRAME = rf"(?:{_DAYS}\W*)?%s{ZONE}[*xabh]?"
# The pattern of each code in a format. Its groups are named as in strptime.
_CODES = {
    "%Y%m%d": r"(?P<Y>(?:19|2\d)\d\d)(?P<m>[01]\d)(?P<d>[0-3]\d)",
    "%H%M": r"(?P<H>\d{0,2}?)(?P<M>[0-5]?\d)",  # a spreadsheet drops the leading zeros
    "%Y": r"(?P<Y>(?:1[89]|2\d)\d\d)",  # any other year is a slip, or stands for no date
    "%y": r"(?P<y>\d\d?)",
    "%m": r"(?P<m>\d\d?)",
    **dict.fromkeys(("%H", "%I"), r"(?P<H>\d\d?)"),
    **dict.fromkeys(("%b", "%B"), "(?P<b>jan|feb|ma[ry]|apr|ju[nl]|aug|sep|oct|nov|dec)[a-z]*"),
    "%d": r"(?P<d>\d\d?)(?:st|nd|rd|th)?",
    "%j": r"(?P<j>\d{1,3})",
    "%M": r"(?P<M>[0-5]?\d|60)",
    "%S": r"(?P<S>[0-5]\d(?:[.,]\d+)?)",
    "%p": r"(?P<p>[ap])\.?m\.?",
    **dict.fromkeys(("%a", "%A", "%Z", "%z", ".%f"), "[a-z]*?"),  # left to _FRAME and %S
    ":": "[:h]",
    "gap": _GAP,
    "hours": r"(?:he|hour|hr|h)? ?(?P<count>\d{1,6}(?:[.,]\d+)?)",
    "unix": r"(?P<unix>1[0-8]\d{8})(?:000|\.0+)?",  # seconds or milliseconds from 1970
    "serial": r"(?P<serial>[2-7]\d{4}(?:[.,]\d+)?)",  # a spreadsheet's count of days
}
# The parts of a format: a code, a period such as 15min, a separator, or any other character.
_TOKEN = re.compile("|".join([*_CODES, r"(?P<hours>\d{1,4}min)|(?P<gap>[-/.,_ T]+)|."]))
# What is tried on a cell, in this order. Where the month comes first, so may the day.
_DATES = ["unix", "%Y%m%d", "%Y-%m-%d", "%m-%d-%Y", "%m-%d-%y", "%m-%d", "%Y-%b-%d"]
_DATES += ["%d-%b-%Y", "%d-%b-%y", "%d-%b", "%b-%d-%Y", "%b-%d-%y", "%b-%d"]
_CLOCKS = ["%H:%M:%S", "%H:%M", "%I:%M:%S %p", "%I:%M %p", "%I %p", "%H", "%H.%M", "%H%M", "%H%M%S"]
_SERIAL_OF_EPOCH = 25_569
_PARTS = {"year": "%Y", "month": "%m", "minute": "%M", "min": "%M"}
_MIDNIGHT = re.compile(r"[ t](?:0?0:00(?::00)?|12:00(?::00)? ?am)\S*$")
# Such as "13:00 - 14:00". Its one group that matches is the end of the first time.
_SPAN = re.compile(
    r"(:\d\d|[ap]m)(?: ?– ?| ?to ?| - )(?:\S+ )?\d\d?:\d\d(?::\d\d)?(?: ?[ap]m)?"
    r"|^(\d\d?:\d\d) ?- ?\d\d?:\d\d$"
)
# A workbook stores 24:00 as a duration of one day, on its 1900 or its 1904 date system.
_ONE_DAY = ("1900-01-01 00:00:00", "1904-01-02 00:00:00", "1 day, 0:00:00")


class Stamp(NamedTuple):
    """A row's time, as it is written."""

    day: int | None  # from 1970
    seconds: int  # from midnight, or from the start of the year if there is no day
    offset: int | None  # seconds ahead of UTC
    period: int  # the seconds in one, if the row has the whole number of an hour or period, or 0


def tidy(cell: str, is_date: bool = False) -> str:
    """A cell in lower case, less the end of a span of time, and less the midnight of a date."""
    text = " ".join(cell.casefold().split())
    text = "24:00:00" if text in _ONE_DAY else _SPAN.sub(lambda span: span[1] or span[2], text)
    return _MIDNIGHT.sub("", text) if is_date else text


def formats_of(texts: Sequence[str], name: str, *, has_date: bool) -> list[str]:
    """A format for each spelling in a column. If it has only numbers, its `name` says of what."""
    samples = {re.sub(r"\d", "0", text): text for text in dict.fromkeys(texts)}.values()
    if formats := {form for text in samples if (form := format_of(text))}:
        # A spreadsheet may have turned only some of the dates into its own numbers.
        has_serials = any(re.fullmatch(_CODES["serial"], text) for text in samples)
        return sorted(formats, reverse=True) + ["serial"] * has_serials
    if name in _PARTS:
        return ["%b" if texts[0].isalpha() else _PARTS[name]]
    found = (re.fullmatch(_CODES["hours"] + " ?[*xabh]?", text) for text in set(texts))
    numbers = {float(match[1].replace(",", ".")) for match in found if match}
    form = _format_of_numbers(numbers, name, has_date) if numbers else None
    return [form] if form else []


def _format_of_numbers(numbers: set[float], name: str, has_date: bool) -> str | None:
    """What a column of bare numbers counts. With `has_date`, another column gives the day."""
    if min(numbers) >= 20_000:
        return "serial"
    if re.search("^date$|^day(?:of|$)", name):
        return "%j"
    most, fractions = max(numbers), {round(number % 1, 3) for number in numbers}
    if 0.3 in fractions and max(fractions) < 0.6:  # such as 18.30
        return "%H.%M"
    if fractions != {0} and most <= 1 and "hour" not in name:  # a spreadsheet's fraction of a day
        return "1440min"
    for periods in (48, 96, 144, 288):  # the day on which clocks go back has an hour more
        if has_date and most <= periods * 25 // 24 and numbers.issuperset(range(1, periods)):
            return f"{1440 // periods}min"
    is_round = most > 25 and all(number % 5 == 0 for number in numbers)  # unlike a count of hours
    fits_a_clock = 100 <= most <= 2500 and all(number % 100 < 60 for number in numbers)
    if (has_date or is_round) and fits_a_clock:  # such as 1830
        return "%H%M"
    if "min" in name:
        return "1min"
    return None if is_round and "hour" not in name else "hours"


def format_of(text: str) -> str | None:
    """The format of a date, a time of day or both. A short number has none."""
    match = _any_format().fullmatch(text := tidy(text))
    if not match or re.fullmatch(r"\d{0,7}(?:[.,]\d+)? ?[*a-z]?|\d{9}", text):
        return None
    found = [form for form, own in zip(_DATES + _CLOCKS, match.groups(), strict=True) if own]
    separator = next((mark for mark in text if mark in "-/. "), "-")
    return " ".join(found).replace("-", separator)


@cache
def _any_format() -> re.Pattern[str]:
    """Matches any of _DATES, any of _CLOCKS or one of each, with one group for each format."""
    dates, clocks = ("|".join(f"({_regex(form)})" for form in own) for own in (_DATES, _CLOCKS))
    no_date = r"^(?=\d+(?:[:h]| ?[ap]))"  # alone, a time must look like one
    either = _FRAME % rf"(?:{dates}|{no_date})(?:{_GAP}(?:{clocks}))??"
    return re.compile(re.sub(r"\?P<\w+>", "?:", either))


@cache
def _regex(form: str) -> str:
    """The pattern of a format. A part that it has twice is taken from the second place."""
    parts = (_CODES.get(at.lastgroup or at[0], re.escape(at[0])) for at in _TOKEN.finditer(form))
    return re.sub(r"\?P(<\w+>)(?=.*\1)", "?:", "".join(parts))


def read_stamps(texts: Sequence[str], time_format: str) -> list[Stamp | None]:
    """Read lower-case texts by the first of the format's alternatives that fits, if any does."""
    is_leap = any(re.match(r"0?2\D29\b|29\D(?:0?2\b|feb)|feb\D+29", text) for text in texts)
    year = LEAP_YEAR if is_leap else COMMON_YEAR
    found: list[Stamp | None] = [None] * len(texts)
    for form in time_format.split("|"):
        pattern = re.compile(_FRAME % _regex(form.strip()), re.IGNORECASE)
        period = MINUTE * int(minutes[1]) if (minutes := re.search(r"(\d+)min", form)) else HOUR
        for row, text in enumerate(texts):
            if found[row] is None and (match := pattern.fullmatch(text)):
                found[row] = _stamp(match, period, year)
    has_dates = any(stamp and stamp.day is not None for stamp in found)  # then all must have one
    return [None if stamp and has_dates and stamp.day is None else stamp for stamp in found]


def _stamp(match: re.Match[str], period: int, year: int) -> Stamp | None:
    """The time in a match of a format, or None if there is no such date or hour."""
    part = match.groupdict().get
    hour, minute = int(part("H") or 0), int(part("M") or 0)
    second, count = (float(at.replace(",", ".")) if at else 0 for at in (part("S"), part("count")))
    if half := part("p"):
        if hour > 12:
            return None
        hour = hour % 12 + (12 if half == "p" else 0)
    day, seconds = None, round(hour * HOUR + minute * MINUTE + second + count * period)
    if unix := part("unix"):
        return Stamp(*divmod(int(unix), DAY), 0, 0)
    if serial := part("serial"):
        days = float(serial.replace(",", ".")) - _SERIAL_OF_EPOCH
        day, rest = divmod(MINUTE * round(days * DAY / MINUTE), DAY)  # to the nearest minute
        seconds += rest
    elif (part("d") or part("j")) and (day := _day(year, *map(part, "Yymbdj"))) is None:
        return None
    # A count with no date may run on for years, and the longest day has 25 hours.
    if seconds >= (10**6 if count and day is None else 26) * HOUR:
        return None
    return Stamp(day, seconds, offset_of(match), period if part("count") and not count % 1 else 0)


@cache
def _day(year: int, *parts: str | None) -> int | None:
    """Days from 1970, from the parts that a date has."""
    written = {f"%{code}": text for code, text in zip("Yymbdj", parts, strict=True) if text}
    given = {"%Y": str(year)} | written
    try:
        return (datetime.strptime(" ".join(given.values()), " ".join(given)) - EPOCH).days
    except ValueError:
        return None


def offset_of(match: re.Match[str]) -> int | None:
    """Seconds ahead of UTC, from a match of ZONE."""
    if not (written := match["offset"]):
        return 0 if match["zone"] in ("z", "utc", "gmt") else None
    digits = int(written[1:].replace(":", ""))
    hours, minutes = divmod(digits, 100) if len(written) > 3 else (digits, 0)
    return (hours * HOUR + minutes * MINUTE) * (-1 if written[0] == "-" else 1)
