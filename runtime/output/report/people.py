"""Whom a plan serves: its objective in words, and the map of who lives near a station."""

import math
from collections.abc import Iterator
from typing import Any

from markupsafe import Markup

from grideco.runtime.output.report.canvas import Point
from grideco.runtime.output.report.charts import legend
from grideco.runtime.output.report.maps import CANDIDATE_KEY, station_keys
from grideco.runtime.output.report.markup import amount, tag, tip
from grideco.runtime.output.report.scene import Scene
from grideco.runtime.output.report.sheet import Sheet
from grideco.runtime.result.models import Result
from grideco.runtime.result.people import Alternative
from grideco.spec import Scenario
from grideco.spec.diagnostics import listed

_WALKS_SHOWN = 2  # around the outermost sites
_SHADES = {"need3": "Not covered", "need1": "Partly covered", "tone1": "Covered"}


def objective_figure(scenario: Scenario, value: float | None) -> str:
    """An objective or a bound. Money, chargers and people are whole; a sum of weights is not."""
    if value is None:
        return ""
    return f"{value:.6g}" if scenario.objective == "most_chargers" else f"{value:,.0f}"


def site_changes(result: Result, other: Alternative) -> str:
    """How the sites of an alternative differ from the plan's, besides the one that is shut."""
    own = [each.site for each in result.stations if each.site != other.without]
    changes = {
        "opens": [site for site in other.sites if site not in (*own, other.without)],
        "drops": [site for site in own if site not in other.sites],
    }
    words = "; ".join(f"{verb} {listed(sites, 5)}" for verb, sites in changes.items() if sites)
    return "no plan" if other.objective is None else words or "keeps the others"


def coverage_map(scene: Scene) -> Markup | None:
    """The places around the sites by how far they are covered, and each station's walk."""
    view, spec = scene.view, scene.result.scenario.coverage
    if spec is None or not view.homes:  # a territory keeps its homes for its own page
        return None
    if view.home_unit != view.site_unit or not (pins := scene.pins_on_ground()):
        return None
    reach = _WALKS_SHOWN * spec.walk_m
    sheet = Sheet([(x + step, y + step) for (x, y), *_ in pins for step in (-reach, reach)])
    canvas, most = sheet.canvas, max(home.people[0] for home in view.homes) or 1
    areas, dots, shades = [], [], set()
    for home in (each for each in view.homes if each.shape and each.people[0]):
        rings = [[scene.project(at, view.home_unit) for at in ring] for ring in _rings(home.shape)]
        across, down = zip(*(canvas.share(at) for ring in rings for at in ring), strict=True)
        if min(max(across), max(down)) < 0 or max(min(across), min(down)) > 1:
            continue
        shades.add(shade := [*_SHADES][(home.covered > 0) + (home.covered == 1)])
        words = tip(f"{home.name}\n{home.people[0]:,.0f}, of whom {home.covered:.0%} are covered")
        if len(rings[0]) > 1:
            path = "".join(canvas.path(ring) + "Z" for ring in rings)
            areas.append(tag("path", words, d=path, class_=f"block {shade}"))
        else:
            size = (2 + 12 * math.sqrt(home.people[0] / most)) * min(20 / len(view.homes), 1) ** 0.2
            dot = tag("circle", words, r=f"{size:.1f}", class_=f"bubble {shade}")
            dots.append(canvas.anchor(rings[0][0], dot))
    areas += (canvas.disc(pin.place, spec.walk_m, style="reach") for pin in pins if pin.chargers)
    keys = [(shade, words) for shade, words in _SHADES.items() if shade in shades]
    keys += [*station_keys(pins), ("round reach", f"A walk of {amount(spec.walk_m)} m")]
    keys += [CANDIDATE_KEY] * (not all(pin.chargers for pin in pins))
    marks = [sheet.scale(), *dots, *sheet.pins(pins)]
    return sheet.draw("Map of who lives near a station", areas, marks) + legend(keys)


def _rings(shape: Any) -> Iterator[list[Point]]:
    """The runs of points in a GeoJSON geometry, or in any part of its coordinates."""
    if isinstance(shape, dict):
        shape = shape.get("geometries") or shape["coordinates"]
    if shape and isinstance(shape[0], int | float):
        yield [(shape[0], shape[1])]
    elif shape and isinstance(shape[0], list) and isinstance(shape[0][0], int | float):
        yield [(at[0], at[1]) for at in shape]
    else:
        for part in shape:
            yield from _rings(part)
