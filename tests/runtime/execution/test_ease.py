"""More load on a feeder at its limit must not make room for many chargers."""

import pytest

from grideco.compiler import compile_scenario
from grideco.runtime import execute
from grideco.runtime.cli.app import run_command_line
from grideco.spec import load_scenario

# With 999 kW the far bus is just above 0.95 pu, and with 1,002 kW just below.
FEEDER = """
New Circuit.c bus1=src basekv=12.47 pu=1.0 r1=0.001 x1=0.001 r0=0.001 x0=0.001
New Line.trunk bus1=src bus2=j r1=1 x1=1 r0=1 x0=1 c1=0 c0=0 length=1
New Line.spur bus1=j bus2=far r1=6.386 x1=0.001 r0=6.386 x0=0.001 c1=0 c0=0 length=1
New Load.far bus1=far kV=12.47 kW={kw} pf=1 vminpu=0.8
New Transformer.t phases=3 buses=[j lv] kvs=[12.47 0.48] kvas=[1000 1000] xhl=3
Set voltagebases=[12.47 0.48]
Calcvoltagebases
"""
NO_SUPPORT = ("upgrades.voltage_support=null",)
AS_IN_THE_PAPER = "occupancy=full", "candidates.connection=single_phase", "upgrades=null"


@pytest.mark.parametrize(
    ("kw", "overrides", "chargers"),
    [
        (999, NO_SUPPORT, 0),
        (1002, NO_SUPPORT, 2),
        (999, ("limits.existing_violations=hold", *AS_IN_THE_PAPER), 0),
        (1002, ("limits.existing_violations=hold", *AS_IN_THE_PAPER), 24),
    ],
)
def test_three_kilowatts_more(tmp_path, kw, overrides, chargers):
    (tmp_path / "feeder.dss").write_text(FEEDER.format(kw=kw))
    assert run_command_line(["init", str(tmp_path / "feeder.dss"), "--out", str(tmp_path)]) == 0
    result = execute(compile_scenario(load_scenario(tmp_path / "scenario.yaml", overrides)))
    assert (result.status, result.chargers) == ("optimal", chargers)
    if chargers < 5:
        assert "at bus 'far'" in result.explanation.bottleneck
