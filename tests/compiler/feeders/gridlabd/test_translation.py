"""What a planner gets beyond the voltages: levels, limits, names and warnings."""

import numpy as np
import pytest

from grideco.compiler.feeders.gridlabd.translate import translate_glm
from grideco.compiler.feeders.load import load_feeder
from tests.compiler.feeders.gridlabd.feeders import (
    commands,
    feeder,
    line,
    link,
    load,
    node,
    regulator,
    save,
    service,
    simple,
    transformer,
)
from tests.compiler.feeders.gridlabd.variety import EVERYTHING, TRUNK, capacitor


def level(found, bus):
    volts = found.network.base_volts[list(found.buses[bus].nodes.values())]
    assert volts == pytest.approx(volts[0])
    return volts[0]


@pytest.mark.parametrize(("primary", "secondary"), [(12470, 480), (13200, 480), (7200, 277.128)])
def test_the_nameplate_sets_the_level_not_nominal_voltage(primary, secondary, tmp_path):
    bank = transformer("source", "shop", "WYE_WYE", primary=primary, secondary=secondary)
    found = load_feeder(
        save(tmp_path, feeder(bank, load("shop", volts=480, kva=9), service("source")))
    )
    levels = [level(found, bus) for bus in ("source", "shop", "pole-top")]
    assert levels == pytest.approx([7200, 277.128, 120])


def test_a_swing_bus_that_gives_its_nominal_voltage_between_phases(tmp_path):
    volts = {"voltage_A": "7400+0d", "voltage_B": "7400-120d", "voltage_C": "7400+120d"}
    source = node("source", volts=12470, bustype="SWING", **volts)
    found = load_feeder(save(tmp_path, feeder(TRUNK, source=source)))
    assert level(found, "hub") == pytest.approx(12470 / 3**0.5)


@pytest.mark.parametrize("connection", ["WYE_WYE", "DELTA_GWYE"])
def test_each_phase_is_limited_by_its_own_rating(connection, tmp_path):
    bank = transformer("source", "shop", connection, powerA_rating=100, powerC_rating=400)
    found = load_feeder(save(tmp_path, feeder(bank, load("shop", volts=277, kva=50))))
    loading = np.abs(found.windings.rows @ found.voltage) / found.windings.rating
    volts = np.abs(found.voltage[list(found.buses["shop"].nodes.values())])
    assert [label.phase for label in found.windings.labels] == ["A", "B", "C"]
    assert loading == pytest.approx([50 / 100, 0, 65 / 400] / volts)
    assert sum("rated 0 kVA" in warning for warning in found.warnings) == 1


def test_a_centre_tap_is_fully_loaded_at_its_nameplate(tmp_path):
    home = node("home", "triplex_load", "BS", 120, parent="pole-top", constant_power_12="25 kVA")
    found = load_feeder(save(tmp_path, feeder(service("source", shunt_impedance="50+50j"), home)))
    loading = np.abs(found.windings.rows @ found.voltage) / found.windings.rating
    assert loading * abs(found.voltage[found.buses["home"].nodes["1"]]) == pytest.approx([1, 1])


@pytest.mark.parametrize(
    ("old", "new", "amps"),
    [
        ("", "", None),
        ("name thin;", "name thin; rating.summer.continuous 5;", None),
        ("name wire;", "name wire; rating.summer.continuous 400;", 400),
        (
            "name wire;",
            "name wire; rating.summer.continuous 400; rating.winter.continuous 300;",
            300,
        ),
        ("name pole;", "name pole; rating.summer.continuous 250;", 250),
        ("length", "continuous_rating 0.2 kA; length", 200),
    ],
)
def test_lines_are_limited_only_by_a_rating_in_the_file(old, new, amps, tmp_path):
    found = load_feeder(save(tmp_path, simple().replace(old, new)))
    assert [probe.amps for probe in found.addresses.lines] == ([amps] * 3 if amps else [])


def test_loads_keep_their_law_at_a_low_voltage(tmp_path):
    text = feeder(line("source", "shop", "AN", length=90000), load("shop", "AN", kva=600))
    found = load_feeder(save(tmp_path, text))
    assert np.abs(found.voltage).min() < 0.85
    assert found.network.loads.is_constant_power.all()


def test_awkward_names_are_kept_apart_and_given_back(tmp_path):
    names = ["GlmBus 1.2", "bus_1_2", "bus=1!2", "Straße [x]"]
    parts = [line("source", name) + load(name) for name in names]
    found = load_feeder(save(tmp_path, feeder(*parts)))
    assert [bus.name for bus in found.buses.values()] == ["source", *names]
    assert len(found.voltage) == 3 * 5
    assert {branch.name for branch in found.branches} == {f"source-{name}" for name in names}


def test_a_child_shares_its_parents_bus_with_only_its_own_phases(tmp_path):
    found = load_feeder(save(tmp_path, feeder(load("shop", "BN", parent="hub"), TRUNK)))
    assert found.buses["shop"].nodes == {"B": found.buses["hub"].nodes["B"]}
    assert found.branches[0].buses == ("source", "hub")


def test_what_an_open_switch_cuts_off_is_dead_and_named(tmp_path):
    blown = link("fuse", "hub", "shop", phase_B_status="BLOWN") + load("shop")
    opened = link("switch", "hub", "barn", status="OPEN") + load("barn")
    found = load_feeder(save(tmp_path, feeder(TRUNK, blown, opened)))
    assert (list(found.buses["shop"].nodes), found.buses["barn"].nodes) == (["A", "C"], {})
    assert sorted(warning.split(":")[0] for warning in found.warnings) == ["barn", "shop"]


def test_a_delta_secondary_is_ungrounded_unless_it_has_wye_loads(tmp_path):
    def phases(connection):
        bank = transformer("source", "shop", "DELTA_DELTA", "ABCD")
        found = load_feeder(save(tmp_path, feeder(bank, load("shop", connection, 277, 50))))
        return [len(place.phase) for place in found.buses["shop"].connections]

    assert (phases("ABCD"), phases("ABCN")) == ([2, 2, 2], [1, 1, 1])


@pytest.mark.parametrize(
    ("kind", "tap", "ratio"), [("A", -16, 0.9), ("B", -16, 1 / 1.1), ("B", 16, 1 / 0.9)]
)
def test_pinned_taps_follow_the_regulators_type(kind, tap, ratio, tmp_path):
    path = save(tmp_path, feeder(regulator("source", "out", Type=kind, tap_pos_A=3), load("out")))
    found = load_feeder(path, taps={"source-out": {"A": tap}})
    assert abs(found.voltage[found.buses["out"].nodes["A"]]) == pytest.approx(ratio, abs=1e-5)
    assert not found.windings.labels


def test_a_delta_capacitor_can_be_pinned(tmp_path):
    def solved(switch, **pins):
        bank = capacitor(phases_connected="ABCD", cap_nominal_voltage=12470, switchB=switch)
        return load_feeder(save(tmp_path, feeder(bank)), **pins).voltage

    assert solved("OPEN", capacitors={"bank": "B"}) == pytest.approx(solved("CLOSED"))
    assert solved("CLOSED", capacitors={"bank": ""}) == pytest.approx(solved("OPEN"))
    assert solved("CLOSED") != pytest.approx(solved("OPEN"))


def test_a_line_of_no_length_is_solved_with_a_warning(tmp_path):
    found = load_feeder(save(tmp_path, simple().replace("9000", "0")))
    assert np.abs(found.voltage) == pytest.approx(1, abs=1e-6)
    assert "source-shop: lengthened" in found.warnings[0]


def test_positions_are_kept(tmp_path):
    found = load_feeder(save(tmp_path, simple(latitude="47N36:36", longitude="-122.25")))
    assert found.buses["shop"].xy == pytest.approx((-122.25, 47.61))


def test_an_unused_property_is_named(tmp_path):
    assert translate_glm(save(tmp_path, simple(colour="red", load_class="C"))).warnings == (
        "shop: the property colour is not used",
    )


def test_a_deep_family_of_nodes_needs_no_recursion(tmp_path):
    family = [node(f"n{n}", parent=f"n{n + 1}") for n in range(3000)] + [
        node("n3000", parent="hub")
    ]
    assert translate_glm(save(tmp_path, feeder(*family, TRUNK))).buses["n0"] == "hub"


def test_every_kind_of_element_together(tmp_path):
    found = load_feeder(save(tmp_path, EVERYTHING))
    assert {branch.kind for branch in found.branches} == {
        "line",
        "switch",
        "transformer",
        "regulator",
    }
    assert found.warnings == ()


def test_a_neutral_of_no_size_is_no_neutral(tmp_path):
    empty = commands(save(tmp_path, simple().replace("radius 0.008", "radius 0.0")))
    assert empty == commands(save(tmp_path, simple().replace("conductor_N thin;", "")))
