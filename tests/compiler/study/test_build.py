import math

import numpy as np
import pytest

from grideco.spec import InputError
from tests.support.examples import EXAMPLES, SMALL, copy_small, study_of
from tests.support.random_cases import Case

SITES = ("Free,MAIN,,0,5,10,44,-100", "Pinned,main,C,2,6,20,44.1,-100")


def test_single_phase_gives_an_option_for_each_phase_unless_pinned(tmp_path):
    siting = study_of(copy_small(tmp_path, *SITES)).problem.siting
    assert siting.names == ("Free A", "Free B", "Free C", "Pinned C")
    assert siting.cliques == ((0, 1, 2),)
    assert siting.minimum.tolist() == [1, 1, 1, 2]
    assert siting.opening_cost.tolist() == [10, 10, 10, 20]


def test_balanced_shares_lagging_power_equally_and_says_that_a_pin_is_unused(tmp_path):
    study = study_of(copy_small(tmp_path, *SITES), "candidates.connection=balanced")
    assert study.problem.siting.names == ("Free ABC", "Pinned ABC")
    power = study.problem.points[0].charger_power.toarray()[:, 0]
    third = complex(2.4e-3, 2.4e-3 * math.sqrt(1 / 0.985**2 - 1))
    assert power[power != 0] == pytest.approx([third] * 3)
    assert "the phase given for Pinned is not used" in study.warnings[-1]


def test_spacing_joins_all_options_of_close_sites(tmp_path):
    path = copy_small(tmp_path, *SITES)
    assert study_of(path, "service_radius_m=5550").problem.siting.cliques == ((0, 1, 2),)
    assert study_of(path, "service_radius_m=5570").problem.siting.cliques == ((0, 1, 2, 3),)


@pytest.mark.parametrize(
    ("service", "phases"), [("ungrounded", {"AB", "BC", "CA"}), ("split_phase", set("ABC"))]
)
def test_chargers_sit_across_two_conductors_where_the_service_needs_it(service, phases):
    study = Case.from_seed(1, services=(service,), connection="single_phase", sites=4).study()
    options = [option for option in study.options if option.bus == "s0"]
    assert options and {option.phases for option in options} <= phases
    assert all(option.connections[0].port.negative >= 0 for option in options)


def test_faults_of_rows_and_buses_come_together_with_their_lines(tmp_path):
    rows = ("A,mian,,1,5,0,44,-100", "B,main,AB,1,5,0,44,-100", "C,main,,9,5,0,44,-100")
    with pytest.raises(InputError) as raised:
        study_of(copy_small(tmp_path, *rows))
    unknown, phase, parking = raised.value.faults
    assert (unknown.line, phase.line, parking.line) == (2, 3, 4)
    assert "Did you mean 'main'?" in unknown.remedy
    assert "A, B, C" in phase.remedy


def test_a_faulty_feeder_does_not_hide_the_faults_of_the_sites(tmp_path):
    path = copy_small(tmp_path, "C,main,,9,5,0,44,-100")
    (tmp_path / "small" / "feeder.dss").write_text("Redirect absent.dss\n")
    with pytest.raises(InputError) as raised:
        study_of(path)
    assert {fault.file.name for fault in raised.value.faults} == {"feeder.dss", "sites.csv"}


def test_a_snapshot_scales_the_load_and_the_chargers():
    snapshots = "snapshots=[{name: peak}, {name: noon, load_scale: 0.5, charger_share: 0.25}]"
    peak, noon = study_of(SMALL, "feeder.load_scale=0.8", snapshots).problem.points
    [alone] = study_of(SMALL, "feeder.load_scale=0.4").problem.points
    assert (peak.name, noon.name) == ("peak", "noon")
    assert noon.voltage == pytest.approx(alone.voltage)
    assert np.allclose(noon.charger_power.toarray(), peak.charger_power.toarray() / 4)


def test_each_snapshot_settles_its_own_taps_under_its_own_pins():
    study = study_of(
        EXAMPLES / "residential.yaml",
        "priority.method=uniform",
        "feeder.taps={reg_n2_a: {A: 3}, reg_n2_b: {B: 4}}",
        "snapshots=[{name: peak}, {name: night, load_scale: 0.1, taps: {REG_N2_A: {A: 1}}}]",
    )
    peak, night = (snapshot.feeder.taps for snapshot in study.snapshots)
    assert (peak["reg_n2_a"], night["reg_n2_a"]) == ({"A": 3}, {"A": 1})
    assert peak["reg_n2_b"] == night["reg_n2_b"] == {"B": 4}
    assert night["reg_n12_c"]["C"] < peak["reg_n12_c"]["C"]


def test_a_fault_names_the_snapshot_that_has_it():
    with pytest.raises(InputError, match=r"snapshots\.1\.taps\.absent"):
        study_of(SMALL, "snapshots=[{name: a}, {name: b, taps: {absent: {A: 1}}}]")


def test_abc_is_balanced_among_single_phase_sites_and_the_primary_is_named(tmp_path):
    sites = "Pinned,main,C,2,6,20,44,-100", "Market,shop,ABC,1,20,0,44.002,-99.996"
    study = study_of(copy_small(tmp_path, *sites))
    assert study.problem.siting.names == ("Pinned C", "Market ABC")
    (warning,) = study.warnings
    assert "no rated service transformer for 1 of the 2 sites (Pinned)" in warning


def test_a_scenario_that_is_not_utf_8_gets_a_warning(tmp_path):
    path = copy_small(tmp_path)
    path.write_bytes(path.read_bytes().replace(b"name: small", "name: Город".encode("cp1251")))
    assert "small.yaml is not UTF-8" in study_of(path).warnings[0]


def test_too_many_options_or_picked_sites_are_refused(tmp_path, monkeypatch):
    path = copy_small(tmp_path, *(f"s{k},main,,1,5,0,44,-100" for k in range(2001)))
    with pytest.raises(InputError, match="6,003 ways, past the limit of 6,000"):
        study_of(path)
    monkeypatch.setattr("grideco.compiler.inputs.sites.sites.SITE_LIMIT", 1)
    with pytest.raises(InputError, match=r"candidates\.count: this picks 2 sites"):
        study_of(path, "candidates={source: feeder}", "service_radius_m=0")
