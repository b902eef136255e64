"""A feeder's own load shapes, against OpenDSS's yearly mode."""

import pickle
import zlib

import numpy as np
import opendssdirect
import pytest

from grideco.compiler.feeders.load import load_feeder, read_script
from grideco.compiler.model.operating_points.feeders import Feeders
from grideco.runtime.output.stations import stations_dss
from grideco.runtime.workers.jobs import Packer
from grideco.spec import InputError, load_scenario
from tests.compiler.feeders.gridlabd.feeders import feeder, obj, save
from tests.compiler.feeders.gridlabd.variety import shop
from tests.runtime.explain.support import run
from tests.support.examples import study_of

FEEDER = """
New Circuit.town basekv=4.16 pu=1.02 mvasc3=80 mvasc1=70
New Loadshape.homes npts=12 interval=1 mult=(file=homes.csv)
New Loadshape.shop npts=4 interval=1 mult=[2 9 10 4] action=normalize
~ qmult=[.9 .2 1 .5]
New Loadshape.pump npts=6 interval=1 useactual=yes mult=[10 80 95 20 0 60]
New Loadshape.mill npts=3 interval=0 hour=[0 4 6] mult=[.2 1.3 .4]
New Loadshape.sun npts=6 minterval=60 mult=[0 .1 .6 1 .7 0]
New Line.a bus1=sourcebus bus2=a length=1 units=km r1=.3 x1=.6 r0=.7 x0=1.6
New Transformer.reg phases=3 buses=[a b] kvs=[4.16 4.16] kvas=[5000 5000] xhl=.1 %loadloss=.01
New RegControl.reg transformer=reg winding=2 vreg=122 band=1.5 ptratio=20
New Line.b bus1=b bus2=c length=2 units=km r1=.3 x1=.6 r0=.7 x0=1.6
New Capacitor.cap bus1=c kv=4.16 kvar=150
New CapControl.cap capacitor=cap element=Line.b type=kvar onsetting=150 offsetting=-20
New Load.homes bus1=c kv=4.16 kw=600 pf=.92 yearly=homes vminpu=.7
New Load.shop bus1=c.2 phases=1 kv=2.4 kw=90 kvar=40 model=2 daily=shop
New Load.pump bus1=c.3 phases=1 kv=2.4 pf=.9 yearly=pump vminpu=.7
New Load.mill bus1=b.1 phases=1 kv=2.4 kw=70 kvar=30 model=6 yearly=mill vminpu=.7
New Load.level bus1=a kv=4.16 kw=80 status=fixed yearly=homes
New Generator.mill bus1=a kv=4.16 kw=100 pf=.95 yearly=mill
New PVSystem.roof bus1=c kv=4.16 kva=200 pmpp=220 irradiance=1 yearly=sun
Set VoltageBases=[4.16]
CalcVoltageBases
"""
HOMES = [0.4, 0.3, 0.5, 0.9, 1.2, 1.0, 0.8, 0.85, 0.6, 1.1, 0.45, 0.2]
SCENARIO = """
version: 2
feeder: {path: town.dss}
profile: {source: feeder}
candidates: {path: sites.csv, connection: single_phase}
demand: {chargers: 0}
costs: {budget: 1e7, per_charger: 1000}
service_radius_m: 0
limits: {voltage_min: 0.9}
"""


@pytest.fixture
def town(tmp_path):
    (tmp_path / "town.dss").write_text(FEEDER)
    (tmp_path / "homes.csv").write_text("\n".join(map(str, HOMES)))
    (tmp_path / "sites.csv").write_text("site,bus,phase,max,cost\nLot,c,C,90,0\n")
    (tmp_path / "town.yaml").write_text(SCENARIO)
    return tmp_path / "town.yaml"


def plain_opendss(folder, hour, *commands):
    """Voltages (pu) by node, with the controls settled in that hour and then those commands."""
    opendssdirect.Basic.AllowChangeDir(False)
    dss = opendssdirect.NewContext()
    dss.Text.Command(f'Redirect "{folder / "town.dss"}"')
    start = f"Set mode=yearly number=1 stepsize=1h hour={hour - 1} tolerance=1e-10 maxiterations=99"
    for command in (
        start,
        "Set controlmode=static maxcontroliter=99",
        "Solve",
        "Set controlmode=off",
        *commands,
        f"Set hour={hour - 1}",
        "Solve",
    ):
        dss.Text.Command(command)
    return dict(zip(dss.Circuit.AllNodeNames(), dss.Circuit.AllBusMagPu(), strict=True))


def test_each_hour_is_opendsss_yearly_one(town):
    study = study_of(town)
    year, names = study.hourly, study.snapshots[0].feeder.addresses.nodes
    assert len(year.profile) == 13 and year.states > 2
    assert town.with_name("homes.csv") in study.files and "shape" not in "".join(study.warnings)
    for row in range(1, 13):
        theirs, block = plain_opendss(town.parent, row), year.block(np.array([row]), ())
        assert block.is_regular.all()
        assert np.abs(block.voltage[:, 0]) == pytest.approx([theirs[at] for at in names], abs=1e-6)


ACTUAL = "New Loadshape.x npts=3 useactual=yes mult=[50 200 120]"
SHAPE = "New Loadshape.x npts=3 mult=[0 1 .5]"
LOAD, GENERATOR = (f"\nNew {kind}.x bus1=c kv=4.16 vminpu=.7 " for kind in ("Load", "Generator"))


@pytest.mark.parametrize(
    "lines",
    [
        f"{ACTUAL}{LOAD}yearly=x kw=100 kvar=60",
        f"{ACTUAL}{LOAD}yearly=x kw=0 pf=-.8",
        f"{ACTUAL} qmult=[30 0 -40]{LOAD}kw=100 pf=.8 yearly=x",
        f"{ACTUAL}{GENERATOR}yearly=x kw=100 pf=.8",
        f"{SHAPE}{GENERATOR}kw=200 model=3 vpu=1 maxkvar=100 minkvar=-100 yearly=x",
        f"{SHAPE}{LOAD}kw=300 yearly=x\nLoadshape.x.mult=[1 2 1.5]",
        f"{SHAPE}{LOAD}kw=300 yearly=x\nSelect Loadshape.x\n~ mult=[1 2 1.5]",
        f"Redirect shape.dss\nEdit Loadshape.x mult=[1 2 1.5]{LOAD}kw=300 yearly=x",
        f"{SHAPE}\nBatchEdit Loadshape.x mult=[1 1 1]\nLoadshape.x.mult=[1 2 0]{LOAD}yearly=x",
        f"New Loadshape.x npts=4 mult=[1 2]{LOAD}kw=300 yearly=x",
        f"New Loadshape.x npts=3 hour=[0 3 6] mult=[.2 1 .5]{LOAD}kw=300 yearly=x",
        f"{LOAD}kw=300 daily=default",
    ],
)
def test_every_way_to_give_a_shape_is_read_as_by_opendss(town, lines):
    town.with_name("shape.dss").write_text(SHAPE)
    town.with_name("town.dss").write_text(FEEDER.replace("Set Volt", f"{lines}\nSet Volt"))
    feeders = Feeders(load_scenario(town))
    for row in (2, 3):
        ours, theirs = (
            feeders.at_hour(feeders.today[0].script, row),
            plain_opendss(town.parent, row),
        )
        expected = [theirs[node] for node in ours.addresses.nodes]
        assert np.abs(ours.voltage) == pytest.approx(expected, abs=1e-6)


def test_a_capacitor_on_a_time_switch_is_named_until_it_is_pinned(town):
    path = town.with_name("town.dss")
    path.write_text(FEEDER.replace("kvar onsetting=150 offsetting=-20", "time on=3 off=5"))
    assert "at the script's time: cap;" in "".join(study_of(town).warnings)
    assert "clock" not in "".join(load_feeder(path, capacitors={"cap": "ABC"}).warnings)


def test_the_plan_holds_in_opendss_in_every_hour_and_one_more_charger_does_not(town):
    result, _ = run(path=town)
    assert result.status == "optimal" and 0 < result.chargers < 90
    plan = stations_dss(result).splitlines()
    one_more = "New Load.more bus1=c.3 phases=1 kv=2.4 kw=7.2 pf=.985 vminpu=.5"

    def least_room(*commands):
        volts = [[*plain_opendss(town.parent, hour, *commands).values()] for hour in range(1, 13)]
        return min(np.min(volts) - 0.9, 1.05 - np.max(volts))

    least = min(each.least for each in result.profile.margins)
    assert least_room(*plan) == pytest.approx(least, abs=1e-6)
    assert least_room(*plan) >= 0 > least_room(*plan, one_more)


def test_a_job_carries_the_shapes(town):
    job = pickle.loads(zlib.decompress(Packer().job(load_scenario(town)).sealed()))
    assert town.with_name("homes.csv") in job.files
    [script] = job.scripts.values()
    assert script.shapes["loadshape.homes"].active.tolist() == HOMES


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (("homes.csv", "absent.csv"), r"town.dss:3: loadshape homes cannot be read: its file"),
        (
            ("basekv=4.16", "basekv=4.16\nNew Loadshape.v mult=[1]\nEdit Vsource.source yearly=v"),
            "to a source",
        ),
        (("yearly=", "duty="), None),
    ],
)
def test_what_cannot_be_followed_is_named(town, change, words):
    town.with_name("town.dss").write_text(FEEDER.replace(*change))
    if words is None:
        assert "does not apply the duty shape of load homes" in "".join(study_of(town).warnings)
    else:
        with pytest.raises(InputError, match=words):
            study_of(town)


def test_a_glm_files_hours_are_its_moments(tmp_path):
    days = "schedule homes {\n* 0-16 * * * 1\n* 17-23 * * 1-5 3\n* 17-23 * * 6,0 2\n}\n"
    save(tmp_path, "2000-01-01 05:30:00,9e3+2e3j\n+24h,2e3-1e3j\n", "tape.csv")
    player = obj("player", "tape", parent="shop", property="constant_power_C", file="tape.csv")
    load = shop(
        constant_power_A="5e3+1e3j",
        constant_power_A_real="homes*1e4+500",
        base_power_B="2e4*homes",
        power_pf_B=0.9,
        constant_power_C="4e3",
    )
    clock = "clock { starttime '2000-01-01 00:00:00'; }\n"
    path = save(tmp_path, feeder(clock, days, load, player))
    (tmp_path / "sites.csv").write_text("site,bus,phase,max,cost\nLot,shop,C,9,0\n")
    (tmp_path / "s.yaml").write_text(SCENARIO.replace("town.dss", path.name))
    year = study_of(tmp_path / "s.yaml").hourly
    assert len(year.profile) > 8760 and len(year.hours) == 6
    for row in year.hours.tolist():
        moment = load_feeder(path, script=read_script(path, year.profile.names[row]))
        assert year.block(np.array([row]), ()).voltage[:, 0] == pytest.approx(
            moment.voltage, abs=1e-8
        )
    save(tmp_path, feeder(days, shop(constant_impedance_A_real="homes*900")))
    with pytest.raises(InputError, match=r"glm:\d+: .*constant_impedance_A_real changes with time"):
        study_of(tmp_path / "s.yaml")
