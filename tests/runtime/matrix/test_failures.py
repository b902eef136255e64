import os
import signal

import pytest

from tests.runtime.matrix.support import (
    BUDGETS,
    CHARGERS,
    finish,
    is_gone,
    matrix_process,
    next_run,
    study,
    summary,
    wait_for,
)

pytestmark = pytest.mark.skipif(os.name == "nt", reason="these send POSIX signals")


@pytest.fixture
def command(tmp_path):
    return (study(tmp_path / "study"), *BUDGETS, "--out", tmp_path / "out", "--workers", 1)


def test_a_crash_or_a_kill_spoils_no_other_run(command, tmp_path):
    with matrix_process(*command) as process:
        first = next_run([process])
        first.send_signal(signal.SIGSEGV)
        next_run([process], [first]).kill()
        assert finish(process)[0] == 1
    rows = summary(tmp_path / "out")
    assert [row["status"] for row in rows] == ["crashed", "crashed", "optimal"]
    assert "signal 11" in rows[0]["message"]


def test_a_hung_run_is_killed(tmp_path):
    out = tmp_path / "out"
    with matrix_process(study(tmp_path / "study"), "--out", out, "--timeout", 2) as process:
        hung = next_run([process])
        hung.suspend()
        assert finish(process)[0] == 1
    assert summary(out, "status") == ["timeout"]
    assert is_gone(hung)


def test_ctrl_c_stops_at_once_and_a_rerun_resumes(command, tmp_path):
    out = tmp_path / "out"
    with matrix_process(*command) as process:
        second = next_run([process], [next_run([process])])
        second.suspend()
        wait_for(lambda: list(out.glob("runs/*/receipt.json")))
        process.send_signal(signal.SIGINT)
        assert finish(process)[0] == 130
    assert summary(out, "status") == ["optimal", "interrupted", "pending"]
    assert is_gone(second)
    with matrix_process(*command) as process:
        code, output = finish(process)
    assert (code, summary(out, "chargers")) == (0, CHARGERS)
    assert "(1 unchanged and skipped)" in output
