"""Drawings that fit any width: shapes stretch with the page, while text and strokes do not."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from markupsafe import Markup

from grideco.runtime.output.report.markup import tag, text

Point = tuple[float, float]

_GRID = 10_000  # units across a drawing, so that whole numbers are exact enough
_MOST_NAMED = 6000  # strokes in one layer; with this a page's size grows slowly with the feeder


class Stroke(NamedTuple):
    """A line, its CSS classes and what hovering says. Those of most `weight` are on top."""

    points: Sequence[Point]
    style: str
    tip: str | Callable[[], str] = ""  # called only for a stroke that keeps its name
    weight: float = 0.0


@dataclass(frozen=True)
class Canvas:
    """The range of x and y that a drawing covers, with y upward."""

    left: float
    right: float
    bottom: float
    top: float

    def share(self, point: Point) -> Point:
        """From 0 to 1, rightward and downward."""
        return (
            (point[0] - self.left) / (self.right - self.left),
            (self.top - point[1]) / (self.top - self.bottom),
        )

    def path(self, points: Iterable[Point]) -> str:
        left, top = self.left, self.top
        across, down = _GRID / (self.right - left), _GRID / (top - self.bottom)
        pairs = [f"{round((x - left) * across)} {round((top - y) * down)}" for x, y in points]
        return "M" + " ".join(pairs)

    def strokes(self, strokes: Iterable[Stroke]) -> Markup:
        """Lines. Past a few thousand, the lightest are still drawn but lose their names."""
        ranked = sorted(strokes, key=lambda stroke: stroke.weight)
        merged: dict[str, dict[str, None]] = defaultdict(dict)  # many fall on one another
        named = []
        for rank, (points, style, words, _) in enumerate(ranked, -len(ranked)):
            path = self.path(points)
            if words and rank >= -_MOST_NAMED:
                title = text(words() if callable(words) else words)
                named.append(f'<path class="{style}" d="{path}"><title>{title}</title></path>')
            else:
                merged[style][path] = None
        rest = [tag("path", class_=style, d="".join(paths)) for style, paths in merged.items()]
        return Markup("".join([*rest, *named]))

    def disc(self, centre: Point, radius: float, *children: Markup, style: str) -> Markup:
        x, y = self.share(centre)
        width, height = self.right - self.left, self.top - self.bottom
        sizes = {"cx": x, "cy": y, "rx": radius / width, "ry": radius / height}
        scaled = {key: round(value * _GRID) for key, value in sizes.items()}
        return tag("ellipse", *children, class_=style, **scaled)

    def anchor(
        self, point: Point, *children: Markup, style: str | None = None, **more: object
    ) -> Markup:
        """Marks of a fixed size, in pixels from `point`."""
        x, y = self.share(point)
        return tag("svg", *children, x=f"{x:.2%}", y=f"{y:.2%}", class_=style, **more)


def drawing(label: str, shapes: Iterable[Markup], marks: Iterable[Markup] = ()) -> Markup:
    """An SVG that fills its parent, with anchored `marks` over a canvas's `shapes`."""
    box = f"0 0 {_GRID} {_GRID}"
    stretched = tag(
        "svg", *shapes, viewBox=box, preserveAspectRatio="none", class_="shapes", aria_hidden="true"
    )
    return tag("svg", stretched, *marks, class_="drawing", role="group", aria_label=label)
