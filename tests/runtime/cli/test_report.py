import json
import shutil

import pytest

from grideco.runtime.cli.app import run_command_line
from tests.support.examples import copy_small


@pytest.fixture
def out(tmp_path):
    """A run's folder, whose inputs are gone."""
    scenario = copy_small(tmp_path / "inputs")
    assert run_command_line(["run", str(scenario), "--out", str(tmp_path / "out")]) == 0
    shutil.rmtree(tmp_path / "inputs")
    return tmp_path / "out"


def test_the_same_page_is_rebuilt_from_the_result_alone(out, monkeypatch):
    monkeypatch.chdir(out)
    first = (out / "report.html").read_bytes()
    for words, written in (
        (["result.json"], "report.html"),
        ([".", "--out", "new"], "new/report.html"),
        (["result.json", "--out", "council.html"], "council.html"),
    ):
        (out / written).unlink(missing_ok=True)
        assert run_command_line(["report", *words]) == 0
        assert (out / written).read_bytes() == first


def test_a_damaged_result_is_refused_and_the_page_is_kept(out, capsys):
    path, page = out / "result.json", (out / "report.html").read_bytes()
    whole = json.loads(path.read_text())
    for damaged in (
        path.read_text()[:500],
        "[]",
        json.dumps(whole | {"view": whole["view"] | {"buses": []}}),
        json.dumps(whole | {"view": whole["view"] | {"sites": []}}),
    ):
        path.write_text(damaged)
        assert run_command_line(["report", str(path)]) == 2
        assert "result.json" in capsys.readouterr().err
    assert (out / "report.html").read_bytes() == page
