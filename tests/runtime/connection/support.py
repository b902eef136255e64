"""A synthetic rural feeder that runs out of volts, and plain OpenDSS to judge answers on it."""

import json

import numpy as np
import opendssdirect
import yaml

from grideco.runtime.cli.app import run_command_line

SPANS = 8
WIRE = "r1=0.55 x1=0.45 r0=1.2 x0=1.4 c1=0 c0=0 length=1.5 units=km normamps=200"
CAPACITOR = "New Capacitor.old bus1=n6 kv=12.47 kvar=900\n"
OPEN_CAPACITOR = CAPACITOR + (
    "New CapControl.old capacitor=old element=Line.s6 type=current ctratio=1 on=900 off=800\n"
)
REGULATOR = (
    "Edit Line.s4 bus2=reg\n"
    "New Transformer.reg phases=3 buses=[reg n4] kvs=[12.47 12.47] kvas=[9000 9000] xhl=0.01 "
    "%loadloss=0.0001\nNew RegControl.reg transformer=reg winding=2 vreg=120 band=1.5 ptratio=60\n"
)
CATALOGUE = {
    "setting_cost": 2000,
    "capacitors": [{"name": "600 kvar", "kvar": 600, "cost": 15000}],
    "regulators": [{"name": "5 MVA", "kva": 5000, "cost": 90000}],
    "conductors": [
        {
            "name": "big",
            "r1": 0.08,
            "x1": 0.35,
            "r0": 0.3,
            "x0": 1.1,
            "amps": 900,
            "cost_per_km": 1e5,
        }
    ],
}


def feeder_text(extra="", source="pu=1.045"):
    lines = [f"New Circuit.rural bus1=n0 basekv=12.47 {source} mvasc3=400 mvasc1=400"]
    for at in range(1, SPANS + 1):
        lines.append(f"New Line.s{at} bus1=n{at - 1} bus2=n{at} {WIRE}")
        lines.append(f"New Load.l{at} bus1=n{at} kv=12.47 kw=230 pf=0.9 vminpu=0.6 vmaxpu=1.4")
    return "\n".join(lines) + f"\n{extra}Set VoltageBases=[12.47]\nCalcVoltageBases\n"


def write_case(folder, *kinds, extra="", source="pu=1.045", **keys):
    """A scenario with those keys of the catalogue."""
    (folder / "rural.dss").write_text(feeder_text(extra, source))
    support = {kind: CATALOGUE[kind] for kind in kinds}
    scenario = {
        "version": 3,
        "feeder": {"path": "rural.dss"},
        "upgrades": {"voltage_support": support},
    }
    (path := folder / "rural.yaml").write_text(yaml.safe_dump(scenario | keys))
    return path


def ask(source, bus, kw, *words):
    """The answer, as the command writes it in `out` beside the source."""
    out = source.parent / "out"
    arguments = ["connect", str(source), "--bus", bus, "--kw", str(kw), "--out", str(out), *words]
    assert run_command_line(arguments) == 0
    return json.loads((out / "connection.json").read_bytes())


def plain_voltages(feeder, edits=(), loads=(), load_scale=1.0):
    """The lowest and highest voltage once the controls have settled and frozen, with `loads` on."""
    dss = opendssdirect.NewContext()
    setup = [f'Redirect "{feeder}"', *edits, f"Set loadmult={load_scale} maxiterations=200"]
    for command in (*setup, "Set maxcontroliter=100 tolerance=1e-9", "CalcVoltageBases", "Solve"):
        dss.Command(command)
    dss.Command("Set controlmode=off")
    for bus, kw in loads:
        dss.Command(
            f"New Load.at_{bus} bus1={bus} kv=12.47 kw={kw} pf=0.985 vminpu=0.5 status=fixed"
        )
    dss.Command("Solve")
    assert dss.Solution.Converged()
    volts = np.array(dss.Circuit.AllBusMagPu())
    return volts.min(), volts.max()


def edits_of(answer, names):
    projects = {each["name"]: each for each in answer["proposed_projects"]}
    return [text for name in names for text in projects[name]["edits"]]
