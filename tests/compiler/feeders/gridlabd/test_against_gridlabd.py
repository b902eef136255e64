"""Every modelled feature, on feeders that GridLAB-D itself solves."""

import cmath
import math
import re
import shutil

import pytest

from grideco.compiler.feeders.load import load_feeder, read_script
from tests.compiler.feeders.gridlabd.feeders import feeder, line, load, node, save
from tests.compiler.feeders.gridlabd.variety import CASES, ZERO_SEQUENCE_DIFFERS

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


def compare(path, ours=None):
    """Our voltages and GridLAB-D's, in pu, as {node: {phase: (ours, theirs)}}."""
    ours, theirs = ours or load_feeder(path), run_gridlabd(path)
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


@pytest.mark.parametrize(("nodes", "lines"), [("ABCD", "ABCD"), ("ABCN", "ABC")])
def test_three_wire_delta_is_served_and_limited_between_phases(nodes, lines, tmp_path):
    swing = node("source", phases=nodes, bustype="SWING", voltage_A="7000+4d")
    text = feeder(line("source", "shop", lines), load("shop", "ABCD"), source=swing)
    ours = load_feeder(path := save(tmp_path, text))
    assert [one.phase for one in ours.buses["shop"].connections] == ["AB", "BC", "CA"]
    assert {quantity.phase for quantity in ours.voltages.labels} == {"AB", "BC", "CA"}
    errors = [mine - theirs for mine, theirs in compare(path, ours)["shop"].values()]
    assert errors == pytest.approx([errors[0]] * 3, abs=3e-6)


@pytest.mark.parametrize(
    ("name", "peak", "controls", "generation"),
    [("AT0001", "18:00", "volt", 1), ("BR0015", "13:00", "manual", 0)],
)
def test_utility_feeders_agree_at_their_peak(shared, tmp_path, name, peak, controls, generation):
    folder = shutil.copytree(
        shared / "data" / "utilities" / f"pge-{name}",
        tmp_path,
        copy_function=shutil.copyfile,
        dirs_exist_ok=True,
    )
    master, solar = (folder / f"{name}_glmfile_{part}.glm" for part in ("ts", "PVend"))
    master.write_text(master.read_text().replace("equip_manual", f"equip_{controls}"))
    script = read_script(master)
    assert f"2000-07-17 {peak}:00, the peak" in script.warnings[0]
    ours = load_feeder(master, script=script, generation_scale=generation)

    text = master.read_text().replace("FBS", "NR")
    text = text.replace("17 0:00", f"17 {peak}").replace("18 0:00", f"17 {peak[:3]}20")
    # GridLAB-D 6 refuses switches in parallel, and the empty conductor that fills unused places.
    text = re.sub(r"object switch {\s*name L_\d+-P_Switch;[^}]*}", "", text)
    master.write_text(re.sub(r"(resistance|radius|diameter) 0\.0;", r"\1 0.1;", text))
    # With no climate the sun is full, and only a four-quadrant inverter keeps to its rating.
    text = re.sub(r"(?m)^object climate {[^}]*}", "", solar.read_text())
    text = text.replace("PWM", "FOUR_QUADRANT")
    text = re.sub(r"generator_mode SUPPLY_DRIVEN;\s*generator_status \w+;", "", text)  # now refused
    solar.write_text(text if generation else text.replace("ONLINE", "OFFLINE"))
    found = compare(master, ours).values()
    assert max(abs(a - b) for phases in found for a, b in phases.values()) < 3e-4
