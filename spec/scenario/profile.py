"""The sections about hours: a profile of load, and the window in which stations may yield."""

import calendar
import json
import re
from collections.abc import Collection, Iterator
from typing import Annotated, Any, Literal
from zoneinfo import ZoneInfo, available_timezones

from pydantic import AfterValidator, BeforeValidator, Field

from grideco.spec.diagnostics import quoted, suggestion
from grideco.spec.scenario.fields import (
    ANY_CASE,
    AS_NUMBER,
    Amount,
    InputFile,
    Refusal,
    Section,
    Share,
)

LoadUnit = Literal[
    "pu", "percent", "kW", "MW", "kVA", "MVA", "amps", "power", "kWh", "MWh", "Wh", "cumulative"
]
# How each is spelt, in `unit` or in a heading. The first that is found counts.
_SPELLINGS = {
    "percent": r"(?<!\d)(?<!\d )%|percent|pct",
    **{unit: f"{unit}(?![a-z])" for unit in ("kWh", "MWh", "kW", "MW", "kVA", "MVA", "amps")},
    "Wh": r"(?<![a-z])wh\b",
    "pu": r"scale(?!d)|share|multiplier|\bmult\b|p\.?u\b|per.unit",
}


def unit_named(text: str) -> str | None:
    """The unit that such as "Load (%)" or "kwh" names."""
    return next((unit for unit, own in _SPELLINGS.items() if re.search(own, text, re.I)), None)


def _unit(value: Any) -> Any:
    units = (unit for unit, own in _SPELLINGS.items() if re.fullmatch(own, str(value), re.I))
    return next(units, value.lower() if isinstance(value, str) else value)


def _zone(name: str) -> str:
    try:
        ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        remedy = f"{suggestion(name, available_timezones())}Write it like America/Denver or UTC."
        raise Refusal(f"there is no time zone {quoted(name)}", remedy) from None
    return name


class ProfileReading(Section):
    """How a table of load is read. These are also keys of a scenario's `profile`."""

    time: str | Annotated[tuple[str, ...], Field(min_length=1)] | None = Field(
        default=None, description="The heading of the times, or several, as in `[Date, Hour]`."
    )
    time_format: str | None = Field(
        default=None,
        min_length=1,
        description="Their [format](profiles.md#time-formats), such as `'%d/%m/%Y %H:%M'`.",
    )
    stamps: Annotated[Literal["start", "end"], ANY_CASE] | None = Field(
        default=None, description="Whether a row starts or ends at its time."
    )
    time_zone: Annotated[str, AfterValidator(_zone)] | None = Field(
        default=None,
        description="The feeder's, such as `America/Denver`. Times in UTC or with an offset are "
        "converted to it.",
    )
    column: str | None = Field(
        default=None,
        min_length=1,
        description="The heading of the table's load, where it has several or an unusual one.",
    )
    unit: Annotated[LoadUnit, BeforeValidator(_unit)] | None = Field(
        default=None,
        description="The load's. `pu` and `percent` multiply the feeder's loads, and any other is "
        "divided by its peak. `cumulative` is a meter's running total.",
    )
    decimal: Literal[".", ","] | None = Field(default=None, description="The decimal mark.")

    @property
    def times(self) -> tuple[str, ...]:
        return (self.time,) if isinstance(self.time, str) else self.time or ()

    def as_yaml(self) -> str:
        """These keys on one line, as a scenario would have them."""
        keys = self.model_dump(exclude_none=True).items()
        return ", ".join(f"{key}: {json.dumps(value, ensure_ascii=False)}" for key, value in keys)


class _Source(Section):
    path: InputFile | None = Field(
        default=None,
        description="A table of `time`, `load_scale` or kW, and optionally `generation_scale` and "
        "`charger_share`.",
    )
    source: Annotated[Literal["feeder"], ANY_CASE] | None = Field(
        default=None, description="`feeder` takes its load shapes, or its schedules and players."
    )


class ProfileSpec(ProfileReading, _Source):
    """The hours in which the plan must hold. Give `path` or `source`.

    The other keys say how to read the table, and any that is left out is inferred.
    """

    date_order: Annotated[Literal["day_first", "month_first"], ANY_CASE] | None = Field(
        default=None,
        description="How to read 01/02/2026, where neither `time_format` nor any date settles it.",
    )

    def _conflicts(self) -> Iterator[Refusal]:
        if (self.path is None) == (self.source is None):
            cause = "'path' and 'source' are both given" if self.path else "it names no hours"
            yield Refusal(cause, "Write either {path: year.csv} or {source: feeder}.")
        for name in self._changed(*ProfileReading.model_fields, "date_order"):
            if self.path is None:
                yield Refusal("this concerns a table, and there is no 'path'", "Remove it.", name)


Month = Annotated[int, Field(ge=1, le=12), AS_NUMBER]
HourOfDay = Annotated[int, Field(ge=0, le=23), AS_NUMBER]


class FlexibleSpec(Section):
    """A connection on which a station turns down in some hours. It needs a `profile`.

    The plan chooses which stations take it.
    """

    share: Share = Field(description="The most of its power that it draws in those hours.")
    months: tuple[Month, ...] = Field(
        default=(), description="The months of those hours. By default, all."
    )
    hours: tuple[HourOfDay, ...] = Field(
        default=(),
        description="The hours of the day, by their start: 16 is 16:00 to 17:00. By default, all.",
    )
    cost: Amount = Field(default=0.0, description="What a flexible station costs more.")
    worth: Share = Field(default=1.0, description="Multiplies the worth of its chargers.")

    @property
    def window(self) -> str:
        """Such as "16:00 to 21:00 in June to September"."""
        hours = [f"{first:02}:00 to {last + 1:02}:00" for first, last in _runs(self.hours)]
        months = [
            " to ".join(dict.fromkeys(calendar.month_name[month] for month in run))
            for run in _runs(self.months)
        ]
        return f"{' and '.join(hours) or 'every hour'} in {' and '.join(months) or 'every month'}"


def _runs(numbers: Collection[int]) -> Iterator[tuple[int, int]]:
    """The first and the last of each run of consecutive numbers."""
    firsts, lasts = (sorted({at for at in numbers if at + by not in numbers}) for by in (-1, 1))
    return zip(firsts, lasts, strict=True)
