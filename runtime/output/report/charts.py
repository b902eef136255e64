"""Charts that any page can use."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import pairwise

from markupsafe import Markup

from grideco.runtime.output.report.canvas import Canvas, Point, Stroke, drawing
from grideco.runtime.output.report.markup import tag, tip

SERIES_STYLES = 6  # the classes s0 to s5


def round_step(least: float) -> float:
    """The smallest of 1, 2 or 5 times a power of ten that is at least `least`."""
    power = 10.0 ** math.floor(math.log10(least))
    return next(step * power for step in (1, 2, 5, 10) if step * power >= least * (1 - 1e-9))


@dataclass(frozen=True)
class Axis:
    """A title, and round ticks whose first and last are the axis's ends."""

    title: str
    ticks: tuple[float, ...]

    @classmethod
    def over(cls, title: str, values: Iterable[float]) -> "Axis":
        known = list(values)
        low, high = min(known, default=0.0), max(known, default=1.0)
        if high - low <= 1e-6 * max(abs(low), abs(high)):
            low, high = (low - abs(low) / 10, high + abs(high) / 10) if high else (0.0, 1.0)
        step = round_step((high - low) / 7)
        if step < 1 <= high - low and all(float(value).is_integer() for value in known):
            step = 1
        first, last = math.floor(low / step + 1e-9), math.ceil(high / step - 1e-9)
        return cls(title, tuple(count * step for count in range(first, last + 1)))

    def label(self, tick: float) -> str:
        step = self.ticks[1] - self.ticks[0]
        if step >= 1000 and tick:
            return f"{tick / 1e6:,g}M" if abs(tick) >= 1e6 else f"{tick / 1e3:g}k"
        return f"{tick:,.{max(0, -math.floor(math.log10(step) + 1e-6))}f}"


class Plot:
    """Two axes, and the canvas between them."""

    def __init__(self, x: Axis, y: Axis) -> None:
        self._x, self._y = x, y
        self.canvas = Canvas(x.ticks[0], x.ticks[-1], y.ticks[0], y.ticks[-1])

    def limit(self, level: float, words: str) -> Markup:
        """A mark: a named level, right across."""
        line = tag("line", x2="100%")
        label = tag("text", words, x=6, y=-6)
        return self.canvas.anchor((self.canvas.left, level), line, label, style="limit")

    def draw(self, label: str, shapes: Iterable[Markup], marks: Iterable[Markup] = ()) -> Markup:
        canvas = self.canvas
        rules = (Stroke([(canvas.left, y), (canvas.right, y)], "rule") for y in self._y.ticks)
        picture = drawing(label, [canvas.strokes(rules), *shapes], [*self._ticks(), *marks])
        return tag(
            "div",
            tag("div", self._y.title, class_="y-title"),
            tag("div", picture, class_="area"),
            tag("div", self._x.title, class_="x-title"),
            class_="plot",
        )

    def _ticks(self) -> Iterator[Markup]:
        canvas = self.canvas
        for x in self._x.ticks:
            label = tag("text", self._x.label(x), y=19, text_anchor="middle")
            yield canvas.anchor((x, canvas.bottom), label, style="tick")
        for y in self._y.ticks:
            label = tag("text", self._y.label(y), x=-8, y=4, text_anchor="end")
            yield canvas.anchor((canvas.left, y), label, style="tick")


@dataclass(frozen=True)
class Series:
    """Points in the order in which they are joined, with what hovering says of each."""

    name: str
    points: Sequence[Point]
    tips: Sequence[str] = ()
    flags: Mapping[int, str] = field(default_factory=dict)  # a short label for some of the points


def line_chart(
    series: Sequence[Series], x_title: str, y_title: str, *, steps: bool = False
) -> Markup:
    """Lines with their legend. With `steps`, a value holds until the next point."""
    points = [point for each in series for point in each.points]
    plot = Plot(
        Axis.over(x_title, (x for x, _ in points)), Axis.over(y_title, (y for _, y in points))
    )
    styles = [f"s{number % SERIES_STYLES}" for number in range(len(series))]
    lines, dots = [], []
    for each, style in zip(series, styles, strict=True):
        course = list(each.points[:1])
        for before, after in pairwise(each.points):
            course += [(after[0], before[1]), after] if steps else [after]
        if course:
            lines.append(Stroke(course, f"series {style}", each.name))
        tips = each.tips or [f"{each.name}: {y:,.6g} at {x:,.6g}" for x, y in each.points]
        for number, (point, words) in enumerate(zip(each.points, tips, strict=True)):
            dot = tag("circle", tip(words), r=3, class_=f"dot {style}")
            if label := each.flags.get(number):
                ring, text = tag("circle", r=10), tag("text", label, y=4, class_="count")
                dot = tag("g", tip(words), ring, text, class_=f"flag {style}")
            dots.append(plot.canvas.anchor(point, dot))
    keys = legend((f"line {style}", each.name) for each, style in zip(series, styles, strict=True))
    return plot.draw(f"{y_title} against {x_title}", [plot.canvas.strokes(lines)], dots) + keys


def legend(entries: Iterable[tuple[str, str]]) -> Markup:
    """A row of keys, from each one's CSS classes and words."""
    items = (tag("li", tag("i", class_=style), words) for style, words in entries)
    return tag("ul", *items, class_="legend")


def bar(value: float, most: float, base: float = 0.0, limit: float | None = None) -> Markup:
    """A bar for a table's cell: grey up to `base`, coloured up to `value`, a tick at `limit`."""

    def part(style: str, end: float) -> Markup:
        share = min(max(end / most, 0.0), 1.0) if most > 0 else 0.0
        return tag("i", class_=style, style=f"width:{share:.2%}")

    parts = [part("value", value), part("base", min(base, value))]
    return tag("span", *parts, "" if limit is None else part("mark", limit), class_="bar")
