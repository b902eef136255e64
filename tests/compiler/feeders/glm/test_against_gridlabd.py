"""Every modelled feature, on feeders that GridLAB-D itself solves."""

import cmath
import math
import re

import pytest

from grideco.compiler.feeders.load import load_feeder
from tests.compiler.feeders.glm.feeders import save
from tests.compiler.feeders.glm.variety import CASES, ZERO_SEQUENCE_DIFFERS

gridlabd = pytest.importorskip("gridlabd", reason="the gridlabd wheel is not installed")


@pytest.fixture(autouse=True)
def scratch_folder(tmp_path, monkeypatch):
    """GridLAB-D leaves files in its working directory."""
    monkeypatch.chdir(tmp_path)


def run_gridlabd(path):
    simulator = gridlabd.GridLabD()
    simulator.global_setvar("complex_format", "%+.12lg%+.12lg%c")
    assert not (simulator.load(str(path)) or simulator.run()), simulator.get_messages()
    return simulator


def voltage(simulator, name, phase):
    text = simulator.get_property(name, f"voltage_{phase}", typed=False)[1]
    first, second, form = re.match(r"(.+?)(?<!e)([-+].+)([ijd]) V", text).groups()
    value = complex(float(first), float(second))
    value = cmath.rect(value.real, math.radians(value.imag)) if form == "d" else value
    return -value if phase == "2" else value


def compare(path):
    """Our voltages and GridLAB-D's, in pu, as {node: {phase: (ours, theirs)}}."""
    ours, theirs = load_feeder(path), run_gridlabd(path)
    base = ours.network.base_volts
    return {
        bus.name: {
            phase: (ours.voltage[at], voltage(theirs, bus.name, phase) / base[at])
            for phase, at in bus.nodes.items()
        }
        for bus in ours.buses.values()
    }


@pytest.mark.parametrize("case", sorted(CASES.keys() - ZERO_SEQUENCE_DIFFERS))
def test_voltages_agree(case, tmp_path):
    found = compare(save(tmp_path, CASES[case]))
    assert all(found.values())
    # The core of a centre-tapped transformer turns its secondary by an angle that is dropped.
    turn = 2e-4 if case.startswith("centre tap") else 1e-5
    for phases in found.values():
        for ours, theirs in phases.values():
            assert abs(ours) == pytest.approx(abs(theirs), abs=3e-6)
            assert abs(cmath.phase(ours / theirs)) < turn


@pytest.mark.parametrize("case", sorted(ZERO_SEQUENCE_DIFFERS))
def test_voltages_between_phases_agree_around_delta_windings(case, tmp_path):
    for phases in compare(save(tmp_path, CASES[case])).values():
        errors = [ours - theirs for ours, theirs in phases.values()]
        assert errors == pytest.approx([errors[0]] * 3, abs=1e-4)
