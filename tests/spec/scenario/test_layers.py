import pytest

from grideco.spec import load_scenario
from tests.spec.helpers import assert_one_fault, faults_of, write
from tests.spec.scenario.test_load import CLEAN
from tests.support.examples import SMALL


def test_extends_merges_and_keeps_each_path_with_its_file(saved, tmp_path):
    base = saved(CLEAN + "name: base\nsnapshots: [{name: a}, {name: b}]\n")
    own = write(tmp_path / "more/sites.csv", "")
    text = "extends: ../town.yaml\ncandidates: {path: sites.csv}\ncosts: {budget: 5}\n"
    child = saved(text + "snapshots: [{name: c}]\n", "more/child.yaml")
    scenario = load_scenario(child)
    assert (scenario.feeder.path, scenario.candidates.path) == (tmp_path / "data/node.glm", own)
    assert (scenario.costs.budget, scenario.costs.per_charger) == (5, 8600)
    assert (scenario.name, [each.name for each in scenario.snapshots]) == ("child", ["c"])
    assert scenario.files == (child, base)
    faults = [scenario.fault(("costs", key), "", "") for key in ("budget", "per_charger")]
    assert [(fault.file, fault.line) for fault in faults] == [(child, 3), (base, 8)]


def test_a_cycle_is_refused(saved):
    saved("extends: b.yaml\n", "a.yaml")
    faults = faults_of(load_scenario, saved("name: b\nextends: a.yaml\n", "b.yaml"))
    assert_one_fault(faults, "b.yaml -> a.yaml -> b.yaml", 1)


def test_overrides(saved):
    overrides = [
        "costs.budget=3,000,000",
        "limits.line_loading=null",
        "feeder.taps.reg.A=1",
        'feeder.capacitors."cap.1"=',
        "snapshots.peak.load_scale=2",
        "snapshots[0].charger_share=0.5",
        "expect.chargers=[1, 2]",
        "name=a: b # c",
    ]
    scenario = load_scenario(saved(CLEAN + "snapshots: [{name: peak}]\n"), overrides)
    assert (scenario.costs.budget, scenario.limits.line_loading) == (3e6, None)
    assert scenario.feeder.taps == {"reg": {"A": 1, "B": -2}}
    assert scenario.feeder.capacitors == {"cap.1": ""}
    assert (scenario.snapshots[0].load_scale, scenario.snapshots[0].charger_share) == (2, 0.5)
    assert (scenario.expect.chargers, scenario.name) == ((1, 2), "a: b # c")
    assert load_scenario(saved(CLEAN), ["feeder.taps={}"]).feeder.taps == {}


def test_an_override_of_an_alias_leaves_its_anchor_alone(saved):
    path = saved(CLEAN.replace("reg: {A: 6, B: -2}", "one: &taps {A: 6}\n    two: *taps"))
    taps = load_scenario(path, ["feeder.taps.two.A=1"]).feeder.taps
    assert taps == {"one": {"A": 6}, "two": {"A": 1}}


def test_a_new_source_drops_the_keys_of_the_old(saved):
    path = saved(CLEAN)
    assert load_scenario(path, ["demand.source=candidates"]).demand.chargers is None
    assert load_scenario(path, ["candidates.source=feeder"]).candidates.path is None
    child = saved("extends: town.yaml\ndemand: {source: candidates}\n", "child.yaml")
    assert load_scenario(child, ["demand.chargers=3"]).demand.source == "fixed"


def test_a_path_in_an_override_may_start_where_the_user_is(saved, tmp_path, monkeypatch):
    mine = write(tmp_path / "elsewhere/mine.csv", "")
    monkeypatch.chdir(mine.parent)
    assert load_scenario(saved(CLEAN), ["candidates.path=mine.csv"]).candidates.path == mine


@pytest.mark.parametrize(
    ("override", "words"),
    [
        ("costs.budget", "key.path=value"),
        ("costs.budgit=1", "Did you mean 'budget'"),
        ("costs.budget=", "not a number"),
        ("costs.budget.x=1", "single value"),
        ("expect={status: ", "not valid YAML"),
        ("extends=x.yaml", "cannot be overridden"),
    ],
)
def test_a_bad_override_is_named(saved, override, words):
    faults = faults_of(load_scenario, saved(CLEAN), [override])
    assert_one_fault(faults, words)
    assert (faults[0].file, faults[0].line) == (f"--set {override}", None)


def test_listing_types_supersedes_the_single_charger_below():
    scenario = load_scenario(SMALL, ["charger.kw=11", "chargers=[{name: fast, kw: 50, cost: 9}]"])
    assert [(each.name, each.kw, each.cost) for each in scenario.charger_types] == [("fast", 50, 9)]
    assert scenario.costs.per_charger is None and scenario.costs.budget == 300_000
