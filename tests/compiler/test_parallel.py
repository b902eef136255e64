import threading

import pytest

from grideco.compiler import parallel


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
