"""Capacities with free controls: predicted, against those of OpenDSS alone."""

import pytest

from grideco.compiler.network import bands
from grideco.runtime.hosting_capacity import attempts, simulated
from grideco.runtime.hosting_capacity.survey import map_capacity
from tests.runtime.connection.support import CAPACITOR, REGULATOR, feeder_text

SWITCHED = (
    "New CapControl.old capacitor=old element=Line.s2 type=kvar ptratio=60 on=950 off=-300 "
    "voltoverride=yes vmin=116 vmax=128 delay=5\n"
)
# Its rating binds, and its current depends on the tap.
RATED = REGULATOR.replace("%loadloss=0.0001", "%loadloss=0.0001 normamps=80")


def mapped(tmp_path, monkeypatch, extra, *, predicts):
    """The rows, and how many loads OpenDSS solved."""
    (feeder := tmp_path / "rural.dss").write_text(feeder_text(extra))
    solved, attempt = [], attempts.Circuit.attempt
    with monkeypatch.context() as patch:
        patch.setattr(attempts.Circuit, "attempt", lambda *at: solved.append(1) or attempt(*at))
        if not predicts:
            patch.setattr(simulated, "controls_of", lambda *_, **__: None)
        found = map_capacity(feeder, buses=["n3", "n5", "n8"], free_controls=True, by_kind=False)
    return found.buses, len(solved)


@pytest.mark.parametrize("extra", [REGULATOR + "~ r=2 x=3\n" + CAPACITOR + SWITCHED, RATED])
def test_opendss_confirms_two_loads_for_each_bus(tmp_path, monkeypatch, extra):
    ours, solved = mapped(tmp_path, monkeypatch, extra, predicts=True)
    theirs, every = mapped(tmp_path, monkeypatch, extra, predicts=False)
    assert ours == theirs
    assert solved == 2 * len(ours) < every / 5


def test_a_wrong_prediction_changes_no_capacity(tmp_path, monkeypatch):
    theirs, _ = mapped(tmp_path, monkeypatch, REGULATOR, predicts=False)
    monkeypatch.setattr(bands.Bands, "next", lambda _, at, *rest: (at, rest[-1] >= 0))
    ours, solved = mapped(tmp_path, monkeypatch, REGULATOR, predicts=True)
    assert ours == theirs and solved > 2 * len(ours)
