import multiprocessing
import subprocess
import sys
from contextlib import closing

import pytest

from grideco.compiler.passes import relax
from grideco.runtime.spatial import workers as module
from grideco.runtime.spatial.subproblems import plan_subproblems
from grideco.runtime.spatial.workers import Workers
from tests.support.bilinear import deviation_of
from tests.support.examples import SMALL

UNGUARDED_SCRIPT = """
import sys
from grideco.compiler import compile_scenario
from grideco.runtime import execute
from grideco.spec import load_scenario

print("started")
settings = ["solver.strategy=s-miblp", "solver.workers=2", "solver.sbt.max_rounds=1"]
result = execute(compile_scenario(load_scenario(sys.argv[1], settings)))
print(result.status, result.chargers, result.details["sbt"]["rounds"][0]["workers"])
"""


@pytest.fixture(scope="module")
def shares(small):
    return plan_subproblems(relax.apply(deviation_of(small)), False, 2)


def bounds(workers, shares):
    return {(each.variable, each.sign): each.bound for each in workers.run(shares, lambda: False)}


def test_workers_find_this_processs_bounds_even_after_one_dies(shares, monkeypatch):
    expected = bounds(Workers(1), shares)
    with closing(Workers(2)) as workers:
        with monkeypatch.context() as patch:
            patch.setattr(module, "solve_subproblems", None)  # so that nothing can be solved here
            assert bounds(workers, shares) == pytest.approx(expected)
        workers._processes[0].kill()
        assert bounds(workers, shares) == pytest.approx(expected)


def test_stopping_ends_every_worker(shares):
    with closing(Workers(2)) as workers:
        processes = list(workers._processes)
        assert list(workers.run(shares, lambda: True)) == []
    assert len(processes) == 2 and all(process.poll() is not None for process in processes)


def test_a_daemon_process_works_alone(monkeypatch):
    monkeypatch.setitem(multiprocessing.current_process()._config, "daemon", True)
    assert len(Workers(2)) == 1


def test_an_unguarded_script_runs_once(tmp_path):
    script = tmp_path / "study.py"
    script.write_text(UNGUARDED_SCRIPT)
    done = subprocess.run([sys.executable, script, SMALL], capture_output=True, text=True)
    assert (done.stdout, done.stderr) == ("started\noptimal 11 2\n", "")
