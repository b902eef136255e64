"""A feeder's buses, lines and transformers, and what a plan does to them, as rows.

A GIS layer and a notebook's table have the same rows.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import NamedTuple

from grideco.compiler.feeders.wiring import element_of
from grideco.compiler.model.limits.kinds import KINDS
from grideco.runtime.connection.models import Upgrade
from grideco.runtime.hosting_capacity.models import FeederDiagram
from grideco.runtime.output.elements import Elements, Span
from grideco.runtime.output.report.layout import inherited_places
from grideco.runtime.result.models import Result
from grideco.runtime.result.verification import Violation
from grideco.runtime.result.view import BranchRow, FeederView, Point
from grideco.spec.io.gis.write import Geometry, geojson_text, point

Located = tuple[tuple[str, str, str, float], Span | None]  # kind, name, elements, cost; and where


class Table(NamedTuple):
    """`shapes` has one for each row, or else is empty."""

    columns: Sequence[str]
    rows: Sequence[Sequence[object]]
    shapes: Sequence[Geometry | None] = ()

    def with_column(self, name: str, cells: Sequence[object]) -> "Table":
        rows = [(*row, cell) for row, cell in zip(self.rows, cells, strict=True)]
        return Table([*self.columns, name], rows, self.shapes)

    def geojson(self) -> str:
        properties = (dict(zip(self.columns, row, strict=True)) for row in self.rows)
        return geojson_text(zip(self.shapes, properties, strict=True))


def by_feeder(tables: Mapping[str, Table]) -> Table:
    """A territory's tables as one, which begins with a column for the feeder."""
    rows = [(name, *row) for name, table in tables.items() for row in table.rows]
    shapes = [shape for table in tables.values() for shape in table.shapes]
    return Table(["feeder", *next(iter(tables.values())).columns], rows, shapes)


def of_every_feeder(table_of: Callable[[Result], Table], result: Result) -> Table:
    """A territory with no plan holds none of its feeders' elements, so it has no rows."""
    if result.parts:
        return by_feeder({name: table_of(at) for name, at in result.parts.items()})
    table = table_of(result)
    return Table(["feeder", *table.columns], []) if result.feeders else table


class FeederShapes:
    """The rows of one feeder's branches, and where its elements are on the ground."""

    def __init__(self, diagram: FeederDiagram) -> None:
        self._diagram = diagram

    @classmethod
    def of(cls, view: FeederView) -> "FeederShapes":
        view = view.with_secondaries()
        names, places = [at.name for at in view.buses], [at.place for at in view.buses]
        return cls(
            FeederDiagram(
                {}, places, view.bus_unit, [*view.branches], view.sources, names, view.ratings
            )
        )

    @cached_property
    def _degrees(self) -> list[Point | None]:
        own = self._diagram
        places = own.places if own.unit == "degrees" else [None] * len(own.places)
        return inherited_places(places, own.links, own.sources)

    def point(self, span: Span | None) -> Geometry | None:
        """At a bus or a transformer, or halfway along a line."""
        start, end = (self._degrees[span.start], self._degrees[span.end]) if span else (None, None)
        if not (start and end):
            return None
        return point(round((start[0] + end[0]) / 2, 7), round((start[1] + end[1]) / 2, 7))

    def points(self, found: Sequence[Located]) -> Table:
        rows, shapes = [row for row, _ in found], [self.point(span) for _, span in found]
        return Table(["kind", "name", "elements", "cost"], rows, shapes)

    def branches(self, *, are_lines: bool) -> list[BranchRow]:
        """The lines, with switches and series elements; or the transformers, with regulators."""
        every = self._diagram.branches
        return [at for at in every if (element_of(at.kind, "")[0] != "transformer") == are_lines]

    def table(self, *, are_lines: bool) -> Table:
        """Loadings are over the rating. That with no chargers is with any projects built."""
        rows, names = list[tuple[object, ...]](), self._diagram.names
        ratings = dict(zip(self._diagram.branches, self._diagram.ratings, strict=False))
        for at in (branches := self.branches(are_lines=are_lines)):
            loading, rating = at.before if at.after is None else at.after, ratings.get(at)
            spare = None if loading is None or not rating else round(rating * (1 - loading), 1)
            ends = names[at.start], names[at.end]
            rows.append((at.name, at.kind, *ends, at.before, loading, rating, spare))
        unit = "amps" if are_lines else "kva"
        columns = ["name", "kind", "from_bus", "to_bus", "loading_no_chargers", "loading"]
        return Table(
            [*columns, f"rating_{unit}", f"spare_{unit}"], rows, [*map(self._line, branches)]
        )

    def _line(self, branch: BranchRow) -> Geometry | None:
        """None where both ends are at one place, which is no valid line."""
        start, end = self._degrees[branch.start], self._degrees[branch.end]
        is_drawn = start and end and start != end
        return {"type": "LineString", "coordinates": [start, end]} if is_drawn else None


def buses(result: Result) -> Table:
    """Each voltage is the extreme of its phases and snapshots, in pu."""
    rows, in_degrees = [], result.view.bus_unit == "degrees"
    for at in result.view.with_secondaries().buses:
        before, after = (at.low_before, at.high_before), (at.low_after, at.high_after)
        place = at.place if at.place and in_degrees else (None, None)
        rows.append((at.name, *before, *(before if after[0] is None else after), *place))
    voltages = "voltage_min_no_chargers", "voltage_max_no_chargers", "voltage_min", "voltage_max"
    return Table(["bus", *voltages, "lon", "lat"], rows)


def branches(result: Result, *, are_lines: bool) -> Table:
    """With the work that the plan does on each, and whether its limit stops a charger."""
    view, shapes = result.view, FeederShapes.of(result.view)
    work = {
        view.branches[row]: each.name
        for each in view.upgrades * result.verification.passed
        for row in each.branches
    }
    binding = {(at.rule, at.element) for _, at in _binding_limits(result)}
    own = shapes.branches(are_lines=are_lines)
    table = shapes.table(are_lines=are_lines).with_column("upgrade", [*map(work.get, own)])
    return table.with_column("binds", [element_of(at.kind, at.name) in binding for at in own])


def replacements(result: Result | Upgrade) -> Table:
    rows = [(at.element, at.kind, at.item, at.cost) for at in result.replacements]
    return Table(["element", "kind", "item", "cost"], rows)


def upgrades(result: Result) -> Table:
    """A point for each project, replacement and new transformer."""
    prices = {spec.name: spec.cost for spec in result.scenario.upgrades.services}
    bought = [at for at in result.stations if at.service]
    elements = Elements.of(result.view)
    found = [*grid_work(result.view, elements)] if result.verification.passed else []
    found += (
        (("new transformer", f"{at.service} at {at.site}", "", prices[at.service or ""]), span)
        for at in bought
        for span in [elements.find(at.site, ["site"])]
    )
    return FeederShapes.of(result.view).points(found)


def grid_work(view: FeederView, elements: Elements) -> Iterator[Located]:
    """Each project and replacement."""
    for kind, rows in (("project", view.projects), ("replacement", view.replacements)):
        for each in rows:
            row = kind, each.name, "; ".join(each.elements), each.cost
            yield row, elements.find(each.name, ["project"])


def _binding_limits(result: Result) -> Iterator[tuple[str, Violation]]:
    """Each site, with each limit of the grid that stops a charger there."""
    explanation, diagnosis = result.explanation, result.diagnosis
    reasons = diagnosis.plan.limited_by if diagnosis else ()
    reasons += (*explanation.stations, *explanation.unused_sites) if explanation else ()
    for reason in reasons:
        yield from ((reason.site, at) for at in reason.obstacles if at.rule in KINDS and at.element)


def limits(result: Result) -> Table:
    """Each limit of the grid that stops a charger, and then each other that the plan is nearest."""
    explanation = result.explanation
    found, sites = dict[tuple[str, str], tuple[object, ...]](), dict[object, dict[str, None]]()
    for site, at in _binding_limits(result):
        found.setdefault(key := (at.rule, at.element or ""), (at.phase, at.limit, at.message))
        sites.setdefault(key, {})[site] = None
    for margin in sorted(explanation.margins if explanation else (), key=lambda at: at.margin):
        found.setdefault(
            (margin.kind, margin.element), (margin.phase, margin.limit, margin.message)
        )
    rows = [
        (name, kind, phase, limit, bool(own), "; ".join(own), message)
        for (kind, name), (phase, limit, message) in found.items()
        for own in [sites.get((kind, name), {})]
    ]
    elements, shapes = Elements.of(result.view), FeederShapes.of(result.view)
    points = [shapes.point(elements.find(name, [KINDS[kind].element])) for kind, name in found]
    return Table(["element", "kind", "phase", "limit", "binds", "sites", "message"], rows, points)
