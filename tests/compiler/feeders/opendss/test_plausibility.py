"""Circuits that OpenDSS solves, but that their authors cannot have meant."""

import numpy as np
import pytest

from grideco.compiler.feeders.load import load_feeder
from grideco.compiler.feeders.opendss.engine.reference import Reference
from grideco.spec import InputError
from tests.compiler.feeders.opendss.circuits import distance, load, run_opendss, write
from tests.compiler.feeders.opendss.test_circuits import CIRCUITS, SPUR, bank, single

ONE_PHASE = "New Line.Spur phases=1 bus1=Mid.1 bus2=Pole.1\n"
FUSE = "New Line.Fuse phases=2 bus1=Pole.1.2 bus2=Can.1.2 switch=y r1=1e-4 x1=0 r0=1e-4 x0=0\n"
FARM = single("Farm", "Can.1.2 End.1.0 End.0.2", "12.47 0.12 0.12")
BARN = "New Load.Barn bus1=End.1 phases=1 kv=0.12 kw=2\n"
SHAPE = "New Loadshape.Day npts=3 interval=8 mult=[0.5 1.6 1]\n"
WEAK = """\
New Circuit.c bus1=src basekv=46 r1=1 x1=10 r0=5 x0=30
New Linecode.rated r1=0.3 x1=0.6 units=km normamps=90
New WireData.wire rac=0.3 runits=km gmrac=0.01 radius=0.02 gmrunits=m radunits=m normamps=200
New LineGeometry.pole nconds=3 nphases=3 cond=1 wire=wire x=0 h=9 units=m
~ cond=2 wire=wire x=1 h=9 cond=3 wire=wire x=2 h=9
New Transformer.sub buses=[hv head] conns=[delta wye] kvs=[46 12.47] kvas=[7500 7500] xhl=6
New Load.a bus1=head kv=12.47 kw=500
"""


@pytest.mark.parametrize("name", sorted(CIRCUITS.keys() - {"one phase open", "open transformer"}))
def test_a_sound_circuit_raises_no_warning(tmp_path, name):
    warnings = load(tmp_path, CIRCUITS[name][0]).warnings
    assert [one for one in warnings if "nominal" not in one] == []


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (bank("wye wye") + "New Load.NoKv bus1=End.1 phases=1", "NoKv is rated 12.47 kV"),
        (SPUR + "New Load.Low bus1=End kv=4.16", "0.334 times the 7.2 kV that it has at bus End"),
        (SPUR + "New PVSystem.Roof bus1=End.1 phases=1", "Roof is rated"),
        (bank("wye wye", kvs="34.5 0.48"), "transformers whose kV is far from their bus's"),
        (single("Can", "Mid.2 End.1.0 End.2.0", "7.2 0.12 0.12"), "polarity: Can"),
        (
            single("A", "Mid.1 End.1", "7.2 0.277")
            + single("B", "Mid.2 End.0.2", "7.2 0.277")
            + single("C", "Mid.3 End.3", "7.2 0.277"),
            "polarity: A, B, C",
        ),
        ("Disable Load.Town", "no load at all"),
        ("Edit Load.Town kw=0 kvar=0", "no load at all"),
        ("Edit Vsource.source bus1=Typo", "connected to the source, at bus Typo"),
        ("New Load.Lost bus1=Far kv=12.47 kw=100 pf=1", "Lost (100.0 of the 413.2 kVA"),
        (ONE_PHASE + FUSE + FARM + BARN, "back-fed: Farm (phase B of bus Can)"),
        (
            SPUR + bank("delta wye", "End Yard") + "Open Line.Spur 1 2",
            "back-fed: T (phase B of bus End)",
        ),
        (
            SPUR
            + bank("delta wye", "End Yard")
            + "New Load.y bus1=Yard kv=0.48 kw=90\nOpen Line.Spur 1 2",
            "back-fed: T (phase B of bus End)",
        ),
    ],
)
def test_what_is_implausible_is_named(tmp_path, text, words):
    assert words in "\n".join(load(tmp_path, text).warnings)


@pytest.mark.parametrize(
    "shape",
    [
        SHAPE,
        "new object=LoadShape.Day 3 8 (0.5, 1.6, 1, 9)",
        "New Loadshape.Day npts=3\n~ pmult=(file=shapes.csv col=2 header=yes) ! metered",
        "New Loadshape.Day npts=3 interval=0 csvfile=hours.csv",
        "New Loadshape.Day npts=3 mult=(sngfile=day.sng)",
        "New Loadshape.Day npts=2 mult=[40 80] pbase=50 action=normalize",
        "New Loadshape.Old npts=2 mult=[1 1.6]\nNew Loadshape.Day like=Old",
        "New Loadshape.Day npts=2 mult=[1 3]\nEdit Loadshape.Day mult=[1 1.6]",
    ],
)
def test_a_shape_that_peaks_above_the_level_studied_is_named(tmp_path, shape):
    write(tmp_path, "hour,share\n0,0.5\n8,1.6\n16,1\n", "shapes.csv")
    write(tmp_path, "0,0.5\r\n8,1.6\r\n16,1\r\n", "hours.csv")
    np.array([0.5, 1.6, 1], "<f4").tofile(tmp_path / "day.sng")
    feeder = load(tmp_path, f"{shape}\nEdit Load.Town daily=Day")
    assert "Day at 1.6 (load Town)" in feeder.warnings[0]
    dss = run_opendss(feeder.path)
    dss.LoadShape.Name("Day")
    assert max(dss.LoadShape.PMult()) == pytest.approx(1.6)


def test_a_shape_whose_file_is_absent_is_named(tmp_path):
    text = "New Loadshape.Day npts=3 mult=(file=absent.csv)\nEdit Load.Town daily=Day"
    assert load(tmp_path, text).warnings[0].endswith("were not read: Day")


@pytest.mark.parametrize(
    ("settings", "scales"),
    [
        ("", {}),
        ("daily=Day status=fixed", {}),
        ("daily=Day", {"load_scale": 1.6}),
        ("daily=Day", {"load_scale": 0.3, "highest_load_scale": 1.6}),
    ],
)
def test_a_shape_that_is_unused_or_studied_is_no_cause_for_a_warning(tmp_path, settings, scales):
    assert not load(tmp_path, f"{SHAPE}Edit Load.Town {settings}", **scales).warnings


@pytest.mark.parametrize(
    ("text", "named"),
    [
        (
            bank("delta wye", "Mid.2.3 End.2.4")
            + bank("delta wye", "Mid.3.1 End.3.4").replace(".T ", ".U "),
            {"T", "U"},
        ),
        (bank("delta wye") + bank("wye wye").replace(".T ", ".U "), {"T", "U"}),
        (single("T", "Mid.1 End.1.1", "7.2 0.24") + "New Load.x bus1=End.1 phases=1", {"T"}),
    ],
)
def test_a_bank_that_shorts_itself_is_refused_at_its_line(tmp_path, text, named):
    with pytest.raises(InputError) as caught:
        load(tmp_path, text)
    assert {fault.cause.split()[1] for fault in caught.value.faults} == named
    assert all("miswired" in fault.cause and fault.line > 5 for fault in caught.value.faults)


def test_a_load_across_an_absent_phase_is_dead(tmp_path):
    text = "New Load.Pump bus1=Can.1.2 phases=1 conn=delta kv=12.47 kw=5"
    feeder = load(tmp_path, ONE_PHASE + FUSE + text)
    assert "Pump (phase B of bus Can)" in feeder.warnings[1]
    assert feeder.voltages.read(feeder.voltage).min() > 0.99


def test_a_feeder_with_no_solution_is_refused_with_its_suspects(tmp_path):
    text = "New Load.Huge bus1=Mid kv=0.48 kw=1e6 vminpu=0 vlowpu=0 vmaxpu=99"
    with pytest.raises(InputError, match=r"(?s)cannot be solved.*Huge is rated"):
        load(tmp_path, text)


def test_a_unit_across_an_absent_phase_feeds_nothing(tmp_path):
    feeder = load(tmp_path, ONE_PHASE + FUSE + FARM + BARN)
    assert not feeder.buses["end"].connections
    assert "not energised, wholly or on some phase: Barn" in feeder.warnings[0]
    assert feeder.voltages.read(feeder.voltage).min() > 0.99


@pytest.mark.parametrize(
    "busbar",
    [
        "New Line.Bar bus1=src bus2=hv r1={0} x1={0} r0={0} x0={0} c1=0 c0=0",
        "New Line.Bar bus1=src bus2=hv linecode=rated length={0} units=km",
        "New Line.Bar bus1=src bus2=hv r1={0} x1=0 r0={0} x0=0 units=ft length=1",
        "New Line.Bar bus1=src bus2=hv rmatrix=[{0}|0 {0}|0 0 {0}] xmatrix=[0|0 0|0 0 0] "
        "cmatrix=[9|0 9|0 0 9]",
        "New Line.Bar bus1=src bus2=hv geometry=pole length={0} units=km",
        "New Reactor.Bar bus1=src bus2=hv r=0 x={0}",
        "New Reactor.Bar bus1=src bus2=hv z1=[0 {0}] z0=[0 {0}]",
        "New Reactor.Bar bus1=src bus2=hv rmatrix=[{0}|0 {0}|0 0 {0}] xmatrix=[0|0 0|0 0 0]",
        "New Line.Bar bus1=src bus2=hv r1={0} x1=0 r0={0} x0=0\nOpen Line.Bar 2 3",
    ],
)
@pytest.mark.parametrize("ohms", [1e-10, 1e-15])
def test_a_near_zero_impedance_is_read_as_a_small_one(tmp_path, busbar, ohms):
    small = write(tmp_path, WEAK + busbar.format(1e-6), "small.dss")
    feeder = load_feeder(write(tmp_path, WEAK + busbar.format(ohms)))
    assert "1e-07 ohm: Bar" in feeder.warnings[0]
    assert distance(feeder, run_opendss(small)) < 1e-6
    assert Reference(feeder).solve().voltage == pytest.approx(feeder.voltage, abs=1e-6)
    assert feeder.lines.labels == load_feeder(small).lines.labels


@pytest.mark.parametrize(
    ("first", "stated", "expected"),
    [
        ("", "basefreq=50", "at 50 Hz and solved at 60 Hz, which multiplies each inductive"),
        ("", "basefreq=50", "by 1.2: Main; if the network runs at 50 Hz, put 'Set DefaultBase"),
        ("Set DefaultBaseFrequency=50", "basefreq=60", "at 60 Hz and solved at 50 Hz"),
        ("Set DefaultBaseFrequency=50", "basefreq=50", None),
        ("Set DefaultBaseFrequency=50", "", None),
    ],
)
def test_impedances_that_are_given_at_another_frequency(tmp_path, first, stated, expected):
    text = f"""{first}
New Circuit.f basekv=0.4 bus1=src
New Linecode.oh r1=0.25 x1=0.35 r0=0.5 x0=0.9 units=km {stated}
New Line.Main bus1=src bus2=end linecode=oh length=0.3 units=km
New Load.homes bus1=end kv=0.4 kw=40 pf=0.9
"""
    found = [each for each in load_feeder(write(tmp_path, text)).warnings if "Hz" in each]
    assert [expected in each for each in found] == [True] * bool(expected)
