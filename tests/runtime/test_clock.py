import math

import pytest
from hypothesis import given
from hypothesis.strategies import floats

from grideco.runtime import clock
from grideco.runtime.checks.occupancy.certificate import UndecidedError, deadline


@pytest.fixture
def now(monkeypatch):
    """A clock that moves only when the test moves it."""
    moment = [0.0]
    monkeypatch.setattr(clock.time, "monotonic", lambda: moment[0])
    return moment


@given(floats(0.1, 1e5), floats(0, 1 / 3), floats(0, 0.25))
def test_the_work_that_can_be_cut_short_ends_in_time_to_write(limit, reading, spent):
    reading, spent = reading * limit, spent * limit
    with clock.timing_run(limit, reading, spent) as searching:
        assert limit / 4 <= searching <= limit
        end = spent + clock.seconds_to_end() + clock.WRITING * reading
    assert end <= limit + max(5, limit / 10)
    assert clock.seconds_to_end() == math.inf


def test_a_small_feeder_searches_for_the_whole_limit():
    with clock.timing_run(20, reading=0.2, spent=0.1) as searching:
        assert searching == 20


def test_a_certificate_gives_up_at_the_end_of_the_run(now):
    with clock.timing_run(10, reading=0, spent=0):
        now[0] = 10
        checkpoint = deadline(60)
        checkpoint()
        now[0] = 15
        with pytest.raises(UndecidedError):
            checkpoint()
