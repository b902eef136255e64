"""A matrix on a real Dask cluster."""

import json
import os
import signal
import socket

import pytest

from grideco.runtime.cli.app import run_command_line
from grideco.runtime.output.files import REPORT_FILE
from grideco.runtime.workers import pools
from grideco.spec import InputError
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
from tests.support.bilinear import require
from tests.support.cluster import loopback_cluster

pytestmark = pytest.mark.skipif(os.name == "nt", reason="these send POSIX signals")


@pytest.fixture
def cluster(tmp_path):
    with loopback_cluster(tmp_path) as cluster:
        cluster.town, cluster.out = study(tmp_path / "study"), tmp_path / "out"
        cluster.command = (
            cluster.town,
            *BUDGETS,
            "--out",
            cluster.out,
            "--scheduler",
            cluster.address,
        )
        yield cluster


def test_workers_need_no_shared_disk_and_one_may_die(cluster, tmp_path):
    feeder = cluster.town.parent / "small" / "feeder.dss"
    feeder.rename(feeder.with_name("body.dss"))
    feeder.with_name("middle.dss").write_text("Redirect body.dss\n")
    feeder.write_text("Redirect middle.dss\n")
    for worker in cluster.workers:
        worker.send_signal(signal.SIGSTOP)
    with matrix_process(*cluster.command) as process:
        count = cluster.client.run_on_scheduler
        wait_for(lambda: count(lambda dask_scheduler: len(dask_scheduler.tasks)) == 3)
        cluster.town.parent.rename(tmp_path / "out of reach")
        for worker in cluster.workers:
            worker.send_signal(signal.SIGCONT)
        orphan = next_run(cluster.workers[:1])
        cluster.workers[0].kill()
        code, output = finish(process)
    assert (code, summary(cluster.out, "chargers")) == (0, CHARGERS), output
    wait_for(lambda: is_gone(orphan))
    for folder in summary(cluster.out, "folder"):
        files = {path.name: path.read_text() for path in (cluster.out / folder).iterdir()}
        assert REPORT_FILE in files
        result = json.loads(files["result.json"])
        assert str(feeder.with_name("body.dss")) in [each["path"] for each in result["inputs"]]
        assert not any(f"{tmp_path / 'b'}/" in text for text in files.values())


def test_a_crash_ctrl_c_and_a_lost_scheduler(cluster):
    with matrix_process(*cluster.command) as process:
        first = next_run(cluster.workers)
        first.send_signal(signal.SIGSEGV)
        assert finish(process)[0] == 1
    assert sorted(summary(cluster.out, "status")) == ["crashed", "optimal", "optimal"]

    with matrix_process(*cluster.command) as process:
        hung = next_run(cluster.workers)
        hung.suspend()
        process.send_signal(signal.SIGINT)
        assert finish(process)[0] == 130
    wait_for(lambda: is_gone(hung))

    with matrix_process(*cluster.command, "--timeout", 2) as process:
        next_run(cluster.workers).suspend()
        assert finish(process)[0] == 1
    assert sorted(summary(cluster.out, "status")) == ["optimal", "optimal", "timeout"]

    # More runs than are sent at once, so that some meet a client that has given up.
    more = ("--vary", f"demand.chargers={','.join(map(str, range(8)))}")
    with matrix_process(*cluster.command, *more) as process:
        hung = next_run(cluster.workers)
        hung.suspend()
        cluster.client.close()
        cluster.scheduler.kill()
        assert finish(process)[0] == 1
    assert summary(cluster.out, "status")[-8:] == ["error"] * 8
    wait_for(lambda: is_gone(hung))


@pytest.mark.parametrize("address", ["", "127.0.0.1", "foo://127.0.0.1:1", "127.0.0.1:99999"])
def test_a_malformed_address_is_refused(address):
    require("distributed")
    with pytest.raises(InputError, match="cannot reach the scheduler"):
        pools.ClusterPool(print, address)


def test_a_scheduler_that_does_not_answer(tmp_path, capsys, monkeypatch):
    require("distributed")
    monkeypatch.setattr(pools, "_CONNECT_SECONDS", 1)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        options = ["--scheduler", f"tcp://127.0.0.1:{deaf.getsockname()[1]}"]
        town = study(tmp_path / "study")
        assert run_command_line(["matrix", str(town), "--out", str(tmp_path / "o"), *options]) == 2
    assert "cannot reach the scheduler" in capsys.readouterr().err
    assert not (tmp_path / "o").exists()
