import numpy as np
import pytest

from grideco.runtime.execution.view import describe_view
from grideco.runtime.output.report.charts import Axis
from grideco.runtime.output.report.report import report_page
from tests.runtime.output.report.support import Page, hostile_scenario, result_of
from tests.support.examples import EXAMPLES, SMALL, copy_small, study_of


@pytest.fixture(scope="module")
def small():
    return result_of(SMALL)


def test_the_page_gives_the_answer_its_assumptions_and_its_reasons(small):
    page = Page(report_page(small))
    assert "Proven best" in page.text and "Build 11 chargers at 2 stations" in page.text
    why = small.explanation
    parts = (*why.stations, *why.unused_sites, *why.margins, why.grid_cost, why.load_growth)
    for words in (*small.assumptions, *(part.message for part in parts)):
        assert words[1:] in page.text
    assert len(page.having("map")) == 3 and len(page.having("plot")) == 2
    [unrated] = small.cautions
    assert len(page.having("caution")) == 1 and unrated.message in page.text
    ids = {found["id"] for _, found in page.elements if "id" in found}
    links = {found["href"] for tag, found in page.elements if tag == "a"}
    assert links and links <= {f"#{name}" for name in ids}


@pytest.mark.parametrize(("objective", "gap"), [(2.0, 1.0), (0.0, 1e10)])
def test_an_unproven_plan_is_not_called_best(small, objective, gap):
    stopped = {"status": "feasible", "stopped_by": "time_limit", "bound": 4.0}
    result = small.model_copy(update=stopped | {"objective": objective, "gap": gap})
    text = Page(report_page(result)).text
    assert "not proven best" in text and "time limit" in text
    assert "Proven best" not in text and "No better plan" not in text
    assert ("up to 100% more." in text) == bool(objective)


def test_an_infeasible_run_shows_its_diagnosis():
    result = result_of(SMALL, "demand.chargers=12")
    text = Page(report_page(result)).text
    assert "No plan can place 12 chargers" in text and "Build" not in text
    for part in (result.diagnosis, *result.diagnosis.remedies, *result.diagnosis.limited_by):
        assert part.message[1:] in text


@pytest.mark.parametrize(
    ("overrides", "words"),
    [
        (["solver.time_limit_s=1e-9"], "Nothing is proven"),
        (["demand.chargers=0", "costs.budget=0"], "builds no chargers"),
        (["limits.transformer_loading=null"], "does not limit transformer loading. With this"),
        (["limits.voltage_min=0.999"], "Limits that the feeder already breaks"),
        (["snapshots=[{name: peak}, {name: night, load_scale: 0.3}]"], "of the 2 snapshots"),
    ],
)
def test_other_outcomes_are_told_as_they_are(overrides, words):
    assert words in Page(report_page(result_of(SMALL, *overrides))).text


def test_with_no_coordinates_at_all_the_sites_are_on_a_diagram(tmp_path):
    scenario = copy_small(tmp_path, "Only,shop,B,1,9,0,,")
    feeder = tmp_path / "small/feeder.dss"
    feeder.write_text(feeder.read_text().partition("SetBusXY")[0])
    page = Page(report_page(result_of(scenario, "service_radius_m=0", "demand.chargers=1")))
    assert "each is shown at its bus" in page.text and len(page.having("free")) == 3
    assert not page.having("scale")


def test_the_demand_map_has_every_block():
    result = result_of(EXAMPLES / "census.yaml", "coverage=null")
    page = Page(report_page(result))
    assert len(page.having("block")) == len(result.view.blocks) > 10
    assert sum(block.ports for block in result.view.blocks) == result.need.need


def test_hostile_names_add_no_element(tmp_path):
    page = Page(report_page(result_of(hostile_scenario(tmp_path), "name=</title><img src=x>")))
    tags = [tag for tag, _ in page.elements]
    assert tags.count("script") == 1 and "img" not in tags
    assert "<script>window.ran=1</script>" in page.text and "{{ 7*7 }}" in page.text
    assert "\u202e" not in page.text


def test_the_page_of_the_8500_node_feeder_is_under_5_mb(shared, small, tmp_path):
    scenario = copy_small(tmp_path, "School,SX3207907B,,1,3,0,44,-100")
    study = study_of(scenario, f"feeder.path={shared}/data/opendss/8500-Node/Master.dss")
    view = describe_view(study, np.ones(1, dtype=int))
    html = report_page(small.model_copy(update={"view": view}))
    assert len(html.encode()) < 5e6
    assert all(f"Bus {bus.name}\n" in html for bus in view.buses[::97])


@pytest.mark.parametrize(
    "values", [[], [0], [3, 3], [0.948, 1.031], [1e-7, 3e-7], [-4, 9], [5e5, 2e6], [2e6, 2000001]]
)
def test_an_axis_covers_its_values_with_distinct_labels(values):
    axis = Axis.over("", values)
    assert all(axis.ticks[0] <= value <= axis.ticks[-1] * (1 + 1e-12) for value in values)
    assert 2 <= len(axis.ticks) == len(set(map(axis.label, axis.ticks))) <= 9
