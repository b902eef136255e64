"""The margins of a profile, by month and hour of the day."""

import calendar
from bisect import bisect_right
from collections.abc import Iterator
from typing import NamedTuple

from markupsafe import Markup

from grideco.compiler.model.limits.in_force import describe_amount
from grideco.compiler.network.monitored import QuantityKind
from grideco.runtime.output.report.markup import tag, tip
from grideco.runtime.result.profile import ProfileCheck, Rule, RuleMargins

_COLOURS = ("#9c2f0f", "#e0782f", "#f5cd8b", "#d5e6e1", "#8fc0b8")  # the least room first
_PU, _SHARE, _DEGREES = (0.002, 0.005, 0.01, 0.02), (0.02, 0.05, 0.15, 0.3), (0.2, 0.5, 1.0, 2.0)
_RULES: dict[Rule, tuple[str, QuantityKind, tuple[float, ...]]] = {
    "voltage_min": ("Above the lowest voltage", "voltage", _PU),
    "voltage_max": ("Below the highest voltage", "voltage", _PU),
    "transformer_loading": ("In the fullest transformer", "transformer", _SHARE),
    "line_loading": ("In the fullest line", "line", _SHARE),
    "voltage_unbalance": ("In voltage unbalance", "voltage_unbalance", _PU),
    "voltage_step": ("In the voltage step", "voltage_step", _PU),
    "angle_shift_deg": ("In the angle shift", "angle_shift", _DEGREES),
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
        title, kind, steps = _RULES[margins.rule]
        shown = [f"{100 * step:g}%" if steps is _SHARE else f"{step:g}" for step in steps]
        unit = " pu" if steps is _PU else "°" if steps is _DEGREES else ""
        words = [*(f"under {step}" for step in shown), f"{shown[-1]}{unit} or more"]
        least, key = describe_amount(kind, margins.least), list(zip(_COLOURS, words, strict=True))
        yield HeatMap(title, least, margins.hour, _picture(margins), key)


def _picture(margins: RuleMargins) -> Markup:
    title, kind, steps = _RULES[margins.rule]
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
                tip(f"{month}, from {hour:02}:00\n{describe_amount(kind, room)} of room"),
                x=_LEFT + _CELL_WIDTH * hour,
                y=top,
                width=_CELL_WIDTH - 1,
                height=_CELL_HEIGHT - 1,
                fill=_COLOURS[bisect_right(steps, room)],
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
