"""Drawings of the feeder's voltages and loadings."""

from bisect import bisect_right
from collections.abc import Sequence
from functools import partial
from itertools import pairwise

from markupsafe import Markup

from grideco.runtime.output.report.canvas import Stroke
from grideco.runtime.output.report.charts import Axis, Plot, legend
from grideco.runtime.output.report.maps import project_layers, station_keys, upgrade_key
from grideco.runtime.output.report.markup import percent, tag, tip
from grideco.runtime.output.report.scene import Scene
from grideco.runtime.output.report.sheet import Sheet
from grideco.runtime.result.view import BranchRow, BusRow

_VOLTAGE_BANDS = (0.0, 0.1, 0.25, 0.5)  # shares of the allowed range, above its lower end
_LOADING_BANDS = (0.5, 0.75, 0.9, 1.0)  # shares of the limit
_ROUNDING = 1e-5  # of the view's readings; one at its limit is not past it
CROWDED_BUSES = 1500
_NEAR_CEILING_PU = 0.005


def voltage_map(scene: Scene) -> Markup:
    """Each bus's lowest voltage colours the branch that feeds it."""
    limits, layout = scene.result.scenario.limits, scene.layout
    floor, ceiling = limits.voltage_min, limits.voltage_max
    edges = [floor + share * (ceiling - floor) for share in _VOLTAGE_BANDS]
    strokes, new = [], {*scene.secondaries.values()}
    for row, bus in enumerate(scene.view.buses):
        style, weight = "unrated", -2.0
        if span := _voltage_range(bus):
            style, weight = f"tone{4 - bisect_right(edges, span[0] + _ROUNDING)}", -span[0]
            if span[1] - _ROUNDING > ceiling and style != "tone4":
                style, weight = "tone5", -floor
        course = layout.course(row if layout.parent[row] < 0 else layout.parent[row], row)
        if row in new:  # it stands at its primary, so it has no line to colour
            course, style = [layout.places[row]] * 2, f"{style} spot new"
        strokes.append(Stroke(course, style, partial(_bus_tip, bus), weight))
    bands = [f"{low:.4g} to {high:.4g}" for low, high in pairwise([*edges, ceiling])]
    words = [*reversed(bands), f"Below {floor:g}", f"Above {ceiling:g}"]
    words[0] += " pu"
    return _feeder_map(scene, "The feeder by voltage", strokes, words)


def loading_map(scene: Scene) -> Markup | None:
    """Each rated line, and each transformer as a spot, by its current over its rating."""
    if all(loading_of(branch) is None for branch in scene.view.branches):
        return None
    strokes = []
    for branch in scene.view.branches:
        course, loading = scene.layout.course(branch.start, branch.end), loading_of(branch)
        if loading is None:
            strokes.append(Stroke(course, "unrated", partial(_branch_tip, branch), -1.0))
            continue
        style = f"tone{bisect_right(_LOADING_BANDS, loading - _ROUNDING)}"
        if branch.kind == "transformer":
            if course[0] != course[-1]:
                strokes.append(Stroke(course, style, weight=loading))
            course, style = [course[-1]] * 2, f"{style} spot" + " new" * (branch.before is None)
        strokes.append(Stroke(course, style, partial(_branch_tip, branch), loading))
    edges = pairwise([0.0, *_LOADING_BANDS])
    words = [f"{100 * low:g} to {percent(high)}" for low, high in edges] + ["Over 100%"]
    words[0] += " of rating"
    return _feeder_map(scene, "The feeder by loading", strokes, words)


def _feeder_map(
    scene: Scene, label: str, strokes: Sequence[Stroke], tones: Sequence[str]
) -> Markup:
    layout, view = scene.layout, scene.view
    sheet = Sheet.around(layout)
    marks = [sheet.scale()] if layout.in_metres else []
    marks += (sheet.source(layout.places[row], _bus_tip(view.buses[row])) for row in view.sources)
    stations = [pin for pin in scene.pins_on_feeder() if pin.chargers and scene.has_after]
    bands, upgraded = project_layers(scene.view, scene.layout, sheet.canvas)
    marks += [*upgraded, *sheet.pins(stations, labelled=False, aside=True)]
    used = {style.split()[0] for style in {stroke.style for stroke in strokes}}
    keys = [
        (f"line tone{n}", words) for n, words in enumerate(tones) if n < 4 or f"tone{n}" in used
    ]
    keys += [("line unrated", "No limit")] * ("unrated" in used)
    keys += [
        ("source", "Source"),
        *station_keys(stations),
        *[upgrade_key(scene.view)] * bool(upgraded),
    ]
    style = "crowded" if len(view.buses) > CROWDED_BUSES else ""
    return sheet.draw(label, [bands, sheet.canvas.strokes(strokes)], marks, style) + legend(keys)


def is_near_ceiling(scene: Scene) -> bool:
    """Whether the highest voltages deserve a profile of their own."""
    ceiling = scene.result.scenario.limits.voltage_max
    spans = filter(None, map(_voltage_range, scene.view.buses))
    return any(high > ceiling - _NEAR_CEILING_PU for _, high in spans)


def voltage_profile(scene: Scene, *, highest: bool = False, after: str = "After") -> Markup:
    """Each bus's lowest (or highest) voltage against its distance, before and after."""
    view, layout, limits = scene.view, scene.layout, scene.result.scenario.limits
    levels = {
        "before": [bus.high_before if highest else bus.low_before for bus in view.buses],
        "after": [bus.high_after if highest else bus.low_after for bus in view.buses],
    }
    limit, far = limits.voltage_max if highest else limits.voltage_min, layout.distances()
    known = [value for values in levels.values() for value in values if value is not None]
    side = "Highest" if highest else "Lowest"
    plot = Plot(
        Axis.over(f"{'Kilometres' if layout.in_metres else 'Branches'} from the source", far),
        Axis.over(f"{side} voltage at each bus, pu", [*known, limit - 0.002, limit + 0.002]),
    )
    shapes, named = [], "after" if scene.has_after else "before"
    for when, values in levels.items():
        strokes = []
        for row, (value, parent) in enumerate(zip(values, layout.parent, strict=True)):
            if value is not None:
                upstream = values[parent] if parent >= 0 else None
                start = (far[row], value) if upstream is None else (far[parent], upstream)
                is_named = when == named and not highest
                words = partial(_bus_tip, view.buses[row]) if is_named else ""
                strokes.append(Stroke([start, (far[row], value)], when, words, -value))
        shapes.append(plot.canvas.strokes(strokes))
    marks = [plot.limit(limit, f"Limit {limit:g}")]
    keys = [("line before", "Before"), *[("line after", after)] * scene.has_after]
    for site in view.sites:
        if site.name in scene.stations and (value := levels["after"][row := scene.bus_of(site)]):
            dot = tag("circle", tip(f"{site.name}\n{_bus_tip(view.buses[row])}"), r=5)
            marks.append(plot.canvas.anchor((far[row], value), dot, style="station"))
    keys += [("round station", "Station")] * (len(marks) > 1)
    style = "crowded" if len(view.buses) > CROWDED_BUSES else None
    picture = plot.draw(f"{side} voltage along the feeder", shapes, marks)
    return tag("div", picture, class_=style) + legend(keys)


def _voltage_range(bus: BusRow) -> tuple[float, float] | None:
    """With the chargers, or without if there is no plan."""
    for low, high in ((bus.low_after, bus.high_after), (bus.low_before, bus.high_before)):
        if low is not None and high is not None:
            return low, high
    return None


def loading_of(branch: BranchRow) -> float | None:
    """With the chargers, or without if there is no plan."""
    return branch.before if branch.after is None else branch.after


def _bus_tip(bus: BusRow) -> str:
    lines = [f"Bus {bus.name}"]
    for when, low, high in (
        ("Before", bus.low_before, bus.high_before),
        ("After", bus.low_after, bus.high_after),
    ):
        if low is not None:
            lines.append(f"{when} {low:.4f}{'' if high == low else f' to {high:.4f}'} pu")
    return "\n".join(lines)


def _branch_tip(branch: BranchRow) -> str:
    loadings = (("Before", branch.before), ("After", branch.after))
    lines = [f"{when} {percent(share, 1)}" for when, share in loadings if share is not None]
    return "\n".join([f"{branch.kind.capitalize()} {branch.name}", *(lines or ["No rating"])])
