"""Which voltage each level is judged against."""

import pytest

from grideco.compiler.feeders.load import load_feeder
from tests.compiler.feeders.opendss.circuits import load, places, run_opendss
from tests.compiler.feeders.opendss.test_circuits import bank, delta, single, star

AT_433 = bank("delta wye", kvs="12.47 0.433")
SINGLES = "".join(single(f"T{at}", f"Mid.{at} End.{at}", "7.2 0.25") for at in (1, 2, 3))
CENTRE_TAP = single("T", "Mid.2 End.1.0 End.0.2", "7.2 0.125 0.125")


def bases(listed):
    return f"Set voltagebases=[{listed}]\n"


@pytest.mark.parametrize(
    ("text", "stated", "expected", "words"),
    [
        (AT_433 + bases("12.47 0.4"), (), star(230.9), "nominal voltage of 0.4 kV"),
        (AT_433 + bases("12.47 0.4 0.415"), (), star(239.6), "nominal voltage of 0.415 kV"),
        (SINGLES + bases("12.47 0.4"), (), star(230.9), "nominal voltage of 0.231 kV"),
        (bank("delta delta", kvs="12.47 0.5") + bases("0.48"), (), delta(480), "0.48 kV"),
        (CENTRE_TAP + bases("0.24"), (), {"B": ("end.1.2", 240)}, "0.12 kV"),
        (
            AT_433
            + bank("wye wye", "End Yard", kvs="0.433 0.433").replace(".T ", ".Reg ")
            + bases("0.4"),
            (),
            star(230.9),
            "nominal voltage of 0.4 kV",
        ),
        (AT_433 + bases("12.47 0.208"), (), star(250), None),
        (bank("wye wye", kvs="12.47 13.2"), (), star(7621), None),  # OpenDSS's own list has 13.8
        (AT_433 + bases("0.4") + "New Load.x bus1=End kv=0.433", (), star(250), "keeps that"),
        (AT_433 + "New Load.x bus1=End kv=0.4", (), star(250), "rated for 0.4 kV"),
        (AT_433 + bases("0.415"), (12.47, 0.38), star(219.4), None),
        (AT_433, (0.48, 0.4, 12.47), star(230.9), None),
        (AT_433, (12.47,), star(250), "nothing near the level that is fed at 0.433 kV"),
        (
            single("T", "Mid.2 End.2", "7.2 0.24"),
            (12.47, 0.48),
            {"B": ("end.2.0", 240)},
            "nothing near",
        ),
    ],
)
def test_a_level_takes_the_systems_voltage(tmp_path, text, stated, expected, words):
    feeder = load(tmp_path, text, nominal_kv=stated)
    assert places(feeder, "end") == expected
    assert [words in warning for warning in feeder.warnings] == ([True] if words else [])


def test_a_loading_does_not_depend_on_the_nominal_voltage(tmp_path):
    text = AT_433 + "New Load.x bus1=End kv=0.4 kw=200 vmaxpu=1.2"
    first, second = (load(tmp_path, text, nominal_kv=kv) for kv in ((), (13.2, 0.4)))
    loadings = [abs(f.windings.rows @ f.voltage) / f.windings.rating for f in (first, second)]
    assert loadings[0] == pytest.approx(loadings[1])
    assert second.network.base_volts.max() == pytest.approx(13200 / 3**0.5)


def test_j1_reads_as_in_opendss(shared):
    path = shared / "data/opendss/J1/Master_noPV.dss"
    feeder, dss = load_feeder(path), run_opendss(path)
    theirs = dict(zip(dss.Circuit.AllNodeNames(), dss.Circuit.AllBusMagPu(), strict=True))
    primary = feeder.network.base_volts > 1e3
    expected = [theirs[name.lower()] for name in feeder.network.node_names]
    assert abs(abs(feeder.voltage) - expected)[primary].max() < 1e-6


def test_nev_is_grounded_and_its_legs_are_read_to_the_neutral(shared):
    feeder = load_feeder(shared / "data/opendss/NEV/NEVMASTER.DSS")
    readings = feeder.voltages.read(feeder.voltage)
    assert 0.92 < readings.min() < readings.max() < 1.05
    assert places(feeder, "load1a") == {"A": ("load1a.1.2", 240)}
