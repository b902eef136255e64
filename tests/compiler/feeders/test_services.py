"""Services in the network: as OpenDSS solves them, and of no effect until they are loaded."""

import json
import tempfile
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings

from grideco.compiler.feeders.load import load_feeder
from grideco.compiler.feeders.opendss.engine.reference import Reference
from grideco.compiler.feeders.primaries import Primaries
from grideco.compiler.model.decisions.options import connected_loads, services_in
from grideco.compiler.model.operating_points.snapshots import build_snapshot
from grideco.compiler.network.powerflow import PowerFlowError
from tests.compiler.feeders.gridlabd import feeders as glm
from tests.support.effort import examples
from tests.support.examples import NO_PROJECTS, copy_depot, study_of
from tests.support.plain_stations import BUSES, StationCase
from tests.support.random_cases import SCREENS, cases

CATALOGUE = "upgrades.services=" + json.dumps(
    [
        {"name": "pad", "kva": 500, "kv": 0.48, "z_percent": 4.4, "x_r": 2.5, "cost": 1},
        {"name": "pole", "kva": 167, "phases": 1, "kv": 0.24, "z_percent": 2, "x_r": 1, "cost": 1},
    ]
)


def assert_opendss_agrees(study):
    """With a few chargers on every service at once."""
    snapshot = study.snapshots[0]
    counts = np.array([0.3 * bool(option.service) for option in study.options])
    ours = snapshot.point.power_flow(counts)
    loads = connected_loads(dict(zip(study.options, counts, strict=True)))
    theirs = Reference(snapshot.feeder).solve(loads)
    quantities, windings = snapshot.voltages.rows, snapshot.feeder.windings
    assert np.abs(quantities @ (ours - theirs.voltage)).max() < 1e-6
    assert np.abs(windings.rows @ ours) == pytest.approx(theirs.windings, abs=1e-6)
    assert theirs.windings[-1] > 1e-4


def test_every_kind_of_primary_is_solved_as_opendss_solves_it(tmp_path):
    path = StationCase(1, buses=sorted(BUSES), connection="balanced").write(tmp_path)
    study = study_of(path, "snapshots=[]")
    primaries = {each.primary for each in services_in(study.options)}
    assert primaries >= {"mall.1.2.3.0", "mill.1.2.3", "mill.2.3", "lane.2.0"}
    assert_opendss_agrees(study)
    feeder = load_feeder(tmp_path / "feeder.dss")
    found = {bus: Primaries(feeder).primary_of(feeder.buses[bus]).name for bus in BUSES}
    assert found == {bus: primary for bus, (_, _, primary) in BUSES.items()}


def test_services_stand_on_a_glm_feeder(tmp_path):
    parts = [
        glm.line("source", "Pole"),
        glm.load("Pole"),
        glm.node("Child", "meter", "BN", parent="Pole"),
        glm.transformer("Pole", "Shop", "WYE_WYE"),
        glm.load("Shop", volts=277, kva=30),
    ]
    path = copy_depot(tmp_path, "bus,max,cost", "shop,9,0", "child,9,0")
    feeder = f"feeder.path={glm.save(tmp_path, glm.feeder(*parts))}"
    study = study_of(path, feeder, NO_PROJECTS, CATALOGUE)
    assert {each.name for each in services_in(study.options)} == {
        "pad at shop",
        *(f"pole at shop on {phase}" for phase in "ABC"),
        "pole at child on B",
    }
    assert_opendss_agrees(study)


@pytest.mark.parametrize("violations", ["hold", "ease"])
@settings(max_examples=examples(8))
@given(case=cases(screens=SCREENS, snapshots=0, priority="grid_impact", connection="balanced"))
def test_a_service_that_is_not_bought_changes_and_limits_nothing(case, violations):
    with tempfile.TemporaryDirectory() as folder:
        path = case.write(Path(folder))
        tight = f"limits.existing_violations={violations}", "limits.voltage_max=1.021"
        bare, served = study_of(path, *tight), study_of(path, *tight, CATALOGUE)
    before = bare.snapshots[0]
    options = [*bare.options, *(option for option in served.options if option.service)]
    after = build_snapshot(bare.scenario, before.spec, before.feeder, options)
    assert len(after.point.voltage) > len(before.point.voltage)
    assert [(at.quantity, at.side) for at in after.own_moved] == [
        (at.quantity, at.side) for at in before.moved
    ]
    for option, weight in zip(served.options, served.priorities.weight, strict=True):
        assert weight == pytest.approx(bare.priorities.weight[option.site])

    random = np.random.default_rng(case.seed)
    for counts in random.integers(bare.problem.siting.maximum + 1, size=(5, len(bare.options))):
        try:
            voltage = before.point.power_flow(counts)
        except PowerFlowError:
            continue
        standing = after.point.power_flow(np.pad(counts, (0, len(options) - len(counts))))
        assert standing[: len(voltage)] == pytest.approx(voltage, abs=1e-7)
        worst = before.point.limits.excess(voltage).max()
        assert after.point.limits.excess(standing).max() == pytest.approx(worst, abs=2e-7)
