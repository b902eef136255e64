"""Load shapes are what OpenDSS makes of them in yearly mode, and a run checks that they are."""

import re
import shutil
from dataclasses import replace

import numpy as np
import opendssdirect
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from grideco.compiler.feeders.load import load_feeder
from grideco.compiler.feeders.opendss.engine import followers
from grideco.compiler.feeders.opendss.engine.scaling import snapshot_commands
from grideco.compiler.model.operating_points.feeders import Feeders
from grideco.runtime.workers.jobs import Packer
from grideco.spec import InputError, load_scenario
from tests.runtime.explain.support import run
from tests.support.examples import SHOP_NETWORK, SHOP_SCENARIO, study_of
from tests.support.jobs import on_a_worker

SCENARIO = SHOP_SCENARIO + "profile: {source: feeder}\n"
SHAPE, LOAD = "New Loadshape.day ", "\nNew Load.shop bus1=shop kv=0.48 "
SHOP = f"{LOAD}kw=100 pf=0.95 yearly=day"
LISTED = f"{SHAPE}npts=4 mult=[0.6 0.8 1.0 0.7]"
FILED = f"{SHAPE}npts=4 mult=(file=day.csv){SHOP}"
THIRD = f"{SHAPE}npts=4 mult=(file=day.csv col=3 header=yes){SHOP}"
DAY = "0.6\n0.8\n1.0\n0.7\n"


def scenario(folder, lines, data=DAY):
    bases = "Set VoltageBases=[12.47 0.48]\nCalcVoltageBases\n"
    (folder / "feeder.dss").write_text(f"{SHOP_NETWORK}{lines}\n{bases}")
    (folder / "day.csv").write_bytes(data if isinstance(data, bytes) else data.encode())
    (folder / "sites.csv").write_text("site,bus,min,max,cost\nShop,shop,1,30,1000\n")
    (folder / "scenario.yaml").write_text(SCENARIO)
    return folder / "scenario.yaml"


def feeders_of(folder, *parts):
    return Feeders(load_scenario(scenario(folder, *parts)))


@pytest.mark.parametrize(
    ("lines", "data", "chargers"),
    [
        (f"{SHAPE}npts=4 mult=[60 80 100 70] useactual=yes{LOAD}yearly=day kw=100", DAY, 7),
        (THIRD, "hour,flag,shop,homes\n1,,0.6,0.2\n2,,0.8,0.3\n3,,1.0,0.3\n4,,0.7,0.2\n", 6),
        (THIRD, "t,a,b\n" + "".join(f'"2026-07-15 16:00",0.2,{n}\n' for n in DAY.split()), 6),
        (f"{LISTED}{SHOP} status=exempt\nSet loadmult=1.3", DAY, 1),
        (f"{LISTED} interval=(15 60 /){SHOP}", DAY, 6),
        (f"{SHAPE}interval=1 mult=[0.2 0.3 0.4 0.3]{SHOP}", DAY, 6),
        (f"var @data=day.csv\n{SHAPE}npts=4 mult=(file=@data)\nvar @data=none{SHOP}", DAY, 6),
    ],
)
def test_the_plan_is_that_of_yearly_mode(tmp_path, lines, data, chargers):
    result, _ = run(path=scenario(tmp_path, lines, data))
    assert (result.status, result.chargers) == ("optimal", chargers)


@pytest.mark.parametrize("actual", ["no", "yes"])
def test_shapes_may_come_before_the_circuit(tmp_path, actual):
    path = scenario(tmp_path, SHOP)
    shape = f"{SHAPE}npts=2\n~ mult=[0.5 0.9]\n~ useactual={actual}\n"
    path.with_name("feeder.dss").write_text(shape + path.with_name("feeder.dss").read_text())
    assert Feeders(load_scenario(path)).profile.values[:, 1].tolist() == [0.5, 0.9]


@st.composite
def shapes(draw, name):
    points, is_actual = draw(st.integers(1, 4)), draw(st.booleans())
    values = st.lists(st.sampled_from([0.7, 1, 0, 0.25, 1.2]), min_size=points, max_size=points)

    def series():
        return [value * (20 if is_actual else 1) for value in draw(values)]

    hours = sorted(draw(st.sets(st.integers(0, 6), min_size=points, max_size=points)))
    timing = ["interval=1", "minterval=30", "interval=(4 2 /)", f"interval=0 hour={hours}"]
    words = [f"New Loadshape.{name} npts={points}", draw(st.sampled_from(timing))]
    words += [f"mult={series()}", f"qmult={series()}" * draw(st.booleans())]
    words += ["useactual=yes" * is_actual, "interpolation=edge" * draw(st.booleans())]
    return " ".join([*words, draw(st.sampled_from(["", "", "action=normalize"]))])


@st.composite
def scripts(draw):
    def pick(*choices):
        return draw(st.sampled_from(choices))

    lines = [draw(shapes("a")), draw(shapes("b")), "New Growthshape.g npts=1 year=[1] mult=[1.1]"]
    follows = ("yearly=a", "daily=b", "daily=a yearly=b", "daily=b daily=a", "duty=a", "")
    for number, place in enumerate(["shop kv=.48", "shop.1 phases=1 kv=.277", "mall conn=delta"]):
        power = pick("kw=20 pf=.9", "kw=20 kvar=8", "kw=15", "kva=20 pf=-.8", "kvar=5 kw=9 pf=.9")
        words = draw(st.permutations([*power.split(), pick(*follows) if number else "yearly=a"]))
        words += [pick("", "status=exempt", "status=fixed" * bool(number)), pick("", "growth=g")]
        lines.append(f"New Load.l{number} bus1={place} model={pick(1, 2, 5, 6)} {' '.join(words)}")
    words = draw(st.permutations(["kw=30", pick("pf=.9", "kvar=5"), pick(*follows)]))
    words += [pick("", "", "status=fixed"), f"model={pick(1, 2, 4, 5)}"]
    lines.append(f"New Generator.g bus1=mall kv=12.47 {' '.join(words)}")
    lines.append(f"New PVSystem.p bus1=mall kva=40 pmpp=45 irradiance=.9 pf=.95 {pick(*follows)}")
    options = ["Set loadmult=1.3", "Set %growth=4 year=3", "Set genmult=.5"]
    return "\n".join([*lines, *(option for option in options if draw(st.booleans()))])


def plain_opendss(folder, *commands):
    opendssdirect.Basic.AllowChangeDir(False)
    dss = opendssdirect.NewContext()
    for command in (f'Redirect "{folder / "feeder.dss"}"', "Set tolerance=1e-10 maxiter=99"):
        dss.Text.Command(command)
    dss.Text.Commands("\n".join(commands))
    return dss


def solved_powers(dss):
    dss.Text.Command("Solve")
    found = []
    for name in ("Load.l0", "Load.l1", "Load.l2", "Generator.g", "PVSystem.p"):
        dss.Circuit.SetActiveElement(name)
        found += list(dss.CktElement.TotalPowers())
    return found


@settings(max_examples=15, suppress_health_check=[*HealthCheck])
@given(lines=scripts())
def test_every_element_has_its_power_of_yearly_mode_in_every_hour(tmp_path, lines):
    feeders = feeders_of(tmp_path, lines)
    script = feeders.today[0].script
    yearly = plain_opendss(tmp_path, "Set mode=yearly number=1 stepsize=30m hour=0 sec=-1800")
    theirs = {f"hour {step / 2:g}": solved_powers(yearly) for step in range(17)}
    setup = snapshot_commands(followers.build_circuit(script, tmp_path), 1.0, 1.0)
    ours = plain_opendss(tmp_path, *setup)
    for name, values in zip(feeders.profile.names, feeders.profile.values, strict=True):
        ours.Text.Commands("\n".join(feeders.followers(script).commands(values)))
        assert solved_powers(ours) == pytest.approx(theirs[name], abs=1e-4), name


def test_a_generator_that_yearly_mode_dispatches_is_refused(tmp_path):
    unit = "New Generator.Peaker bus1=mall kw=50 pf=1 yearly=day dispmode=load dispvalue=0.9"
    with pytest.raises(InputError) as error:
        feeders_of(tmp_path, f"{LISTED}{SHOP}\n{unit}")
    [fault] = error.value.faults
    assert re.fullmatch(
        r"generator Peaker has -?0[.0-9]* kW and 0 kvar at hour 3 of OpenDSS's yearly mode, "
        "but grideco would plan for 50 kW and 0 kvar",
        fault.cause,
    )
    assert fault.line == 6 and "dispmode" in fault.remedy


@pytest.mark.parametrize(
    ("unit", "values"),
    [
        ("Load.x kw=50 pf=1", "load x has 50 kW .* at hour 3 .* plan for 45 kW"),
        ("PVSystem.x pmpp=50 kva=60", "pvsystem x has 50 kW .* at hour 3 .* plan for 45 kW"),
    ],
)
def test_a_misread_shape_is_refused(tmp_path, monkeypatch, unit, values):
    misread(monkeypatch, [0.6, 0.8, 0.9, 0.7])
    with pytest.raises(InputError, match=values):
        feeders_of(tmp_path, f"{LISTED}{SHOP}\nNew {unit} bus1=mall yearly=day")


def misread(monkeypatch, values):
    read = followers.read_shapes

    def wrongly(*arguments):
        return {key: replace(one, active=np.array(values)) for key, one in read(*arguments).items()}

    monkeypatch.setattr(followers, "read_shapes", wrongly)


def test_an_hour_that_a_plan_makes_critical_is_checked_too(tmp_path, monkeypatch):
    misread(monkeypatch, [0.6, 0.75, 1.0, 0.7])
    feeders = feeders_of(tmp_path, LISTED + SHOP)
    assert feeders.with_hours([3]).hours == (2, 0, 3)
    with pytest.raises(InputError, match=r"load shop has 80 kW .* at hour 2 .* plan for 75 kW"):
        feeders.with_hours([1])


def test_the_scenario_s_load_scale_is_no_disagreement(tmp_path):
    feeders = Feeders(load_scenario(scenario(tmp_path, FILED), ["feeder.load_scale=1.2"]))
    assert "Set loadmult=1.2" in feeders.today[0].setup


@pytest.mark.parametrize(
    ("lines", "data", "values", "words"),
    [
        (FILED, "0.6\n\n1\n0\n\n", [0.6, 0, 1, 0], "feeder.dss:4: loadshape day has no value on "),
        (THIRD, "a,b,c\n1,0.5,.6\n2,0.5,\n3,0.5,0\n", [0.6, 0, 0], "on line 3 of day.csv, which"),
        (FILED, "0,6\n0,8\n1,0\n0,7\n", [0, 0, 1, 0], "decimal commas in day.csv"),
        (FILED, f"{DAY}1.9\n", [0.6, 0.8, 1, 0.7], "only the first 4 of the 5 values in day.csv"),
        (FILED, "0.6\n0.8\n0.7\n1", [0.6, 0.8, 0.7], "end the file with a line break"),
        (f"{SHAPE}npts=3 mult=[.5 1]{SHOP}", DAY, [0.5, 1, 0], "takes the rest as 0"),
        (f"{SHAPE}mult=(file=day.csv){SHOP}", DAY, [1], "has no points"),
        (f"{LISTED}\nNew Generator.g bus1=mall daily=day", DAY, [0.6, 0.8, 1, 0.7], "daily shape"),
        (FILED, DAY.encode("utf-8-sig"), [0.6, 0.8, 1, 0.7], ""),
        (FILED, DAY.replace("\n", "\r"), [0.6, 0.8, 1, 0.7], ""),
        (FILED, DAY.encode("utf-16"), [0.6, 0.8, 1, 0.7], ""),
        (FILED.replace("(file", "(dblfile"), np.array([0, 1.0]).tobytes(), [0, 1], ""),
        (f"{LISTED}\nBatchEdit Loadshape..* npts=1 mult=[3]\n{SHAPE}mult=[2]{SHOP}", DAY, [2], ""),
    ],
)
def test_a_likely_slip_is_read_as_by_opendss_and_named(tmp_path, lines, data, values, words):
    feeders = feeders_of(tmp_path, lines, data)
    assert feeders.profile.values[:, 1].tolist() == values
    assert [words in one for one in feeders.profile.warnings] == [True] * bool(words)


@pytest.mark.parametrize(
    ("lines", "data", "words"),
    [
        (FILED, f"kW\n{DAY}", "value 1 in day.csv is no number"),
        (f"{SHAPE}npts=4 csvfile=day.csv{SHOP}", "1;0,6\n", "feeder.dss:4: .* file day.csv"),
        (THIRD, "a;b;c\n1;0.2;0.6\n2;0.3;0.8\n", "not at semicolons"),
        (FILED, "", "day.csv has no values"),
        (FILED, "0.6\nNaN\n1\n", "not a number"),
        (f"{SHAPE}mult=[1 2] npts=2{SHOP}", DAY, "its npts comes after them"),
        (f"{LISTED}\n~ npts=8{SHOP}", DAY, "npts is raised to 8"),
        (f"{LISTED} qmult=(file=day.csv){SHOP}", "0.5\n0.5\n0.5\n", "fewer values"),
        (f"{LISTED} interval=0{SHOP}", DAY, "it needs an interval"),
        (f"New Loadshape.a csvfile=gone.csv\n{SHAPE}like=a{SHOP}", DAY, "'gone.csv' cannot be"),
    ],
)
def test_a_shape_that_opendss_cannot_follow_is_refused(tmp_path, lines, data, words):
    with pytest.raises(InputError, match=f"loadshape day cannot be read: .*{words}"):
        feeders_of(tmp_path, lines, data)


def test_a_shape_that_crashes_opendss_ends_only_the_child(tmp_path):
    path = scenario(tmp_path, f"{SHAPE}npts=2 action=normalize{SHOP}")
    assert load_feeder(path.with_name("feeder.dss")).warnings[0].endswith("were not read: day")


def test_what_a_warning_says_is_not_followed_is_no_disagreement(tmp_path):
    lines = (
        f"{LISTED}{SHOP} model=4 cvrcurve=day\nNew Tshape.t npts=2 temp=[20 60]\n"
        "New XYCurve.hot npts=2 xarray=[0 100] yarray=[1.2 .6]\n"
        "New PVSystem.p bus1=mall pmpp=50 kva=60 daily=day tdaily=t p-tcurve=hot temperature=40\n"
        "New Storage.s bus1=mall kwrated=20 dispmode=follow yearly=day"
    )
    assert len(feeders_of(tmp_path, lines).profile.warnings) == 3


@pytest.mark.parametrize("overrides", [[], ["profile=null", "feeder.load_scale=0.5"]])
def test_a_worker_needs_none_of_the_shapes_files(tmp_path, overrides):
    (study := tmp_path / "study").mkdir()
    path = scenario(study, f"{FILED}\nNew Loadshape.spare csvfile=gone.csv", "0.6\n\n1.0\n0.7\n")
    sealed = Packer().job(load_scenario(path, overrides)).sealed()
    direct = study_of(path, *overrides).warnings
    shutil.rmtree(study)
    plan = on_a_worker(sealed, tmp_path)
    assert plan.warnings == direct
    assert ("peak above that: day at 1" if overrides else "no value on line 2") in "".join(direct)
