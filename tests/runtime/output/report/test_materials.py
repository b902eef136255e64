import json
from pathlib import Path

import pytest

from grideco.runtime.cli.summary import show_details
from grideco.runtime.output.report.materials import bill_of_materials
from grideco.runtime.output.report.report import report_page
from grideco.runtime.result.models import Result
from tests.runtime.output.report.support import HOSTILE_NAMES, Page, result_of
from tests.support.examples import DEPOT, EXAMPLES, NO_PROJECTS

RELEASED = sorted((Path(__file__).parents[3] / "released").glob("*/optimal.json"))


@pytest.fixture(scope="module")
def highway():
    return result_of(EXAMPLES / "highway.yaml")


def test_the_bill_lists_what_is_bought_and_adds_up(highway):
    bill = bill_of_materials(highway)
    assert [(item.kind, item.name, item.quantity, item.cost) for item in bill] == [
        ("Chargers", "level2", 10, 86_000),
        ("Existing chargers", "level2", 2, 0),
        ("Chargers", "fast", 4, 440_000),
        ("Sites", "", 3, 60_000),
        ("Transformers", "pole-50", 1, 4_000),
        ("Transformers", "pad-1000", 1, 28_900),
        ("Project", "capacitor at the exit", 1, 18_000),
    ]
    assert sum(item.cost for item in bill) == highway.cost


def test_the_bill_of_a_released_result_adds_up():
    results = [Result.model_validate(json.loads(path.read_bytes())) for path in RELEASED]
    assert any(result.stations for result in results)
    for result in results:
        assert sum(item.cost for item in bill_of_materials(result)) == pytest.approx(result.cost)


def test_the_page_marks_upgrades_and_speaks_of_cost(highway):
    page = Page(report_page(highway))
    assert "Build 14 new chargers at 3 stations, with 1 grid upgrade" in page.text
    assert "This plan costs 636,900, and none can cost less than 636," in page.text
    assert "No plan costs less (bound)" in page.text
    assert "worth more" not in page.text
    assert "market" not in page.text.partition("feed the stations")[2].partition("The fullest")[0]
    # Each of the three maps has its marks, and a key to them.
    assert (len(page.having("project")), len(page.having("service"))) == (3 * 2, 3 * 3)


def test_the_terminal_gives_the_bill_and_the_needs(highway, capsys):
    show_details(highway)
    lines = [" ".join(line.split()) for line in capsys.readouterr().out.splitlines()]
    for line in ("Total 636,900", "type fast 4 4", "zone town 12 12", "zone highway 0 4"):
        assert line in lines


def test_many_blocks_are_all_in_the_page_and_few_in_the_terminal(capsys):
    in_total = "objective=most_chargers", "candidates.count=8", "costs.budget=1200000"
    result = result_of(EXAMPLES / "census.yaml", *in_total)
    show_details(result)
    shown, page = capsys.readouterr().out, Page(report_page(result))
    assert sum(zone.need for zone in result.zones) == result.scope.demand
    assert sum(f"block {zone.name}" in shown for zone in result.zones) == 8
    assert f"and {len(result.zones) - 8} more blocks" in shown
    short = sum(zone.chargers < zone.need for zone in result.zones)
    assert page.text.count(" shortNot enforced") == short > 0


def test_a_relief_is_ready_to_paste():
    result = result_of(DEPOT, NO_PROJECTS)
    assert result.diagnosis.reliefs
    for relief in result.diagnosis.reliefs:
        assert " ".join(relief.yaml.split()) in Page(report_page(result)).text


def test_the_names_of_types_services_and_projects_stay_text():
    name = json.dumps(HOSTILE_NAMES[0])
    keys = ("chargers.0", "upgrades.services.2", "upgrades.projects.0")
    page = Page(report_page(result_of(DEPOT, *(f"{key}.name={name}" for key in keys))))
    assert page.having("upgraded")
    assert page.text.count(f": {HOSTILE_NAMES[0]}") >= len(keys)
    tags = [tag for tag, _ in page.elements]
    assert (tags.count("script"), tags.count("img")) == (1, 0)
