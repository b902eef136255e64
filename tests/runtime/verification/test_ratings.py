"""What is limited, and at what rating, from the feeder file to the verified answer."""

import numpy as np
import pytest

from grideco.compiler.feeders.opendss.reference import Reference
from grideco.runtime import map_capacity
from grideco.runtime.verification.verify import stations_of, verify_plan
from grideco.spec import load_scenario
from tests.compiler.feeders.opendss.circuits import SOURCE, load, run_opendss, write
from tests.support.examples import study_of

SCENARIO = """\
version: 2
feeder: {path: feeder.dss}
candidates: {path: sites.csv}
demand: {chargers: 0}
costs: {budget: 1e8, per_charger: 100}
service_radius_m: 0
"""


def scenario(folder, script, bus, more=""):
    write(folder, script)
    write(folder, f"site,bus,max,cost\nLot,{bus},400,1000\n", "sites.csv")
    return write(folder, SCENARIO + more, "scenario.yaml")


def capacity(path, bus, *overrides):
    [row] = map_capacity(load_scenario(path, overrides), buses=[bus]).buses
    return row


def broken(path, chargers, *overrides):
    study = study_of(path, *overrides)
    found = verify_plan(study, stations_of(study, np.array([chargers])))
    return {each.element for each in found.violations}


def amps(path, element, bus, kv, kw):
    """Plain OpenDSS's current in each conductor, with a balanced station."""
    station = f"New Load.ev bus1={bus} kv={kv} kw={kw} pf=0.985 vminpu=0.5 vmaxpu=2"
    dss = run_opendss(path.parent / "feeder.dss", "Solve", "Set controlmode=off", station)
    dss.Circuit.SetActiveElement(element)
    return np.array(dss.CktElement.CurrentsMagAng()[::2])


@pytest.mark.parametrize(
    ("spur", "element", "limit"),
    [("", "Trunk", 60), ("normamps=0", "Trunk", 60), ("normamps=10", "Spur", 10)],
)
def test_the_default_rating_is_for_lines_that_state_none(tmp_path, spur, element, limit):
    path = scenario(tmp_path, f"{SOURCE}New Line.Spur bus1=Mid bus2=End switch=yes {spur}", "End")
    row = capacity(path, "End", "limits.default_line_amps=60")
    assert row.element == element
    found = amps(path, f"Line.{element}", "End", 12.47, row.kw)
    assert found.max() == pytest.approx(limit, rel=0.005)
    too_many = int(row.kw / 7.2) + 2
    assert broken(path, too_many, "limits.default_line_amps=60") == {element}
    assert broken(path, too_many) == {element} - {"Trunk"}


def test_pinned_controls_stay_when_the_others_are_set_free(tmp_path):
    regulators = "".join(
        f"New Transformer.r{at} phases=1 buses=[Mid.{at} End.{at}] kvs=[7.2 7.2] xhl=0.01\n"
        f"New RegControl.r{at} transformer=r{at} winding=2 vreg=124 band=1 ptratio=60\n"
        for at in (1, 2)
    )
    capacitor = (
        "New Capacitor.bank bus1=Mid kv=12.47 kvar=300\nNew CapControl.c capacitor=bank "
        "element=Line.Trunk terminal=2 type=voltage ptratio=60 on=130 off=135\n"
    )
    feeder = load(tmp_path, regulators + capacitor, taps={"r1": {"A": -3}}, capacitors={"bank": ""})
    chargers = [(each, 1.5e6 + 5e5j) for each in feeder.buses["mid"].connections]
    found = Reference(feeder).solve(chargers, free_controls=True)
    assert (found.taps["r1"], found.capacitors) == ({"A": -3}, {"bank": ""})
    assert found.taps["r2"]["B"] > feeder.taps["r2"]["B"]
