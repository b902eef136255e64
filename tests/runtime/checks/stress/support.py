"""Small synthetic feeders, their plans, and plain OpenDSS to judge those by."""

import math

import numpy as np
import opendssdirect
import yaml

from grideco.compiler import compile_scenario
from grideco.runtime import execute
from grideco.spec import load_scenario

WIRE = "units=mi r1=0.31 x1=0.63 r0=0.77 x0=1.94"
REGULATED = """Clear
New Circuit.c basekv=4.16 pu=1.0 bus1=src r1=0.001 x1=0.005 r0=0.001 x0=0.005
New Transformer.reg buses=[src head] kvs=[4.16 4.16] kvas=[5000 5000] xhl=0.01 %loadloss=0.001
New RegControl.reg transformer=reg winding=2 vreg={volts} band=2 ptratio=20 ctprim=700 R=3 X=9
"""
SHOP = """Clear
New Circuit.f basekv=12.47 pu=1.0 bus1=src MVAsc3=200 MVAsc1=200
New Line.main bus1=src bus2=a r1=0.3 x1=0.4 r0=0.7 x0=1.2 length=2 units=km normamps=300
New Transformer.t1 buses=[a shop] conns=[wye wye] kvs=[12.47 0.48] kvas=[300 300] xhl=3 %rs=[.5 .5]
New Load.shop bus1=shop phases=3 kv=0.48 kw=200 pf=0.985
"""
BASES = "Set VoltageBases=[115 12.47 4.16 0.48]\nCalcVoltageBases\n"


def write_case(folder, feeder, sites, **keys):
    """`sites` are (name, bus, most chargers). Returns the scenario's file."""
    (folder / "feeder.dss").write_text(feeder + BASES)
    rows = (f"{name},{bus},1,{most},0\n" for name, bus, most in sites)
    (folder / "sites.csv").write_text("site,bus,min,max,cost\n" + "".join(rows))
    scenario = {
        "version": 2,
        "feeder": {"path": "feeder.dss"} | keys.pop("feeder_keys", {}),
        "candidates": {"path": "sites.csv"},
        "demand": {"chargers": 0},
        "costs": {"budget": 10**7, "per_charger": 1000},
        "service_radius_m": 0,
    }
    (folder / "scenario.yaml").write_text(yaml.safe_dump(scenario | keys))
    return folder / "scenario.yaml"


def plan_for(folder, feeder, sites, **keys):
    return execute(compile_scenario(load_scenario(write_case(folder, feeder, sites, **keys))))


def stress_tests(result):
    return {each.name: each for each in result.stress_tests}


def plain(feeder, chargers, kv=4.16):
    """A solved circuit, with its controls on and then `chargers` at each "bus.phase"."""
    dss = opendssdirect.NewContext()
    dss.Commands(f"{feeder}{BASES}Set tolerance=1e-9 maxiterations=100 maxcontroliter=99\nSolve")
    for number, (terminal, count) in enumerate(chargers.items()):
        dss.Command(
            f"New Load.ev{number} bus1={terminal} phases=1 kv={kv / math.sqrt(3)} "
            f"kw={7.2 * count} pf=0.985 vminpu=0.1 vmaxpu=2"
        )
    dss.Command("Solve")
    return dss


def voltages(dss):
    return np.array(dss.Circuit.AllBusMagPu())


def evenly(bus, count):
    return {f"{bus}.{phase}": count / 3 for phase in (1, 2, 3)}
