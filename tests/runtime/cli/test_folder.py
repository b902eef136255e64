"""A run never costs a user an earlier result or an edit."""

import os
import signal
import subprocess
import threading
from pathlib import Path

import pytest

from grideco.runtime.cli import loading
from grideco.runtime.outputs import files, lock
from grideco.runtime.projected import strategy
from tests.runtime.cli.test_run import GRIDECO, grideco, result_in
from tests.runtime.report.support import result_of
from tests.support.examples import EXAMPLES, SMALL


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.fixture
def earlier(tmp_path):
    assert grideco("run", SMALL, "--out", tmp_path) == 0
    return contents(tmp_path)


@pytest.mark.parametrize("demand", [0, 8])
@pytest.mark.parametrize(("module", "step"), [(loading, "open_plan"), (strategy, "solve")])
def test_ctrl_c_before_any_charger_leaves_the_folder_alone(
    tmp_path, earlier, monkeypatch, module, step, demand
):
    proceed = getattr(module, step)

    def interrupted(*given):
        signal.raise_signal(signal.SIGINT)
        return proceed(*given)

    monkeypatch.setattr(module, step, interrupted)
    assert grideco("run", SMALL, "--out", tmp_path, "--set", f"demand.chargers={demand}") == 130
    assert contents(tmp_path) == earlier


@pytest.mark.parametrize("name", ["stations.csv", "stations.dss", "stations.geojson"])
def test_an_edited_file_is_replaced_only_by_force(tmp_path, earlier, capsys, name):
    again = "run", SMALL, "--out", tmp_path, "--set", "costs.budget=140000"
    (tmp_path / name).write_bytes(edited := earlier[name].replace(b"School", b"Academy"))
    assert grideco(*again) == 2 and "--force" in capsys.readouterr().err
    assert contents(tmp_path) == earlier | {name: edited}
    assert grideco(*again, "--force") == 0 and grideco(*again) == 0
    assert result_in(tmp_path)["chargers"] == 9


def test_two_runs_write_in_turn(tmp_path, monkeypatch):
    first, second = (result_of(SMALL, f"costs.budget={budget}") for budget in (140_000, 300_000))
    other, write = (
        threading.Thread(target=files.write_outputs, args=(second, tmp_path)),
        files.write_atomically,
    )

    def let_the_other_start(path, text):
        write(path, text)
        if path.name == "stations.csv" and other.ident is None:
            other.start()
            other.join(1)

    monkeypatch.setattr(files, "write_atomically", let_the_other_start)
    files.write_outputs(first, tmp_path)
    other.join()
    files.refuse_edited(tmp_path)
    assert result_in(tmp_path)["chargers"] == 11 and set(contents(tmp_path)) == {
        *files.OUTPUT_FILES
    }


def test_the_lock_of_a_killed_run_is_taken_over(tmp_path):
    with lock.locked(tmp_path):
        [held] = tmp_path.iterdir()
    held.mkdir()
    os.utime(held, (0, 0))
    assert grideco("run", SMALL, "--out", tmp_path) == 0 and not held.exists()


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs a full device")
@pytest.mark.parametrize("words", [["run", SMALL], ["schema"], ["--help"]])
def test_a_full_disk_behind_the_output_is_no_internal_fault(tmp_path, words):
    with Path("/dev/full").open("w") as full:
        done = subprocess.run(
            [*GRIDECO, *words], cwd=tmp_path, stdout=full, stderr=subprocess.PIPE, text=True
        )
    assert done.returncode == 2 and done.stderr.startswith("error: cannot write to standard output")
    assert words[0] != "run" or result_in(tmp_path / "out")["status"] == "optimal"


def test_matrix_expands_a_wildcard_that_the_shell_left(tmp_path, capsys):
    assert grideco("matrix", EXAMPLES / "sm*.yaml", "--out", tmp_path) == 0
    assert "1 run: 1 passed" in capsys.readouterr().out
    assert grideco("matrix", EXAMPLES / "none*.yaml", "--out", tmp_path) == 2
