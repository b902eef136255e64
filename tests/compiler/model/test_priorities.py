import math

import numpy as np
import pytest

from grideco.compiler.feeders.opendss.engine.reference import Reference
from grideco.compiler.study.ranking import rank_by_capacity
from tests.support.examples import SMALL, copy_small, study_of

GRID_IMPACT = "priority.method=grid_impact"
SITES = ("Near,source,,1,5,0,44,-100", "Mid,main,,1,5,0,44.1,-100", "Far,shop,,1,5,0,44.2,-100")


def indices_by_opendss(study):
    """The paper's equations, term by term, on OpenDSS's solutions."""
    scenario, feeder = study.scenario, study.snapshots[0].feeder
    limits, gamma = scenario.limits, scenario.priority.gamma
    reference = Reference(feeder)
    base = reference.solve()
    apparent = scenario.charger.kw * 1e3 / scenario.charger.power_factor
    power = apparent * np.exp(1j * math.acos(scenario.charger.power_factor))
    rated = feeder.windings.rating * limits.transformer_loading
    voltage, current = [], []
    for option in study.options:
        new = reference.solve([(c, power / len(option.connections)) for c in option.connections])
        v = np.abs(new.voltage)
        beyond = np.minimum(0, v - limits.voltage_min) + np.minimum(0, limits.voltage_max - v)
        voltage.append(sum(abs(v - np.abs(base.voltage)) + gamma * abs(beyond)))
        beyond = np.minimum(0, rated - new.windings)
        current.append(sum(abs(new.windings - base.windings) + gamma * abs(beyond)))
    return np.array(voltage) / (apparent / 1e6), np.array(current) / (apparent / 1e6)


@pytest.mark.parametrize(
    "overrides",
    [
        [],
        ["candidates.connection=balanced"],
        ["charger.kw=90", "priority.gamma=30"],  # one charger breaks both kinds of limit
    ],
)
def test_indices_and_weights_follow_the_paper(tmp_path, overrides):
    study = study_of(copy_small(tmp_path, *SITES), GRID_IMPACT, *overrides)
    voltage, current = indices_by_opendss(study)
    v, c = voltage / voltage.max(), current / current.max()
    grid = v / (v + c) * v + c / (v + c) * c
    impact = study.priorities.impact
    assert impact.voltage == pytest.approx(voltage, abs=1e-4)
    assert impact.current == pytest.approx(current, abs=1e-4)
    assert impact.grid == pytest.approx(grid, abs=1e-4)
    assert study.problem.siting.weight == pytest.approx(np.exp(-grid) / sum(np.exp(-grid)), 1e-4)


def test_uniform_weights_are_equal_and_ranking_ignores_the_method():
    uniform = study_of(SMALL)
    assert uniform.problem.siting.weight == pytest.approx([1 / 3] * 3)
    weighed, (ranked, _) = study_of(SMALL, GRID_IMPACT), rank_by_capacity(uniform.scenario)
    expected = {
        (weighed.sites[option.site].name, option.phases): index
        for option, index in zip(weighed.options, weighed.priorities.impact.grid, strict=True)
    }
    found = {(each.site.name, each.phases): each.grid_index for each in ranked}
    assert found == pytest.approx(expected, abs=1e-6)


def test_weights_come_from_the_first_snapshot_with_a_charger_in_full_use():
    snapshots = "snapshots=[{name: a, load_scale: 0.5, charger_share: 0}, {name: b}]"
    expected = study_of(SMALL, GRID_IMPACT, "feeder.load_scale=0.5").priorities.weight
    assert study_of(SMALL, GRID_IMPACT, snapshots).priorities.weight == pytest.approx(expected)


def test_rounding_in_idle_transformers_is_not_an_impact(tmp_path):
    path = copy_small(tmp_path, *SITES[:2])
    feeder = tmp_path / "small" / "feeder.dss"
    feeder.write_text(feeder.read_text().replace("New Load.shop", "! New Load.shop"))
    impact = study_of(path, GRID_IMPACT).priorities.impact
    assert impact.grid == pytest.approx(impact.voltage / impact.voltage.max())


def test_a_charger_that_collapses_the_grid_ranks_last(tmp_path):
    study = study_of(copy_small(tmp_path, *SITES), GRID_IMPACT, "charger.kw=4000")
    weight = study.priorities.weight
    assert weight.sum() == pytest.approx(1)
    assert weight[-1] == weight.min()
