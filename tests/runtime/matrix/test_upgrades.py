import re
import shutil
from pathlib import Path

import pytest

from grideco.runtime import execute
from grideco.runtime.cli.app import run_command_line
from grideco.runtime.workers.jobs import Packer
from grideco.spec import load_scenario
from grideco.spec.matrix.load import load_matrix
from tests.runtime.matrix.support import summary
from tests.runtime.output.report.support import Page
from tests.support.examples import DEPOT, NO_PROJECTS, copy_depot
from tests.support.jobs import on_a_worker


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_the_highway_matrix_plots_cost_and_flags_where_an_upgrade_starts_to_pay():
    assert run_command_line(["init", "--example", "highway", "--out", "my [stop].yaml"]) == 0
    vary = ["--vary", "demand.by_type.fast=4,2,3"]
    assert run_command_line(["matrix", "highway/matrix.yaml", *vary]) == 0
    rows = summary(Path("out"))
    assert [(row["chargers_fast"], row["projects"], float(row["cost"])) for row in rows] == [
        ("4", "capacitor at the exit", 636_900),
        ("2", "", 390_600),
        ("3", "capacitor at the exit", 518_600),
    ]
    assert rows[1]["services"] == "1 x pole-50; 1 x pad-500"
    assert all(float(row["bound"]) <= float(row["cost"]) for row in rows)
    page = Page(Path("out/index.html").read_text(encoding="utf-8"))
    assert re.findall(r"(\w+) against demand for chargers of type fast", page.text) == ["Cost"]
    assert len(page.having("flag")) == 1
    assert "At 3, the plan takes 'capacitor at the exit'." in page.text


def test_the_objective_and_a_whole_demand_are_axes_and_a_cost_can_be_expected():
    options = ["--set", NO_PROJECTS, "--set", "expect={cost: [0, 140000], projects: [a]}"]
    options += ["--vary", "objective=least_cost"]
    options += ["--vary", "demand={chargers: 12},{by_type: {fast: 2}}"]
    assert run_command_line(["matrix", str(DEPOT), *options]) == 1
    cheap, dear = summary(Path("out"))
    assert (cheap["vary.objective"], float(cheap["objective"])) == ("least_cost", 133_000)
    assert cheap["message"] == "expected the projects [a], not []"
    assert "expected a cost of 0 to 140,000, not 255,600" in dear["message"]
    assert "Cost against demand" in Path("out/index.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(("other", "is_named"), [("b", True), ("a", False)])
def test_a_catalogue_goes_by_its_names_where_they_tell_it_apart(other, is_named):
    lists = [
        f"[{{name: {name}, cost: {cost}, transformer: shop, kva: 300}}]"
        for name, cost in (("a", 1), (other, 2))
    ]
    runs = load_matrix([DEPOT], [f"upgrades.projects={','.join(lists)}"]).runs
    shown = [run.values["upgrades.projects"] for run in runs]
    assert shown == (["[a]", "[b]"] if is_named else lists)
    assert [run.scenario.upgrades.projects[0].cost for run in runs] == [1, 2]


def test_a_job_with_projects_needs_none_of_the_user_s_files(tmp_path):
    sealed = Packer().job(load_scenario(copy_depot(tmp_path / "study"))).sealed()
    shutil.rmtree(tmp_path / "study")
    result = on_a_worker(sealed, tmp_path, execute)
    assert (result.cost, result.projects) == (672_700, ("reconductor main",))
