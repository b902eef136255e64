"""Scripts as people write them."""

import contextlib
import subprocess
import sys
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from grideco.compiler.feeders.load import load_feeder
from grideco.compiler.feeders.opendss.engine import process as process
from grideco.compiler.feeders.opendss.engine.context import keywords
from grideco.compiler.feeders.opendss.script import includes, policy
from grideco.spec.diagnostics import InputError
from tests.compiler.feeders.opendss.circuits import SOURCE, distance, load, run_opendss, write

MILL = "New Load.Mill bus1=Mid.2 phases=1 kv=7.2 kw=200 kvar=50\n"


@pytest.fixture(scope="module")
def with_mill(tmp_path_factory):
    return load(tmp_path_factory.mktemp("clean"), MILL).voltage


def faults(folder, text):
    with pytest.raises(InputError) as caught:
        load(folder, text)
    return caught.value.faults


@pytest.mark.parametrize(
    "line",
    [
        r'Redirect "my parts\LOADS.DSS"',
        r"Redirect (.\My Parts\Loads.dss) ! the mill",
        r"redirect My Parts/Loads.dss // unquoted",
        r"Compile [C:\Users\someone\Feeder\My Parts\loads.dss]",
        'redir file="My Parts/Loads"',
        'CD "my parts"\nRedirect loads.dss',
        'Set DataPath="D:\\work\\My Parts\\"\nRedirect loads.dss',
        'var @where="My Parts/Loads.dss"\nRedirect @where',
    ],
)
def test_files_are_found_however_they_are_named(tmp_path, with_mill, line):
    included = write(tmp_path, MILL, "My Parts/Loads.dss")
    feeder = load(tmp_path, line)
    assert feeder.voltage == pytest.approx(with_mill)
    assert feeder.script.files == (feeder.path, included)


@pytest.mark.parametrize(
    "text",
    [
        "New object=Load.Mill 1 Mid.2 7.2 200\nMore kvar = 50 ! kvar=9",
        "new LOAD.Mill,ph=1,bus=Mid.2\n\n! between\n~kv=7.2 kw=(100 2 *)\nm kvar={50}",
        "New Load.Mill phases=1 bus1=Mid.2\nSelect Load.Town\nLoad.Mill.kv=7.2 kw=200\nkvar=50",
        f"/* old\n{MILL}*/\n/* short */\n// {MILL}{MILL}",
        "New Load.Mill bus1=“Mid.2”\u00a0phases=1 kv=7.2 kw=200 kvar=50",
        "var @p=200 @b=Mid\nNew Load.Mill bus1=@b.2 phases=1 kv=7.2 kw=@p kvar=50",
        MILL.replace("200", "1") + MILL.replace("Mill", "MILL"),
        "Set AllowDuplicates=yes\n" + 2 * MILL.replace("kw=200 kvar=50", "kw=100 kvar=25"),
        MILL.replace("200", "1") + SOURCE + MILL,
        MILL.replace("200", "1") + "BatchEdit Load.mi.* kw=200 kvar=50",
        MILL + "New Monitor.m Line.Trunk\n~ mode=1\nSet mode=harmonic frequency=300\nSolve",
        MILL + "Set loadmodel=admittance algorithm=newton controlmode=time maxiterations=1\nSolve",
        "New Loadshape.day npts=2 mult=(file=absent.csv)\n~ csvfile=gone.csv\n"
        + MILL
        + "~ daily=day\nSet mode=daily number=24\nSolve",
    ],
)
def test_every_way_to_write_a_load_gives_the_same_feeder(tmp_path, with_mill, text):
    assert load(tmp_path, text).voltage == pytest.approx(with_mill)


def test_data_files_are_found_and_recorded(tmp_path):
    shape = write(tmp_path, "1,20\n2,90\n", "Data/Shape.csv")
    curve = write(tmp_path, "0.1,0.8\n1,0.9\n", "Data/Curve.csv")
    text = (
        "New Loadshape.metered npts=2 mult=(file={0}Shape.csv col=2) useactual=yes\n"
        "Load.Town.yearly=metered\nNew XYCurve.eff npts=2 csvfile={0}Curve.csv\n"
        "New PVSystem.p bus1=Mid kv=12.47 pmpp=400 kva=500 effcurve=eff"
    )
    feeder = load(tmp_path, text.format("data\\"))
    assert set(feeder.script.files) == {feeder.path, shape, curve}
    assert distance(feeder, run_opendss(write(tmp_path, SOURCE + text.format("Data/")))) < 1e-8


def test_coordinates(tmp_path):
    write(tmp_path, "bus,x,y\nHEAD, 1.5, 2\nbroken\n", "xy.csv")
    write(tmp_path, "mid;47,5;-122,25\n", "ll.csv")
    feeder = load(tmp_path, "BusCoords XY.csv\nLatLongCoords ll.csv\nBuscoords absent.csv")
    assert [bus.xy for bus in feeder.buses.values()] == [(1.5, 2), (-122.25, 47.5)]
    assert "line 3" in feeder.warnings[0]
    assert "absent.csv" in feeder.warnings[1]
    assert load(tmp_path, "SetBusXY Mid y=4 x=3").buses["mid"].xy == (3, 4)


def test_reading_has_no_side_effects(tmp_path, monkeypatch, with_mill):
    work = tmp_path / "work"
    work.mkdir()
    monkeypatch.chdir(work)
    script = f"""\
Set editor=touch tracecontrol=yes demandinterval=yes log=yes recorder=yes querylog=yes
New EnergyMeter.m Line.Trunk 1 save
New Loadshape.s npts=1 mult=[1] useactual=yes act=dblsave
New Generator.g bus1=Mid kv=12.47 kw=0 debug=yes
Solve
EnergyMeter.m.action=zonedump
DOScmd touch "{tmp_path}/ran"
Show voltages
Export voltages "{tmp_path}/v.csv"
Plot profile
Save circuit dir="{tmp_path}/saved"
Dump debug
FileEdit feeder.dss
CD "{tmp_path}"
Quit
"""
    feeder = load(tmp_path, MILL + script)
    assert feeder.voltage == pytest.approx(with_mill)
    assert Path.cwd() == work
    assert set(tmp_path.rglob("*")) == {work, feeder.path}
    assert feeder.warnings == ("feeder.dss:13: the shell command was not run",)


def test_all_that_cannot_be_modelled_comes_in_one_message(tmp_path):
    found = faults(
        tmp_path,
        "New IndMach012.Motor bus1=Mid kv=12.47\n"
        "New WindGen.Mill bus1=Mid\n~ kv=12.47\n"
        "New Generator.Own bus1=Mid userm=own.dll\n"
        "New Line.Nothing bus1=Mid bus2=Near length=0\n"
        "New Line.Typo bus1=Mid bus2=End linecode=wrie\n"
        "MakePosSeq\n"
        "New IndMach012.Spare bus1=Mid enabled=no",
    )
    by_line = {fault.line: fault.cause for fault in found}
    expected = {
        6: "Motor",
        7: "WindGen.Mill",
        9: "own.dll",
        10: "Nothing",
        11: "wrie",
        12: "MakePos",
    }
    assert by_line.keys() == expected.keys()
    assert all(word in by_line[line] for line, word in expected.items())


def test_missing_files_cycles_and_unknown_words_come_together(tmp_path):
    write(tmp_path, "Redirect FEEDER.dss", "loop.dss")
    found = faults(tmp_path, "Redirect absent.dss\nRedirect loop.dss\nSovle\nSet lodmult=2")
    assert [(fault.file.name, fault.line) for fault in found] == [
        ("feeder.dss", 6),
        ("loop.dss", 1),
        ("feeder.dss", 8),
        ("feeder.dss", 9),
    ]
    assert "'solve'" in found[2].remedy
    assert "'loadmult'" in found[3].remedy


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        ("a.dss", "", "no circuit"),
        ("a.dss", MILL, "no circuit"),
        ("a.dss", SOURCE + "New RegControl.r transformer=absent\nSolve", "Transformer.*not"),
        ("a.dss", SOURCE + "New Fuse.f Line.Trunk 0", "no monitoredterm"),
        ("a.dss", SOURCE + "New RegControl.r winding=0", "no winding '0'"),
        ("a.dss", SOURCE + "Load.Town.phases=9\nSolve", "more than three"),
        ("a.dss", SOURCE + "New Load.x bus1=Mid\nOpen Load.x 1 2", "some phases only"),
        ("a.dss", SOURCE + "New Transformer.t windings=-1", "a.dss:6: OpenDSS"),
        ("a.dss", SOURCE + "Disable Vsource.source", "no source"),
        ("a.dss", SOURCE + "Vsource.source.basekv=0", "no positive"),
        ("a.dss", SOURCE + "New Transformer.t buses=[Mid End] kvs=[12.47 0]", "no positive"),
    ],
)
def test_a_file_that_is_no_feeder(tmp_path, name, text, cause):
    with pytest.raises(InputError, match=cause):
        load_feeder(write(tmp_path, text, name))


VALID = SOURCE + (
    "New Transformer.T phases=3 windings=2 buses=[Mid End] kvs=[12.47 4.16] kvas=[500 500]\n"
    "New RegControl.r transformer=T winding=2 ptratio=20\n"
    "New Capacitor.c bus1=End phases=3 kv=4.16 kvar=90\n"
    "New Generator.g bus1=End phases=3 kv=4.16 kw=20\nSolve\n"
)


@settings(max_examples=150)
@given(st.data())
def test_a_damaged_script_loads_or_is_refused_cleanly(tmp_path_factory, data):
    at = data.draw(st.integers(0, len(VALID)))
    cut = data.draw(st.integers(0, 12))
    junk = data.draw(st.sampled_from(["", "0", "-1", "=", "(", '"', "\n", "~", ".", " ", "é", "@"]))
    path = write(tmp_path_factory.mktemp("fuzz"), VALID[:at] + junk + VALID[at + cut :])
    try:
        feeder = load_feeder(path)
    except InputError as error:
        assert all(fault.file and fault.remedy for fault in error.faults)
    else:
        assert (abs(feeder.voltage) < 1e6).all()


@pytest.mark.parametrize(
    "line",
    [
        "New XYCurve.C xarray=[0 1] yarray=[1 1]",
        pytest.param(
            "New Loadshape.s npts=2000000000 interval=1 mult=[1 2] useactual=yes",
            marks=pytest.mark.skipif(sys.platform != "linux", reason="memory is not limited"),
        ),
    ],
)
def test_a_crash_of_opendss_is_a_fault_at_its_line(tmp_path, with_mill, line):
    part = write(tmp_path, f"! a part\n{line}\n{MILL}", "part.dss")
    [fault] = faults(tmp_path, "Redirect part.dss\nSolve")
    assert (fault.file, fault.line) == (part, 2)
    assert "OpenDSS crashes" in fault.cause
    assert load(tmp_path, MILL).voltage == pytest.approx(with_mill)


@pytest.mark.parametrize(
    "text",
    [
        "var @c=Export\n@c voltages",
        "New Loadshape.s npts=1 mult=[1] useactual=yes\nvar @a=dblsave\n~ action=@a",
        "var @o=EnergyMeter.m\nNew @o Line.Trunk 1\nSolve\nEdit @o action=save",
        "New EnergyMeter.m Line.Trunk\nSelect Load.Town\n? EnergyMeter.m.terminal\n~ act=save",
        "New EnergyMeter.m Line.Trunk\nSolve\nEnergyMeter.m.terminal='1\" action=\"save'",
        "New EnergyMeter.m Line.Trunk\nSolve\nEnable,=yes action=save",
        "New EnergyMeter.m Line.Trunk\nSolve demand=yes overload=yes\nSample\nReset\nEstimate",
    ],
)
def test_no_spelling_of_an_output_writes_a_file(tmp_path, monkeypatch, text):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(process, "_idle", {})  # so that the child starts in this folder
    with contextlib.suppress(InputError):
        load(tmp_path, text)
    process._close_idle()
    assert [path.name for path in tmp_path.iterdir()] == ["feeder.dss"]


def test_only_known_commands_and_options_reach_opendss():
    """A later engine's new word must be judged before it is let through."""
    assert (len(keywords("Command")), len(keywords("Option"))) == (125, 128)
    assert set(keywords("Command")) >= policy.OUTPUT_COMMANDS | policy.REPORTING_COMMANDS
    assert set(keywords("Option")) >= policy.SKIPPED_OPTIONS


@pytest.mark.parametrize(
    ("leaf", "cause"), [("", "more than 20,000 times"), ("Show y\n" * 900, "50,000 commands")]
)
def test_includes_that_multiply_are_refused(tmp_path, monkeypatch, leaf, cause):
    monkeypatch.setattr(includes, "REPEAT_LIMIT", 50_000)
    for depth in range(30):
        write(tmp_path, f"Redirect {depth + 1}.dss\n" * 2, f"{depth}.dss")
    write(tmp_path, leaf, "30.dss")
    [fault] = faults(tmp_path, "Redirect 0.dss")
    assert cause in fault.cause
    assert fault.line


def test_importing_leaves_the_engine_to_start_beside_the_child():
    code = "import sys, grideco.runtime.api.loading; print('dss_python_backend' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "False"
