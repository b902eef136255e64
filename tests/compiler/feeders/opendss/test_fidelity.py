"""The circuit is the one that OpenDSS builds from the same files."""

import numpy as np
import opendssdirect
import pytest
from hypothesis import given, reject, settings
from hypothesis import strategies as st

from grideco.compiler.feeders.load import load_feeder
from grideco.spec.diagnostics import InputError
from tests.compiler.feeders.opendss.circuits import SOURCE, distance, load, run_opendss, write

FEEDER = SOURCE + (
    "New Line.Spur bus1=Mid bus2=End linecode=wire length=3 normamps=90 emergamps=120\n"
    "New Line.Tie bus1=Head bus2=End linecode=wire length=6 normamps=70 emergamps=500\n"
    "New Transformer.T buses=[End Low] kvs=[12.47 0.48] kvas=[900 900]\n"
    "New Load.Mill bus1=Low kv=0.48 kw=200 pf=0.9\n"
    "New Load.Farm bus1=End kv=12.47 xfkva=400 pf=0.9\n"
    "New Load.Shop bus1=End kv=12.47 kwh=30000 pf=0.9\n"
    "New Capacitor.C bus1=End kv=12.47 kvar=300\n"
    "New Generator.G bus1=End kv=12.47 kw=150\n"
    "New PVSystem.P bus1=Mid kv=12.47 kva=400 pmpp=300\n"
    "New EnergyMeter.M Line.Trunk 1 peakcurrent=[60 30 30]\n"
    "Set voltagebases=[12.47 0.48]\nCalcVoltageBases\n"
    "var @who=Town @what=Load.Mill @size=40 @verb=Edit\n"
)
# Each # becomes a number from 1 to 9.
CHANGES = """\
Set %Normal=#0
Set %Normal=80
Set loadmult=0.# genmult=1.#
Set year=# %growth=#
Set allocationfactors=0.#
Set cfactors=#
Set loadmult="" genmult=0.#
Solve loadmult=1.#
Set mode=snap
Set algorithm=newton
Set earthmodel=carson longlinecorrection=yes
Set class=Load|Set object=Mill|~ kw=#0
Set element=Load.Town|kvar=#0
Select Load.Mill|More kw=#5
Select Generator.G|Solve|~ kw=#0
? Load.Town.kw|~ kw=#00
Edit Load.Absent kw=1|~ kvar=#0
Edit Circuit.test pu=1.0#
Edit Vsource.source pu=1.0#
Edit Load.@who kw=#0
Edit @what kw=@size
@verb Load.Town kvar=(@size # *)
var @size=#0 @who=Mill
var @other=@who|Disable Load.@other
Load.Mill.kw=#0 pf=0.8
Edit Load.Mill kw=#0,,kvar=#
Edit PVSystem.P daily="" pmpp=#0
Edit Generator.G kw=#0 yearly=() kvar=#0
Edit Line.Spur length=# ! length=20
BatchEdit Load..*m.* kw=#0|~ kvar=#
Transformer.T.wdg=2|~ tap=1.0#
Open Line.Tie 1
Open Line.Tie 2 1
Close Line.Tie 1
Open Capacitor.C 1|Select Capacitor.C|~ kvar=#00
Disable Load.Mill|~ kw=#0
Enable Load.*
Disable Capacitor.C
New Fault.F# bus1=End.1 r=#000
Reset
AllocateLoads
SetLoadAndGenKV
Reconductor line1=Spur line2=Spur linecode=wire editstring="length=#"
New Load.N# like=Mill bus1=Low kw=#0
New Monitor.V# Line.Trunk|~ mode=1
New Loadshape.S# npts=2 mult=[10 #0]|~ useactual=yes|Load.Town.yearly=S#
New Loadshape.R# npts=2 mult=[1 #]|Load.Mill.daily=R#
/* a comment|Load.Town.kw=#|*/
Solve
_SolveDirect
Capacity start=0.# increment=0.5
""".splitlines()


@settings(max_examples=80, deadline=None)
@given(
    st.lists(st.tuples(st.sampled_from(CHANGES), st.integers(1, 9)), min_size=3, max_size=9),
    st.integers(0, 9),
)
def test_a_random_script_builds_what_a_plain_redirect_builds(tmp_path_factory, changes, split):
    folder = tmp_path_factory.mktemp("script")
    lines = [text.replace("#", str(digit)).replace("|", "\n") + "\n" for text, digit in changes]
    write(folder, "".join(lines[:split]), "parts/first.dss")
    path = write(folder, FEEDER + "Redirect parts/first.dss\n" + "".join(lines[split:]))
    try:
        dss = run_opendss(path, "Set algorithm=normal")
    except opendssdirect.DSSException:
        reject()
    feeder = load_feeder(path)
    assert distance(feeder, dss) < 1e-7
    loadings = feeder.lines.read(feeder.voltage)
    for name in ("Spur", "Tie"):
        dss.Lines.Name(name)
        amps = np.array(dss.CktElement.CurrentsMagAng())[0:6:2].max()
        ours = loadings[[label.element == name for label in feeder.lines.labels]]
        if dss.Lines.NormAmps() != 400:
            assert ours.max(initial=0) == pytest.approx(amps / dss.Lines.NormAmps(), abs=1e-4)


@pytest.mark.parametrize(("emergency", "percent"), [(80, 52), (500, 80)])
def test_a_rating_from_percent_normal_counts_as_stated(tmp_path, emergency, percent):
    feeder = load(tmp_path, f"Line.Trunk.emergamps={emergency}\nSet %Normal={percent}")
    stated = load(tmp_path, f"Line.Trunk.normamps={emergency * percent / 100}")
    assert len(feeder.lines.labels) == 3
    assert feeder.lines.read(feeder.voltage) == pytest.approx(stated.lines.read(stated.voltage))


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("Edit Circuit.test pu=1.04", "ignores an edit of the circuit"),
        ("Edit Load.Twon kw=1", "there is no load Twon"),
        ('New PVSystem.g bus1=Mid kv=12.47 daily="" kva=30', "ignores 'kva=30'"),
        ("Edit Load.Town kw=5,,kvar=1", "ignores 'kvar=1'"),
        ("Set genmult=() loadmult=2", "ignores 'loadmult=2'"),
    ],
)
def test_what_opendss_ignores_is_ignored_with_a_warning(tmp_path, text, words):
    feeder = load(tmp_path, text)
    assert distance(feeder, run_opendss(feeder.path)) < 1e-8
    assert feeder.warnings[0].startswith("feeder.dss:6: ")
    assert words in feeder.warnings[0]


def test_an_element_named_by_a_variable_keeps_its_spelling_and_line(tmp_path):
    with pytest.raises(InputError) as caught:
        load(tmp_path, "var @n=Stub\nNew Line.@n bus1=Mid bus2=End length=0")
    assert [(one.cause, one.line) for one in caught.value.faults] == [
        ("line Stub has no length", 7)
    ]


ELEVEN_KV = """\
{}
New Circuit.c bus1=src basekv=11 pu=1.0 {}
{}
New Line.l1 bus1=src bus2=a r1=0.2 x1=0.4 r0=0.4 x0=1.3 c1=0 c0=0 length=8 units=km
New Load.a bus1=a kV=11 kW=1300 pf=0.9
Solve
"""
FIFTY = "Set DefaultBaseFrequency=50"


@pytest.mark.parametrize(
    "parts",
    [
        (FIFTY, "", ""),
        ("", "", FIFTY),
        ("", "", "Set BaseFrequency=50"),
        ("", "", "Set frequency=50"),
        ("", "frequency=50", ""),
    ],
)
def test_a_fifty_hertz_feeder_is_solved_at_fifty(tmp_path, parts):
    feeder = load_feeder(write(tmp_path, ELEVEN_KV.format(*parts)))
    volts = abs(feeder.voltage * feeder.network.base_volts)
    assert volts.min() == pytest.approx(6122.44, abs=0.01)
    assert any("came before 'New Circuit'" in one for one in feeder.warnings) == (not parts[0])


def test_two_stated_frequencies_are_refused(tmp_path):
    with pytest.raises(InputError, match="source is at 60 Hz and the circuit at 50") as caught:
        load_feeder(write(tmp_path, ELEVEN_KV.format(FIFTY, "frequency=60", "")))
    assert caught.value.faults[0].line == 2
