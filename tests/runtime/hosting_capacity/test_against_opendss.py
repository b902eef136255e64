"""Capacities against plain OpenDSS, which shares none of grideco's physics or limits."""

from random import Random

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks.bisection import PlainFeeder
from benchmarks.cases import CKT5, IEEE_123
from grideco.compiler.hosting_capacity import capacity, flows
from grideco.runtime import map_capacity
from grideco.spec.scenario.load import load_grid_study
from tests.support.large import as_if_large
from tests.support.random_feeders import EXTRAS, LOAD_MODELS, SERVICES, RandomFeeder

SOURCE = "Clear\nNew Circuit.c bus1=source basekv=12.47 pu={pu} mvasc3=900 mvasc1=900\n"
BASES = "\nSet VoltageBases=[12.47 0.48]\nCalcVoltageBases"


def both(folder, script, *, free_controls=False, buses=(), **limits):
    """grideco's rows by bus, and the same circuit in OpenDSS."""
    (path := folder / "feeder.dss").write_text(script + "\n", encoding="utf-8")
    scenario = load_grid_study(path, [f"limits.{key}={value}" for key, value in limits.items()])
    found = map_capacity(scenario, buses=buses, free_controls=free_controls)
    plain = PlainFeeder(script.splitlines(), free_controls=free_controls, **limits)
    return {row.bus: row for row in found.buses}, plain


def assert_agrees(row, plain, samples=8):
    """It and every smaller load hold, and half a per cent more breaks the limit that it names."""
    assert not (row.kw and plain.breaches(row.bus, row.kw)), row
    for kw in np.linspace(0, row.kw, samples + 1)[1:-1]:
        # At a jump in its model, a load may have no solution on either side of the edge.
        assert plain.breaches(row.bus, kw) <= {"voltage_collapse"}, (row, kw)
    if row.limited_by != "nothing":
        beyond = (plain.breaches(row.bus, kw) for kw in np.linspace(1, 1.005, 6) * row.kw + 0.125)
        assert row.limited_by in set().union(*beyond), row


@settings(max_examples=40)
@given(
    seed=st.integers(0, 10**6),
    services=st.lists(st.sampled_from(SERVICES), min_size=1, max_size=3),
    extras=st.sets(st.sampled_from(EXTRAS)),
    edges=st.booleans(),
    limits=st.fixed_dictionaries(
        {"existing_violations": st.sampled_from(["ease", "hold"])},
        optional={
            "voltage_min": st.sampled_from([0.85, 0.98]),
            "voltage_max": st.just(1.025),
            "transformer_loading": st.sampled_from([0.4, 3]),
            "voltage_step": st.just(0.02),
            "voltage_unbalance": st.just(0.01),
            "angle_shift_deg": st.just(1.5),
        },
    ),
)
def test_random_feeders(tmp_path_factory, seed, services, extras, edges, limits):
    script = "\n".join(RandomFeeder(Random(seed), services, extras, LOAD_MODELS, edges).commands)
    rows, plain = both(tmp_path_factory.mktemp("random"), script, **limits)
    assert len(rows) == plain.dss.Circuit.NumBuses()
    for row in rows.values():
        assert_agrees(row, plain)


def test_the_methods_for_large_feeders_give_the_same(tmp_path):
    script = "\n".join(RandomFeeder(Random(5), SERVICES, EXTRAS, LOAD_MODELS, True).commands)
    small, _ = both(tmp_path, script)
    with as_if_large() as patch:
        patch.setattr(capacity, "_BATCH", 3)
        patch.setattr(capacity, "_BLOCK_ENTRIES", 0)
        patch.setattr(capacity, "_FEWEST_FLOWS", 2)
        assert both(tmp_path, script)[0] == small
        patch.setattr(flows, "CHORD_STEPS", 0)  # so that each flow is solved alone
        assert both(tmp_path, script)[0] == small


@pytest.mark.parametrize(
    ("kw", "model"),
    [(87.2, "model=1"), (87.8, "model=4 cvrwatts=1 cvrvars=1"), (86.8, "model=1 vmaxpu=0.98")],
    ids=["peaks", "jumps", "falls, rises and falls"],
)
def test_a_limit_that_breaks_and_mends_again_ends_the_capacity(tmp_path, kw, model):
    """The shop's current is highest at 0.95 pu. Below that it falls with the voltage."""
    script = SOURCE.format(pu=1.0) + (
        "New Line.a bus1=source bus2=pole r1=1 x1=1 r0=1 x0=1 c1=0 c0=0 length=3\n"
        "New Transformer.t buses=[pole shop] kvs=[12.47 0.48] kvas=[100 100] xhl=2\n"
        f"New Load.shop bus1=shop kv=0.48 kw={kw} pf=0.91 {model}"
    )
    rows, plain = both(tmp_path, script + BASES, voltage_min=0.8)
    assert (rows["pole"].limited_by, rows["pole"].element) == ("transformer_loading", "t")
    assert_agrees(rows["pole"], plain, samples=50)
    assert not plain.breaches("pole", 2 * rows["pole"].kw)


def test_the_voltage_can_collapse_before_any_limit(tmp_path):
    script = SOURCE.format(pu=1.0) + "New Line.a bus1=source bus2=end r1=1 x1=9 r0=1 x0=9 c1=0 c0=0"
    rows, plain = both(tmp_path, script + BASES, voltage_min=0.3, buses=["end"])
    # The nose of one line: V² / (2·(|Z| + R·cos φ + X·sin φ)), in apparent power.
    z, angle = complex(1, 9) + 12.47**2 / 900 * complex(1, 4) / 17**0.5, np.arccos(0.985)
    nose = 12.47e3**2 / 2 / (abs(z) + z.real * np.cos(angle) + z.imag * np.sin(angle)) * 0.985e-3
    assert (rows["end"].limited_by, rows["end"].element) == ("voltage_collapse", None)
    assert 0.995 * nose < rows["end"].kw < nose
    assert not plain.breaches("end", 0.97 * nose)


def test_a_bus_that_nothing_limits(tmp_path):
    script = SOURCE.format(pu=1.0).replace("900", "1e9") + "New Line.a bus1=source bus2=end"
    rows, plain = both(tmp_path, script + BASES)
    assert (rows["source"].kw, rows["source"].limited_by) == (1e6, "nothing")
    assert_agrees(rows["source"], plain)


def test_free_controls_are_those_of_opendss(tmp_path):
    script = "\n".join(RandomFeeder(Random(2), ["wye"], ["regulator"], [1], False).commands)
    frozen, _ = both(tmp_path, script, buses=["n1", "s0"])
    free, plain = both(tmp_path, script, buses=["n1", "s0"], free_controls=True)
    for row in free.values():
        assert_agrees(row, plain)
    assert free["n1"].kw > 1.1 * frozen["n1"].kw
    # A step comes before the taps move.
    stepped = [
        both(tmp_path, script, buses=["n1"], free_controls=is_free, voltage_step=0.02)[0]["n1"]
        for is_free in (False, True)
    ]
    assert stepped[1].limited_by == "voltage_step"
    assert stepped[1].kw == pytest.approx(stepped[0].kw, rel=0.004)


def test_a_limit_that_breaks_between_two_taps_ends_the_capacity(shared):
    path = shared / "data" / "opendss" / IEEE_123
    plain = PlainFeeder([f'Redirect "{path}"'], free_controls=True)
    for row in map_capacity(path, buses=["18", "60", "92"], free_controls=True).buses:
        assert_agrees(row, plain, samples=100)
        assert not plain.breaches(row.bus, 1.4 * row.kw)


@pytest.mark.parametrize("name", ["13Bus/IEEE13Nodeckt.dss", IEEE_123, CKT5])
def test_public_feeders(shared, name):
    path = shared / "data" / "opendss" / name
    plain = PlainFeeder([f'Redirect "{path}"'])
    for row in map_capacity(path, buses=Random(0).sample(plain.buses, 16)).buses:
        assert_agrees(row, plain, samples=3)
