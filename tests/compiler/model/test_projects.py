"""Feeders with projects, against plain OpenDSS and against files that were edited by hand."""

import itertools
import pickle

import numpy as np
import pytest
import yaml
from opendssdirect import dss

from grideco.compiler.feeders.gridlabd.export import standalone_script
from grideco.compiler.feeders.load import load_feeder
from grideco.compiler.feeders.opendss.engine.reference import Reference
from grideco.compiler.model.operating_points.feeders import Feeders
from grideco.spec import InputError, load_scenario
from tests.compiler.feeders.gridlabd import feeders as glm

TOWN = """Clear
New Circuit.town bus1=source basekv=12.47 pu=1.02 mvasc3=200 mvasc1=200
New Linecode.old r1=0.9 x1=0.45 r0=1.6 x0=1.4 units=km normamps=100
New Line.main bus1=source bus2=mall length=3 units=km r1=0.9 x1=0.45 r0=1.6 x0=1.4 normamps=45
New Transformer.reg buses=[mall boost] kvs=[12.47 12.47] kvas=[9000 9000] xhl=0.01 %loadloss=1e-3
New RegControl.dial transformer=reg winding=2 vreg=121 band=1 ptratio=60
New Line.spur bus1=boost bus2=farm length=9 units=km linecode=old
New Line.lane phases=1 bus1=farm.2 bus2=barn.2 length=1 units=km
New Transformer.shop buses=[mall shop] kvs=[12.47 0.48] kvas=[150 150] xhl=3.5 %loadloss=1.6
~ %noloadloss=0.3 %imag=1
New Transformer.a phases=1 bank=mill buses=[farm.1 mill.1] kvs=[7.2 0.277] kvas=[25 25]
New Transformer.b phases=1 bank=mill buses=[farm.2 mill.2] kvs=[7.2 0.277] kvas=[50 50]
New Transformer.c phases=1 bank=mill buses=[farm.3 mill.3] kvs=[7.2 0.277] kvas=[25 25]
New Load.homes bus1=farm kv=12.47 kw=500 pf=0.9
New Load.shop bus1=shop kv=0.48 kw=60 pf=0.92
New Load.mill bus1=mill kv=0.48 kw=40 pf=0.92
New Capacitor.bank bus1=mall kv=12.47 kvar=100
New EnergyMeter.head element=Line.main
Set VoltageBases=[12.47 0.48]
CalcVoltageBases
Solve
"""
WORKS = {
    "wire": ["Edit Line.main r1=0.3 x1=0.4", "~ r0=0.8 x0=1.3 normamps=300"],
    "capacitor": ["New Capacitor.new bus1=farm kv=12.47 kvar=300 ! at the far end"],
    "setting": ["regcontrol.DIAL.vreg=125"],
    "tie": [
        "New Line.t1 bus1=source bus2=Pole length=2 units=km linecode=old\n"
        "New Line.t2 bus1=Pole bus2=farm length=2 units=km linecode=old",
        "Open Line.spur 2",
    ],
}


def village(kva=500, pole_kva=25, centre=7300, var=100, kind="B", **plate):
    return glm.feeder(
        glm.line("source", "Mall:1"),
        glm.node("Mall:1"),
        glm.regulator(
            "Mall:1",
            "boost",
            Control="OUTPUT_VOLTAGE",
            band_center=centre,
            band_width=60,
            Type=kind,
        ),
        glm.node("boost"),
        glm.line("boost", "Far.End", continuous_rating=100),
        glm.load("Far.End"),
        glm.node(
            "Bank:7",
            "capacitor",
            parent="Far.End",
            **{f"capacitor_{phase}": f"{var} kVAr" for phase in "ABC"},
            **{f"switch{phase}": "CLOSED" for phase in "ABC"},
        ),
        glm.transformer(
            "Mall:1", "shop", plate.pop("connection", "WYE_WYE"), power_rating=kva, **plate
        ),
        glm.load("shop", volts=277, kva=40),
        glm.service(
            "boost", power_rating=pole_kva, powerB_rating=pole_kva, shunt_impedance="300+100j"
        ),
    )


def scenario(folder, projects, text=TOWN, feeder=(), **more):
    name = "feeder.dss" if "Circuit" in text else "feeder.glm"
    (folder / name).write_text(text)
    (folder / "sites.csv").write_text("site,bus,max_chargers\nS,shop,4\n")
    listed = [
        {"name": name, "cost": 1} | (how if isinstance(how, dict) else {"edits": how})
        for name, how in projects.items()
    ]
    keys = {
        "feeder": {"path": name, **dict(feeder)},
        "candidates": {"path": "sites.csv"},
        "demand": {"chargers": 0},
        "costs": {"budget": 1, "per_charger": 1},
        "service_radius_m": 0,
        "upgrades": {"projects": listed},
    }
    (folder / "study.yaml").write_text(yaml.safe_dump(keys | more, sort_keys=False, width=500))
    return load_scenario(folder / "study.yaml")


def volts(feeder):
    return dict(
        zip(feeder.addresses.nodes, feeder.voltage * feeder.network.base_volts, strict=True)
    )


def assert_as_in_opendss(feeder, text, commands):
    """Both grideco's power flow and the engine that verifies plans have the edits."""
    dss.Basic.AllowChangeDir(False)
    engine = dss.NewContext()
    for line in [*text.splitlines(), *"\n".join(commands).splitlines()]:
        engine.Text.Command(line)
    engine.Text.Command("Set tolerance=1e-10 maxiterations=100 maxcontroliter=100")
    engine.Text.Command("Solve")
    phasors = np.array(engine.Circuit.AllBusVolts()).view(complex)
    theirs = dict(zip(engine.Circuit.AllNodeNames(), phasors, strict=True))
    assert volts(feeder) == pytest.approx({name: theirs[name] for name in volts(feeder)}, rel=2e-6)
    assert Reference(feeder).solve().voltage == pytest.approx(feeder.voltage, abs=1e-6)


def assert_alike(feeder, folder, text):
    by_hand = load_feeder(glm.save(folder, text, f"by-hand{feeder.path.suffix}"))
    assert volts(feeder) == pytest.approx(volts(by_hand), rel=1e-7)
    assert feeder.windings.kva == pytest.approx(by_hand.windings.kva)
    assert feeder.windings.rating == pytest.approx(by_hand.windings.rating)
    assert feeder.taps == by_hand.taps


def warnings(feeders):
    return [text for text in feeders.today[0].warnings if "upgrades.projects" in text]


def test_every_subset_is_what_opendss_makes_of_the_same_edits(tmp_path):
    feeders = pickle.loads(pickle.dumps(Feeders(scenario(tmp_path, WORKS))))
    assert warnings(feeders) == []
    for count in range(len(WORKS) + 1):
        for names in itertools.combinations(WORKS, count):
            (feeder,) = feeders.with_projects(names[::-1])
            assert_as_in_opendss(feeder, TOWN, [line for name in names for line in WORKS[name]])
            assert_as_in_opendss(feeder, TOWN, feeders.commands(names))
    assert feeders.with_projects(["setting"])[0].taps != feeders.today[0].taps
    assert feeders.with_projects(["tie"])[0].buses["pole"].name == "Pole"


def test_the_depot_s_projects(shared):
    depot = load_scenario(shared / "targets" / "depot.yaml")
    (feeder,) = Feeders(depot).with_projects([project.name for project in depot.upgrades.projects])
    edits = [*depot.upgrades.projects[0].edits, "Edit Transformer.shop kvas=[300 300]"]
    assert_as_in_opendss(feeder, depot.feeder.path.read_text(), edits)
    assert feeder.windings.kva.tolist() == [100] * 3
    assert {probe.amps for probe in feeder.addresses.lines if probe.element == "line.main"} == {300}


def test_a_new_rating_keeps_the_percent_impedance_of_a_unit_or_a_bank(tmp_path):
    projects = {
        "shop": {"transformer": "Transformer.SHOP", "kva": 450},
        "mill": {"transformer": "mill", "kva": 200},
    }
    (feeder,) = Feeders(scenario(tmp_path, projects)).with_projects(list(projects))
    text = TOWN.replace("[150 150]", "[450 450]").replace("[50 50]", "[100 100]")
    assert_alike(feeder, tmp_path, text.replace("[25 25]", "[50 50]"))


def test_each_snapshot_settles_again_and_pins_still_hold(tmp_path):
    snapshots = [{"name": "free"}, {"name": "held", "taps": {"dial": {"A": 2}}}]
    feeders = Feeders(scenario(tmp_path, {"setting": WORKS["setting"]}, snapshots=snapshots))
    free, held = feeders.with_projects(["setting"])
    assert free.taps["reg"]["A"] > feeders.today[0].taps["reg"]["A"]
    assert held.taps["reg"]["A"] == 2
    (warning,) = warnings(feeders)
    assert "edits dial, which the scenario's pins still hold" in warning


UNEQUAL = {"powerA_rating": 100, "powerB_rating": 150, "powerC_rating": 250}


@pytest.mark.parametrize("connection", ["WYE_WYE", "DELTA_GWYE"])
@pytest.mark.parametrize("phases", [{}, UNEQUAL])
def test_a_glm_bank_is_resized_as_its_file_would_be(tmp_path, connection, phases):
    projects = {
        "shop": {"transformer": "Mall:1-shop", "kva": 1000},
        "pole": {"transformer": "boost-pole-top", "kva": 75},
    }
    study = scenario(tmp_path, projects, village(connection=connection, **phases))
    (feeder,) = Feeders(study).with_projects(list(projects))
    doubled = {key: 2 * kva for key, kva in phases.items()}
    assert_alike(feeder, tmp_path, village(1000, 75, connection=connection, **doubled))


def test_a_glm_bank_s_absent_unit_stays_absent(tmp_path):
    text = village(300, powerA_rating=150, powerB_rating=150, powerC_rating=0)
    study = scenario(tmp_path, {"up": {"transformer": "Mall:1-shop", "kva": 600}}, text)
    (feeder,) = Feeders(study).with_projects(["up"])
    assert_alike(feeder, tmp_path, village(600, powerA_rating=300, powerB_rating=300))
    assert list(feeder.buses["shop"].no_unit) == ["C"]


@pytest.mark.parametrize("kind", "AB")
def test_edits_of_a_glm_feeder_use_its_names_and_a_bank_s_totals(tmp_path, kind):
    edits = [
        "Edit RegControl.Mall:1-boost vreg=125",
        "Edit Capacitor.bank:7 kvar=600",
        "Edit Transformer.Mall:1-shop kvas=[900 900]",
    ]
    feeders = Feeders(scenario(tmp_path, {"all": edits}, village(kind=kind)))
    (feeder,) = feeders.with_projects(["all"])
    assert_alike(feeder, tmp_path, village(900, centre=7500, var=200, kind=kind))
    assert feeder.taps != feeders.today[0].taps


@pytest.mark.parametrize("kind", "AB")
def test_a_glm_regulator_s_taps_count_as_in_gridlabd(tmp_path, kind):
    projects = {
        "step": ["Edit RegControl.Mall:1-boost tapnum=5 maxtapchange=0"],
        "between": [
            "Disable RegControl.Mall:1-boost",
            "Edit Transformer.Mall:1-boost taps=[1 1.021]",
        ],
    }
    feeders = Feeders(scenario(tmp_path, projects, village(kind=kind)))
    assert feeders.with_projects(["step"])[0].taps == {"Mall:1-boost": dict.fromkeys("ABC", 5)}
    text = standalone_script(feeders.today[0].script)
    assert_as_in_opendss(feeders.with_projects(["between"])[0], text, feeders.commands(["between"]))


def test_new_controls_on_a_glm_feeder_settle_and_are_frozen(tmp_path):
    edits = [
        "New Transformer.R2 buses=[Far.End Top] kvs=[12.47 12.47] kvas=[5000 5000] xhl=0.01",
        "New RegControl.R2 transformer=R2 winding=2 vreg=125 band=1 ptratio=60",
        "New Capacitor.C2 phases=1 bus1=Far.End.2 kv=7.2 kvar=50",
        "New CapControl.C2 capacitor=C2 element=Line.boost-Far.End type=current",
        "~ onsetting=900 offsetting=800 ctratio=1",
        "Edit Line.boost-Far.End normamps=250",
    ]
    feeders = Feeders(scenario(tmp_path, {"new": edits}, village()))
    (feeder,) = feeders.with_projects(["new"])
    assert feeder.taps["R2"]["A"] > 0
    assert feeder.capacitors == {"Bank:7": "ABC", "C2": ""}
    assert len(feeder.buses["top"].connections) == 3
    assert {probe.amps for probe in feeder.addresses.lines} == {250}
    text = "\n".join(command.text for command in feeders.today[0].script.commands)
    assert_as_in_opendss(feeder, text, feeders.commands(["new"]))


REFUSED = {
    "Edit Line.mian r1=1": "no line 'mian'\n  Did you mean 'main'?",
    "Open Line.nowhere 1": "no line 'nowhere'",
    "Edit Lyne.main r1=1": "Did you mean 'line'?",
    "Edit Line.main normapms=1": "no property 'normapms'\n  Did you mean 'normamps'?",
    "Edit Line.main r1=": "r1 has no value",
    "Edit Line.main r1=low": "OpenDSS refuses this",
    "Edit Line.main linecode=absent": "OpenDSS refuses this",
    "New Line.main bus1=source bus2=mall": "there is a line 'main' already",
    "New Circuit.other": "cannot change the circuit",
    "~ r1=1": "belong to no object",
    "Eddit Line.main r1=1": "Did you mean 'Edit'?",
    "Clear": "not allowed",
    "Set loadmult=0.1": "not allowed",
    "DOScmd touch written": "not allowed",
    "Export voltages written": "not allowed",
    "Save circuit dir=written": "not allowed",
    "Redirect feeder.dss": "not allowed",
    "New XYCurve.c npts=1 csvfile=sites.csv": "cannot read a file",
    "New Loadshape.s npts=2 mult=(file=sites.csv)": "cannot define or change a loadshape",
    "New Generator.g bus1=farm usermodel=library.so": "modelled by the library",
    "New UPFC.u bus1=farm bus2=mall": "cannot be built",
    "New Transformer.wide phases=9": "over 3 phases",
    "Edit Line.main length=0": "has no length",
    "Disable Line.spur": "cuts off or rewires phases of bus farm",
    "Open Line.lane 1": "cuts off or rewires phases of bus barn",
    "Edit Transformer.shop kvs=[12.47 0.208]": "changes the nominal voltage of bus shop",
    "New Capacitor.c bus1=fram kv=12.47 kvar=9": "'fram', which nothing supplies\n  Did you mean",
    "New Capacitor.d bus1=barn kv=12.47 kvar=9": "phase A, C of bus barn, which is dead",
    "New Linecode.bare r1=0.2\nEdit Line.spur linecode=bare": "leaves spur with no rating",
}


def test_every_faulty_edit_is_reported_at_its_line_and_nothing_is_written(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    refused = list(REFUSED.items())
    for start in range(0, len(refused), 10):
        batch = refused[start : start + 10]
        study = scenario(tmp_path, {f"p{at}": [edit] for at, (edit, _) in enumerate(batch)})
        with pytest.raises(InputError) as caught:
            Feeders(study)
        assert len(caught.value.faults) == len(batch), caught.value
        for at, (fault, (_, words)) in enumerate(zip(caught.value.faults, batch, strict=True)):
            assert words in str(fault)
            key = ("upgrades", "projects", at, *("edits", 0) * (".edits." in fault.cause))
            assert (fault.file, fault.line) == (
                tmp_path / "study.yaml",
                study.fault(key, "", "").line,
            )
    assert {path.name for path in tmp_path.iterdir()} == {"feeder.dss", "sites.csv", "study.yaml"}


@pytest.mark.parametrize(
    ("project", "words"),
    [
        ({"transformer": "Mall:1-shoq", "kva": 9}, "Did you mean 'Mall:1-shop'?"),
        ({"transformer": "Mall:1-boost", "kva": 9}, "has no rating"),
        (["Edit Capacitor.Bank:7 kv=12.47"], "capacitor.bank_7_a, capacitor.bank_7_b"),
        (["Edit Transformer.Mall:1-shop kva=900"], "unequal or absent units"),
        (["New Line.boost-Far.End bus1=source bus2=boost"], "already"),
        (["New Capacitor.c bus1=Far.Ent kvar=9"], "no node 'Far.Ent'"),
    ],
)
def test_faults_on_a_glm_feeder(tmp_path, project, words):
    text = village(300, powerA_rating=150, powerB_rating=150)
    with pytest.raises(InputError) as caught:
        Feeders(scenario(tmp_path, {"p": project}, text))
    assert words in str(caught.value)


@pytest.mark.parametrize(
    ("project", "words"),
    [
        (["Edit Line.main r1=0.9", *WORKS["capacitor"]], "edits.0: no element takes a new value"),
        (["BatchEdit Line.zzz.* r1=0.1", *WORKS["wire"]], "edits.0: no element takes a new value"),
        (["Edit Linecode.old r1=0.1", *WORKS["wire"]], "until a later edit gives it linecode=old"),
        (["Edit RegControl.dial vreg=121.01"], "changes no impedance"),
        (["New Line.twin bus1=source bus2=mall r1=2 r0=4"], "adds twin with no normamps"),
        (["Close Line.main 1"], "changes no impedance"),
        ({"transformer": "shop", "kva": 150}, "changes no impedance"),
        ({"transformer": "shop", "kva": 100}, "less than the 150 kVA"),
        (["Edit Line.spur length=9 units=ft"], "spur more than a conductor would"),
    ],
)
def test_an_edit_that_looks_like_a_slip_gets_one_warning(tmp_path, project, words):
    (warning,) = warnings(Feeders(scenario(tmp_path, {"p": project})))
    assert warning.startswith("study.yaml:")
    assert words in warning


def test_projects_may_share_a_line_code_but_not_an_element(tmp_path):
    code = "New Linecode.big r1=0.2 x1=0.4 r0=0.7 x0=1.2 units=km normamps=400"
    projects = {line: [code, f"Edit Line.{line} linecode=big"] for line in ("main", "spur")}
    feeders = Feeders(scenario(tmp_path, projects))
    (feeder,) = feeders.with_projects(["main", "spur"])
    assert {probe.amps for probe in feeder.addresses.lines} == {400}
    assert_as_in_opendss(feeder, TOWN, feeders.commands(["main", "spur"]))
    with pytest.raises(InputError, match=r"'one' creates capacitor\.new too"):
        Feeders(scenario(tmp_path, dict.fromkeys(("one", "two"), WORKS["capacitor"])))


def test_projects_that_fail_only_together_are_named(tmp_path):
    text = TOWN.replace(
        "New Load.homes", "New Line.twin like=main bus1=source bus2=mall\nNew Load.homes"
    )
    feeders = Feeders(
        scenario(tmp_path, {n: [f"Disable Line.{n}"] for n in ("main", "twin")}, text)
    )
    with pytest.raises(InputError, match="'main' and 'twin' cannot be built together"):
        feeders.with_projects(["main", "twin"])
