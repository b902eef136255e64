"""The manual's commands and examples work as written, and its links lead somewhere."""

import importlib
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page):
    return re.findall(r"^```(\w+)\n(.*?)^```", (ROOT / page).read_text("utf-8"), re.M | re.S)


def run(command, folder, **variables):
    """Run one line in a shell. A comment on it may name the exit code to expect."""
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    environment = os.environ | {"PATH": path} | variables
    done = subprocess.run(
        command, shell=True, cwd=folder, env=environment, capture_output=True, text=True
    )
    expected = re.search(r"# exit code (\d)", command)
    assert done.returncode == (int(expected[1]) if expected else 0), (command, done.stderr)
    return done.stdout


def readme_commands():
    """Those of grideco itself. Installing is what .ci/run does."""
    lines = [
        line for kind, text in blocks("README.md") if kind == "sh" for line in text.splitlines()
    ]
    return [part for line in lines for part in line.split(" && ") if part.startswith("grideco ")]


@pytest.fixture
def clone(tmp_path):
    shutil.copytree(ROOT / "scenarios", tmp_path / "scenarios")
    return tmp_path


def test_the_readme_commands_prove_a_plan(clone):
    outputs = [run(command, clone) for command in readme_commands() if "/paper/" not in command]
    assert sum("optimal: proven" in output for output in outputs) == 2


def test_the_readme_runs_the_papers_case(clone, shared):
    (command,) = (command for command in readme_commands() if "/paper/" in command)
    assert "optimal: proven" in run(command, clone, GRID_ECO_DATA=str(shared / "data" / "grid-eco"))


def test_ci_runs_the_readme_test_command():
    install, test = blocks("README.md")[1][1].strip().split(" && ")[-2:]
    script = (ROOT / ".ci" / "run").read_text("utf-8").replace(" -q ", " ")
    assert f"    {install}\n    {test}\n" in script


def test_the_tutorial_runs_and_writes_the_files_that_it_names(tmp_path):
    for language, text in blocks("docs/tutorial.md"):
        if language == "yaml":
            (tmp_path / text.split()[1]).write_text(text, "utf-8")
        else:
            for command in text.splitlines():
                run(command, tmp_path)
    page = (ROOT / "docs" / "tutorial.md").read_text("utf-8")
    for name in re.findall(r"`([\w/]+\.(?:csv|html|json|geojson|dss|yaml))`", page):
        assert (tmp_path / name).is_file() or (tmp_path / "town" / name).is_file(), name


def test_the_api_examples_run(clone, monkeypatch):
    monkeypatch.chdir(clone)
    names = {}
    for _, text in blocks("docs/api.md"):
        exec(text, names)
    assert names["again"] == names["result"]
    assert names["result"].verification.passed


def test_the_notebook_runs_and_shows_maps_and_tables(tmp_path):
    import nbclient
    import nbformat

    notebook = nbformat.read(ROOT / "docs" / "tour.ipynb", 4)
    nbclient.execute(notebook, cwd=tmp_path, timeout=200)
    outputs = [each for cell in notebook.cells for each in cell.get("outputs", ())]
    assert {each.output_type for each in outputs} == {"execute_result"}
    pages = [each.data["text/html"] for each in outputs if "text/html" in each.data]
    assert [page.startswith("<iframe") for page in pages] == [True, False] * 3
    assert outputs[-2].data["text/plain"].startswith("The plan fails")
    assert (tmp_path / "plan" / "feeder.geojson").is_file()


def test_the_api_page_lists_exactly_what_is_exported():
    page = (ROOT / "docs" / "api.md").read_text("utf-8")
    packages = [
        importlib.import_module(f"grideco.{name}") for name in ("spec", "compiler", "runtime")
    ]
    exported = {name for package in packages for name in package.__all__}
    assert set(re.findall(r"^\|[^|]*\| `(\w+)[^|]*\|[^|]+\|$", page, re.M)) == exported


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        linked = page.parent / target if target else page
        assert linked.is_file(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text("utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]
