"""Hours that are solved together, against each one's own snapshot."""

import itertools
import tempfile
from pathlib import Path

import numpy as np
import pytest
from hypothesis import assume, given, settings, strategies

from grideco.compiler.feeders import settling
from grideco.runtime.checks.hours import bounds
from grideco.runtime.checks.occupancy.corners import solve_corner
from grideco.spec import InputError
from tests.runtime.checks.hours.support import as_profile, random_rows, regulated
from tests.support.examples import SMALL, study_of

MODES = ("hold", "ease", "ignore")


def escapes(seed, **fixed):
    """The most by which an exact reading leaves its bounds, and how many hours were bounded."""
    mode = MODES[seed % 3]
    with tempfile.TemporaryDirectory() as name:
        screens, folder = ("angle_shift_deg",), Path(name)
        path = regulated(folder, seed, existing_violations=mode, screens=screens, **fixed)
        study = study_of(path, as_profile(folder, random_rows(seed, 5, (0.7, 1.0))))
    year, siting, worst, bounded = study.hourly, study.problem.siting, -np.inf, 0
    counts = siting.maximum * (
        np.unique(siting.site, return_index=True)[1][siting.site] == np.arange(len(siting))
    )
    shares = [*itertools.product((0, 1), repeat=2), (0.3, 0.8)]
    for hours in (group for own in year.by_state(year.hours) for group in year.groups(own)):
        block = year.block(hours, study.options)
        if not block.is_regular.all():
            continue
        found = bounds.estimate(block, counts, is_any=True)
        sure, labels = found.readings.widened(found.error), block.limits.asked.quantities.labels
        for column, hour in enumerate(hours.tolist()):
            point = year.snapshot(hour, study.options).point
            own = block.point(column)
            assert point.limits.quantities.read(own.voltage - point.voltage).max() < 1e-8
            if mode != "ignore":  # which drops quantities, and keeps a range at more ports
                assert labels == point.limits.quantities.labels
                assert own.limits.offsets == pytest.approx(point.limits.offsets, abs=1e-7)
            if not found.is_valid[column]:
                continue
            bounded += 1
            for share in shares:
                voltage = solve_corner(point, counts, np.array(share, float)[siting.site]).voltage
                if voltage is not None:
                    phasor, base = (
                        own.limits.quantities.rows @ at for at in (voltage, point.voltage)
                    )
                    turn = np.abs(np.angle(phasor * base.conj())) - sure.turn[:, column]
                    past = sure.low[:, column] - abs(phasor), abs(phasor) - sure.high[:, column]
                    worst = max(worst, np.max(past), turn[own.limits.facing != 0].max())
    return worst, bounded


@settings(max_examples=8)
@given(strategies.integers(0, 2**32))
def test_no_occupancy_of_any_hour_leaves_its_bounds(seed):
    try:
        assert escapes(seed)[0] <= 0
    except InputError as error:  # a rare draw puts a load on the edge of its jump
        assume("the base case cannot be solved" not in str(error))
        raise


def test_the_bounds_need_their_remainder(monkeypatch):
    worst, bounded = escapes(1, edges=False)
    assert worst <= 0 < bounded
    monkeypatch.setattr(bounds.Readings, "widened", lambda self, error: self)
    assert escapes(1, edges=False)[0] > 0


def test_other_processes_settle_the_hours_alike(tmp_path, monkeypatch):
    path, profile = regulated(tmp_path, 3), as_profile(tmp_path, random_rows(3, 30))
    alone = study_of(path, profile).hourly
    monkeypatch.setattr(settling, "SHARED_WORK", 1)
    monkeypatch.setattr("grideco.compiler.model.operating_points.hours.usable_cores", lambda: 2)
    shared = study_of(path, profile).hourly
    assert alone.states > 1 and (shared.state == alone.state).all()


def test_equal_rows_are_solved_once(tmp_path):
    rows = [(1, 1, 1), (0.5, 1, 1), (1, 1, 1), (0.5, 1, 0.5)] * 50
    assert study_of(SMALL, as_profile(tmp_path, rows)).hourly.hours.tolist() == [0, 1, 3]
