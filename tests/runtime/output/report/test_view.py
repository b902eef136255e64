import math
from itertools import pairwise

import pytest
from hypothesis import given
from hypothesis import strategies as st

from grideco.compiler.model.rules.spacing import distances_m
from grideco.runtime.execution.view import describe_view
from grideco.runtime.output.report.layout import Projection, lay_out
from grideco.runtime.result.view import BranchRow, BusRow, FeederView, SiteRow
from tests.runtime.output.report.support import result_of
from tests.support.examples import SMALL, copy_small, study_of


def tree(parents, places=None):
    """Bus k + 1 hangs from parents[k]."""
    places = places or [None] * (len(parents) + 1)
    view = FeederView(
        buses=[BusRow(str(k), place, 1, 1, None, None) for k, place in enumerate(places)],
        bus_unit="m",
        sources=[0],
        branches=[BranchRow("", "line", up, k + 1, None, None) for k, up in enumerate(parents)],
        sites=[SiteRow("", 0, None, 1, 1, 0)],
        site_unit="m",
        blocks=[],
        loads=[],
    )
    return lay_out(view, Projection.of(view))


def test_the_view_has_the_extremes_that_opendss_finds_in_any_snapshot():
    result = result_of(SMALL, "snapshots=[{name: a, load_scale: 0.2}, {name: b}]", "occupancy=full")
    view, found = result.view, result.verification
    lows = {bus.name: bus.low_after for bus in view.buses}
    assert lows[found.lowest_voltage.element] == min(lows.values())
    assert min(lows.values()) == pytest.approx(found.lowest_voltage.value, abs=1e-5)
    highest = max(bus.high_after for bus in view.buses)
    assert highest == pytest.approx(found.highest_voltage.value, abs=1e-5)
    line, shop = view.branches
    assert (line.before, line.after) == (None, None)
    assert shop.after == pytest.approx(found.highest_transformer_loading.value, abs=1e-5)
    assert shop.before == pytest.approx(30 / 0.9 / 75, rel=0.02)
    assert [view.buses[row].name for row in view.sources] == ["source"]


def test_open_switches_and_dead_buses_are_not_drawn(tmp_path):
    scenario = copy_small(tmp_path)
    feeder = tmp_path / "small/feeder.dss"
    feeder.write_text(
        feeder.read_text().replace(
            "Set VoltageBases",
            "New Line.tie bus1=source bus2=far switch=yes\nNew Line.on bus1=main bus2=far\n"
            "New Line.cut bus1=main bus2=dead\nOpen Line.tie 1\nOpen Line.cut 1\nSet VoltageBases",
        )
    )
    view = describe_view(study_of(scenario), None)
    assert {branch.name for branch in view.branches} == {"main", "on", "shop"}
    assert {bus.name for bus in view.buses} == {"source", "main", "far", "shop"}


def test_the_map_keeps_the_distances_that_spacing_uses():
    study = study_of(SMALL)
    view = describe_view(study, None)
    places = [Projection.of(view)(site.place, "degrees") for site in view.sites]
    drawn = [math.dist(places[0], place) for place in places]
    assert drawn == pytest.approx(next(distances_m(study.sites)).tolist(), rel=1e-3)


@given(st.lists(st.integers(0, 8), min_size=20, max_size=80))
def test_no_line_of_a_diagram_runs_through_a_bus(steps_back):
    parents = [max(k - back, 0) for k, back in enumerate(steps_back)]
    layout = tree(parents)
    assert len(set(layout.places)) == len(layout.places)
    for child, parent in enumerate(parents, 1):
        for (x0, y0), (x1, y1) in pairwise(layout.course(parent, child)):
            assert x0 == x1 or y0 == y1
            for bus, (x, y) in enumerate(layout.places):
                if x0 <= x <= x1 and min(y0, y1) <= y <= max(y0, y1):
                    assert bus in (parent, child)


def test_a_bus_with_no_coordinates_takes_a_neighbours():
    layout = tree([0, 1, 2], [None, (0, 1000), (3000, 5000), None])
    assert layout.places == [(0, 1000), (0, 1000), (3000, 5000), (3000, 5000)]
    assert layout.distances() == [0, 0, 5, 5]
