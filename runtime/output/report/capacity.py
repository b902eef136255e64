"""The page of a feeder's capacities, and the words that the terminal shares with it."""

import math
from bisect import bisect_right
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import pairwise
from pathlib import Path
from statistics import median_low
from typing import NamedTuple, get_args

from markupsafe import Markup

from grideco.compiler.hosting_capacity.capacity import NO_SOLUTION, UNLIMITED
from grideco.compiler.model.decisions.options import smallest_charger
from grideco.compiler.model.limits.kinds import limit_keys
from grideco.runtime.connection.models import Step
from grideco.runtime.hosting_capacity.attempts import HUNTING
from grideco.runtime.hosting_capacity.models import SPARE_KW, BusCapacity, BusLevel, CapacityMap
from grideco.runtime.output.elements import Elements
from grideco.runtime.output.folders import feeder_folders
from grideco.runtime.output.report.canvas import Stroke
from grideco.runtime.output.report.charts import legend
from grideco.runtime.output.report.grid import CROWDED_BUSES
from grideco.runtime.output.report.layout import Layout, Projection, arrange
from grideco.runtime.output.report.links import Drawn, Links
from grideco.runtime.output.report.markup import tag, text
from grideco.runtime.output.report.page import render_page, with_scripts
from grideco.runtime.output.report.sheet import Sheet
from grideco.runtime.output.report.territory import SIDE_BY_SIDE, Ground

_LIMITS = {
    **{key: limit.title for key, limit in limit_keys().items()},
    NO_SOLUTION: "Voltage collapse",
    HUNTING: "Controls that hunt",
    UNLIMITED: "Nothing",
    SPARE_KW: "The substation's spare kW",
}
COLUMNS = {
    "kw": "All limits",
    "thermal_kw": "Loading alone",
    "primary_voltage_kw": "Primary voltage alone",
    "customer_voltage_kw": "Customers’ voltage alone",
}
_ROUND_NUMBERS = (1, 1.2, 1.5, 2, 2.5, 3, 4, 5, 6, 7, 8, 10)
_BANDS = 4  # of colour, with about as many buses in each
NO_LIMIT = "no limit"
_FEW_BUSES = 20
_ROWS_SHOWN = 100


class Summary(NamedTuple):
    level: str
    buses: str
    least: str
    median: str
    most: str
    usual_limit: str


def columns_of(found: CapacityMap) -> dict[str, str]:
    return COLUMNS if found.by_kind else {"kw": COLUMNS["kw"]}


def capacity_page(found: CapacityMap) -> str:
    if found.feeders:
        return _territory_page(found)
    wiring = found.wiring
    project = Projection(next(filter(None, wiring.places), (0.0, 0.0)))
    layout = arrange(wiring.places, wiring.unit, project, wiring.links, wiring.sources)
    sheet = Sheet.around(layout)
    maps = {}
    for name, is_primary in (("primary", True), ("services", False)):
        if rows := [row for row in found.buses if (row.level == "primary") == is_primary]:
            maps[name] = _map(f"Capacity of the {name}", rows, found, layout, sheet)
    limits = Counter(row.limited_by for row in found.buses)
    drawn = Drawn(
        Elements(wiring.row_of, wiring.branches), layout, sheet.canvas, {"": next(iter(maps))}
    )
    return render_page(
        Path(__file__).with_suffix(".html"),
        found=found,
        maps=maps,
        links=Links({"": drawn}),
        columns=columns_of(found),
        is_schematic=layout.is_schematic,
        basis=list(basis(found)),
        summaries=list(summaries(found)),
        limits=[(_LIMITS[key], count) for key, count in limits.most_common()],
        bottlenecks=_bottlenecks(found.buses),
        rows=[
            (
                row,
                capacity_words(row),
                limit_markup(row),
                sheet.canvas.share(layout.places[wiring.row_of[row.bus.casefold()]]),
            )
            for row in sorted(found.buses, key=lambda row: (row.found_kw is None, -row.kw))
        ],
        shown=_ROWS_SHOWN,
        **with_scripts(Path(__file__).with_suffix(".js")),
    )


def _territory_page(found: CapacityMap) -> str:
    """One map of the primary, and a table that leads to each feeder's own page."""
    wirings = {name: each.wiring for name, each in found.feeders.items()}
    project = Projection(next((at for one in wirings.values() for at in one.places if at), (0, 0)))
    layouts = {
        name: arrange(at.places, at.unit, project, at.links, at.sources)
        for name, at in wirings.items()
    }
    ground = Ground(layouts, {each.unit for each in wirings.values()})
    rows = [row for row in found.buses if row.level == "primary"] or found.buses
    tones, keys = _scale([row.found_kw for row in rows], smallest_charger(found.scenario).kw)
    strokes = [
        Stroke(layout.course(*link), "wire", weight=-math.inf)
        for name, layout in ground.layouts.items()
        for link in wirings[name].links
    ]
    for row, tone in zip(rows, tones, strict=True):
        layout, at = (
            ground.layouts[row.feeder or ""],
            wirings[row.feeder or ""].row_of[row.bus.casefold()],
        )
        course = layout.course(at if layout.parent[at] < 0 else layout.parent[at], at)
        words = f"Bus {row.bus} on {row.feeder}\n{capacity_words(row, ' kW')}\n{limit_words(row)}"
        strokes.append(Stroke(course, tone, words, 1 / (2 + row.kw)))
    shapes = [ground.sheet.canvas.strokes(strokes)]
    picture = ground.sheet.draw("Capacity of the territory", shapes, ground.marks(), "crowded")
    return render_page(
        Path(__file__).with_name("capacities.html"),
        found=found,
        picture=picture + legend([*keys, ("line wire", "The rest"), ("source", "Source")]),
        caption="" if ground.is_to_scale else SIDE_BY_SIDE,
        basis=list(basis(found)),
        summaries=list(summaries(found)),
        by_feeder={name: list(summaries(each)) for name, each in found.feeders.items()},
        folders=feeder_folders(each.name for each in found.scenario.feeders),
    )


def limit_words(row: BusCapacity | Step) -> str:
    """Such as "Low voltage at n4"."""
    place = "on" if row.limited_by.endswith("loading") else "at"
    return _LIMITS[row.limited_by] + (f" {place} {row.element}" if row.element else "")


def limit_markup(row: BusCapacity | Step) -> Markup:
    """Those words for a page, where the element is a link."""
    if not row.element or row.limited_by not in limit_keys():
        return text(limit_words(row))
    name = tag("bdi", row.element, data_is=limit_keys()[row.limited_by].kind.element)
    return text(limit_words(row).removesuffix(row.element)) + name


def capacity_words(row: BusCapacity, unit: str = "") -> str:
    """A capacity, which is never the load at which the search gave up."""
    return NO_LIMIT if row.found_kw is None else f"{row.kw:,.1f}{unit}"


def summaries(found: CapacityMap) -> Iterator[Summary]:
    """One for each level that has a bus. Its figures are of the buses that reach a limit."""
    for level in get_args(BusLevel):
        if rows := [row for row in found.buses if row.level == level]:
            kw = [row.kw for row in rows if row.found_kw is not None]
            usual = Counter(row.limited_by for row in rows).most_common(1)[0][0]
            figures = (f"{pick(kw):,.1f}" if kw else NO_LIMIT for pick in (min, median_low, max))
            yield Summary._make([level.capitalize(), f"{len(rows):,}", *figures, _LIMITS[usual]])


def basis(found: CapacityMap) -> Iterator[str]:
    """Sentences that say what the figures are."""
    snapshots = len(found.scenario.snapshots)
    during = f", in all {snapshots:,} snapshots" if snapshots > 1 else ""
    yield (
        "Each figure is for that bus alone, at a power factor of "
        f"{smallest_charger(found.scenario).power_factor:g}{during}: capacities do not add up."
    )
    if found.hours:
        yield str(found.hours)
    if found.feeders:
        yield "Each feeder is solved apart, and no figure is above its substation's spare kW."
    if found.scenario.occupancy == "any_phase":
        yield "Any of a bus's phases may draw its equal share while the others draw nothing."
    if found.scenario.generation == "any":
        yield "They hold with generation on and off."
    if flexible := found.scenario.flexible:
        yield (
            f"They are for a flexible load, which turns down to {100 * flexible.share:g}% in the "
            f"window, which is {flexible.window}. capacity.csv has firm_kw too."
        )
    if found.buses[0].controls == "acting (simulated)":
        yield (
            "They hold with regulators and capacitors frozen, and in OpenDSS's simulation of how "
            "those act."
        )
    elif found.is_simulated:
        yield (
            "These figures are simulated: OpenDSS moved the regulators and capacitors. Plans are "
            "proven with them frozen, and may fit less."
        )
    else:
        yield "Regulators and capacitors are frozen where they settle with no chargers."


def _bottlenecks(rows: Sequence[BusCapacity]) -> list[tuple[Markup, int]]:
    """The elements that hold back more buses than one."""
    counts = Counter(limit_markup(row) for row in rows if row.element)
    return [(words, count) for words, count in counts.most_common(6) if count > 1]


def _map(
    label: str, rows: Sequence[BusCapacity], found: CapacityMap, layout: Layout, sheet: Sheet
) -> Markup:
    """A bus colours the branch that feeds it. A service is a spot, as is each of a few buses."""
    wiring, charger_kw = found.wiring, smallest_charger(found.scenario).kw
    keys = ["found_kw", *[*columns_of(found)][1:]]
    scales = [_scale([getattr(row, key) for row in rows], charger_kw) for key in keys]
    strokes = [Stroke(layout.course(*link), "wire", weight=-math.inf) for link in wiring.links]
    for number, row in enumerate(rows):
        at, (tone, *others) = wiring.row_of[row.bus.casefold()], (own[number] for own, _ in scales)
        # The page's choice of column decides which of these classes gives the colour.
        style = " ".join([tone, *(f"by{column}-{own}" for column, own in enumerate(others, 1))])
        course = layout.course(at if layout.parent[at] < 0 else layout.parent[at], at)
        words = f"Bus {row.bus} ({row.phases})\n{capacity_words(row, ' kW')}\n{limit_words(row)}"
        weight = 1 / (2 + row.kw)  # the least room goes on top, and any spot over any line
        if row.level != "service":
            strokes.append(Stroke(course, style, words, weight))
        if row.level == "service" or len(rows) <= _FEW_BUSES:
            strokes.append(Stroke([layout.places[at]] * 2, f"{style} spot", words, 1 + weight))
    marks = [sheet.scale()] if layout.in_metres else []
    marks += (sheet.source(layout.places[at], "") for at in wiring.sources)
    style = "crowded" if len(layout.places) > CROWDED_BUSES else ""
    picture = sheet.draw(label, [sheet.canvas.strokes(strokes)], marks, style)
    rest = [("line wire", "The rest of the feeder"), ("source", "Source")]
    legends = (
        tag("div", legend([*bands, *rest]), class_=f"key key{column}")
        for column, (_, bands) in enumerate(scales)
    )
    return picture + Markup().join(legends)


def _scale(
    kws: Sequence[float | None], charger_kw: float
) -> tuple[list[str], list[tuple[str, str]]]:
    """The colour of each figure, and the legend."""
    edges = _edges([kw for kw in kws if kw is not None], charger_kw)
    # Red is for a bus with no room for a charger, and the most room is always the darkest blue.
    tones = ["tone4", *(f"tone{number}" for number in reversed(range(len(edges)))), "unrated"]
    bands = [
        f"Under one charger of {charger_kw:,.10g} kW",
        *(f"{low:,.10g} to {high:,.10g} kW" for low, high in pairwise(edges)),
        f"{edges[-1]:,.10g} kW or more",
        "No such limit is reached",
    ]
    own = [len(tones) - 1 if kw is None else bisect_right(edges, kw) for kw in kws]
    return [tones[band] for band in own], [(tones[at], bands[at]) for at in sorted({*own})]


def _edges(kw: Sequence[float], charger_kw: float) -> list[float]:
    """One charger's power, and then round numbers near the quantiles of what lies above it."""
    roomy, edges = sorted(each for each in kw if each >= charger_kw), {charger_kw}
    for band in range(1, _BANDS) if roomy else ():
        value = roomy[len(roomy) * band // _BANDS]
        power = 10.0 ** math.floor(math.log10(value))
        edges.add(min((power * step for step in _ROUND_NUMBERS), key=lambda at: abs(at - value)))
    return sorted(edge for edge in edges if edge >= charger_kw)
