import hashlib

import pytest

from grideco.compiler import Plan, compile_scenario, load_plan
from grideco.compiler.plan.compile import models_of
from grideco.compiler.plan.files import write_record
from grideco.spec import InputError, load_scenario
from tests.support.examples import SMALL, copy_small


def saved_plan(scenario, path):
    write_record(compile_scenario(load_scenario(scenario)), path)
    return path


@pytest.mark.parametrize(
    ("strategy", "rest"),
    [
        ("projected", ["project", "sbt", "solve", "verify"]),
        ("s-miblp", ["relax", "incumbent", "sbt", "solve", "verify"]),
        ("miblp", ["solve", "verify"]),
    ],
)
def test_each_strategy_has_its_stages(strategy, rest):
    plan = compile_scenario(load_scenario(SMALL, [f"solver.strategy={strategy}"]))
    assert [stage.name for stage in plan.stages] == ["emit", "lift", "decompose", *rest]
    sized = [stage.size for stage in plan.stages if stage.size]
    assert sized[0].integers == 6
    assert sized[-1].variables == models_of(plan).model.size.variables


def test_a_plan_survives_its_file_and_records_every_input(tmp_path):
    plan = load_plan(saved_plan(SMALL, tmp_path / "plan.json"))
    assert isinstance(plan, Plan)
    assert plan.scenario == load_scenario(SMALL)
    assert [each.path.name for each in plan.inputs] == ["small.yaml", "feeder.dss", "sites.csv"]
    for each in plan.inputs:
        assert each.sha256 == hashlib.sha256(each.path.read_bytes()).hexdigest()


def test_every_changed_or_missing_input_is_named(tmp_path):
    plan = load_plan(saved_plan(copy_small(tmp_path), tmp_path / "plan.json"))
    (tmp_path / "small" / "sites.csv").unlink()
    with (tmp_path / "small" / "feeder.dss").open("a") as feeder:
        feeder.write("Load.shop.kw=31\n")
    with pytest.raises(InputError) as raised:
        models_of(plan)
    changed, missing = raised.value.faults
    assert changed.file.name == "feeder.dss" and "has changed" in changed.cause
    assert missing.file.name == "sites.csv" and "missing" in missing.cause


def test_a_copy_with_another_scenario_does_not_use_the_old_models():
    plan = compile_scenario(load_scenario(SMALL))
    assert models_of(plan) is models_of(plan)
    other = plan.model_copy(update={"scenario": load_scenario(SMALL, ["demand.chargers=3"])})
    assert models_of(other).study.problem.siting.demand == 3


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('{"version": 1,\n "stages": [', "not valid JSON"),
        ('{"version": 2}', "only 1 can be read"),
        ('{"version": 1, "status": "optimal"}', "not a plan"),
        ("[1]", "not a plan"),
        pytest.param("[" * 100_000, "not a plan", id="deep"),
    ],
)
def test_what_is_not_a_plan_is_refused(tmp_path, text, cause):
    (tmp_path / "plan.json").write_text(text)
    with pytest.raises(InputError, match=cause):
        load_plan(tmp_path / "plan.json")
