"""The one map of a territory: its feeders on the ground, or else side by side."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

from markupsafe import Markup

from grideco.runtime.output.elements import Elements
from grideco.runtime.output.folders import feeder_folders
from grideco.runtime.output.report.canvas import Point, Stroke
from grideco.runtime.output.report.charts import legend
from grideco.runtime.output.report.layout import Layout, Projection, lay_out
from grideco.runtime.output.report.links import Drawn, Links
from grideco.runtime.output.report.maps import CANDIDATE_KEY, SITE_MAP, site_map, station_keys
from grideco.runtime.output.report.markup import amount, tag, tip
from grideco.runtime.output.report.scene import Scene
from grideco.runtime.output.report.sheet import Pin, Sheet
from grideco.runtime.result.models import Result
from grideco.runtime.result.view import Unit
from grideco.spec.diagnostics import counted

_COLOURS = 6
_TILE = 1.0, 0.7  # its width and height
_FILLED = 0.78  # of a tile, by its feeder
_FARTHEST_M = 300_000  # feeders that lie wider apart are not of one town, or of one system
_MOST_NAMED, _MOST_NUMBERED = 60, 40  # feeders with their names, and stations with their counts
SIDE_BY_SIDE = (
    "The feeders share no known coordinates, so they are drawn side by side, not to scale."
)


class Ground:
    """A place for each feeder's buses on one sheet."""

    def __init__(self, layouts: Mapping[str, Layout], units: set[Unit]) -> None:
        """`layouts` have one projection, and `units` are those of their coordinates."""
        every = [place for each in layouts.values() for place in each.places]
        self.is_to_scale = len(units) == 1 and all(each.in_metres for each in layouts.values())
        self.is_to_scale &= max(_box(every)[2:]) < _FARTHEST_M
        across = math.ceil(math.sqrt(len(layouts)))
        self.layouts, self._names = dict(layouts), dict[str, Point]()
        for number, (name, layout) in enumerate(layouts.items()):
            self._names[name] = layout.places[layout.order[0]]
            if not self.is_to_scale:
                x, y = _TILE[0] * (number % across), -_TILE[1] * (number // across)
                self.layouts[name] = _fitted(layout, x, y)
                self._names[name] = x, y + _TILE[1] * (_FILLED + 0.06) / 2
        places = [place for each in self.layouts.values() for place in each.places]
        self.sheet = Sheet([*places, *self._names.values()])

    def marks(self) -> Iterator[Markup]:
        """The scale, and each feeder's source and name."""
        yield from [self.sheet.scale()] if self.is_to_scale else ()
        taken = set[tuple[int, ...]]()  # feeders of one substation start at one place
        for name, layout in self.layouts.items():
            yield self.sheet.source(layout.places[layout.order[0]], name)
            place = self._names[name]
            if self.is_to_scale:
                middle = [sum(axis) / len(axis) for axis in zip(*layout.places, strict=True)]
                place = min(layout.places, key=lambda at: math.dist(at, middle))
            cell = tuple(round(30 * at) for at in self.sheet.canvas.share(place))
            if len(self.layouts) <= _MOST_NAMED and cell not in taken:
                taken.add(cell)
                label = tag("text", name[:24], y=-8, text_anchor="middle", class_="label name")
                yield self.sheet.canvas.anchor(place, label)


def _box(places: Sequence[Point]) -> tuple[float, float, float, float]:
    """The middle, the width and the height."""
    xs, ys = zip(*places, strict=True)
    return (max(xs) + min(xs)) / 2, (max(ys) + min(ys)) / 2, max(xs) - min(xs), max(ys) - min(ys)


def _fitted(layout: Layout, x: float, y: float) -> Layout:
    """Within the tile whose middle is there. A one-line diagram may be stretched."""
    from_x, from_y, *sizes = _box(layout.places)
    scales = [_FILLED * tile / (size or math.inf) for tile, size in zip(_TILE, sizes, strict=True)]
    if not layout.is_schematic:
        scales = [min(filter(None, scales), default=0.0)] * 2
    places = [
        (x + scales[0] * (a - from_x), y + scales[1] * (b - from_y)) for a, b in layout.places
    ]
    return replace(layout, places=places)


def territory_map(result: Result, *, has_links: bool = True) -> tuple[Markup, str, Links]:
    """The map, its caption and the links to it. With no plan, it has only the sites with places."""
    whole, parts = Scene.of(result), result.parts
    if not parts:
        picture, links = site_map(whole) if whole.pins_on_ground() else (Markup(), Links())
        return picture, "", links
    project = Projection.of(next(iter(parts.values())).view)
    scenes = {
        name: replace(
            Scene.of(part), project=project, layout=lay_out(part.view.with_secondaries(), project)
        )
        for name, part in parts.items()
    }
    layouts = {name: scene.layout for name, scene in scenes.items()}
    ground = Ground(layouts, {part.view.bus_unit for part in parts.values()})
    sheet, folders = ground.sheet, feeder_folders(each.name for each in result.feeders)
    wires, pins = [], dict[str, Pin]()
    for number, (name, scene) in enumerate(scenes.items()):
        layout, part = ground.layouts[name], parts[name]
        courses = (layout.course(at.start, at.end) for at in part.view.branches)
        path = "".join(dict.fromkeys(map(sheet.canvas.path, courses)))
        words = f"Feeder {name}\n{counted(part.chargers, 'charger')}, for {amount(part.cost)}"
        wire = tag("path", tip(words), d=path, class_=f"s{number % _COLOURS} feeder")
        # The table's links serve the keyboard.
        wires.append(
            tag("a", wire, href=f"{folders[name]}/report.html", tabindex=-1) if has_links else wire
        )
        is_on_ground = ground.is_to_scale and scene.is_feeder_on_ground()
        own = {pin.name: pin for pin in replace(scene, layout=layout).pins_on_feeder()}
        own |= {pin.name: pin for pin in scene.pins_on_ground() if is_on_ground}
        for site, pin in own.items():
            if pin.chargers or site not in pins:
                pins[site] = pin._replace(tip=f"{pin.tip} on feeder {name}")
    every = [*pins.values()]
    stations = [pin for pin in every if pin.chargers]
    keys = [*station_keys(every), *[CANDIDATE_KEY] * (len(stations) < len(every))]
    if len(stations) > _MOST_NUMBERED:
        spots = (Stroke([pin.place] * 2, "station spot", pin.tip) for pin in stations)
        wires, every, keys = (
            [*wires, sheet.canvas.strokes(spots)],
            [],
            [("round station", "Station")],
        )
    marks = [*ground.marks(), *sheet.pins(every)]
    keys += [("line s0", "Feeder, in one of six colours"), ("source", "Source")]
    picture = sheet.draw("Map of the territory", wires, marks, "crowded" * (len(parts) > 4))
    drawn = {
        name: Drawn(Elements.of(part.view), ground.layouts[name], sheet.canvas, {"": SITE_MAP})
        for name, part in parts.items()
    }
    sites = {name: (SITE_MAP, sheet.canvas.share(pin.place)) for name, pin in pins.items()}
    return picture + legend(keys), "" if ground.is_to_scale else SIDE_BY_SIDE, Links(drawn, sites)
