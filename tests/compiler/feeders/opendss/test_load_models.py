"""Each load model against the engine, with a stiff source swept through every piece."""

import numpy as np
import pytest

from grideco.compiler.feeders.load import load_feeder
from grideco.compiler.feeders.opendss.engine.reference import charger_command
from grideco.compiler.network.network import POWER_BASE_VA
from grideco.compiler.network.powerflow import solve_power_flow
from tests.compiler.feeders.opendss.circuits import distance, load, run_opendss, write

STIFF = "New Circuit.sweep basekv=0.48 bus1=a r1=0 x1=1e-7 r0=0 x0=1e-7\n"
# Rated off the system's 480 V, so that the change of base shows.
HOOKUPS = [
    "bus1=a.2 phases=1 kv=0.265",
    "bus1=a phases=3 kv=0.46",
    "bus1=a.1.3 phases=2 kv=0.46",
    "bus1=a phases=3 kv=0.5 conn=delta",
    "bus1=a.3.1 phases=1 kv=0.46 conn=delta",
]
LOADS = [
    *(f"model={model}" for model in (1, 3, 4, 5, 6, 7)),
    "model=4 cvrwatts=0.8 cvrvars=3",
    "model=4 cvrwatts=2 cvrvars=2",
    "model=8 zipv=[0.3 0.5 0.2 1.4 -0.9 0.5 0]",
    "model=8 zipv=[0.3 0.5 0.2 1.4 -0.9 0.5 0.66]",
    "model=1 vminpu=0.7 vlowpu=0.2 vmaxpu=1.2",
    "model=5 vminpu=0.4",
    "model=6 vminpu=0 vlowpu=0",
    "model=1 vminpu=1.1 vmaxpu=0.9",
]
INJECTORS = [
    "Generator.x kw=40 kvar=-9",
    "Generator.x kw=40 pf=0.9 vminpu=1.1 vmaxpu=1.15",
    "PVSystem.x pmpp=50 kva=40 pf=0.95 irradiance=0.9",
    "Storage.x kwrated=30 kva=35 kwhrated=90 state=discharging pf=0.9",
    "Storage.x kwrated=30 kva=35 kwhrated=90 %stored=40 state=charging",
    "Storage.x kwrated=30 kva=35 kwhrated=90 state=idling",
]
SWEEP = [0.1, 0.3, 0.45, 0.52, 0.58, 0.75, 0.86, 0.905, 0.915, 0.97, 1.0, 1.01, 1.08, 1.12, 1.3]


def assert_same_power(feeder, dss, element):
    network = feeder.network
    nominal = np.abs(network.incidence @ feeder.voltage)
    for pu in SWEEP:
        dss.Text.Command(f"Edit Vsource.source pu={pu}")
        dss.Text.Command("Solve")
        dss.Circuit.SetActiveElement(element)
        theirs = 1e3 * np.array(dss.CktElement.Powers()).view(complex).sum()
        ours = POWER_BASE_VA * network.port_power(pu * nominal).sum()
        assert ours == pytest.approx(theirs, rel=2e-6, abs=1e-3), pu


@pytest.mark.parametrize("hookup", HOOKUPS)
@pytest.mark.parametrize("model", LOADS)
def test_a_load_draws_what_opendss_draws(tmp_path, model, hookup):
    path = write(tmp_path, f"{STIFF}New Load.x {hookup} kw=40 kvar=17 {model}")
    feeder = load_feeder(path, load_scale=1.3)
    assert_same_power(feeder, run_opendss(path, "Set loadmult=1.3"), "load.x")


@pytest.mark.parametrize("hookup", HOOKUPS)
@pytest.mark.parametrize("injector", INJECTORS)
def test_an_injector_gives_what_opendss_gives(tmp_path, injector, hookup):
    name, settings = injector.split(" ", 1)
    path = write(tmp_path, f"{STIFF}New {name} {hookup} {settings}")
    assert_same_power(load_feeder(path), run_opendss(path), name)


def test_constant_power_has_one_piece_and_an_impedance_has_no_port(tmp_path):
    feeder = load(
        tmp_path,
        "Load.Town.vminpu=0 vlowpu=0 vmaxpu=1e6\n"
        "New Load.z bus1=Mid.2.3 phases=1 conn=delta kv=12.47 kw=90 model=2",
    )
    assert feeder.network.loads.names == ("Town",)
    assert feeder.network.loads.is_constant_power.all()
    assert "BC" in {label.phase for label in feeder.voltages.labels}


def test_a_zip_cut_off_states_where_it_is_exact(tmp_path):
    feeder = load(tmp_path, "Load.Town.model=8 zipv=[0.3 0.5 0.2 0.3 0.5 0.2 0.8]")
    assert [(each.load, round(each.exact_from, 3)) for each in feeder.cut_offs] == [("Town", 0.83)]


@pytest.mark.parametrize("injector", INJECTORS[:5])
@pytest.mark.parametrize("band", ["vminpu=0.5 vmaxpu=0.99", "vminpu=0.99 vmaxpu=1.5"])
def test_a_delta_injector_with_only_some_legs_in_its_band(tmp_path, injector, band):
    text = f"""\
New Transformer.T buses=[Mid End] kvs=[12.47 0.48] kvas=[300 300] xhl=9
New Load.uneven bus1=End.1.2 phases=1 conn=delta kv=0.48 kw=90 vminpu=0.5
New {injector} bus1=End conn=delta kv=0.48 {band}
"""
    feeder = load(tmp_path, text)
    legs = [label.phase in ("AB", "BC", "CA") for label in feeder.voltages.labels]
    readings = feeder.voltages.read(feeder.voltage)[legs]
    assert readings.min() < 0.99 < readings.max()
    connection, power = feeder.buses["end"].connections[2], 60e3 + 10e3j
    network, (port,) = feeder.network.with_ports([connection.port])
    ours = solve_power_flow(network, np.eye(len(network.ports))[port] * power / POWER_BASE_VA)
    theirs = run_opendss(feeder.path, charger_command("ev", connection, power))
    assert distance(feeder, theirs, ours) < 1e-8
