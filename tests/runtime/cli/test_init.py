import json
import re
from pathlib import Path, PurePosixPath, PureWindowsPath

import pytest

from grideco import scenarios
from grideco.compiler import compile_scenario
from grideco.runtime.cli.app import run_command_line
from grideco.runtime.cli.commands.init import as_argument
from grideco.spec import load_scenario
from tests.compiler.inputs.sites.town import FEEDER
from tests.spec.helpers import write

EXAMPLES = sorted(path.stem for path in Path(scenarios.__file__).parent.glob("*.yaml"))


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def assert_two_commands_give_a_plan(feeder):
    assert run_command_line(["init", str(feeder)]) == 0
    assert run_command_line(["run", "scenario.yaml"]) == 0
    result = json.loads(Path("out/result.json").read_bytes())
    assert (result["status"], result["verification"]["passed"]) == ("optimal", True)
    assert result["chargers"] > 0


def test_a_bare_feeder_with_an_awkward_name():
    assert_two_commands_give_a_plan(write(Path("my models/no #1, é.dss"), FEEDER))
    assert '"my models/no #1, é.dss"' in Path("scenario.yaml").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("more", "words"),
    [
        ("Disable Load.plant\nBatchEdit Transformer..* kvas=[5 5 5]", "no site's transformer"),
        ("Disable Load.*\nDisable Transformer.*", "no load at all"),
        ("Edit Vsource.source bus1=typo", "none of the load is connected to the source"),
        ("SetBusXY bus=src x=-100.1 y=44.2", "no rated service transformer"),
    ],
)
def test_a_poor_feeder_still_gets_a_scenario_that_runs(capsys, more, words):
    assert_two_commands_give_a_plan(write(Path("Master.txt"), FEEDER + more))
    assert words in capsys.readouterr().err


@pytest.mark.parametrize(
    ("path", "typed"),
    [
        (PurePosixPath("my plans/a.yaml"), "'my plans/a.yaml'"),
        (PurePosixPath("-a.yaml"), "./-a.yaml"),
        (PureWindowsPath(r"C:\plans\a.yaml"), "C:/plans/a.yaml"),
        (PureWindowsPath(r"R&D plans\Jo's.yaml"), '"R&D plans/Jo\'s.yaml"'),
        (PureWindowsPath(r"$5m\Jo's.yaml"), "'$5m/Jo''s.yaml'"),
    ],
)
def test_the_hint_is_quoted_for_the_shell(path, typed):
    assert as_argument(path) == typed


@pytest.mark.parametrize("name", ["opendss/123Bus/IEEE123Master.dss", "taxonomy/R1-12.47-3.glm"])
def test_public_feeders(shared, name):
    assert_two_commands_give_a_plan(shared / "data" / name)


def test_degrees_turn_spacing_on_and_the_commented_pins_are_valid():
    feeder = Path(scenarios.__file__).parent / "synthetic/residential.dss"
    assert run_command_line(["init", str(feeder), "--out", "deep/mine.yaml"]) == 0
    path = Path("deep/mine.yaml")
    write(path, re.sub(r"# (taps|capacitors):", r"\1:", path.read_text(encoding="utf-8")))
    scenario = load_scenario(path)
    assert scenario.feeder.taps
    assert scenario.service_radius_m > 0
    assert compile_scenario(scenario).scope.sites == 10


@pytest.mark.parametrize(
    ("more", "project"),
    [("", "larger transformer"), ("Disable Transformer.*", "capacitor")],
)
def test_the_catalogue_runs_once_it_is_uncommented(more, project):
    assert run_command_line(["init", str(write(Path("f.dss"), FEEDER + more))]) == 0
    text = Path("scenario.yaml").read_text(encoding="utf-8")
    assert "PRICES ARE PLACEHOLDERS" in text
    text = re.sub(r"(?m)^(  )?# (chargers:|upgrades:|projects:|  )", r"\1\2", text)
    write(Path("scenario.yaml"), re.sub(r"(?m)^charger:\n.*\n.*\n|^  per_charger.*\n", "", text))
    assert run_command_line(["run", "scenario.yaml", "--set", "solver.gap=0.1"]) == 0
    result = json.loads(Path("out/result.json").read_bytes())
    assert result["scenario"]["upgrades"]["projects"][0]["name"] == project
    assert any(station["service"] for station in result["stations"])


@pytest.mark.parametrize("name", EXAMPLES)
def test_an_example_is_copied_with_all_that_it_reads(tmp_path, name):
    assert run_command_line(["init", "--example", name]) == 0
    scenario = load_scenario(f"{name}.yaml")
    if scenario.profile:  # a day names the same files as a year, far sooner
        write(scenario.profile.path, "\n".join(scenario.profile.path.read_text().split("\n")[:25]))
    plan = compile_scenario(scenario)
    copied = {path for path in tmp_path.rglob("*") if path.is_file()}
    matrices = {tmp_path / name / "matrix.yaml"} if name in ("highway", "census") else set()
    assert copied == {record.path for record in plan.inputs} | matrices


def test_nothing_is_overwritten_without_force(tmp_path, capsys):
    mine = write(tmp_path / "census/people.csv", "mine")
    assert run_command_line(["init", "--example", "census"]) == 2
    assert "--force" in capsys.readouterr().err
    assert [path for path in tmp_path.rglob("*") if path.is_file()] == [mine]
    assert run_command_line(["init", "--example", "census", "--force"]) == 0
    assert mine.read_text() != "mine"
    assert run_command_line(["init", "--example", "census"]) == 0  # nothing differs


@pytest.mark.parametrize(
    "words",
    [[], ["absent.dss"], ["notes.txt"], ["--example", "../x"], ["a.dss", "--example", "small"]],
)
def test_bad_requests_write_nothing(tmp_path, words):
    assert run_command_line(["init", *words]) == 2
    assert not list(tmp_path.iterdir())
