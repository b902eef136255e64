"""report.html: the answer, what its proof means, and the evidence."""

from collections.abc import Iterable, Iterator
from functools import partial
from operator import sub
from pathlib import Path
from statistics import fmean
from urllib.parse import quote

from markupsafe import Markup

from grideco.compiler.model.limits.kinds import is_loading
from grideco.runtime.checks.verification.grid import TOLERANCE
from grideco.runtime.output.elements import Elements
from grideco.runtime.output.folders import feeder_folders
from grideco.runtime.output.report import grid, maps, materials, people
from grideco.runtime.output.report.advice import advice, lacking, plan_words, remedies_of
from grideco.runtime.output.report.charts import Series, line_chart
from grideco.runtime.output.report.links import Drawn, Links
from grideco.runtime.output.report.markup import amount, tag
from grideco.runtime.output.report.occupancy import (
    passes_eased_limits,
    scope_of_proof,
    stress_verdict,
    verdict_on,
)
from grideco.runtime.output.report.page import render_page
from grideco.runtime.output.report.profile import heat_maps
from grideco.runtime.output.report.scene import Scene
from grideco.runtime.output.report.sheet import Sheet
from grideco.runtime.output.report.territory import territory_map
from grideco.runtime.result.models import Priority, Result
from grideco.runtime.result.verification import WorstCase
from grideco.runtime.result.view import BranchRow
from grideco.spec.diagnostics import listed, quoted
from grideco.spec.scenario.siting import site_key

_TEMPLATES = Path(__file__).with_name("templates")
_FARTHEST_BOUND = 1.5  # a ratio to the last; the first is crude, and would flatten the chart
_MOST_MOMENTS = 300


def report_page(result: Result, territory: Result | None = None, home: str = "report.html") -> str:
    """The whole page, from the result alone.

    For one feeder of a `territory`, it links back to that one's page, whose file is `home`.
    """
    scene = Scene.of(result)
    context = _of_plan(scene) | {"territory": territory, "home": f"../../{quote(home)}"}
    if not result.feeders:
        return render_page(_TEMPLATES / "report.html", **context, **_of_grid(scene))
    picture, caption, links = territory_map(result)
    return render_page(
        _TEMPLATES / "territory.html",
        **context,
        site_map=picture,
        links=links,
        caption=caption,
        folders=feeder_folders(each.name for each in result.feeders),
        substation_of=lambda name: site_key(name or ""),
        reservations_of=stress_verdict,
    )


def _of_plan(scene: Scene) -> dict[str, object]:
    """What the page of a feeder and that of a territory both show."""
    result = scene.result
    explanation, diagnosis = result.explanation, result.diagnosis
    reasons = (
        diagnosis.plan.limited_by if diagnosis else explanation.stations if explanation else ()
    )
    worst = result.occupancy.worst if result.occupancy and result.stations else None
    return dict(  # noqa: C408
        result=result,
        scenario=result.scenario,
        view=result.view,
        scene=scene,
        has_plan=result.verification.passed,
        explanation=explanation,
        diagnosis=diagnosis,
        advice=list(advice(result)),
        remedies=remedies_of(result),
        short=lacking(result),
        plan_words=plan_words(result) if diagnosis else "",
        warnings=[(at.message, at.offenders) for at in result.notices]
        or [(at, ()) for at in result.warnings],
        reasons={reason.site: reason for reason in reasons},
        occupancy_verdict=worst
        and result.occupancy
        and verdict_on(result.occupancy, result.stress_tests, result.controls),
        scope_of_proof=result.occupancy
        and scope_of_proof(result.occupancy, result.stress_tests, result.controls),
        stress_verdict=stress_verdict(result.stress_tests),
        is_eased=passes_eased_limits(result.cautions),
        worst=worst,
        cautions=list(_cautions(result)),
        moved=sorted(
            result.held_limits + result.ignored_limits,
            key=lambda each: abs(each.value - each.limit) * (-1 if each.is_broken else 1),
        ),
        unplaced=[site.name for site in result.view.sites if not site.place],
        bill=materials.bill_of_materials(result),
        flexible_summary=materials.flexible_summary(result) if result.scenario.flexible else None,
        cost_words=materials.cost_words(
            result.scenario, result.cost, materials.grid_work_of(result)
        ),
        mix_of=materials.mix_of,
        built=sum(sum(each.existing.values()) for each in result.stations),
        has_parts=bool(materials.binding_needs(result)),
        zones=materials.neediest_first(result.zones),
        has_demand=bool(result.view.blocks or result.zones or result.types),
        is_frugal=result.scenario.objective == "least_cost",
        demand_map=maps.demand_map(
            result.view.blocks,
            scene.project,
            scene.pins_on_ground() if result.view.site_unit == "degrees" else (),
        ),
        coverage_map=people.coverage_map(scene),
        figure_of=partial(people.objective_figure, result.scenario),
        site_changes=partial(people.site_changes, result),
        heat_maps=list(heat_maps(result.profile)),
        history=_history(result),
    )


def _of_grid(scene: Scene) -> dict[str, object]:
    result = scene.result
    transformers, feeding = _fullest(result, ("transformer",)), _feeding_stations(scene)
    worst = result.occupancy.worst if result.occupancy and result.stations else None
    (site_map, links), loading_map = maps.site_map(scene), grid.loading_map(scene)
    figures = dict.fromkeys(("line", "transformer") * bool(loading_map), "loading-map")
    canvas = Sheet.around(scene.layout).canvas
    drawn = Drawn(Elements.of(result.view), scene.layout, canvas, {"": "voltage-map", **figures})
    return dict(  # noqa: C408
        site_map=site_map,
        links=Links({"": drawn}, links.sites),
        worst_figures=list(_worst_figures(scene, worst)) if worst else [],
        voltage_map=grid.voltage_map(scene),
        loading_map=loading_map,
        low_profile=grid.voltage_profile(scene),
        high_profile=grid.is_near_ceiling(scene) and grid.voltage_profile(scene, highest=True),
        feeding=[*_new_transformers(result), *(at for at in transformers if at.name in feeding)],
        others=[each for each in transformers if each.name not in feeding],
        lines=_fullest(result, ("line", "switch")),
        priorities=sorted(_site_priorities(scene), key=lambda pair: -pair[0].weight),
        shrinking_box=_shrinking_box(result),
    )


def _worst_figures(scene: Scene, worst: WorstCase) -> Iterator[Markup]:
    """The feeder at its worst occupancy, unless the grid's own drawings show that already."""
    if not scene.view.worst_voltages:
        return
    scene = scene.at_worst(worst.in_use)
    if is_loading(worst.rule):
        yield from filter(None, [grid.loading_map(scene)])
    else:
        ceiling = scene.result.scenario.limits.voltage_max
        is_high = worst.rule == "voltage" and (worst.limit or 0) >= ceiling
        yield grid.voltage_map(scene)
        yield grid.voltage_profile(scene, highest=is_high, after="Worst occupancy")


def _cautions(result: Result) -> Iterator[str]:
    """Harm that the scenario's rules allow, which a reader of the headline alone would miss."""
    limits, found = result.scenario.limits, result.verification
    # A feeder's headline has already said which sound buses the plan takes past a limit.
    yield from (at.message for at in result.cautions if result.feeders or at.kind != "newly_broken")
    for limit, reading in (
        (limits.transformer_loading, found.highest_transformer_loading),
        (limits.line_loading, found.highest_line_loading),
    ):
        if reading and reading.value > 1 + TOLERANCE and (limit is None or limit > 1):
            rule = "does not limit" if limit is None else f"allows {limit:.0%} for"
            yield (
                f"The scenario {rule} {reading.kind} loading. With this plan, {reading.kind} "
                f"{quoted(reading.element)} carries {reading.value:.1%} of its rating."
            )
    if found.passed and result.ignored_limits and limits.existing_violations == "repair":
        names = dict.fromkeys(
            f"{at.kind} {quoted(at.element)}{at.on_feeder}" for at in result.ignored_limits
        )
        yield f"Overloaded today, and left so as they feed no station: {listed(names, 3)}."
    elif found.passed and result.ignored_limits:
        yield "The chargers may worsen limits that the feeder already breaks, which are ignored."
    if result.explanation and (result.stress_tests is None or result.scenario.pins_controls):
        yield from (each.message for each in result.explanation.free_controls if not each.passed)


def _fullest(result: Result, kinds: tuple[str, ...]) -> list[BranchRow]:
    """The rated branches of these kinds, each once."""
    rated = (each for each in result.view.branches if each.before is not None)
    by_name = {each.name: each for each in rated if each.kind in kinds}
    return sorted(by_name.values(), key=lambda each: -(grid.loading_of(each) or 0.0))


def _new_transformers(result: Result) -> Iterator[BranchRow]:
    """For the table. An older result has them among its services, but not its branches."""
    bought = {station.site: station.service for station in result.stations}
    for unit in result.view.services:
        if unit.loading is not None:
            name = f"{bought.get(unit.site)} at {unit.site}"
            yield BranchRow(name, "transformer", 0, 0, None, unit.loading)


def _feeding_stations(scene: Scene) -> set[str]:
    """The transformers between the source and the plan's stations."""
    parent, upstream = scene.layout.parent, set()
    rows = {bus.name.casefold(): row for row, bus in enumerate(scene.view.buses)}
    primaries = {at.site: at.terminal.partition(".")[0].casefold() for at in scene.view.services}
    stations = {station.site: station for station in scene.result.stations}
    for site in scene.view.sites:
        bus = site.bus if site.name in stations else -1
        if site.name in primaries and not stations[site.name].existing:
            bus = rows.get(primaries[site.name], bus)  # a new service bypasses the site's own
        while bus >= 0:
            upstream |= {(bus, parent[bus]), (parent[bus], bus)}
            bus = parent[bus]
    transformers = (each for each in scene.view.branches if each.kind == "transformer")
    return {each.name for each in transformers if (each.start, each.end) in upstream}


def _site_priorities(scene: Scene) -> Iterator[tuple[Priority, int]]:
    """Each site's chargers, with its chosen option or else its weightiest."""
    options: dict[str, list[Priority]] = {}
    for priority in scene.result.priorities:
        options.setdefault(priority.site, []).append(priority)
    for site, choices in options.items():
        station = scene.stations.get(site)
        chosen = [each for each in choices if station and each.phases == station.phases]
        best = max(chosen or choices, key=lambda each: each.weight)
        yield best, station.chargers if station else 0


def _history(result: Result) -> Markup | None:
    moments = result.history[:: -(len(result.history) // _MOST_MOMENTS + 1)][::-1]
    plans = [(then.seconds, then.incumbent) for then in moments if then.incumbent is not None]
    bounds = [(then.seconds, then.bound) for then in moments if then.bound is not None]
    if not plans and not bounds:
        return None
    is_cost = result.scenario.objective == "least_cost"
    near = [
        (seconds, bound)
        for seconds, bound in bounds
        if max(bound, bounds[-1][1]) <= _FARTHEST_BOUND * min(bound, bounds[-1][1])
    ]
    shown = near if plans and len(near) > 1 else bounds
    claim = "costs less" if is_cost else "is worth more"
    lines = {"Best plan so far (incumbent)": plans, f"No plan {claim} (bound)": shown}
    figure = amount if is_cost else "{:.6g}".format
    series = [
        Series(name, points, [f"{name}\n{figure(y)} after {x:.2f} s" for x, y in points])
        for name, points in lines.items()
        if points
    ]
    measure = "Cost" if is_cost else "Worth"
    chart = line_chart(series, "Seconds of search", f"{measure} (objective)", steps=True)
    if len(shown) < len(bounds):
        began = f"{figure(bounds[0][1])}, {'below' if is_cost else 'above'}"
        chart += tag("figcaption", f"The bound began at {began} this chart.")
    return chart


def _shrinking_box(result: Result) -> Markup | None:
    """The widths of the voltages' bounds by round, and the bounds that began furthest apart."""
    voltages = [each for each in result.bounds_by_round if each.name.startswith("dU")]
    if not voltages or len(voltages[0].lower) < 2:
        return None
    widths = [list(map(sub, each.upper, each.lower)) for each in voltages]
    widest = voltages[widths.index(max(widths))]
    by_round = list(zip(*widths, strict=True))

    def chart(lines: dict[str, Iterable[float]], y_title: str, caption: str) -> Markup:
        series = [Series(name, list(enumerate(values))) for name, values in lines.items()]
        drawn = line_chart(series, "Round (0 is the first box)", y_title)
        return tag("figure", drawn, tag("figcaption", caption))

    part = "in line with" if widest.name.startswith("dUr") else "at right angles to"
    return chart(
        {"Widest": map(max, by_round), "Mean": map(fmean, by_round)},
        "Width between the bounds (pu)",
        f"The box has {len(voltages):,} variables: two for the voltage of each load and charger, "
        "at each operating point.",
    ) + chart(
        {"Upper bound": widest.upper, "Lower bound": widest.lower},
        "Deviation from the base case (pu)",
        f"The variable that began widest is {widest.name}. It is the part of a voltage's deviation "
        f"that lies {part} its base-case phasor.",
    )
