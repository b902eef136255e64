"""Scales, pinned and settled controls, and the reference solution."""

import numpy as np
import pytest

from grideco.compiler.feeders.load import load_feeder
from grideco.compiler.feeders.opendss.engine.reference import ConvergenceError, Reference
from grideco.spec.diagnostics import Fault, InputError
from tests.compiler.feeders.opendss.circuits import distance, load, run_opendss

CONTROLLED = """\
New Transformer.Gang buses=[Mid Out] kvs=[12.47 12.47] kvas=[9000 9000] xhl=0.01
New RegControl.GangControl transformer=Gang winding=2 vreg=124 band=1 ptratio=60
New Line.Spur bus1=Out bus2=End linecode=wire length=5
New Load.Mill bus1=End kv=12.47 kw=1500 kvar=300
New Capacitor.Bank bus1=End kv=12.47 kvar=600
New CapControl.c capacitor=Bank element=Line.Spur terminal=2 type=voltage ptratio=60 on=112 off=118
"""
OFF = "Set controlmode=off"


def test_controls_settle_as_in_opendss(tmp_path):
    feeder = load(tmp_path, CONTROLLED)
    dss = run_opendss(feeder.path)
    dss.RegControls.First()
    assert feeder.taps == {"Gang": dict.fromkeys("ABC", dss.RegControls.TapNumber())}
    assert feeder.capacitors == {"Bank": ""}
    assert distance(feeder, dss) < 1e-8


def test_pins_overrule_controls(tmp_path):
    feeder = load(tmp_path, CONTROLLED, taps={"gangcontrol": {"B": -3}}, capacitors={"BANK": "AC"})
    assert feeder.taps == {"Gang": dict.fromkeys("ABC", -3)}
    assert feeder.capacitors == {"Bank": "AC"}
    by_hand = (OFF, "Transformer.Gang.taps=[1 0.98125]", "Open Capacitor.Bank 1 2")
    assert distance(feeder, run_opendss(feeder.path, *by_hand)) < 1e-8
    assert Reference(feeder).solve().voltage == pytest.approx(feeder.voltage, abs=1e-8)


def test_a_pin_closes_a_capacitor_that_the_script_opened(tmp_path):
    feeder = load(
        tmp_path, CONTROLLED + "Solve", taps={"Gang": {"A": 0}}, capacitors={"Bank": "ABC"}
    )
    untouched = load(tmp_path, CONTROLLED + OFF)
    assert feeder.voltage == pytest.approx(untouched.voltage, abs=1e-9)


def test_some_steps_of_a_capacitor_stay_open(tmp_path):
    feeder = load(tmp_path, "New Capacitor.c bus1=Mid kv=12.47 numsteps=3 kvar=900 states=[1 0 0]")
    assert distance(feeder, run_opendss(feeder.path)) < 1e-8


def test_every_bad_pin_is_reported_where_the_caller_says(tmp_path):
    with pytest.raises(InputError) as caught:
        load(
            tmp_path,
            CONTROLLED + "New Capacitor.One bus1=End.2 phases=1 kv=7.2",
            taps={"Gong": {"A": 1}, "Gang": {"A": 17, "B": 1, "C": 2}},
            capacitors={"Bnak": "A", "One": "AB"},
            blame=lambda key, cause, remedy: Fault(cause, remedy, ".".join(key)),
        )
    found = {fault.file: str(fault) for fault in caught.value.faults}
    assert len(found) == 5
    assert "Did you mean 'Gang'" in found["feeder.taps.Gong"]
    assert "-16 to 16" in found["feeder.taps.Gang.A"]
    assert "move together" in found["feeder.taps.Gang.C"]
    assert "Did you mean 'Bank'" in found["feeder.capacitors.Bnak"]
    assert "no phase A" in found["feeder.capacitors.One"]


def test_controls_that_hunt_are_frozen_and_named(tmp_path):
    feeder = load(
        tmp_path, CONTROLLED + "CapControl.c.type=kvar terminal=1 on=200 off=100 deadtime=0\nSolve"
    )
    assert "do not settle (Gang, Bank)" in feeder.warnings[0]
    assert Reference(feeder).solve().voltage == pytest.approx(feeder.voltage, abs=1e-8)


def test_a_fuse_does_not_blow(tmp_path):
    feeder = load(tmp_path, "New Fuse.f monitoredobj=Line.Trunk ratedcurrent=1\nSolve")
    assert len(feeder.buses["mid"].connections) == 3


@pytest.mark.parametrize("settings", ["", "Set loadmult=0.7", "Set year=6", "Set loadmult=0"])
def test_load_scale_multiplies_what_the_script_leaves(tmp_path, settings):
    loads = (
        "New Load.f bus1=Mid conn=delta kv=12.47 kw=200 kvar=50 status=fixed\n"
        "New Load.e bus1=Mid.2.3 phases=1 conn=delta kv=12.47 kw=70 status=exempt\n"
        "New Load.a bus1=Mid kv=12.47 xfkva=500 allocationfactor=0.3 pf=0.9\n"
        "New Load.k bus1=Mid.1.2 phases=2 kv=12.47 kwh=9000 cfactor=3 pf=0.9\n"
    )
    feeder = load(tmp_path, loads + settings)
    assert distance(feeder, run_opendss(feeder.path)) < 1e-8
    doubled = load_feeder(feeder.path, load_scale=2, script=feeder.script)
    nominal = np.ones(len(feeder.network.ports))
    assert doubled.network.port_power(nominal) == pytest.approx(
        2 * feeder.network.port_power(nominal)
    )
    assert Reference(feeder).solve(load_scale=2).voltage == pytest.approx(doubled.voltage, abs=1e-8)


def test_allocation_runs(tmp_path):
    feeder = load(
        tmp_path,
        "New Load.a bus1=Mid kv=12.47 xfkva=2000 pf=0.9\n"
        "New EnergyMeter.m Line.Trunk 1 peakcurrent=[90 50 50]\nCalcv\nAllocateLoads",
    )
    assert distance(feeder, run_opendss(feeder.path)) < 1e-8


def test_snapshots_scale_generation_and_keep_their_order(tmp_path):
    plant = (
        "New Generator.g bus1=End kv=12.47 kw=400 kvar=100 status=fixed\n"
        "New PVSystem.p bus1=End kv=12.47 pmpp=800 kva=900\n"
    )
    noon = load(tmp_path, CONTROLLED + plant + OFF, generation_scale=0.5)
    by_hand = ("Generator.g.kw=200 kvar=50", "PVSystem.p.irradiance=0.5")
    assert distance(noon, run_opendss(noon.path, *by_hand)) < 1e-8
    night = load_feeder(noon.path, load_scale=0, generation_scale=0, script=noon.script)
    assert night.network.port_power(np.ones(len(night.network.ports))) == pytest.approx(0, abs=1e-9)
    assert night.network.ports == noon.network.ports
    assert night.network.node_names == noon.network.node_names
    assert night.voltages.labels == noon.voltages.labels


@pytest.mark.parametrize(
    "plant",
    [
        "New Generator.g bus1=Mid kv=12.47 kw=400 model=3 vpu=1.02 maxkvar=900 minkvar=-900",
        "New Generator.g bus1=Mid kv=12.47 kw=400 model=7 conn=delta",
        "New Generator.g bus1=Mid kv=12.47 kw=400 model=2",
        "New PVSystem.g bus1=Mid kv=12.47 pmpp=400 kva=500 balanced=yes",
        "New PVSystem.g bus1=Mid kv=12.47 pmpp=400 kva=500\n"
        "New XYCurve.vv npts=4 xarray=[0.5 0.95 1.05 1.5] yarray=[1 1 -1 -1]\n"
        "New InvControl.i mode=voltvar vvc_curve1=vv",
    ],
)
def test_steered_generation_is_held_at_its_output(tmp_path, plant):
    feeder = load(tmp_path, plant)
    assert feeder.warnings == ("held at their output in the base case: g",)
    assert distance(feeder, run_opendss(feeder.path)) < 1e-6


def test_no_solve_of_the_reference_affects_the_next(tmp_path):
    feeder = load(tmp_path, CONTROLLED)
    reference, (first, second, _) = Reference(feeder), feeder.buses["end"].connections
    heavy = [(first, 5e5 + 1e5j), (second, 2e5 + 0j), (first, 4e5 + 0j)]
    frozen = reference.solve(heavy)
    assert (frozen.taps, frozen.capacitors) == (feeder.taps, feeder.capacitors)
    free = reference.solve(heavy, free_controls=True)
    assert free.taps["Gang"]["A"] > feeder.taps["Gang"]["A"]
    assert free.capacitors == {"Bank": "ABC"}
    for free_controls in (False, True):
        with pytest.raises(ConvergenceError):
            reference.solve([(first, 9e8 + 0j)], free_controls=free_controls)
    assert reference.solve().voltage == pytest.approx(feeder.voltage, abs=1e-8)
    assert reference.solve(heavy).voltage == pytest.approx(frozen.voltage, abs=1e-8)
    assert reference.solve(heavy, free_controls=True).voltage == pytest.approx(free.voltage)


def test_a_base_case_with_no_solution_is_bad_input(tmp_path):
    with pytest.raises(InputError, match="base case cannot be solved"):
        load(tmp_path, "Load.Town.vminpu=0 vlowpu=0", load_scale=900)


def test_a_model_that_disagrees_with_opendss_is_refused(tmp_path, monkeypatch):
    from grideco.compiler.feeders.opendss.extract import phase_loads

    monkeypatch.setattr(phase_loads, "load_model", lambda load: [(np.inf, {0: 1.1 + 1j})])
    with pytest.raises(InputError, match=r"differ by .* at bus Mid, phase A"):
        load(tmp_path, "")
