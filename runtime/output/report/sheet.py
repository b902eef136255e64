"""A map's frame: its extent, its scale, and pins that keep clear of each other."""

import math
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from markupsafe import Markup

from grideco.runtime.output.report.canvas import Canvas, Point, drawing
from grideco.runtime.output.report.charts import round_step
from grideco.runtime.output.report.layout import Layout
from grideco.runtime.output.report.markup import tag, tip

_PRINTED_PX = (680, 453)  # the largest printed map, on which pins and labels must not collide
_PIN_PX = 11
_LETTER_PX = 7
_LONGEST_LABEL = 22
_MOST_LABELS = 30

Rectangle = tuple[float, float, float, float]  # left, top, right, bottom, in pixels


class Pin(NamedTuple):
    """A site on a map. With no chargers it is a small ring."""

    place: Point
    name: str
    chargers: int
    tip: str
    has_service: bool = False


class Sheet:
    """A canvas around `points`, with one scale for x and y unless it is `free` to stretch."""

    def __init__(self, points: Sequence[Point], *, free: bool = False) -> None:
        xs, ys = [x for x, _ in points], [y for _, y in points]
        width, height = max(xs) - min(xs), max(ys) - min(ys)
        if free:
            self._shape = 1.7 if height > 12 else 2.8
            width, height = 1.08 * max(width, 1), 1.2 * max(height, 2)
        else:
            self._shape = min(max(width / height, 1.0), 2.2) if height else 2.2
            width = 1.16 * (max(width, height * self._shape) or 200.0)
            height = width / self._shape
        x, y = (max(xs) + min(xs)) / 2, (max(ys) + min(ys)) / 2
        self.canvas = Canvas(x - width / 2, x + width / 2, y - height / 2, y + height / 2)
        self._free = free
        self._key: list[Markup] = []  # the number and the name of each station that is drawn
        self._is_named = True  # whether a wide screen has room for all their names
        self._width_px = min(_PRINTED_PX[0], _PRINTED_PX[1] * self._shape)

    @classmethod
    def around(cls, layout: Layout) -> "Sheet":
        """For a whole feeder. Every such sheet of one layout has the same canvas."""
        return cls(layout.places, free=layout.is_schematic)

    def draw(
        self, label: str, shapes: Iterable[Markup], marks: Iterable[Markup], style: str = ""
    ) -> Markup:
        sheet = tag("div", drawing(label, shapes, marks), class_="sheet")
        classes = " ".join(["map", *style.split(), *["free"] * self._free])
        pane = tag("div", sheet, class_="pane")
        key = tag("ul", *self._key, class_="legend names" + " narrow" * self._is_named)
        frame = tag("div", pane, class_=classes, style=f"--shape:{self._shape:.4f}")
        return frame + key if self._key else frame

    def scale(self) -> Markup:
        """A scale bar, for a canvas in metres."""
        canvas = self.canvas
        width, height = canvas.right - canvas.left, canvas.top - canvas.bottom
        metres = round_step(width / 14)
        words = f"{metres / 1e3:g} km" if metres >= 1e3 else f"{metres:g} m"
        corner = (canvas.left + width / 40, canvas.bottom + height / 25)
        line = tag("line", x2=f"{metres / width:.3%}")
        return canvas.anchor(corner, line, tag("text", words, y=-6), style="scale")

    def source(self, place: Point, words: str) -> Markup:
        named = tip(f"Source\n{words}")
        square = tag("rect", named, x=-6, y=-6, width=12, height=12, class_="source")
        return self.canvas.anchor(place, square)

    def pins(
        self, pins: Sequence[Pin], *, labelled: bool = True, aside: bool = False
    ) -> Iterator[Markup]:
        """Rings first, then stations, on stalks if all go `aside` or one would hide another.

        A station has a number where there is no room for its name, and `draw` adds the key.
        """
        for pin in pins:
            if not pin.chargers:
                ring = tag("circle", r=4.5)
                focus = _focus(pin) if len(pins) <= _MOST_LABELS else {}
                yield self.canvas.anchor(pin.place, tip(pin.tip), ring, style="candidate", **focus)
        stations = sorted((pin for pin in pins if pin.chargers), key=lambda pin: -pin.chargers)
        taken: list[Rectangle] = []
        shifts = [self._clear_shift(pin, taken, aside) for pin in stations]
        for number, (pin, (dx, dy)) in enumerate(zip(stations, shifts, strict=True), 1):
            x, y = self._pixels(pin.place)
            parts = [
                tag("circle", r=_radius(pin)),
                tag("text", pin.chargers, y=4, class_="count"),
            ]
            if pin.has_service:
                corner = _radius(pin) - 5
                parts.append(tag("rect", x=corner, y=corner, width=10, height=10, class_="service"))
            has_room = labelled and len(stations) <= _MOST_LABELS
            parts.append(label := _label(pin, x + dx, y + dy, taken) if has_room else Markup())
            self._is_named &= bool(label)
            mark, offset = f"#{number}", 1 - _radius(pin)  # a bare number would pass for a count
            style = "mark" + " narrow" * bool(label)
            parts.append(tag("text", mark, x=offset, y=offset + 3, class_=style))
            self._key.append(tag("li", tag("b", mark), " ", tag("bdi", pin.name, data_is="site")))
            # The stalk stops short, so as not to hide what it points at.
            stalk = tag("line", x1=round(dx / 6), y1=round(dy / 6), x2=dx, y2=dy)
            head = tag("svg", tag("g", *parts), x=dx, y=dy)
            yield self.canvas.anchor(
                pin.place, tip(pin.tip), stalk, head, style="station", **_focus(pin)
            )

    def _pixels(self, place: Point) -> Point:
        """From the middle of the top edge."""
        x, y = self.canvas.share(place)
        return (x - 0.5) * self._width_px, y * self._width_px / self._shape

    def _clear_shift(self, pin: Pin, taken: list[Rectangle], aside: bool) -> tuple[int, int]:
        (x, y), size = self._pixels(pin.place), _radius(pin)
        shifts = [(0, 0)] + [
            (round(far * math.sin(turn * math.pi / 4)), -round(far * math.cos(turn * math.pi / 4)))
            for far in (22, 32, 46)
            for turn in range(8)
        ]
        for dx, dy in shifts[aside:]:
            box = (x + dx - size, y + dy - size, x + dx + size, y + dy + size)
            if box[1] > 0 and box[3] < self._width_px / self._shape and _claim(box, taken):
                return dx, dy
        return 0, 0


def _focus(pin: Pin) -> dict[str, object]:
    """What lets the Tab key reach a pin, and a screen reader say it."""
    return {"tabindex": 0, "role": "img", "aria_label": pin.tip.replace("\n", ". ")}


def _radius(pin: Pin) -> int:
    return max(_PIN_PX, 3 + 4 * len(str(pin.chargers)))


def _label(pin: Pin, x: float, y: float, taken: list[Rectangle]) -> Markup:
    """The pin's name on the first side that has room; hovering gives it in any case."""
    name = pin.name if len(pin.name) <= _LONGEST_LABEL else pin.name[: _LONGEST_LABEL - 1] + "…"
    width, gap = _LETTER_PX * len(name), _radius(pin) + 4
    sides = (("start", gap, 0, 0.0), ("end", -gap, 0, 1.0))
    stacked = (("middle", 0, -gap - 5, 0.5), ("middle", 0, gap + 5, 0.5))
    for anchor, dx, dy, share in (*sides, *stacked):
        left = x + dx - share * width
        if _claim((left, y + dy - 7, left + width, y + dy + 7), taken):
            return tag("text", name, x=dx, y=dy + 4, text_anchor=anchor, class_="label")
    return Markup()


def _claim(box: Rectangle, taken: list[Rectangle]) -> bool:
    left, top, right, bottom = box
    if max(-left, right) > _PRINTED_PX[0] / 2:
        return False
    if any(left < it[2] and it[0] < right and top < it[3] and it[1] < bottom for it in taken):
        return False
    taken.append(box)
    return True
