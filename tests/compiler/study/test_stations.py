"""From the keys for types, services and zones to options and rows, or to a fault with its line."""

import itertools
import math

import numpy as np
import pytest

from grideco.compiler.algebra.program import all_names
from grideco.compiler.export import write_model
from grideco.runtime.checks.verification.siting import cost_of, siting_violations
from grideco.runtime.checks.verification.verify import stations_of
from grideco.runtime.cuts.box import CountBox
from grideco.runtime.cuts.cuts import Cuts
from grideco.runtime.cuts.region import Region
from tests.spec.helpers import assert_one_fault, faults_of
from tests.support.examples import DEPOT, NO_PROJECTS, copy_depot, study_of
from tests.support.plain_stations import StationCase

HEADER = "site,bus,max,cost,zone"


@pytest.mark.parametrize(
    ("old", "new", "words", "line"),
    [
        ("{fast: 4}", "{fats: 4}", "Did you mean 'fast'", 7),
        ("by_type: {fast: 4}", "by_zone: {twon: 4}", "Did you mean 'town'", 7),
        ("objective:", "charger: {kw: 7.2}\nobjective:", "'chargers' is given too", 8),
        ("budget: 1000000", "per_charger: 1", "'chargers' is given too", 9),
        ("least_cost\ncosts: {budget: 1000000}", "most_chargers\n", "costs: this key is", 1),
        ("name: fast", "name: Level2", "repeated", 6),
        ("name: fast", "name: level-2", "set it apart", 6),
        ("kv: 0.48, z_percent: 4.0", "kv: 480, z_percent: 4.0", "480 V is 0.48", 14),
        ("transformer: shop, kva: 300", "transformer: shop", "'kva' is missing", 19),
    ],
)
def test_a_fault_in_the_scenario_has_its_line(tmp_path, old, new, words, line):
    path = copy_depot(tmp_path)
    text = path.read_text().replace(old, new)
    path.write_text(text.replace("{fast: 4}", "{}") if old == "name: fast" else text)
    overrides = [] if "transformer" in old else [NO_PROJECTS]
    assert_one_fault(faults_of(study_of, path, *overrides), words, line)


@pytest.mark.parametrize(
    ("lines", "words", "line"),
    [
        ([f"{HEADER},existing_fats", "A,shop,4,0,,1"], "Did you mean 'existing_fast'", 1),
        ([f"{HEADER},existing,phase", "A,shop,4,0,,1,A"], "which type", 1),
        ([f"{HEADER},Existing Fast,phase", "A,shop,4,0,,5,ABC"], "above the maximum of 4", 2),
        ([f"{HEADER},existing_level2", "A,shop,4,0,,1.5"], "whole number", 2),
        ([f"{HEADER},existing_level2", "A,shop,4,0,,1"], "phase of its existing chargers", 2),
        ([f"{HEADER},existing_fast,phase", "A,shop,4,0,,1,B"], "need three phases", 2),
    ],
)
def test_a_fault_in_the_sites_has_its_line(tmp_path, lines, words, line):
    overrides = NO_PROJECTS, "candidates.connection=single_phase"
    assert_one_fault(faults_of(study_of, copy_depot(tmp_path, *lines), *overrides), words, line)


def test_a_type_that_no_site_can_take_is_named():
    [warning] = study_of(DEPOT, NO_PROJECTS, "candidates.connection=single_phase").warnings
    assert "depot.yaml:6: chargers.1: no site can take a 'fast' charger" in warning


def test_only_sizes_that_cannot_be_best_are_dropped():
    names = study_of(DEPOT, NO_PROJECTS).problem.siting.names
    assert "Yard ABC pad-150 level2" in names and "Yard ABC pad-150 fast" not in names
    assert "Yard ABC level2" not in names and "Shop ABC level2" in names
    # A larger and cheaper size replaces another only if it has the same ohms.
    cheap = NO_PROJECTS, "upgrades.services.pad-1000.cost=1"
    assert "Yard ABC pad-500 fast" in study_of(DEPOT, *cheap).problem.siting.names
    same = (f"upgrades.services.pad-1000.{each}" for each in ("z_percent=8.8", "x_r=2.5"))
    assert "Yard ABC pad-500 fast" not in study_of(DEPOT, *cheap, *same).problem.siting.names


@pytest.mark.parametrize("seed", range(6))
def test_the_rows_are_the_rules_in_words(tmp_path, seed):
    """A rating's row bars only plans that overload their service."""
    study = study_of(StationCase(seed).write(tmp_path))
    siting, point, random = study.problem.siting, study.problem.points[0], np.random.default_rng(0)
    for _ in range(150):
        counts = siting.standing.copy()
        for option in random.choice(len(siting), 2):
            members = siting.station == siting.station[option]
            counts[members] = random.integers(4, size=members.sum())
        stations = stations_of(study, counts)
        is_legal = not any(siting_violations(study, stations))
        if siting.allows(counts):
            assert is_legal and siting.cost(counts) == cost_of(study, stations)
            assert (
                not (siting.conflicts & ~np.eye(len(siting), dtype=bool))[counts > 0]
                .dot(counts)
                .any()
            )
        elif is_legal:
            assert not point.limits.are_met_by(point.power_flow(counts))


def test_the_parts_of_a_plan_keep_parking_ratings_and_the_budget():
    siting = study_of(
        DEPOT, NO_PROJECTS, "costs.budget=600000", "demand={chargers: 0}"
    ).problem.siting
    box = CountBox.whole(siting)
    box = CountBox(np.ones_like(box.least), box.most, box.must_open, box.totals, box.summed)
    region = Region(siting, box, Cuts.none(len(siting)), -math.inf, in_part=True)

    def most(weights):
        return region.maximise(region.padded(np.array([weights], dtype=float))[0]).bound

    kw = np.array([150 if "fast" in name else 7.2 for name in siting.names])
    assert most(siting.site == 0) == pytest.approx(12)
    assert most(kw * ["Yard ABC pad-500" in name for name in siting.names]) < 525
    assert most(siting.charger_cost) < 600_000

    mix = [siting.names.index(f"Yard ABC pad-500 {name}") for name in ("level2", "fast")]
    for shares in itertools.product((0, 0.3, 1), repeat=2):
        part = np.zeros(len(region.lower))
        part[mix], part[np.add(mix, len(siting))] = np.multiply(shares, (7, 3)), shares
        part[siting.station[mix[0]]] = max(shares)
        assert (region.rows @ part <= region.limits + 1e-12).all()


def test_the_exported_model_names_the_new_rows(tmp_path):
    problem = study_of(DEPOT, NO_PROJECTS).problem
    rows = {*all_names(problem.siting.program.row_names)}
    assert {"rating(Yard ABC pad-500)", "station_max(Shop ABC)", "quota(type fast)"} <= rows
    text = next(
        at for at in write_model(problem, "miblp", tmp_path) if at.suffix == ".lp"
    ).read_text()
    assert "-50600" in text and "-110000" in text


def test_a_demand_that_no_option_serves_is_exported_too(tmp_path):
    problem = study_of(DEPOT, NO_PROJECTS, "candidates.connection=single_phase").problem
    rows = next(at for at in write_model(problem, "minlp", tmp_path) if at.suffix == ".row")
    assert "quota" in rows.read_text()
