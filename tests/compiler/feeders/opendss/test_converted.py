"""What a converter from CYME leaves in a model. Each message's edit mends its fault."""

import re
import shutil

import pytest

from grideco.runtime import execute, map_capacity, power_flow
from grideco.runtime.cli.app import run_command_line
from grideco.spec import InputError, load_scenario

FEEDER = """\
New Circuit.c bus1=head basekv=4.16
New LineCode.{code} nphases=3 r1=0.001 x1=0.001 units=km normamps={amps}
New Line.gate switch=true bus1=head bus2=a linecode={code} length=0.001 units=km
New Load.town bus1=a kv=4.16 kw={kw}
"""


def codes_of(path):
    return {getattr(each, "code", ""): each for each in power_flow(path).warnings}


@pytest.mark.parametrize(
    ("code", "amps", "kw", "is_named"),
    [
        ("DEFAULT_3", 100, 300, True),
        ("DEFAULT_3", 600, 3000, False),
        ("gang", 100, 300, False),
        ("gang", 200, 3000, True),
    ],
)
def test_a_switch_with_a_default_rating_is_named(tmp_path, code, amps, kw, is_named):
    (tmp_path / "f.dss").write_text(FEEDER.format(code=code, amps=amps, kw=kw))
    warning = codes_of(tmp_path / "f.dss").get("default_switch_rating", "")
    assert (f"NormAmps in LineCode.{code} (f.dss:2)" in warning) == is_named


def test_a_transformer_with_no_impedance_is_named_with_its_line(tmp_path):
    unit = "New XfmrCode.pad kvs=[4.16 0.48] kvas=[150 150] %rs=[0 0] x12=0\n"
    unit += "New Transformer.T1 buses=[a b] xfmrcode=pad\n"
    (tmp_path / "f.dss").write_text(FEEDER.format(code="x", amps=600, kw=10) + unit)
    with pytest.raises(InputError, match=r"f\.dss:6: transformer T1 has no impedance") as raised:
        power_flow(tmp_path / "f.dss")
    [fault] = raised.value.faults
    assert "XfmrCode.pad (f.dss:5)" in fault.remedy


def converted(shared, folder, name):
    shutil.copytree(
        shared / "data" / "cyme" / name / "converted", folder / name, copy_function=shutil.copyfile
    )
    return folder / name / "Master.dss"


def edit_line(master, message, pattern, new):
    """Edit the last place that a message names in brackets."""
    name, line = re.findall(r"\((\w+\.dss):(\d+)\)", message)[-1]
    lines = master.with_name(name).read_text().splitlines()
    lines[int(line) - 1] = re.sub(pattern, new, lines[int(line) - 1])
    master.with_name(name).write_text("\n".join(lines))


def test_ieee_13_gets_its_capacity_once_its_switches_are_rated(shared, tmp_path):
    master = converted(shared, tmp_path, "ieee13")
    found = map_capacity(master, buses=["RG60"])
    [warning] = (each for each in found.warnings if "looks like a default" in each)
    assert "100 A" in warning and "564%" in warning and found.buses[0].element == "296"
    edit_line(master, warning, r"NormAmps=\S+", "NormAmps=900")
    mended = map_capacity(master, buses=["RG60"])
    assert "default_switch_rating" not in codes_of(master)
    assert mended.buses[0].kw > 20 * found.buses[0].kw


def test_ieee_123_is_read_once_its_transformer_and_its_regulator_are_mended(shared, tmp_path):
    master = converted(shared, tmp_path, "ieee123")
    with pytest.raises(InputError, match="61-610_1 has no impedance") as raised:
        power_flow(master)
    [fault] = raised.value.faults
    edit_line(master, fault.remedy, "$", " " + re.search(r"X12=.*?\]", fault.remedy)[0])
    warning = codes_of(master)["regulator_cuts_phases"]
    assert "150-149_1" in warning and "no phase B or C" in warning
    edit_line(master, warning, "$", "\nNew Line.by phases=2 bus1=149_0_4.2.3 bus2=149.2.3 switch=y")
    assert not codes_of(master).keys() & {"regulator_cuts_phases", "not_energised"}


def test_ieee_13_gets_a_plan_although_its_lines_to_the_loads_have_next_to_no_impedance(
    shared, tmp_path
):
    master, scenario = converted(shared, tmp_path, "ieee13"), tmp_path / "s.yaml"
    assert run_command_line(["init", str(master), "--out", str(scenario)]) == 0
    result = execute(load_scenario(scenario, {"solver.gap": 0.2, "solver.time_limit_s": 20}))
    assert result.verification.passed and result.chargers
