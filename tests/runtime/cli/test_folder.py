"""A run never costs a user an earlier result or an edit."""

import shutil
import signal
import subprocess
import threading
from pathlib import Path

import pytest

from grideco.runtime.api import loading
from grideco.runtime.output import files
from grideco.runtime.search import tree as strategy
from grideco.spec.io.files import LOCK_FILE, MANIFEST_FILE, locked
from tests.runtime.cli.test_run import GRIDECO, grideco, result_in
from tests.runtime.output.report.support import result_of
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
        files.write_output,
    )

    def let_the_other_start(path, *given):
        write(path, *given)
        if path.name == "stations.csv" and other.ident is None:
            other.start()
            other.join(1)

    monkeypatch.setattr(files, "write_output", let_the_other_start)
    files.write_outputs(first, tmp_path)
    other.join()
    files.refuse_edited(tmp_path)
    assert result_in(tmp_path)["chargers"] == 11 and set(contents(tmp_path)) == {
        *(name for name in files.OUTPUT_FILES if not name.startswith(("coverage", "upgrades"))),
        LOCK_FILE,
        MANIFEST_FILE,
    }


def test_the_lock_of_a_killed_run_holds_nobody_up(tmp_path, caplog):
    (tmp_path / ".grideco-writing").mkdir()  # as earlier releases left it
    (tmp_path / LOCK_FILE).touch()
    assert grideco("run", SMALL, "--out", tmp_path) == 0 and not caplog.text


def test_a_wait_for_the_lock_says_what_it_is_for(tmp_path, caplog):
    other = threading.Thread(target=files.refuse_edited, args=(tmp_path,))
    with locked(tmp_path):
        other.start()
        while other.is_alive() and not caplog.text:
            other.join(0.01)
        assert other.is_alive()
    other.join()
    assert f"Waiting for another grideco to finish writing to {str(tmp_path)!r}" in caplog.text


@pytest.mark.parametrize(("flags", "fails"), [([], False), (["--force"], False), ([], True)])
def test_an_edit_during_a_run_is_kept(tmp_path, earlier, monkeypatch, caplog, flags, fails):
    solve = strategy.solve

    def edit_and_solve(*given):
        (tmp_path / "stations.csv").write_text("mine")
        return 1 / 0 if fails else solve(*given)

    (tmp_path / "stations.edited-1.csv").write_text("older")
    monkeypatch.setattr(strategy, "solve", edit_and_solve)
    assert grideco("run", SMALL, "--out", tmp_path, *flags) == fails
    now = contents(tmp_path)
    assert [now[name] for name in sorted(now) if "edited" in name] == [b"older", b"mine"]
    assert now.get("stations.csv") == (None if fails else earlier["stations.csv"])
    assert "stations.edited-2.csv" in caplog.text


@pytest.mark.parametrize(
    ("command", "has_manifest"), [("run", True), ("run", False), ("capacity", True)]
)
def test_a_copy_with_other_line_ends_is_not_edited(tmp_path, command, has_manifest):
    first, copy = tmp_path / "first", tmp_path / "copy"
    assert grideco(command, SMALL, "--out", first) == 0
    copy.mkdir()
    for name, data in contents(first).items():
        if has_manifest or name != MANIFEST_FILE:
            (copy / name).write_bytes(data.replace(b"\r", b"").replace(b"\n", b"\r\n"))
    assert grideco(command, SMALL, "--out", copy, "--set", "feeder.load_scale=0.9") == 0
    assert contents(copy).keys() == contents(first).keys()


def test_a_map_with_no_manifest_is_replaced_and_no_edit_is_lost(tmp_path):
    first, copy = tmp_path / "first", tmp_path / "copy"
    assert grideco("capacity", SMALL, "--out", first) == 0
    (first / MANIFEST_FILE).unlink()
    shutil.copytree(first, copy)
    (first / "capacity.html").write_text("mine")
    assert grideco("capacity", SMALL, "--out", first) == 0
    assert [path.read_text() for path in first.glob("*edited*")] == ["mine"]
    (copy / "capacity.csv").write_text("mine")
    assert grideco("capacity", SMALL, "--out", copy) == 2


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
    assert "1 run: 1 optimal" in capsys.readouterr().out
    assert grideco("matrix", EXAMPLES / "none*.yaml", "--out", tmp_path) == 2
