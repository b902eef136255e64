import json
import os
import signal
import subprocess
import sys

import jsonschema
import numpy as np
import pytest

from grideco.runtime.cli.app import run_command_line
from grideco.runtime.search import tree as strategy
from grideco.runtime.search.state import Search
from tests.support.examples import EXAMPLES, SMALL, copy_small

GRIDECO = [sys.executable, "-m", "grideco.runtime.cli"]


def grideco(*words):
    return run_command_line([str(word) for word in words])


def result_in(folder):
    return json.loads((folder / "result.json").read_text(), parse_constant=pytest.fail)


def test_run_writes_the_result_and_shows_plain_lines(tmp_path, capsys):
    assert grideco("run", SMALL, "--out", tmp_path, "--verbose") == 0
    result = result_in(tmp_path)
    assert (result["version"], result["status"], result["chargers"]) == (1, "optimal", 11)
    assert result["verification"]["passed"] is True
    school = {"site": "School", "bus": "main", "phases": "C", "chargers": 6}
    assert school.items() <= result["stations"][0].items()
    shown = capsys.readouterr().out
    for words in ("incumbent", "bound", "gap", "149,600", "Lowest voltage", "Highest loading"):
        assert words in shown
    assert "\x1b" not in shown


@pytest.mark.parametrize(
    ("override", "code", "status"),
    [("demand.chargers=12", 3, "infeasible"), ("solver.time_limit_s=1e-9", 4, "no_solution")],
)
def test_no_plan_has_its_exit_code_and_a_result(tmp_path, override, code, status):
    assert grideco("run", SMALL, "--out", tmp_path, "--set", override) == code
    assert result_in(tmp_path)["status"] == status


def test_a_plan_is_the_same_from_any_process_and_runs_from_any_folder(tmp_path, monkeypatch):
    copy_small(tmp_path)
    for seed, folder, scenario in (("1", ".", "small.yaml"), ("2", "small", "../small.yaml")):
        subprocess.run(
            [*GRIDECO, "compile", scenario, "--out", tmp_path / seed, "--set", "costs.budget=14e4"],
            cwd=tmp_path / folder,
            env=os.environ | {"PYTHONHASHSEED": seed},
            check=True,
        )
    assert (tmp_path / "1/plan.json").read_bytes() == (tmp_path / "2/plan.json").read_bytes()
    assert [path.name for path in (tmp_path / "1").iterdir()] == ["plan.json"]

    monkeypatch.chdir(tmp_path / "2")
    assert grideco("run", "../1/plan.json") == 0
    assert result_in(tmp_path / "2/out")["chargers"] == 9
    assert grideco("run", "../1/plan.json", "--set", "costs.per_charger=8400") == 0
    assert result_in(tmp_path / "2/out")["chargers"] == 10


def test_a_stale_plan_is_refused_and_the_old_result_is_kept(tmp_path, capsys):
    scenario = copy_small(tmp_path)
    assert grideco("compile", scenario, "--out", tmp_path) == 0
    (tmp_path / "result.json").write_text("old")
    scenario.write_text(scenario.read_text().replace("300000", "1"))
    for overrides in ([], ["--set", "solver.gap=0.1"]):
        assert grideco("run", tmp_path / "plan.json", "--out", tmp_path, *overrides) == 2
        assert "small.yaml: this input has changed" in capsys.readouterr().err
    assert (tmp_path / "result.json").read_text() == "old"


def test_faults_of_the_scenario_and_of_its_sites_come_at_once(tmp_path, capsys):
    scenario = copy_small(tmp_path, "A,mian,,1,5,0,44,-100")
    scenario.write_text(scenario.read_text().replace("voltage_max", "voltag_max"))
    assert grideco("run", scenario, "--out", tmp_path / "out") == 2
    errors = capsys.readouterr().err
    assert "small.yaml:11:" in errors and "sites.csv:2:" in errors
    assert "Traceback" not in errors and not (tmp_path / "out").exists()


def test_a_folder_that_cannot_be_written_is_refused_before_the_search(tmp_path, capsys):
    (tmp_path / "taken").touch()
    assert grideco("run", SMALL, "--out", tmp_path / "taken") == 2
    assert "incumbent" not in capsys.readouterr().out


def test_a_plan_that_opendss_refuses_is_withheld(tmp_path, monkeypatch, capsys):
    def overloads(model, solver, search):
        search.offer(np.array([0, 6, 10]))
        search.tighten(search.value)
        return {}

    monkeypatch.setattr(Search, "is_feasible", lambda *_: True)
    monkeypatch.setattr(strategy, "solve", overloads)
    (tmp_path / "result.json").write_text("old")
    assert grideco("run", SMALL, "--set", "occupancy=full", "--out", tmp_path) == 1
    assert "on transformer 'shop' phase B is above" in capsys.readouterr().err
    assert not (tmp_path / "result.json").exists()


@pytest.mark.parametrize("debug", [[], ["--debug"]])
def test_an_unsound_bound_is_an_internal_fault(tmp_path, monkeypatch, capsys, debug):
    def unsound(model, solver, search):
        search.offer(np.array([0, 6, 5]))
        search.tighten(1.0)

    monkeypatch.setattr(strategy, "solve", unsound)
    assert grideco("run", SMALL, "--out", tmp_path, *debug) == 1
    errors = capsys.readouterr().err
    assert "UnsoundBoundError" in errors and ("Traceback" in errors) == bool(debug)
    assert not (tmp_path / "result.json").exists()


def test_names_stay_text_in_the_terminal(tmp_path, capsys):
    scenario = copy_small(tmp_path, '"[bold]A[/] :smile: \u202e",main,C,1,9,0,44,-100')
    assert grideco("run", scenario, "--out", tmp_path, "--set", r'name="\e[2J[/x]"') == 0
    shown = capsys.readouterr().out
    assert "[bold]A[/] :smile:" in shown and r"\x1b[2J[/x]" in shown
    assert "\x1b" not in shown and "\u202e" not in shown


@pytest.mark.skipif(os.name == "nt", reason="sends a POSIX signal")
def test_ctrl_c_writes_the_best_verified_plan_with_its_true_gap(tmp_path):
    hard = ["--set", "service_radius_m=30", "--set", "solver.gap=0", "--set", "demand.chargers=0"]
    words = [*GRIDECO, "run", EXAMPLES / "downtown.yaml", "--out", tmp_path, *hard]
    with subprocess.Popen(words, stdout=subprocess.PIPE, text=True) as process:
        next(line for line in process.stdout if "incumbent" in line)
        process.send_signal(signal.SIGINT)
        process.communicate(timeout=120)
    result = result_in(tmp_path)
    assert process.returncode == 0
    assert (result["status"], result["stopped_by"]) == ("feasible", "interrupted")
    assert result["verification"]["passed"]
    assert result["bound"] > result["objective"] and result["gap"] > 0


@pytest.mark.skipif(os.name == "nt", reason="Windows reports a closed pipe in another way")
def test_a_reader_that_leaves_early_does_not_cost_the_result(tmp_path):
    words = [*GRIDECO, "run", SMALL, "--out", tmp_path]
    with subprocess.Popen(words, stdout=subprocess.PIPE) as process:
        process.stdout.close()
    assert process.returncode == 0
    assert result_in(tmp_path)["status"] == "optimal"


def test_help_loads_no_numerical_library_and_a_run_no_general_solver(tmp_path):
    def loaded_by(*words):
        script = (
            "import sys; from grideco.runtime.cli.app import run_command_line;"
            "assert run_command_line(sys.argv[1:]) == 0; print(*sys.modules)"
        )
        output = subprocess.check_output([sys.executable, "-c", script, *words], text=True)
        return set(output.splitlines()[-1].split())

    assert not loaded_by("--help") & {"numpy", "pydantic", "rich"}
    assert not loaded_by("run", SMALL, "--out", tmp_path) & {"pyomo", "pyscipopt", "gurobipy"}


@pytest.mark.parametrize(("command", "kind"), [("compile", "plan"), ("run", "result")])
def test_a_written_file_fits_its_schema(tmp_path, capsys, command, kind):
    assert grideco("schema", kind) == 0
    schema = json.loads(capsys.readouterr().out)
    assert grideco(command, SMALL, "--out", tmp_path) == 0
    jsonschema.validate(json.loads((tmp_path / f"{kind}.json").read_text()), schema)


@pytest.mark.parametrize("form", ["minlp", "miblp", "relaxation"])
def test_compile_can_also_write_a_model(tmp_path, form):
    assert grideco("compile", SMALL, "--out", tmp_path, "--emit", form) == 0
    assert (tmp_path / "plan.json").exists() and list(tmp_path.glob(f"{form}.*"))
