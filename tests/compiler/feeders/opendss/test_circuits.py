"""Every kind of circuit: voltages against OpenDSS, and bases, connections and ratings by hand."""

import numpy as np
import pytest

from grideco.compiler.feeders.load import load_feeder
from grideco.compiler.feeders.opendss.engine.reference import Reference, charger_command
from grideco.compiler.network.network import POWER_BASE_VA
from grideco.compiler.network.powerflow import solve_power_flow
from tests.compiler.feeders.opendss.circuits import (
    SOURCE,
    distance,
    load,
    places,
    run_opendss,
    write,
)


def star(volts, neutral=0):
    return {phase: (f"end.{at}.{neutral}", volts) for at, phase in enumerate("ABC", start=1)}


def delta(volts):
    return {"AB": ("end.1.2", volts), "BC": ("end.2.3", volts), "CA": ("end.1.3", volts)}


def bank(conns, buses="Mid End", more="", kind="Transformer", kvs="12.47 0.48"):
    return f"New {kind}.T buses=[{buses}] conns=[{conns}] kvs=[{kvs}] kvas=[500 500] {more}\n"


def single(name, buses, kvs):
    count = len(kvs.split())
    kvas = " 50" * count
    return f"New Transformer.{name} phases=1 windings={count} buses=[{buses}] kvs=[{kvs}] kvas=[{kvas}]\n"  # noqa: E501


SPUR = "New Line.Spur bus1=Mid bus2=End linecode=wire length=1\n"
SHOP = "New Load.Shop bus1=End.1.2 phases=1 conn=delta kv=0.48 kw=60\n"
FLOATING_STAR = "".join(
    f"New Load.y{at} bus1=End.{at}.4 phases=1 kv=0.277 kw={20 + at} model=5\n" for at in (1, 2, 3)
)
CIRCUITS = {
    "delta-wye": (bank("delta wye") + SHOP, star(277.1)),
    "delta-wye, leading": (bank("delta wye", more="leadlag=lead") + SHOP, star(277.1)),
    "wye-delta": (bank("wye delta") + SHOP, delta(480)),
    "floating wye-delta": (bank("wye delta", "Mid.1.2.3.4 End") + SHOP, delta(480)),
    "delta-delta": (bank("delta delta") + SHOP, delta(480)),
    "ungrounded wye": (bank("delta wye", "Mid End.1.2.3.4") + SHOP, delta(480)),
    "wound backwards": (bank("wye delta", "End Mid", kvs="0.48 12.47") + SHOP, star(277.1)),
    "off-nominal tap": (bank("wye wye", more="taps=[1 1.075]") + SHOP, star(277.1)),
    "uneven nameplate": (bank("wye wye", kvs="13.8 0.48") + SHOP, star(277.1)),
    "autotransformer": (bank("series wye", kind="AutoTrans", kvs="12.47 4.16"), star(2401.8)),
    "neutral reactor": (
        bank("delta wye", "Mid End.1.2.3.4")
        + "New Reactor.earth phases=1 bus1=End.4 r=5 x=0\n"
        + "New Load.flat bus1=End.1.4 phases=1 kv=0.277 kw=30",
        star(277.1, neutral=4),
    ),
    "chain of neutral reactors": (
        bank("delta wye", "Mid End.1.2.3.4")
        + "New Reactor.mat phases=1 bus1=End.6 r=0.5 x=0\n"
        + "New Reactor.ngr phases=1 bus1=End.4 bus2=End.5 r=0 x=0.5\n"
        + "New Reactor.lead phases=1 bus1=End.6 bus2=End.5 r=0.1 x=0\n"
        + "New Reactor.shunt phases=1 bus1=End.1 bus2=End.4 r=0 x=40",
        star(277.1, neutral=4),
    ),
    "neutral resistor": (bank("delta wye", "Mid End.1.2.3.4", "wdg=2 rneut=2"), star(277.1, 4)),
    "grounding bank": (
        bank("delta delta")
        + "New Transformer.G buses=[End Aux] conns=[wye delta] kvs=[0.48 0.48] kvas=[300 300]",
        star(277.1),
    ),
    "floating load": (bank("delta wye") + FLOATING_STAR, star(277.1)),
    "wye load on a delta": (
        bank("delta delta") + "New Load.y bus1=End kv=0.48 kw=60 model=5",
        delta(480),
    ),
    "three windings": (
        "New Transformer.T windings=3 buses=[Mid End Aux] conns=[wye wye delta] "
        "kvs=[12.47 4.16 0.6] kvas=[900 900 200]\nNew Load.aux bus1=Aux conn=delta kv=0.6 kw=50",
        star(2401.8),
    ),
    "centre tap": (
        single("T", "Mid.2 End.1.0 End.0.2", "7.2 0.12 0.12")
        + "New Load.home bus1=End.1 phases=1 kv=0.12 kw=4",
        {"B": ("end.1.2", 240)},
    ),
    "centre tap across phases": (
        single("T", "Mid.2.3 End.1.0 End.0.2", "12.47 0.12 0.12"),
        {"BC": ("end.1.2", 240)},
    ),
    "centre tap with a neutral wire": (
        single("T", "Mid.3 Pole.1.3 Pole.3.2", "7.2 0.12 0.12")
        + "New Reactor.earth phases=1 bus1=Pole.3 r=10 x=0\n"
        + "New Line.drop bus1=Pole bus2=End linecode=wire length=0.03\n"
        + "New Load.home bus1=End.1.3 phases=1 kv=0.12 kw=4",
        {"C": ("end.1.2", 240)},
    ),
    "high leg": (
        single("Light", "Mid.1 End.1.0 End.0.2", "7.2 0.12 0.12")
        + single("Power", "Mid.2 End.2.3", "7.2 0.24"),
        delta(240),
    ),
    "open wye, open delta": (
        single("T", "Mid.1 End.1.2", "7.2 0.48") + single("U", "Mid.2 End.2.3", "7.2 0.48") + SHOP,
        delta(480),
    ),
    "two circuits on one pole": (
        "New Line.Both phases=9 bus1=Mid.1.2.3.1.2.3.1.2.3 bus2=End.1.2.3.1.2.3.1.2.3 r1=1",
        star(7199.6),
    ),
    "open delta in one unit": (
        "New Transformer.T phases=2 buses=[Mid.1.2.0 End.1.2.3] conns=[wye delta] "
        "kvs=[12.47 0.48] kvas=[100 100]\n" + SHOP,
        delta(480),
    ),
    "corner ground": (
        bank("delta delta", "Mid End.1.2.0") + SHOP,
        {"A": ("end.1.0", 480), "B": ("end.2.0", 480)},
    ),
    "four wires": (
        "New Line.Four phases=4 bus1=Mid.1.2.3.0 bus2=End.1.2.3.4 r1=0.3 x1=0.5\n"
        "New Reactor.rod phases=1 bus1=End.4 r=25 x=0\nNew Load.y bus1=End.1.2.3.4 kv=12.47 kw=90",
        star(7199.6, neutral=4),
    ),
    "open transformer": (
        SPUR + bank("delta wye", "End Yard") + "New Load.y bus1=Yard kv=0.48\nOpen Transformer.T 2",
        star(7199.6),
    ),
    "mesh": (SPUR + "New Line.Tie bus1=Head bus2=End linecode=wire length=4", star(7199.6)),
    "second source": (
        SPUR + "New Vsource.far bus1=End basekv=12.47 mvasc3=30 mvasc1=25",
        star(7199.6),
    ),
    "current source": (SPUR + "New Isource.i bus1=End amps=9 angle=20", star(7199.6)),
    "reactors and capacitors": (
        "New Reactor.s bus1=Mid bus2=Aux r=0.1 x=2\nNew Capacitor.s bus1=Aux bus2=End cuf=900\n"
        "New Reactor.p bus1=End kv=12.47 kvar=900\n"
        "New Capacitor.p bus1=End kv=12.47 kvar=600 conn=delta",
        star(7199.6),
    ),
    "one phase open": (
        SPUR + "New Load.mill bus1=End kv=12.47 kw=90\nOpen Line.Spur 1 2",
        {"A": ("end.1.0", 7199.6), "C": ("end.3.0", 7199.6)},
    ),
    "two transformers in opposition": (
        single("T", "Mid.2 End.1.0", "7.2 0.12") + single("U", "Mid.2 End.0.2", "7.2 0.12"),
        {"B": ("end.1.2", 240)},
    ),
    "series regulator": (
        single("B", "Mid.1.0 Mid.5.1", "7.2 0.72")
        + "New RegControl.b transformer=B winding=2 maxtapchange=0\n"
        + "New Line.Out phases=1 bus1=Mid.5 bus2=End.1 switch=yes",
        {"A": ("end.1.0", 7199.6)},
    ),
    "booster": (
        "New Transformer.B phases=1 buses=[Mid.1.0 End.1.0] kvs=[7.2 7.2] xhl=0.01 taps=[1 1.1]",
        {"A": ("end.1.0", 7199.6)},
    ),
    "generation": (
        SPUR + "New Generator.g bus1=End kv=12.47 kw=400 pf=0.9\n"
        "New PVSystem.p bus1=End.2 phases=1 kv=7.2 pmpp=80 kva=90\n"
        "New Storage.s bus1=End kv=12.47 conn=delta kwrated=50 state=discharging",
        star(7199.6),
    ),
}


@pytest.mark.parametrize("name", CIRCUITS)
def test_a_circuit_solves_as_in_opendss_with_and_without_a_charger(tmp_path, name):
    text, expected = CIRCUITS[name]
    feeder = load(tmp_path, text)
    assert places(feeder, "end") == expected
    assert distance(feeder, run_opendss(feeder.path)) < 1e-6

    connection, power = feeder.buses["end"].connections[0], 9e3 + 2e3j
    network, (port,) = feeder.network.with_ports([connection.port])
    added = np.zeros(len(network.ports), complex)
    added[port] = power / POWER_BASE_VA
    ours = solve_power_flow(network, added)
    assert np.abs(ours - feeder.voltage).max() > 1e-5
    charged = run_opendss(feeder.path, charger_command("ev", connection, power))
    assert distance(feeder, charged, ours) < 1e-6

    theirs = Reference(feeder).solve([(connection, power)])
    assert feeder.voltages.read(ours) == pytest.approx(theirs.voltages, abs=1e-6)
    assert np.abs(feeder.windings.rows @ ours) == pytest.approx(theirs.windings, abs=1e-6)
    assert (np.abs(theirs.voltages - 1) < 0.13).all()

    monitored = [row.tobytes() for row in feeder.voltages.rows.toarray().real]
    wanted = [one.port for bus in feeder.buses.values() for one in bus.connections]
    ports = network.voltage_across([*network.ports, *wanted]).toarray()
    assert len(set(monitored)) == len(monitored)
    assert {row.tobytes() for row in ports} <= set(monitored)


def limited(feeder, bus):
    return {label.phase for label in feeder.voltages.labels if label.element == bus}


@pytest.mark.parametrize(
    ("name", "phases"),
    [
        ("delta-delta", {"AB", "BC", "CA"}),
        ("delta-wye", {"A", "B", "C", "AB"}),
        ("neutral reactor", {"A", "B", "C", "AN", "BN", "CN"}),
        ("centre tap", {"1", "2", "12"}),
        ("one phase open", {"A", "C"}),
    ],
)
def test_which_voltages_are_limited(tmp_path, name, phases):
    assert limited(load(tmp_path, CIRCUITS[name][0]), "End") == phases


@pytest.mark.parametrize(
    ("name", "amps", "kva"),
    [
        ("delta-wye", [601.4] * 3, 500),
        ("wye-delta", [601.4] * 3, 500),
        ("wound backwards", [601.4] * 3, 500),
        ("centre tap", [208.3] * 2, 50),
        ("three windings", [124.9] * 3 + [192.5] * 3, 1100),
        ("booster", [], 0),
    ],
)
def test_windings_are_rated_by_their_nameplate(tmp_path, name, amps, kva):
    feeder = load(tmp_path, CIRCUITS[name][0])
    per_unit = np.array([probe.amps for probe in feeder.addresses.windings])
    assert feeder.windings.rating * per_unit == pytest.approx(amps, abs=0.06)
    assert feeder.windings.kva.sum() == pytest.approx(kva)


def test_an_open_delta_is_read_on_each_coil(tmp_path):
    feeder = load(tmp_path, CIRCUITS["open delta in one unit"][0])
    loading = np.abs(feeder.windings.rows @ feeder.voltage) / feeder.windings.rating
    # The load is across one 50 kVA coil, and the other carries nothing.
    assert sorted(loading) == pytest.approx([0, 60 / 0.88 / 50], abs=0.1)


def test_a_power_transformer_with_a_tap_changer_keeps_its_rating_and_level(tmp_path):
    control = "New RegControl.ltc transformer=T winding=2 vreg=126 band=1 ptratio=20"
    feeder = load(tmp_path, bank("delta wye", kvs="12.47 4.16") + control)
    assert feeder.taps["T"]["A"] > 0
    assert len(feeder.windings.labels) == 3
    assert places(feeder, "end") == star(2401.8)


WIRES = """\
New WireData.bare rac=1 gmrac=0.01 radius=0.02
New WireData.rated like=bare normamps=400
New LineGeometry.bare nconds=1 nphases=1 cond=1 wire=bare x=0 h=10
New LineGeometry.rated nconds=1 nphases=1 cond=1 wire=rated x=0 h=10
New LineSpacing.pole nconds=1 nphases=1 x=[0] h=[10]
New Linecode.small nphases=1 normamps=90
New Linecode.exact nphases=1 normamps=400
New Linecode.plain nphases=1 r1=0.2
"""


@pytest.mark.parametrize(
    ("settings", "amps"),
    [
        ("r1=0.2", None),
        ("switch=yes", None),
        ("linecode=plain", None),
        ("geometry=bare", None),
        ("spacing=pole wires=[bare]", None),
        ("normamps=0", None),
        ("normamps=400", 400),
        ("linecode=plain normamps=400", 400),
        ("linecode=small", 90),
        ("linecode=exact", 400),
        ("linecode=exact switch=yes", 400),
        ("linecode=plain switch=yes", None),
        ("geometry=rated", 400),
        ("spacing=pole wires=[rated]", 400),
    ],
)
def test_only_stated_line_ratings_count(tmp_path, settings, amps):
    line = f"New Line.Tap phases=1 bus1=Mid.2 bus2=End.2 length=0.01 {settings}\n"
    feeder = load(tmp_path, f"{WIRES}{line}New Load.x bus1=End.2 phases=1 kv=7.2 kva=144 pf=1")
    expected = [20 / amps] if amps else []
    assert feeder.lines.read(feeder.voltage) == pytest.approx(expected, rel=0.03)
    assert Reference(feeder).solve().lines == pytest.approx(feeder.lines.read(feeder.voltage))


@pytest.mark.parametrize(
    "opening",
    [
        "Open Line.Spur 1",
        "Open Line.Spur 2",
        "Disable Line.Spur",
        "New Recloser.r monitoredobj=Line.Spur\nNew Fuse.f Line.Spur\nOpen Line.Spur 1\nSolve",
        "New SwtControl.s switchedobj=Line.Spur switchedterm=1 action=open",
    ],
)
def test_an_island_is_dead_and_reported(tmp_path, opening):
    island = (
        "New Line.Far bus1=End bus2=Beyond linecode=wire normamps=50\n"
        + bank("delta delta", "Beyond Yard")
        + "New Load.Lost bus1=Beyond kv=12.47 kw=90\nNew Generator.g bus1=End kv=12.47 kw=9\n"
    )
    feeder = load(tmp_path, SPUR + island + opening)
    assert len(feeder.voltage) == 6
    assert all(not feeder.buses[bus].connections for bus in ("end", "beyond", "yard"))
    assert not feeder.windings.labels + feeder.lines.labels
    assert "Lost" in feeder.warnings[0]
    assert Reference(feeder).solve().voltage == pytest.approx(feeder.voltage, abs=1e-8)


@pytest.mark.parametrize("name", ["Load.x", "Generator.x", "PVSystem.x"])
def test_an_open_load_or_generator_is_off(tmp_path, name):
    feeder = load(tmp_path, f"New {name} bus1=Mid kv=12.47\nOpen {name} 1\nSolve")
    assert feeder.voltage == pytest.approx(load(tmp_path, "").voltage, abs=1e-9)


def test_an_island_with_no_ground_does_not_stop_the_solve(tmp_path):
    feeder = load(tmp_path, "New Reactor.Adrift bus1=Here bus2=There x=1\nSolve")
    assert not feeder.buses["there"].nodes
    assert Reference(feeder).solve().voltage == pytest.approx(load(tmp_path, "").voltage)


@pytest.mark.parametrize(
    "text",
    [
        SOURCE.replace("Clear", "Clear\nSet DefaultBaseFrequency=50"),
        SOURCE.replace("bus1=Head mvasc3", "bus1=Head frequency=50 basefreq=50 mvasc3")
        + "Set frequency=50\n",
    ],
)
def test_fifty_hertz(tmp_path, text):
    path = write(tmp_path, text + "New Capacitor.c bus1=Mid kv=12.47 cuf=9")
    assert distance(load_feeder(path), run_opendss(path)) < 1e-8


def test_voltage_bases_far_from_the_nameplates_are_not_trusted(tmp_path):
    feeder = load(tmp_path, bank("delta wye") + "Set voltagebases=[69 0.208]\nCalcv")
    assert set(feeder.network.base_volts.round(1)) == {7199.6, 277.1}


def test_branches_and_buses_keep_the_users_spelling(tmp_path):
    feeder = load(tmp_path, "New Line.Gate MID YardÉ switch=yes\n" + bank("wye wye", "yardé End"))
    assert [bus.name for bus in feeder.buses.values()] == ["Head", "Mid", "yardé", "End"]
    assert [(one.name, one.kind) for one in feeder.branches] == [
        ("Trunk", "line"),
        ("Gate", "switch"),
        ("T", "transformer"),
    ]
