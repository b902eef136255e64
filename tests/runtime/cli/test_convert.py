import numpy as np
import opendssdirect
import pytest

from grideco.compiler.feeders.load import load_feeder
from grideco.runtime.cli.app import run_command_line
from tests.compiler.feeders.gridlabd.feeders import obj, save, simple
from tests.compiler.feeders.gridlabd.variety import CASES, DAY, EVERYTHING


def convert(source, out, *options):
    return run_command_line(["convert", str(source), "--out", str(out), *options])


def check_round_trip(source, out):
    assert convert(source, out) == 0
    before, after = load_feeder(source), load_feeder(out)
    assert after.addresses.nodes == before.addresses.nodes
    assert after.voltage == pytest.approx(before.voltage, abs=1e-6)
    assert after.network.base_volts == pytest.approx(before.network.base_volts)
    assert after.addresses.lines == before.addresses.lines
    rated = np.isfinite(before.windings.rating)
    assert after.windings.rating[rated] == pytest.approx(before.windings.rating[rated])

    alone = opendssdirect.NewContext()
    alone.Text.Commands(out.read_text(encoding="utf-8"))
    assert alone.Solution.Converged()
    theirs = dict(zip(alone.Circuit.AllNodeNames(), alone.Circuit.AllBusMagPu(), strict=True))
    magnitudes = [theirs[node] for node in before.addresses.nodes]
    assert magnitudes == pytest.approx(np.abs(before.voltage), abs=1e-6)


def test_the_script_solves_alone_and_reads_back(tmp_path):
    check_round_trip(save(tmp_path, EVERYTHING), tmp_path / "new folder" / "feeder.dss")
    assert "! Node bank is on bus hub." in (tmp_path / "new folder" / "feeder.dss").read_text()


def test_the_residential_feeder_reads_back(shared, tmp_path):
    source = shared / "data" / "grid-eco" / "test_cases" / "residential" / "node.glm"
    check_round_trip(source, tmp_path / "residential.dss")


def test_a_bad_feeder_leaves_the_old_script(tmp_path, capsys):
    out = save(tmp_path, "old", "feeder.dss")
    assert convert(save(tmp_path, simple() + obj("house", "no-1")), out) == 2
    assert "no-1" in capsys.readouterr().err
    assert out.read_text() == "old"


def test_the_feeder_is_never_overwritten(tmp_path, capsys):
    source = save(tmp_path, simple())
    assert convert(source, source) == 2
    assert ".dss" in capsys.readouterr().err
    assert source.read_text() == simple()


def test_an_edited_script_needs_force(tmp_path, capsys):
    out = tmp_path / "feeder.dss"
    assert convert(save(tmp_path, simple()), out) == 0
    source = save(tmp_path, simple(kva=90))
    assert convert(source, out) == 0
    out.write_text("! mine")
    assert convert(source, out) == 2
    assert "--force" in capsys.readouterr().err
    assert out.read_text() == "! mine"
    assert convert(source, out, "--force") == 0
    assert "New Circuit" in out.read_text()


def test_the_time_is_chosen(tmp_path, capsys):
    source, out = save(tmp_path, simple(power_A="day*1e5") + DAY), tmp_path / "feeder.dss"
    assert convert(source, out, "--schedules", "2026-07-15 18:00") == 0
    assert " kw=20 " in out.read_text()
    assert convert(source, out, "--schedules", "teatime") == 2
    assert "--schedules: 'teatime' is not a time" in capsys.readouterr().err


@pytest.mark.parametrize("case", ["open-delta regulator", "an inverter's set point"])
def test_delta_sources_and_generators_read_back(case, tmp_path):
    check_round_trip(save(tmp_path, CASES[case]), tmp_path / "feeder.dss")
