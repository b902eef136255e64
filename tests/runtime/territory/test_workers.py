"""A territory's work on a cluster, and what a lost worker or an interruption costs."""

import json
import os
import shutil
import threading

import pytest

from grideco.compiler import compile_scenario
from grideco.runtime.territory.execute import execute_with
from grideco.runtime.territory.journal import JOURNAL_FILE
from grideco.runtime.workers.feeders import FeederWorkers
from grideco.spec import load_scenario
from tests.runtime.matrix.support import finish, next_run, started, wait_for
from tests.runtime.territory.county import FEEDERS, best_of, solve, write
from tests.support.cluster import loopback_cluster

TWO, KEYS = tuple(FEEDERS)[1:], {"costs": {"budget": 11_000}}


@pytest.mark.skipif(os.name == "nt", reason="this sends POSIX signals")
def test_a_cluster_that_loses_a_worker_gives_the_local_answer(tmp_path):
    (study := tmp_path / "study").mkdir()
    local, out = solve(path := write(study, TWO, **KEYS)), tmp_path / "out"
    with loopback_cluster(tmp_path) as cluster:
        command = "run", path, "--out", out, "--scheduler", cluster.address
        with started("-m", "grideco.runtime.cli", *command) as process:
            wait_for((out / JOURNAL_FILE).exists)  # the search is under way
            shutil.rmtree(study)
            next_run(cluster.workers).parent().kill()
            code, output = finish(process)
        assert sorted(worker.poll() is None for worker in cluster.workers) == [False, True]
    result = json.loads((out / "result.json").read_text())
    assert (code, result["status"]) == (0, "optimal"), output
    assert result["stations"] == local.model_dump(mode="json")["stations"]
    assert result["objective"] == local.objective == pytest.approx(best_of(TWO, KEYS)[0])


def test_an_interrupted_run_goes_on_but_not_for_another_problem(tmp_path):
    path, enough = write(tmp_path, TWO, **KEYS), threading.Event()

    def run(*overrides, listener=None, interrupt=None):
        plan, interrupt = (
            compile_scenario(load_scenario(path, overrides)),
            interrupt or threading.Event(),
        )
        return execute_with(plan, FeederWorkers(1), listener, interrupt, False, tmp_path)

    def stop_in_the_second_round(now):
        if now.note.startswith("round 2"):
            enough.set()

    first = run(listener=stop_in_the_second_round, interrupt=enough)
    best, journal = best_of(TWO, KEYS)[0], tmp_path / JOURNAL_FILE
    assert (first.stopped_by, first.verification.passed) == ("interrupted", True)
    assert first.objective <= best + 1e-9 <= first.bound + 2e-9
    noted = journal.read_bytes()
    journal.write_bytes(noted + noted[:99])  # as a crash would leave it
    again = run("solver.time_limit_s=500")
    assert (again.status, again.objective) == ("optimal", pytest.approx(best))
    assert again.details["recalled"] == len(noted.split(b"\n")) - 1 >= 2

    journal.write_bytes(noted)
    with (tmp_path / "cedar.dss").open("a") as file:
        file.write("Edit Load.homes kw=55\n")
    assert run().details["recalled"] == 0
