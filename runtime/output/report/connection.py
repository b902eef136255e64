"""The page of the answer to a request, and the words that the terminal shares with it."""

import calendar
import math
from pathlib import Path

from markupsafe import Markup

from grideco.runtime.connection.models import Connection, Upgrade
from grideco.runtime.output.elements import Elements, limiting_element
from grideco.runtime.output.report.brief import grid_work_words
from grideco.runtime.output.report.canvas import Stroke
from grideco.runtime.output.report.capacity import limit_markup, limit_words
from grideco.runtime.output.report.charts import legend
from grideco.runtime.output.report.grid import CROWDED_BUSES
from grideco.runtime.output.report.layout import Layout, Projection, lay_out
from grideco.runtime.output.report.links import Drawn, Links
from grideco.runtime.output.report.maps import project_layers, upgrade_key
from grideco.runtime.output.report.markup import tag, text, tip
from grideco.runtime.output.report.materials import BillLine, replacement_lines
from grideco.runtime.output.report.page import render_page
from grideco.runtime.output.report.sheet import Sheet
from grideco.runtime.result.view import FeederView


def connection_page(answer: Connection) -> str:
    view = answer.view
    assert view is not None
    bill = [BillLine("Project", at.name, "", 1, at.cost, at.cost) for at in view.projects]
    bill += replacement_lines(answer.upgrade.replacements if answer.upgrade else ())
    months: dict[str, list[float | None]] = {}
    for each in answer.schedule:
        months.setdefault(calendar.month_abbr[each.month], [None] * 24)[each.hour] = each.kw
    taken = {name for each in answer.steps for name in each.projects}
    layout = lay_out(view, Projection.of(view))
    sheet, elements = Sheet.around(layout), Elements.of(view)
    return render_page(
        Path(__file__).with_suffix(".html"),
        answer=answer,
        headline=headline(answer),
        bill=bill,
        picture=_map(answer, view, layout, sheet, elements),
        links=Links({"": Drawn(elements, layout, sheet.canvas, {"": "map"})}),
        steps=[(each, _work_markup(each), limit_markup(each)) for each in answer.steps],
        months=months,
        shade=lambda kw: 0 if kw >= answer.kw else min(math.ceil(4 * (1 - kw / answer.kw)), 4),
        hourly=hourly_words(answer) if answer.schedule else "",
        projects=[each for each in answer.proposed_projects if each.name in taken],
    )


def headline(answer: Connection) -> str:
    asked = f"{answer.kw:,.10g} kW at {answer.bus}"
    if answer.firm_kw >= answer.kw:
        return f"{asked} fits today"
    if answer.upgrade:
        return f"{asked} fits with work that costs {answer.upgrade.cost:,.0f}"
    return f"{asked} does not fit, and no upgrade was found for it"


def work_words(upgrade: Upgrade) -> str:
    """Such as "open capacitor c1; replace 3 lines"."""
    return grid_work_words(upgrade.projects, upgrade.replacements) or "nothing"


def _work_markup(upgrade: Upgrade) -> Markup:
    """Those words with each project as a link."""
    parts = [tag("bdi", name, data_is="project") for name in upgrade.projects]
    parts += filter(None, [text(grid_work_words((), upgrade.replacements))])
    return Markup("; ").join(parts) or text(work_words(upgrade))


def hourly_words(answer: Connection) -> str:
    if not answer.limited_hours:
        return "No hour of the profile needs a limit."
    return (
        f"With nothing bought, the load must stay below {answer.kw:,.10g} kW for "
        f"{answer.limited_hours:,.10g} hours of the profile, and can draw "
        f"{math.floor(1000 * (answer.energy_share or 0)) / 10:g}% of a steady load's energy."
    )


def _map(
    answer: Connection, view: FeederView, layout: Layout, sheet: Sheet, elements: Elements
) -> Markup:
    wires = (Stroke(layout.course(at.start, at.end), "wire", at.name) for at in view.branches)
    bands, upgraded = project_layers(view, layout, sheet.canvas)
    marks = [sheet.scale()] if layout.in_metres else []
    marks += (sheet.source(layout.places[at], view.buses[at].name) for at in view.sources)
    flagged = {"firm": answer.steps[0]} | ({} if answer.upgrade else {"last": answer.steps[-1]})
    rings = [
        sheet.canvas.anchor(
            layout.places[at.end], tip(limit_words(each)), tag("circle", r=13), style="bound"
        )
        for each in flagged.values()
        if (at := limiting_element(elements, each))
    ]
    dot = tip(f"{answer.kw:,.10g} kW at {answer.bus}"), tag("circle", r=7)
    marks += [*upgraded, *rings]
    marks.append(sheet.canvas.anchor(layout.places[view.sites[0].bus], *dot, style="station"))
    keys = [("round station", "The request"), *[("round bound", "Limit reached")] * bool(rings)]
    keys += [*[upgrade_key(view)] * bool(upgraded), ("source", "Source")]
    style = "crowded" if len(layout.places) > CROWDED_BUSES else ""
    shapes = [bands, sheet.canvas.strokes(wires)]
    return sheet.draw("Map of the request", shapes, marks, style) + legend(keys)
