"""A load that has jumped may stay across its edge when the station empties."""

import numpy as np
import pytest

from grideco.runtime.occupancy import certificate
from tests.compiler.feeders.opendss.circuits import node_volts, run_opendss
from tests.spec.helpers import write
from tests.support.examples import study_of

FEEDER = """\
New Circuit.c basekv=4.16 pu=1.02 bus1=src r1=0.001 x1=0.005 r0=0.001 x0=0.005
New Line.main bus1=src bus2=lot length=1 units=mi r1=0.4 x1=0.4 r0=0.5 x0=1.4
New Load.motor phases=1 bus1=lot.1 kv=2.4018 kw=1 kvar=500 model=4 cvrwatts=0.1 cvrvars=4
~ vminpu={} vmaxpu=1.2
New Capacitor.c phases=1 bus1=lot.3 kv=2.4018 kvar=200
"""
SCENARIO = """\
version: 2
feeder: {path: feeder.dss}
candidates: {path: sites.csv, connection: single_phase}
charger: {kw: 7.2, power_factor: 1}
demand: {chargers: 0}
costs: {budget: 1000000, per_charger: 8600}
service_radius_m: 0
limits: {voltage_min: 0.9, voltage_max: 1.0622}
"""


def highest_there_and_back(path):
    """By plain OpenDSS, each solve starting from the last."""
    dss = run_opendss(path, "New Load.ev phases=1 bus1=lot.1 kv=2.4018 kw=0 pf=1 vminpu=0.5")
    highest = 0
    for chargers in [*range(51), *reversed(range(50))]:
        dss.Text.Command(f"Load.ev.kw={7.2 * chargers}")
        dss.Text.Command("Solve")
        highest = max(highest, *map(abs, node_volts(dss).values()))
    return highest / (4160 / 3**0.5)


@pytest.mark.parametrize(("vminpu", "holds"), [(0.953, False), (0.938, True)])
def test_a_plan_is_certified_only_if_it_holds_on_the_way_down(tmp_path, monkeypatch, vminpu, holds):
    monkeypatch.setattr(certificate, "MOST_HALVINGS", 30)
    write(tmp_path / "sites.csv", "site,bus,phase,max,cost\nLot,lot,A,50,0\n")
    feeder = write(tmp_path / "feeder.dss", FEEDER.format(vminpu))
    [point] = study_of(write(tmp_path / "s.yaml", SCENARIO)).problem.points
    assert (highest_there_and_back(feeder) < 1.0622) == holds
    try:
        is_certified = not certificate.counterexample(point, np.array([50]), lambda: None)
    except certificate.UndecidedError:
        is_certified = False
    assert is_certified == holds
