import multiprocessing
import os
import sys
import threading

import pytest

from grideco.compiler import compile_scenario, parallel
from grideco.runtime import execute
from grideco.spec import load_scenario
from tests.support.examples import EXAMPLES


@pytest.mark.parametrize(
    ("workers", "is_heavy", "is_spread"), [(2, True, True), (1, True, False), (2, False, False)]
)
def test_only_heavy_work_leaves_the_thread(monkeypatch, workers, is_heavy, is_spread):
    monkeypatch.setattr(parallel, "usable_cores", lambda: 2)

    def work(number):
        inner = parallel.each(lambda _: threading.get_ident(), "ab", is_heavy=True)
        return number, inner

    with parallel.using_workers(workers):
        answers = parallel.each(lambda n: (n, threading.get_ident()), range(5), is_heavy=is_heavy)
        nested = parallel.each(work, range(5), is_heavy=True)
    assert [number for number, _ in answers] == list(range(5))
    assert all((thread != threading.get_ident()) == is_spread for _, thread in answers)
    assert all(first == second for _, (first, second) in nested)


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks")
def test_work_aside_runs_in_another_process_or_else_here(monkeypatch):
    monkeypatch.setattr(parallel, "usable_cores", lambda: 2)
    here = os.getpid()

    def answer(work, workers=2):
        with parallel.using_workers(workers), parallel.aside(work, bool, is_heavy=True) as wait:
            return wait()

    assert answer(os.getpid) != here == answer(os.getpid, workers=1)
    assert answer(lambda: "here" if os.getpid() == here else os._exit(1)) == "here"
    with pytest.raises(ZeroDivisionError):
        answer(lambda: 1 / 0)


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks")
def test_work_aside_ends_when_the_wait_is_given_up(monkeypatch):
    monkeypatch.setattr(parallel, "usable_cores", lambda: 2)
    forever = parallel.aside(threading.Event().wait, lambda: 1 / 0, is_heavy=True)
    with pytest.raises(ZeroDivisionError), parallel.using_workers(2), forever as wait:
        wait()
    assert not multiprocessing.active_children()


def test_a_plan_is_explained_alike_on_one_core_and_on_two(monkeypatch):
    monkeypatch.setattr(parallel, "usable_cores", lambda: 2)
    monkeypatch.setattr("grideco.runtime.explain.explanation.LARGE_STUDY", 0)
    scenarios = (
        load_scenario(EXAMPLES / "downtown.yaml", [f"solver.workers={n}", "solver.gap=0.05"])
        for n in (1, 2)
    )
    one, two = (execute(compile_scenario(each)).explanation for each in scenarios)
    assert any(each.swap for each in one.unused_sites) and not one.omitted + two.omitted
    assert [each.message for each in one.unused_sites] == [
        each.message for each in two.unused_sites
    ]
