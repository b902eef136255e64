"""report.html: the answer, what its proof means, and the evidence."""

from collections.abc import Iterator
from pathlib import Path

from markupsafe import Markup

from grideco.runtime.report import grid, maps
from grideco.runtime.report.charts import Series, line_chart
from grideco.runtime.report.page import render_page
from grideco.runtime.report.scene import Scene, loading_of
from grideco.runtime.report.view import BranchRow
from grideco.runtime.result.models import Priority, Result

_TEMPLATE = Path(__file__).with_name("templates") / "report.html"
_NOTABLE_RISE = 0.02  # of a rating; a smaller one comes from a sagging voltage, not from chargers
_MOST_MOMENTS = 300


def report_page(result: Result) -> str:
    """The whole page, from the result alone."""
    scene = Scene.of(result)
    explanation, diagnosis = result.explanation, result.diagnosis
    reasons = diagnosis.limited_by if diagnosis else explanation.stations if explanation else ()
    return render_page(
        _TEMPLATE,
        result=result,
        scenario=result.scenario,
        view=result.view,
        scene=scene,
        has_plan=result.verification.passed,
        explanation=explanation,
        diagnosis=diagnosis,
        reasons={reason.site: reason.message for reason in reasons},
        unplaced=[site.name for site in result.view.sites if not site.place],
        site_map=maps.site_map(scene),
        demand_map=maps.demand_map(scene),
        voltage_map=grid.voltage_map(scene),
        loading_map=grid.loading_map(scene),
        low_profile=grid.voltage_profile(scene),
        high_profile=grid.is_near_ceiling(scene) and grid.voltage_profile(scene, highest=True),
        transformers=_by_loading(result, ("transformer",)),
        lines=_by_loading(result, ("line", "switch")),
        priorities=sorted(_site_priorities(scene), key=lambda pair: -pair[0].weight),
        history=_history(result),
    )


def _by_loading(result: Result, kinds: tuple[str, ...]) -> list[BranchRow]:
    """The rated branches, fullest first, with those that the chargers load before the rest."""

    def rank(branch: BranchRow) -> tuple[bool, float]:
        loading = loading_of(branch) or 0.0
        return loading - (branch.before or 0.0) < _NOTABLE_RISE, -loading

    rated = (each for each in result.view.branches if each.before is not None)
    return sorted({each.name: each for each in rated if each.kind in kinds}.values(), key=rank)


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
    stride = len(result.history) // _MOST_MOMENTS + 1
    moments = result.history[::-stride][::-1]
    series = []
    for name, values in (
        ("Best plan so far (incumbent)", [moment.incumbent for moment in moments]),
        ("No plan is worth more (bound)", [moment.bound for moment in moments]),
    ):
        known = [pair for pair in zip(moments, values, strict=True) if pair[1] is not None]
        points = [(moment.seconds, value or 0.0) for moment, value in known]
        tips = [f"{name}\n{y:.6g} after {x:.2f} s" for x, y in points]
        series.append(Series(name, points, tips))
    if not any(each.points for each in series):
        return None
    return line_chart(series, "Seconds of search", "Objective", steps=True)
