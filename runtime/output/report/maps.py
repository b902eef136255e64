"""The maps of the sites and of the demand, and the marks of a plan's projects on any map."""

import math
from bisect import bisect_left
from collections.abc import Iterator, Sequence

from markupsafe import Markup

from grideco.runtime.output.report.canvas import Canvas, Point, Stroke
from grideco.runtime.output.report.charts import legend
from grideco.runtime.output.report.layout import Layout, Projection
from grideco.runtime.output.report.links import Links
from grideco.runtime.output.report.markup import amount, tag, tip
from grideco.runtime.output.report.scene import Scene
from grideco.runtime.output.report.sheet import Pin, Sheet
from grideco.runtime.result.view import BlockRow, FeederView, ProjectRow
from grideco.spec.diagnostics import counted, listed
from grideco.spec.io.tables.ids import area_noun

SITE_MAP = "site-map"
PROJECT_KEY = ("project", "Upgrade project")
REPLACEMENT_KEY = ("project", "Replacement or upgrade project")
CANDIDATE_KEY = ("round candidate", "Unused site")


def station_keys(pins: Sequence[Pin]) -> list[tuple[str, str]]:
    """The legend's entries for the stations among `pins`."""
    keys = [("round station", "Station and its chargers")] * any(pin.chargers for pin in pins)
    return keys + [("service", "New transformer")] * any(pin.has_service for pin in pins)


def site_map(scene: Scene) -> tuple[Markup, Links]:
    """Candidates, stations and service radii; on the feeder, if the sites have no coordinates.

    It comes with the links to its sites, for a figure whose id is `SITE_MAP`.
    """
    layout, pins = scene.layout, scene.pins_on_ground()
    on_ground = bool(pins)
    radius = scene.result.scenario.service_radius_m if on_ground else 0.0
    pins = pins or scene.pins_on_feeder()
    extent = [(x + step, y + step) for (x, y), *_ in pins for step in (-radius, radius)]
    wires = []
    if not on_ground or scene.is_feeder_on_ground():
        wires = [Stroke(layout.course(one.start, one.end), "wire") for one in scene.view.branches]
        if not on_ground or _span(layout.places) < 2 * _span(extent):
            extent += layout.places
    upgraded = _project_places(scene.view, layout) if wires else []
    extent += (place for place, _ in upgraded)
    sheet = Sheet(extent, free=not on_ground and layout.is_schematic)
    bands, diamonds = (
        project_layers(scene.view, layout, sheet.canvas) if upgraded else (Markup(), [])
    )
    shapes = [bands, sheet.canvas.strokes(wires)]
    cables = list(_connections(scene)) if on_ground and wires else []
    shapes.append(sheet.canvas.strokes(cables))
    shapes += (
        sheet.canvas.disc(pin.place, radius, style="reach" if pin.chargers else "reach unused")
        for pin in pins
        if radius and (pin.chargers or len(pins) <= 30)
    )
    marks = [sheet.scale()] if on_ground or layout.in_metres else []
    keys = {
        **dict.fromkeys(station_keys(pins), True),
        upgrade_key(scene.view): bool(upgraded),
        CANDIDATE_KEY: not all(pin.chargers for pin in pins),
        ("round reach", f"Service radius of {amount(radius)} m"): radius > 0,
        ("line wire", "Feeder"): bool(wires),
        ("line cable", "Connection to the nearest suitable bus"): bool(cables),
    }
    marks += [*diamonds, *sheet.pins(pins, aside=bool(upgraded))]
    picture = sheet.draw("Map of the sites", shapes, marks)
    links = Links(sites={pin.name: (SITE_MAP, sheet.canvas.share(pin.place)) for pin in pins})
    return picture + legend(key for key, is_shown in keys.items() if is_shown), links


def _connections(scene: Scene) -> Iterator[Stroke]:
    """From each site that was connected by its place to its bus."""
    view = scene.view
    for site in view.sites:
        if site.place and (metres := view.connections_m.get(site.name)) is not None:
            ends = [scene.project(site.place, view.site_unit), scene.layout.places[site.bus]]
            words = f"{site.name}\n{metres:,.0f} m to bus {view.buses[site.bus].name}"
            yield Stroke(ends, "cable", words)


def demand_map(
    blocks: Sequence[BlockRow], project: Projection, pins: Sequence[Pin] = ()
) -> Markup | None:
    """Blocks shaded by the ports that they need; one with no outline is a disc."""
    blocks = [block for block in blocks if block.place or block.rings]
    if not blocks:
        return None
    outlines = [
        [[project(point, "degrees") for point in ring] for ring in block.rings] for block in blocks
    ]
    centres = [project(block.place, "degrees") if block.place else None for block in blocks]
    corners = [point for rings in outlines for ring in rings for point in ring]
    sheet = Sheet([*corners, *filter(None, centres), *(pin.place for pin in pins)])
    most = max(block.ports for block in blocks)
    step = max(math.ceil(most / 4), 1)
    tops = [count * step for count in range(math.ceil(most / step) + 1)]
    shapes, discs = [], []
    for block, rings, centre in zip(blocks, outlines, centres, strict=True):
        shade = f"need{bisect_left(tops, block.ports)}"
        noun = area_noun(block.name).capitalize()
        words = tip(f"{noun} {block.name}\nPorts needed: {amount(block.ports)}")
        if rings:
            path = "".join(sheet.canvas.path(ring) + "Z" for ring in rings)
            shapes.append(tag("path", words, d=path, class_=f"block {shade}"))
        elif centre:
            size = 6 + 18 * math.sqrt(block.ports / (most or 1))
            disc = tag("circle", words, r=f"{size:.1f}", class_=f"bubble {shade}")
            discs.append(sheet.canvas.anchor(centre, disc))
    # A disc is centred on its block's first site, which a pin would hide.
    shown = [pin for pin in pins if pin.chargers and shapes]
    marks = [sheet.scale(), *discs, *sheet.pins(shown, labelled=False)]
    keys = [(f"need{number}", _ports(top, step)) for number, top in enumerate(tops)]
    keys += station_keys(shown)
    return sheet.draw("Map of the demand", shapes, marks) + legend(keys)


def _ports(top: int, step: int) -> str:
    if not top:
        return "No ports"
    return counted(top, "port") if step == 1 else f"{top - step + 1:,} to {top:,} ports"


def _span(points: list[Point]) -> float:
    return float(max(max(axis) - min(axis) for axis in zip(*points, strict=True)))


def _project_places(view: FeederView, layout: Layout) -> list[tuple[Point, ProjectRow]]:
    """Where each project's transformers and shunt elements stand, and its middle line."""
    places = []
    for project in view.upgrades:
        branches = [view.branches[row] for row in project.branches]
        lines = [each for each in branches if each.kind != "transformer"]
        marked = [each for each in branches if each.kind == "transformer"]
        for branch in (*marked, *lines[len(lines) // 2 :][:1]):
            (x, y), (to_x, to_y) = layout.course(branch.start, branch.end)[-2:]
            places.append((((x + to_x) / 2, (y + to_y) / 2), project))
        places += ((layout.places[row], project) for row in project.buses)
    return places


def project_layers(view: FeederView, layout: Layout, canvas: Canvas) -> tuple[Markup, list[Markup]]:
    """A broad band to lie under each branch that a project changes, and the projects' marks."""
    bands = canvas.strokes(
        Stroke(layout.course(branch.start, branch.end), "upgraded", _project_tip(view, project))
        for project in view.upgrades
        for branch in map(view.branches.__getitem__, project.branches)
    )
    diamond = tag("path", d="M0 -9 9 0 0 9 -9 0Z")
    return bands, [
        canvas.anchor(place, tip(_project_tip(view, project)), diamond, style="project")
        for place, project in _project_places(view, layout)
    ]


def upgrade_key(view: FeederView) -> tuple[str, str]:
    return REPLACEMENT_KEY if view.replacements else PROJECT_KEY


def _project_tip(view: FeederView, project: ProjectRow) -> str:
    if project in view.replacements:
        return f"Replace {project.name}\nCost {amount(project.cost)}"
    return f"Project {project.name}\nCost {amount(project.cost)}\n{listed(project.elements, 4)}"
