from dataclasses import replace

import numpy as np
import pytest

from grideco.compiler import compile_scenario
from grideco.compiler.feeders.load import load_feeder
from grideco.compiler.feeders.opendss.engine.reference import Reference
from grideco.compiler.plan.compile import models_of
from grideco.runtime import execute
from grideco.scenarios.synthetic.blueprint import DOWNTOWN, RESIDENTIAL
from grideco.scenarios.synthetic.generator import generate, write_feeder
from grideco.scenarios.synthetic.year import generate_year
from grideco.spec import InputError, load_scenario
from tests.spec.helpers import read_sites
from tests.support.enumeration import best_objective
from tests.support.examples import EXAMPLES, SMALL

BLUEPRINTS = pytest.mark.parametrize("blueprint", [RESIDENTIAL, DOWNTOWN], ids=lambda b: b.name)


def run_as_expected(path, *overrides):
    plan = compile_scenario(load_scenario(path, overrides))
    result, expect = execute(plan), plan.scenario.expect
    assert result.status == expect.status
    assert expect.chargers[0] <= result.chargers <= expect.chargers[1]
    return plan, result


@BLUEPRINTS
def test_the_committed_files_are_the_generators(blueprint):
    for name, text in generate(blueprint).items():
        committed = (EXAMPLES / "synthetic" / name).read_text()
        assert committed == text, "run: python -m grideco.scenarios.synthetic"


def test_the_committed_year_is_the_generators():
    scenario = load_scenario(EXAMPLES / "residential_year.yaml")
    assert scenario.profile.path.read_text() == generate_year()


@BLUEPRINTS
def test_a_feeder_has_the_papers_size_and_agrees_with_opendss(blueprint):
    feeder = load_feeder(EXAMPLES / "synthetic" / f"{blueprint.name}.dss")
    assert 840 <= len(feeder.voltage) <= 850
    assert feeder.taps and not feeder.warnings
    assert np.abs(feeder.voltage - Reference(feeder).solve().voltage).max() < 1e-6


def test_a_larger_feeder_has_the_nodes_asked_for_and_sane_voltages(tmp_path):
    path, sites = write_feeder(replace(RESIDENTIAL, nodes=2500, sites=50), tmp_path)
    feeder = load_feeder(path)
    assert 2495 < len(feeder.voltage) <= 2500
    assert np.abs(feeder.voltages.read(feeder.voltage) - 1).max() < 0.08
    assert len(read_sites(sites)) == 50


@pytest.mark.parametrize(
    ("name", "sites", "lifted"),
    [
        ("residential", 8, "limits.voltage_min=0.85"),
        ("downtown", 27, "limits.transformer_loading=null"),
    ],
)
def test_an_example_is_proven_and_the_grid_binds(name, sites, lifted):
    path = EXAMPLES / f"{name}.yaml"
    plan, result = run_as_expected(path)
    assert plan.scope.sites == sites and not result.held_limits
    freer = execute(compile_scenario(load_scenario(path, [lifted, "solver.gap=0.05"])))
    assert freer.objective > 1.05 * result.bound


@pytest.mark.parametrize("strategy", ["projected", "s-miblp", "miblp"])
@pytest.mark.parametrize("snapshots", ["[]", "[{name: a}, {name: b, load_scale: 0.5}]"])
def test_every_strategy_proves_the_small_example(strategy, snapshots):
    plan, result = run_as_expected(SMALL, f"solver.strategy={strategy}", f"snapshots={snapshots}")
    assert result.objective == pytest.approx(best_objective(models_of(plan).study.problem))


@pytest.mark.parametrize("name", ["residential", "downtown"])
def test_the_papers_cases_read_the_authors_repository(shared, monkeypatch, name):
    path = EXAMPLES / "paper" / f"{name}.yaml"
    monkeypatch.delenv("GRID_ECO_DATA", raising=False)
    with pytest.raises(InputError, match="GRID_ECO_DATA is not set"):
        load_scenario(path)
    monkeypatch.setenv("GRID_ECO_DATA", str(shared / "data" / "grid-eco"))
    run_as_expected(path)
