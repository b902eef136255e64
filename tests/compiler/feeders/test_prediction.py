"""The controls' predicted positions against OpenDSS's own, hour by hour."""

import numpy as np
import pytest

from grideco.compiler.feeders import settling
from grideco.compiler.feeders.progress import LISTENER
from grideco.compiler.model.operating_points import hours
from grideco.compiler.model.operating_points.feeders import Feeders
from grideco.compiler.network import bands
from grideco.runtime.cli.app import run_command_line
from grideco.runtime.cli.exits import Exit
from grideco.spec.scenario.load import load_grid_study
from tests.runtime.connection.support import CAPACITOR, REGULATOR, write_case
from tests.support.examples import EXAMPLES

SWITCHED = (
    "New CapControl.old capacitor=old element=Line.s6 type={} ctratio=1 ptratio=60 on={} off={}\n"
)
BY_VOLTAGE = REGULATOR + "~ r=2 x=3 ctprim=200\n" + CAPACITOR + SWITCHED.format("voltage", 117, 122)


def settled(tmp_path, monkeypatch, extra, fewest):
    """The hours, and how many of them OpenDSS settled."""
    loads = np.random.default_rng(1).uniform(0.1, 1.6, 96).round(4)
    rows = (f"2025-01-{1 + at // 24:02} {at % 24:02}:00,{load}" for at, load in enumerate(loads))
    (tmp_path / "load.csv").write_text("\n".join(["time,load_scale", *rows]))
    scenario = load_grid_study(write_case(tmp_path, extra=extra, profile={"path": "load.csv"}))
    counts, settle = [], hours.Settler.settle
    with monkeypatch.context() as patch:
        patch.setattr(hours, "FEWEST_PREDICTED", fewest)
        patch.setattr(
            hours.Settler, "settle", lambda *given: counts.append(len(given[1])) or settle(*given)
        )
        feeders = Feeders(scenario)
        return hours.ProfileHours(scenario, feeders, feeders.today[0]), sum(counts)


def assert_alike(first, second):
    assert first.states == second.states > 1
    assert (first.state == second.state).all()
    assert np.allclose(first._voltages, second._voltages, atol=2e-6, rtol=0)


@pytest.mark.parametrize(
    ("extra", "is_predicted"),
    [
        (BY_VOLTAGE, True),
        (CAPACITOR + SWITCHED.format("current", 60, 40), True),
        (REGULATOR + CAPACITOR + SWITCHED.format("kvar", 400, -700), True),
        (REGULATOR + "~ vlimit=124 ptphase=max r=4 x=6 ctprim=100 maxtapchange=2\n", True),
        (REGULATOR + "~ inversetime=yes\n", False),
    ],
)
def test_every_hour_settles_as_in_opendss(tmp_path, monkeypatch, extra, is_predicted):
    (ours, solved), (theirs, every) = (settled(tmp_path, monkeypatch, extra, at) for at in (1, 999))
    assert_alike(ours, theirs)
    assert (solved < every / 2) == is_predicted


def test_a_prediction_that_opendss_contradicts_is_not_used(tmp_path, monkeypatch):
    theirs, every = settled(tmp_path, monkeypatch, BY_VOLTAGE, 999)
    monkeypatch.setattr(bands, "STATIC_SHARE", 2.5)
    ours, solved = settled(tmp_path, monkeypatch, BY_VOLTAGE, 1)
    assert_alike(ours, theirs)
    assert solved > every


def test_settling_reports_its_progress_and_keeps_to_the_time_limit(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(settling, "_TURN_SECONDS", 0)
    heard = []
    token = LISTENER.set(heard.append)
    settled(tmp_path, monkeypatch, BY_VOLTAGE, 999)
    LISTENER.reset(token)
    assert "settling the controls in OpenDSS: 50 of 96 hours" in heard

    year, out = EXAMPLES / "residential_year.yaml", tmp_path / "out"
    words = ["run", str(year), "--set", "solver.time_limit_s=0.001", "--out", str(out)]
    assert run_command_line(words) == Exit.NO_PLAN
    assert "time ran out before the controls had settled" in capsys.readouterr().err
    assert not out.exists()
