"""Where a feeder's buses are drawn, with coordinates or without."""

import math
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass
from statistics import median

from grideco.runtime.output.report.canvas import Point
from grideco.runtime.result.view import FeederView, Unit

METRES_PER_DEGREE = 111_195.0
Links = Sequence[tuple[int, int]]


@dataclass(frozen=True)
class Projection:
    """Degrees to metres east and north of `origin`, true enough across a city."""

    origin: Point

    def __call__(self, place: Point, unit: Unit) -> Point:
        if unit != "degrees":
            return place
        east = (place[0] - self.origin[0] + 180) % 360 - 180
        squeeze = math.cos(math.radians(self.origin[1]))
        return east * squeeze * METRES_PER_DEGREE, (place[1] - self.origin[1]) * METRES_PER_DEGREE

    @classmethod
    def of(cls, view: FeederView) -> "Projection":
        places = [site.place for site in view.sites if view.site_unit == "degrees"]
        places += [block.place for block in view.blocks]
        places += [bus.place for bus in view.buses if view.bus_unit == "degrees"]
        return cls(next(filter(None, places), (0.0, 0.0)))


@dataclass(frozen=True)
class Layout:
    """A tree that spans the feeder from its sources, and a place for every bus."""

    order: list[int]  # each bus after its parent
    parent: list[int]  # -1 at a root
    places: list[Point]
    is_schematic: bool
    in_metres: bool

    def distances(self) -> list[float]:
        """From the source: km along the feeder if `in_metres`, or else a count of branches."""
        far = [0.0] * len(self.order)
        for bus in self.order:
            if (parent := self.parent[bus]) >= 0:
                km = math.dist(self.places[bus], self.places[parent]) / 1e3
                far[bus] = far[parent] + (km if self.in_metres else 1)
        return far

    def course(self, start: int, end: int) -> list[Point]:
        """A branch's line. A schematic's leaves its parent at a right angle."""
        if self.parent[start] == end:
            start, end = end, start
        first, last = self.places[start], self.places[end]
        if self.is_schematic and self.parent[end] == start and first[1] != last[1]:
            return [first, (first[0], last[1]), last]
        return [first, last]


def lay_out(view: FeederView, project: Projection) -> Layout:
    links = [(branch.start, branch.end) for branch in view.branches]
    return arrange([bus.place for bus in view.buses], view.bus_unit, project, links, view.sources)


def arrange(
    written: Sequence[Point | None],
    unit: Unit,
    project: Projection,
    links: Links,
    sources: Sequence[int],
) -> Layout:
    """By the buses' coordinates where most have them, and otherwise as a one-line diagram."""
    given = [project(place, unit) if place else None for place in written]
    order, parent = spanning_tree(len(given), links, sources)
    known = [place for place in given if place]
    if 2 * len(known) < len(given) or len(set(known)) < 2:
        return Layout(order, parent, _one_line_diagram(order, parent), True, False)
    middle = (median(x for x, _ in known), median(y for _, y in known))
    places = [place or middle for place in _inherited(given, order, parent)]
    return Layout(order, parent, places, False, unit != "unknown")


def inherited_places(
    places: Sequence[Point | None], links: Links, sources: Sequence[int]
) -> list[Point | None]:
    """A bus with no place takes that of the bus that feeds it, or failing that of one it feeds."""
    return _inherited(places, *spanning_tree(len(places), links, sources))


def _inherited(
    places: Sequence[Point | None], order: list[int], parent: list[int]
) -> list[Point | None]:
    given, fed = [*places], [bus for bus in order if parent[bus] >= 0]
    for bus in fed:
        given[bus] = given[bus] or given[parent[bus]]
    for bus in reversed(fed):
        given[parent[bus]] = given[parent[bus]] or given[bus]
    return given


def spanning_tree(buses: int, links: Links, sources: Sequence[int]) -> tuple[list[int], list[int]]:
    """The buses with each after its parent, and each bus's parent: -1 at a root."""
    neighbours: list[list[int]] = [[] for _ in range(buses)]
    for start, end in links:
        neighbours[start].append(end)
        neighbours[end].append(start)
    parent: dict[int, int] = {}
    for root in (*sources, *range(buses)):
        queue = deque([(root, -1)])
        while queue:
            bus, above = queue.popleft()
            if bus not in parent:
                parent[bus] = above
                queue.extend((other, bus) for other in neighbours[bus])
    return list(parent), [parent[bus] for bus in range(buses)]


def _one_line_diagram(order: list[int], parent: list[int]) -> list[Point]:
    """x is a bus's depth. Each longest path is a row, and its laterals stack away from the trunk.

    A lateral is no longer than the rest of the path that it leaves, and the farthest is placed
    first, on the lowest row above all that its columns hold. So no two lines cross.
    """
    depth, reach = [0] * len(order), [0] * len(order)
    children: list[list[int]] = [[] for _ in order]
    for bus in order:
        depth[bus] = depth[parent[bus]] + 1 if parent[bus] >= 0 else 0
    for bus in reversed(order):
        children[bus].sort(key=reach.__getitem__)
        reach[bus] = reach[children[bus][-1]] if children[bus] else depth[bus]
        if parent[bus] >= 0:
            children[parent[bus]].append(bus)

    skyline = {side: [0] * (max(reach, default=0) + 1) for side in (1, -1)}
    places = [(0.0, 0.0)] * len(order)
    roots = sorted((bus for bus in order if parent[bus] < 0), key=reach.__getitem__)
    waiting = [(root, 0) for root in roots]  # a path's first bus and its side; 0 if still free
    while waiting:
        bus, side = waiting.pop()
        row = 0
        if bus != roots[-1]:
            own = slice(depth[bus], reach[bus] + 1)
            side = side or min(skyline, key=lambda each: max(skyline[each][own]))
            row = max(skyline[side][own]) + 1
            for column in range(max(depth[bus] - 1, 0), reach[bus] + 1):
                skyline[side][column] = max(skyline[side][column], row)
        while True:
            places[bus] = (depth[bus], side * row)
            if not children[bus]:
                break
            *laterals, bus = children[bus]
            waiting += ((lateral, side) for lateral in reversed(laterals))
    return places
