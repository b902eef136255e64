"""The margins of a profile, by month and hour of the day."""

import calendar
from bisect import bisect_right
from collections.abc import Iterator
from typing import NamedTuple

from markupsafe import Markup

from grideco.compiler.model.limits.kinds import (
    DEGREES,
    OF_RATING,
    PER_UNIT,
    ReadingUnit,
    limit_keys,
)
from grideco.runtime.output.report.markup import tag, tip
from grideco.runtime.result.profile import ProfileCheck, RuleMargins

_COLOURS = ("#9c2f0f", "#e0782f", "#f5cd8b", "#d5e6e1", "#8fc0b8")  # the least room first
_STEPS = {  # the room at which each colour gives way to the next
    PER_UNIT: (0.002, 0.005, 0.01, 0.02),
    OF_RATING: (0.02, 0.05, 0.15, 0.3),
    DEGREES: (0.2, 0.5, 1.0, 2.0),
}
_CELL_WIDTH, _CELL_HEIGHT, _LEFT, _BOTTOM = 14, 13, 30, 16


class HeatMap(NamedTuple):
    title: str
    least: str
    hour: str
    picture: Markup
    key: list[tuple[str, str]]  # each colour, and the room that it stands for


def heat_maps(profile: ProfileCheck | None) -> Iterator[HeatMap]:
    for margins in profile.margins if profile else ():
        limit = limit_keys()[margins.rule]
        title, unit = f"To the limit on {limit.title.lower()}", limit.kind.unit
        shown = [f"{unit.scale * step:g}{unit.symbol}" for step in _STEPS[unit]]
        words = [*(f"under {step.removesuffix(' pu')}" for step in shown), f"{shown[-1]} or more"]
        least, key = unit.amount(margins.least), list(zip(_COLOURS, words, strict=True))
        yield HeatMap(title, least, margins.hour, _picture(margins, title, unit), key)


def _picture(margins: RuleMargins, title: str, unit: ReadingUnit) -> Markup:
    months = [
        (calendar.month_abbr[number], cells)
        for number, cells in enumerate(margins.by_month, start=1)
        if any(cell is not None for cell in cells)
    ]
    marks, height = [], _CELL_HEIGHT * len(months)
    for row, (month, cells) in enumerate(months):
        top = _CELL_HEIGHT * row
        marks.append(tag("text", month, x=_LEFT - 5, y=top + 10, text_anchor="end"))
        marks += (
            tag(
                "rect",
                tip(f"{month}, from {hour:02}:00\n{unit.amount(room)} of room"),
                x=_LEFT + _CELL_WIDTH * hour,
                y=top,
                width=_CELL_WIDTH - 1,
                height=_CELL_HEIGHT - 1,
                fill=_COLOURS[bisect_right(_STEPS[unit], room)],
            )
            for hour, room in enumerate(cells)
            if room is not None
        )
    marks += (
        tag("text", f"{hour:02}:00", x=_LEFT + _CELL_WIDTH * hour, y=height + 12)
        for hour in range(0, 24, 6)
    )
    return tag(
        "svg",
        *marks,
        viewBox=f"0 0 {_LEFT + 24 * _CELL_WIDTH} {height + _BOTTOM}",
        role="img",
        aria_label=f"Room {title.lower()}, by month and hour of the day",
    )
