"""Ways of writing a feeder that are found in the field, and those that crash OpenDSS."""

import pytest

from grideco.compiler.feeders.opendss.engine.reference import Reference
from grideco.spec.diagnostics import InputError
from tests.compiler.feeders.opendss.circuits import distance, load, places, run_opendss, write

TIE = "New Line.Tie bus1=Head bus2=Mid linecode=wire\n"
SUN = "New PVSystem.Sun bus1=Mid kv=12.47 kva=900 pmpp=800 pf=0.8 "
WIRE = "New WireData.w gmr=0.02 diam=0.7 rac=0.3 runits=mi radunits=in gmrunits=ft\n"
SHAPE = "New LoadShape.Real npts=2 mult=[70 90] useactual=yes\nLoad.Town.yearly=Real\n"
DELTA = "New Load.Mill bus1=End conn=delta kv=0.48 kw=90\n"


@pytest.mark.parametrize(
    ("text", "plain"),
    [
        (TIE + "New Fuse.F Line.Tie 1 action=open", TIE + "Open Line.Tie 1"),
        (TIE + "New Fuse.F Line.Tie 1 action=open\nFuse.F.action=close", TIE),
        (
            TIE + "New Fuse.F Line.Tie 1 normal=[open open open]\nSet mode=snap",
            TIE + "Open Line.Tie",
        ),
        (TIE + "New EnergyMeter.M Line.Tie 1\nDisable Line.Tie\nSolve", ""),
        ("New Load.Empty bus1=Nowhere kv=12.47 kw=0", ""),
        ("New Storage.Idle bus1=Nowhere kv=12.47\nSolve", ""),
        ("New Isource.Lost bus1=Nowhere amps=3", ""),
        ("New EnergyMeter.M\nNew Sensor.S", ""),
        (SUN + "pctPmpp=50 kvarLimit=100", SUN + "%pmpp=50 kvarmax=100"),
        ("Set AllowForms=no loadmult=2", "Set loadmult=2"),
        (SHAPE + "New LoadShape.Other npts=2 mult=(file=absent.csv)", SHAPE),
    ],
)
def test_an_idiom_gives_the_plain_feeder(tmp_path, text, plain):
    voltage = load(tmp_path, text).voltage
    assert voltage == pytest.approx(load(tmp_path, plain).voltage, abs=1e-9)


def test_a_shape_in_actual_power_may_copy_another(tmp_path):
    write(tmp_path, "70\n90\n", "kw.csv")
    shapes = "New LoadShape.A npts=2 mult=(file=kw.csv)\nNew LoadShape.B like=A useactual=yes\n"
    feeder = load(tmp_path, shapes + "Load.Town.yearly=B")
    assert distance(feeder, run_opendss(feeder.path)) < 1e-8


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (
            "New LineGeometry.G nconds=2 nphases=1 cond=1 wire=w h=9\n"
            "New Line.L bus1=Mid.1 bus2=End.1 geometry=G",
            "linegeometry G is refused by OpenDSS: wiredata is not correctly initialized. "
            "check the object definition",
        ),
        (
            "New LineSpacing.S nconds=1 nphases=1 x=[0] h=[9]\n"
            "New Line.L bus1=Mid.1 bus2=End.1 spacing=S",
            "line L has a spacing but no wires",
        ),
        ("Solve\nNew Load.L kw=5", "load L has no bus"),
        ("New Line.L bus1=Mid bus2=End length=0", "line L has no length"),
        ("New Transformer.T buses=[Mid End] kvas=[0 0]", "transformer T has no positive kVA"),
        ("New Transformer.T phases=4 buses=[Mid End]", "transformer T has over 3 phases"),
        ("New Load.L bus1=Mid kw=0 pf=0", "load L has a power that is not a number"),
    ],
)
def test_a_half_defined_element_is_named(tmp_path, text, cause):
    with pytest.raises(InputError) as error:
        load(tmp_path, f"{WIRE}{text}\nSolve")
    assert [fault.cause for fault in error.value.faults] == [cause]
    assert error.value.faults[0].line


@pytest.mark.parametrize("model", [1, 2])
def test_a_load_with_a_neutral_resistor_is_as_in_opendss(tmp_path, model):
    earthing = "New Reactor.Rod phases=1 bus1=Mid.4 r=20 x=0\n"
    feeder = load(tmp_path, f"{earthing}New Load.L 1 Mid.2.4 7.2 kw=50 rneut=5 model={model}")
    assert distance(feeder, run_opendss(feeder.path)) < 1e-8
    assert "Rneut carries no current" in feeder.warnings[0]


def test_a_unit_rated_between_phases_and_wired_to_neutral_has_its_true_level(tmp_path):
    feeder = load(tmp_path, "New Transformer.T phases=1 buses=[Mid.2 End.2] kvs=[12.47 0.416]")
    assert places(feeder, "end") == {"B": ("end.2.0", 240.2)}


@pytest.mark.parametrize("cable", ["", "New Line.L bus1=End bus2=Far linecode=wire length=0.02"])
def test_a_delta_with_no_tie_to_ground_is_solved_with_chargers(tmp_path, cable):
    unit = "New Transformer.T buses=[Mid End] conns=[delta delta] kvs=[12.47 0.48] ppm=%d\n"
    found = []
    for ppm in (0, 1):
        feeder = load(tmp_path, unit % ppm + DELTA + cable)
        charger = feeder.buses["end"].connections[0], 40e3
        found.append(Reference(feeder).solve([charger]).voltages)
    assert found[0] == pytest.approx(found[1], abs=1e-6)


def test_conductors_that_overlap_are_bad_input(tmp_path):
    spacing = "New LineSpacing.S nconds=2 nphases=2 x=[0 0] h=[9 9]\n"
    with pytest.raises(InputError, match="occupy the same space"):
        load(tmp_path, f"{WIRE}{spacing}New Line.L bus1=Mid bus2=End spacing=S wires=[w w]")


def test_an_ignored_load_model_is_reported(tmp_path):
    assert "loadmodel=admittance" in load(tmp_path, "Set loadmodel=admittance").warnings[0]
