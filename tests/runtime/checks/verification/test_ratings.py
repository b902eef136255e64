"""What is limited, and at what rating, from the feeder file to the verified answer."""

import textwrap

import numpy as np
import pytest

from grideco.compiler import compile_scenario
from grideco.compiler.feeders import load as loading
from grideco.compiler.feeders.opendss.engine.reference import Reference
from grideco.compiler.feeders.opendss.extract import ratings
from grideco.compiler.model.decisions.options import connected_loads
from grideco.compiler.network.network import POWER_BASE_VA
from grideco.compiler.network.powerflow import solve_power_flow
from grideco.runtime import execute, map_capacity
from grideco.runtime.checks.verification.verify import stations_of, verify_plan
from grideco.spec import InputError, load_scenario
from tests.compiler.feeders.gridlabd import feeders as glm
from tests.compiler.feeders.opendss.circuits import SOURCE, load, run_opendss, write
from tests.compiler.feeders.opendss.test_circuits import CIRCUITS, SHOP, bank, single
from tests.support.examples import study_of

SCENARIO = """\
version: 2
feeder: {path: feeder.dss}
candidates: {path: sites.csv}
demand: {chargers: 0}
costs: {budget: 1e8, per_charger: 100}
service_radius_m: 0
"""


def scenario(folder, script, bus, more=""):
    write(folder, script)
    write(folder, f"site,bus,max,cost\nLot,{bus},400,1000\n", "sites.csv")
    return write(folder, SCENARIO + more, "scenario.yaml")


def capacity(path, bus, *overrides):
    [row] = map_capacity(load_scenario(path, overrides), buses=[bus]).buses
    return row


def broken(path, chargers, *overrides):
    study = study_of(path, *overrides)
    found = verify_plan(study, stations_of(study, np.array([chargers])))
    return {each.element for each in found.violations}


def amps(path, element, bus, kv, kw):
    """Plain OpenDSS's current in each conductor, with a balanced station."""
    station = f"New Load.ev bus1={bus} kv={kv} kw={kw} pf=0.985 vminpu=0.5 vmaxpu=2"
    dss = run_opendss(path.parent / "feeder.dss", "Solve", "Set controlmode=off", station)
    dss.Circuit.SetActiveElement(element)
    return np.array(dss.CktElement.CurrentsMagAng()[::2])


@pytest.mark.parametrize(
    ("spur", "element", "limit"),
    [("", "Trunk", 60), ("normamps=0", "Trunk", 60), ("normamps=10", "Spur", 10)],
)
def test_the_default_rating_is_for_lines_that_state_none(tmp_path, spur, element, limit):
    path = scenario(tmp_path, f"{SOURCE}New Line.Spur bus1=Mid bus2=End switch=yes {spur}", "End")
    row = capacity(path, "End", "limits.default_line_amps=60")
    assert row.element == element
    found = amps(path, f"Line.{element}", "End", 12.47, row.kw)
    assert found.max() == pytest.approx(limit, rel=0.005)
    too_many = int(row.kw / 7.2) + 2
    assert broken(path, too_many, "limits.default_line_amps=60") == {element}
    assert broken(path, too_many) == {element} - {"Trunk"}


def test_pinned_controls_stay_when_the_others_are_set_free(tmp_path):
    regulators = "".join(
        f"New Transformer.r{at} phases=1 buses=[Mid.{at} End.{at}] kvs=[7.2 7.2] xhl=0.01\n"
        f"New RegControl.r{at} transformer=r{at} winding=2 vreg=124 band=1 ptratio=60\n"
        for at in (1, 2)
    )
    capacitor = (
        "New Capacitor.bank bus1=Mid kv=12.47 kvar=300\nNew CapControl.c capacitor=bank "
        "element=Line.Trunk terminal=2 type=voltage ptratio=60 on=130 off=135\n"
    )
    feeder = load(tmp_path, regulators + capacitor, taps={"r1": {"A": -3}}, capacitors={"bank": ""})
    chargers = [(each, 1.5e6 + 5e5j) for each in feeder.buses["mid"].connections]
    found = Reference(feeder).solve(chargers, free_controls=True, keeps_pins=True)
    assert (found.taps["r1"], found.capacitors) == ({"A": -3}, {"bank": ""})
    assert found.taps["r2"]["B"] > feeder.taps["r2"]["B"]


STIFF = """\
Clear
New Circuit.f basekv=12.47 pu=1.0 bus1=src MVAsc3=200 MVAsc1=200
New Linecode.oh nphases=3 r1=0.3 x1=0.4 r0=0.7 x0=1.2 units=km normamps=300
New Line.main bus1=src bus2=a linecode=oh length=2 units=km
New Load.shop bus1=shop phases=3 kv=0.48 kw=200 pf=0.985
"""
SERVICE = "New Transformer.t1 buses=[a shop] kvs=[12.47 0.48] kvas=[300 300] xhl=3 %rs=[0.5 0.5] "
THREE_WINDINGS = STIFF + (
    "New Transformer.t1 windings=3 buses=[a shop yard] conns=[delta wye wye] "
    "kvs=[12.47 0.48 0.208] kvas=[300 300 300] xhl=3 xht=3 xlt=2\n"
)
REGULATED = (
    STIFF.replace("bus1=src bus2=a", "bus1=r bus2=a")
    + SERVICE
    + "\nNew Transformer.reg buses=[src r] kvs=[12.47 12.47] kvas=[2160 2160] xhl=0.01 "
    "%loadloss=0.0001 normamps=100\n"
    "New RegControl.rc transformer=reg winding=2 vreg=122 band=2 ptratio=60\n"
)


@pytest.mark.parametrize(
    ("script", "bus", "kv", "unit", "kw", "rated_amps"),
    [
        (THREE_WINDINGS, "yard", 0.208, "t1", 92.5, 13.89),
        (STIFF + SERVICE + "normhkva=240", "shop", 0.48, "t1", 33.1, 11.11),
        (STIFF + SERVICE + "normamps=11.112", "shop", 0.48, "t1", 33.1, 11.11),
        (REGULATED, "a", 12.47, "reg", 1894, 100),
    ],
    ids=["three windings", "normhkva", "normamps", "regulator"],
)
def test_capacity_fills_the_fed_winding(tmp_path, script, bus, kv, unit, kw, rated_amps):
    path = scenario(tmp_path, script, bus)
    row = capacity(path, bus)
    assert (row.element, row.kw) == (unit, pytest.approx(kw, rel=0.005))
    primary = amps(path, f"Transformer.{unit}", bus, kv, row.kw)[:3]
    assert primary.max() == pytest.approx(rated_amps, rel=0.005)


@pytest.mark.parametrize(
    ("script", "bus", "chargers", "words"),
    [
        (THREE_WINDINGS, "yard", 12, "500 kVA in place of 300"),
        (REGULATED, "a", 263, "150 A in place of 100 A"),
    ],
    ids=["three windings", "regulator"],
)
def test_a_plan_stops_at_the_rating_until_it_buys_the_relief(
    tmp_path, script, bus, chargers, words
):
    result = execute(compile_scenario(load_scenario(scenario(tmp_path, script, bus))))
    assert (result.status, result.chargers) == ("optimal", chargers)
    [relief] = result.explanation.reliefs
    assert words in relief.message
    project = textwrap.indent(relief.yaml.replace("PRICE", "1"), "    ")
    path = scenario(tmp_path, script, bus, f"upgrades:\n  projects:\n{project}\n")
    assert execute(compile_scenario(load_scenario(path))).chargers > 1.4 * chargers


@pytest.mark.parametrize("order", [1, -1])
def test_the_order_of_the_sources_does_not_matter(tmp_path, order):
    first, second = (
        "bus1=a basekv=12.47 pu=1.03 mvasc3=200 mvasc1=180",
        "bus1=hv basekv=69 pu=1.03 angle=30 mvasc3=800 mvasc1=700",
    )[::order]
    script = (
        f"Clear\nNew Circuit.t {first}\nNew Vsource.s2 {second}\n"
        "New Transformer.sub buses=[hv c] conns=[delta wye] kvs=[69 12.47] kvas=[2000 2000] xhl=7 "
        "%loadloss=0.8\nNew Load.c bus1=c kv=12.47 kw=600 pf=0.95\n"
        "New Line.tie bus1=a bus2=c length=6 units=km r1=0.35 x1=0.42 r0=0.8 x0=1.4 normamps=300\n"
    )
    path = scenario(tmp_path, script, "c")
    write(tmp_path, "site,bus,phase,max,cost\nLot,c,A,400,1000\n", "sites.csv")
    wanted = load_scenario(path, ["candidates.connection=single_phase"])
    result = execute(compile_scenario(wanted))
    assert (result.status, result.chargers) == ("optimal", 154)


UNIT = "buses=[Mid End] kvs=[12.47 0.48] kvas=[300 300]"
BOOSTER = "buses=[Mid End] kvs=[12.47 12.47] kvas=[300 300] xhl=0.01"
SPARE = f"New Transformer.Spare {UNIT} normamps=6.945 enabled=no\n"


@pytest.mark.parametrize(
    ("text", "share"),
    [
        (f"New Transformer.T {UNIT}", 1),
        (f"New Transformer.T {UNIT} normhkva=450", 1),
        (f"New Transformer.T {UNIT} normhkva=0", 1),
        (f"New Transformer.T {UNIT} normhkva=150 normamps=11", 0.5),
        (f"New Transformer.T normhkva=150\n~ {UNIT}", 0.5),
        (f"New Transformer.T {UNIT}\nmore NormH = (300 2 /)", 0.5),
        (f"var @n=150\nNew Transformer.T {UNIT} normhkva=@n\nvar @n=1", 0.5),
        (f"New Transformer.T {UNIT}\nTransformer.T.normamps=6.945", 0.5),
        (f"New Transformer.T {UNIT}\n{SPARE}Set object=Transformer.T\n~ normhkva=150", 0.5),
        (f"New Transformer.T {UNIT}\nBatchEdit Transformer..* normamps=6.945", 0.5),
        (f"{SPARE}New Transformer.T {UNIT}\nBatchEdit Transformer.spa.* normamps=1", 1),
        (f"{SPARE}New Transformer.T like=Spare buses=[Mid End] enabled=yes", 0.5),
        (f"{SPARE}New Transformer.T like=Spare {UNIT} enabled=yes", 1),
        (f"New Transformer.T {UNIT} normhkva=30\nEdit Transformer.T kvas=[300 300]", 1),
        (
            "New XfmrCode.c kvs=[12.47 0.48] kvas=[300 300] normhkva=150\n"
            "New Transformer.T xfmrcode=c buses=[Mid End]",
            0.5,
        ),
        (f"New AutoTrans.T {UNIT} kvs=[12.47 4.16] normamps=6.945", 0.5),
        (f"New Transformer.T {BOOSTER}", None),
        (f"New Transformer.T {BOOSTER} normhkva=330", 1.1),
        (f"New Transformer.T {BOOSTER} normamps=138.9", 10),
    ],
)
def test_a_stated_rating_is_told_from_the_default(tmp_path, text, share):
    feeder = load(tmp_path, text)
    rated = [pytest.approx(1e3 * share * 100 / POWER_BASE_VA, rel=1e-3) for _ in range(3) if share]
    assert [*feeder.windings.rating, *feeder.other_windings.rating][:3] == rated


def test_a_pattern_that_hides_which_units_are_rated_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"feeder.dss:7: .*pattern"):
        load(tmp_path, f"New Transformer.T {UNIT}\nBatchEdit Transformer.t(?i) normamps=5")


CORE = "%imag=2 %noloadloss=1"
UNEVEN = "New Load.one bus1=End.1 phases=1 kv=0.277 kw=70\n"
THIRD = "New Transformer.T windings=3 buses=[Mid End Aux] kvs=[12.47 0.48 0.6] kvas=[300 300 90] "
UNITS = {name: text for name, (text, _) in CIRCUITS.items() if "Trans" in text} | {
    "core": bank("wye wye", more=CORE) + SHOP,
    "core in a delta": bank("delta delta", more=CORE) + SHOP,
    "core of a centre tap": single("T", "Mid.2 End.1.0 End.0.2", "7.2 0.12 0.12") + f"~ {CORE}",
    "fed delta": THIRD
    + "conns=[delta wye wye]\n"
    + UNEVEN
    + UNEVEN.replace("one bus1=End", "b bus1=Aux"),
    "leading fed delta": THIRD + "conns=[delta wye wye] leadlag=lead\n" + UNEVEN,
    "idle tertiary": THIRD + "conns=[wye wye delta]\n" + UNEVEN,
    "export": bank("wye wye", more=CORE) + "New Generator.g bus1=End kv=0.48 kw=400",
    "rated regulator": CIRCUITS["booster"][0] + " normamps=50",
    "rated series regulator": CIRCUITS["series regulator"][0] + "\nTransformer.B.normhkva=50",
}


def highest(labels, values):
    found = {}
    for label, value in zip(labels, values, strict=True):
        found[label.element] = max(value, found.get(label.element, 0))
    return found


@pytest.mark.parametrize("name", UNITS)
def test_the_search_and_opendss_agree_on_each_units_loading(tmp_path, name):
    feeder = load(tmp_path, UNITS[name])
    connection, power = feeder.buses["end"].connections[0], 9e3 + 2e3j
    network, (port,) = feeder.network.with_ports([connection.port])
    ours = solve_power_flow(network, np.eye(len(network.ports))[port] * power / POWER_BASE_VA)
    theirs = Reference(feeder).solve([(connection, power)])
    assert abs(feeder.other_windings.rows @ ours) == pytest.approx(theirs.other_windings, abs=1e-7)
    found, units = theirs.loadings["transformer"], feeder.transformers
    assert highest(units.labels, units.read(ours)) == pytest.approx(
        highest(found.labels, found.values), abs=3e-6
    )


@pytest.mark.parametrize(
    ("name", "count"),
    [("centre tap", 0), ("uneven nameplate", 0), ("core of a centre tap", 1), ("core", 3)],
)
def test_a_primary_gets_limits_only_where_the_secondarys_do_not_hold_it(tmp_path, name, count):
    assert len(load(tmp_path, UNITS[name]).other_windings.labels) == count


def test_a_load_between_two_phases_fills_a_deltas_coil_before_its_terminals(tmp_path):
    feeder = load(tmp_path, bank("delta delta") + SHOP)
    phases = (label.phase for label in feeder.transformers.labels)
    found = dict(zip(phases, feeder.transformers.read(feeder.voltage), strict=True))
    # The coil across the load carries two thirds of its current.
    assert max(found.values()) == pytest.approx(found["A"] * 2 / 3**0.5, rel=1e-4)


def test_a_new_service_on_three_wires_is_limited_on_its_primary_too(tmp_path):
    script = SOURCE + bank("delta delta", kvs="12.47 4.8") + SHOP.replace("0.48", "4.8")
    services = "upgrades: {services: [{name: s, kva: 150, kv: 0.48, phases: 3, cost: 1, "
    services += "z_percent: 4, x_r: 3}]}"
    [snapshot] = (study := study_of(scenario(tmp_path, script, "End", services))).snapshots
    counts = np.array([15 * bool(option.service) for option in study.options])
    feeder, ours = snapshot.feeder, snapshot.point.power_flow(counts)
    theirs = Reference(feeder).solve(connected_loads(stations_of(study, counts)))
    assert abs(feeder.other_windings.rows @ ours) == pytest.approx(theirs.other_windings, abs=1e-7)
    assert feeder.transformers.read(ours)[-3:] == pytest.approx([0.73] * 3, abs=0.03)


@pytest.mark.parametrize(
    ("script", "bus", "chargers", "element"),
    [
        (THREE_WINDINGS, "yard", 13, "t1"),
        (REGULATED, "a", 264, "reg"),
        (STIFF.replace("normamps=300", "normamps=20") + SERVICE, "a", 40, "main"),
    ],
    ids=["fed winding", "regulator", "line"],
)
def test_verification_finds_a_limit_that_the_search_lacks(
    tmp_path, monkeypatch, script, bus, chargers, element
):
    monkeypatch.setattr(ratings, "_is_implied", lambda *_: True)
    monkeypatch.setattr(loading, "stated_line_amps", lambda *_: np.zeros(1))
    study = study_of(path := scenario(tmp_path, script, bus))
    point = study.snapshots[0].point
    assert point.limits.are_met_by(point.power_flow(np.array([chargers])))
    assert broken(path, chargers) == {element}
    assert not broken(path, chargers * 2 // 3)


def test_a_glm_regulator_keeps_its_rating_with_the_controls_frozen_or_free(tmp_path):
    rated = glm.regulator("source", "out").rpartition("}")[0] + "continuous_rating 50; }\n"
    path = glm.save(tmp_path, glm.feeder(rated, glm.load("out", kva=1)))
    for is_free in (False, True):
        [row] = map_capacity(path, buses=["out"], free_controls=is_free).buses
        assert (row.element, row.kw) == (
            "source-out",
            pytest.approx(3 * 7.2 * 50 * 0.985, rel=0.01),
        )


def test_powerflow_lists_fed_windings_and_lines_at_the_default_rating(tmp_path, grideco):
    path = scenario(tmp_path, THREE_WINDINGS + "New Load.y bus1=yard kv=0.208 kw=200", "yard")
    assert "(winding 1)" in grideco("powerflow", path)[1]
    path = scenario(tmp_path, SOURCE, "Mid", "limits: {default_line_amps: 30}")
    assert "Lines loaded above 100.0%: 1 (Trunk A" in grideco("powerflow", path)[1]
