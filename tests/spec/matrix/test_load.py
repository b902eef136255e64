import json
from pathlib import Path

import jsonschema
import pytest
import yaml

from grideco.spec import InputError
from grideco.spec.matrix.axes import as_text, parse_axes
from grideco.spec.matrix.load import load_matrix
from tests.support.examples import SMALL, copy_small

ROOT = Path(__file__).resolve().parents[3]


def matrix_file(folder, text):
    (folder / "study").mkdir()
    copy_small(folder)
    path = folder / "study" / "sweep.yaml"
    path.write_text(text, encoding="utf-8")
    return path


def test_the_last_key_changes_fastest():
    vary = ["costs.budget=1e5,2e5", "limits.line_loading=null,0.5"]
    matrix = load_matrix([SMALL], vary, ["demand.chargers=3"])
    found = [(run.scenario.costs.budget, run.scenario.limits.line_loading) for run in matrix.runs]
    assert found == [(1e5, None), (1e5, 0.5), (2e5, None), (2e5, 0.5)]
    assert matrix.runs[1].values == {"costs.budget": "1e5", "limits.line_loading": "0.5"}
    assert {run.scenario.demand.chargers for run in matrix.runs} == {3}


@pytest.mark.parametrize(
    ("text", "values"),
    [
        (" 1, 2 ,3", ["1", "2", "3"]),
        ("[1, 2],[3,4]", ["[1, 2]", "[3, 4]"]),
        ("{a: 1, b: 'x,}'},null", ["{a: 1, b: x,}}", "null"]),
        ("\"1,000\",'a,b'", ["1,000", "a,b"]),
        ("O'Hare,Martha's", ["O'Hare", "Martha's"]),
    ],
)
def test_commas_split_values_only_outside_brackets_and_quotes(text, values):
    assert list(map(as_text, parse_axes([f"key={text}"])["key"])) == values


def test_every_faulty_option_is_reported():
    with pytest.raises(InputError) as caught:
        parse_axes(["a", "b=1,,2", "c=1", "c=2", "d=1,000,000", "e=[1"])
    assert [fault.file for fault in caught.value.faults] == [f"--vary {key}" for key in "abcde"]


def test_a_bad_value_spoils_only_its_own_run():
    good, bad = load_matrix([SMALL], ["costs.budget=1e5,lots"]).runs
    assert good.scenario.costs.budget == 1e5
    assert bad.scenario is None
    assert str(bad.faults[0]).startswith("--vary costs.budget: costs.budget: 'lots' is not")


def test_a_fault_in_every_run_is_reported_once():
    with pytest.raises(InputError, match="Did you mean 'budget'") as caught:
        load_matrix([SMALL], ["costs.bugdet=1,2,3"])
    assert len(caught.value.faults) == 1


def test_too_many_runs_are_refused_before_any_is_read():
    values = ",".join(map(str, range(100)))
    with pytest.raises(InputError, match="1,000,000 runs"):
        load_matrix([SMALL], [f"{key}={values}" for key in "abc"])


def test_a_file_with_patterns_entries_and_its_own_paths(tmp_path):
    folder = tmp_path / "a [draft]"
    folder.mkdir()
    path = matrix_file(
        folder,
        "scenarios:\n"
        "  - ../**/*.yaml\n"
        "  - {path: ../small.yaml, set: {costs.budget: 7}, vary: {candidates.path: [few.csv]}}\n"
        "set: {demand.chargers: 1}\n"
        "vary: {costs.budget: [1, 2]}\n",
    )
    (path.parent / "few.csv").write_text("bus,max\nmain,3\n")
    matrix = load_matrix([path])
    assert (matrix.name, matrix.keys) == ("sweep", ("costs.budget", "candidates.path"))
    assert [run.scenario.costs.budget for run in matrix.runs] == [1, 2, 7]
    assert matrix.runs[2].scenario.candidates.path == path.parent / "few.csv"
    assert {run.scenario.demand.chargers for run in matrix.runs} == {1}


def test_the_command_line_wins_over_a_file(tmp_path):
    text = "scenarios: [../small.yaml]\nvary: {costs.budget: [1, 2], demand.chargers: [1, 2]}"
    runs = load_matrix(
        [matrix_file(tmp_path, text)], ["demand.chargers=5"], ["costs.budget=9"]
    ).runs
    assert [(run.scenario.costs.budget, run.scenario.demand.chargers) for run in runs] == [(9, 5)]


def test_a_file_has_all_its_faults_reported_by_line(tmp_path):
    text = "scenarios:\n- ../smal.yaml\n- no/*.yaml\nvarry: {}\nvary:\n  a: 3\n  b: []\n"
    with pytest.raises(InputError) as caught:
        load_matrix([matrix_file(tmp_path, text)])
    assert sorted(fault.line for fault in caught.value.faults) == [2, 3, 4, 6, 7]
    assert "Did you mean 'small.yaml'" in str(caught.value)
    assert "Did you mean 'vary'" in str(caught.value)


def test_a_bad_value_in_a_file_names_its_line(tmp_path):
    path = matrix_file(
        tmp_path, "scenarios: [../small.yaml]\nvary:\n  costs.budget:\n  - 1\n  - -1"
    )
    (fault,) = load_matrix([path]).runs[1].faults
    assert (fault.file, fault.line) == (path, 5)


def test_the_project_s_own_matrix_expects_an_answer_of_every_example():
    path = ROOT / ".ci" / "scenarios.yaml"
    schema = json.loads((ROOT / "schemas" / "matrix.schema.json").read_text())
    jsonschema.validate(yaml.safe_load(path.read_text()), schema)
    runs = load_matrix([path]).runs
    assert {run.path for run in runs} == set(ROOT.glob("scenarios/*.yaml"))
    assert all(run.scenario.expect.status for run in runs)
