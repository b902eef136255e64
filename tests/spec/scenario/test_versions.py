"""A version changes defaults and nothing else."""

import json

import pytest

from grideco.compiler import compile_scenario
from grideco.runtime.api.loading import open_plan
from grideco.spec import InputError, Scenario, load_scenario
from tests.support.examples import EXAMPLES

BARE = f"""\
feeder: {{path: {json.dumps(str(EXAMPLES / "small" / "feeder.dss"))}}}
candidates: {{path: {json.dumps(str(EXAMPLES / "small" / "sites.csv"))}}}
demand: {{chargers: 0}}
costs: {{budget: 1, per_charger: 1}}
service_radius_m: 0
"""
FIRST, SECOND = ("full", "single_phase", "hold"), ("any", "balanced", "ease")


def choices(scenario):
    return scenario.occupancy, scenario.candidates.connection, scenario.limits.existing_violations


def loaded(folder, more, *overrides):
    (folder / "s.yaml").write_text(BARE + more, encoding="utf-8")
    return load_scenario(folder / "s.yaml", overrides)


@pytest.mark.parametrize(
    ("more", "expected"),
    [
        ("", FIRST),
        ("version: 1", FIRST),
        ("version: 2", SECOND),
        ("version: '2.0'\nlimits:", SECOND),
        ("version: 2\nlimits: {voltage_step: 3%}", SECOND),
        ("version: 2\noccupancy: Full", ("full", "balanced", "ease")),
        ("occupancy: any\nlimits: {existing_violations: ease}", ("any", "single_phase", "ease")),
    ],
)
def test_defaults(tmp_path, more, expected):
    scenario = loaded(tmp_path, more)
    assert choices(scenario) == expected
    assert choices(Scenario.model_validate_json(scenario.model_dump_json())) == expected


def test_a_file_takes_the_version_of_the_one_that_it_extends(tmp_path):
    loaded(tmp_path, "version: 2")
    (tmp_path / "child.yaml").write_text("extends: s.yaml")
    assert choices(load_scenario(tmp_path / "child.yaml")) == SECOND
    assert choices(load_scenario(tmp_path / "child.yaml", ["version=1"])) == FIRST


@pytest.mark.parametrize(
    ("more", "override", "expected"),
    [
        ("version: 2\noccupancy: full", "costs.budget=2", ("full", "balanced", "ease")),
        ("version: 2", "version=1", FIRST),
        ("", "version=2", SECOND),
    ],
)
def test_an_override_of_a_saved_plan_acts_as_on_its_file(tmp_path, more, override, expected):
    (tmp_path / "plan.json").write_text(compile_scenario(loaded(tmp_path, more)).model_dump_json())
    assert choices(open_plan(tmp_path / "plan.json", [override])[0].scenario) == expected


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("occupancy: all", "Choose full, any or any_phase"),
        ("occupancy:", "occupancy: null is not a choice"),
        ("limits: {voltage_step: 3}", "It is a ratio"),
        ("limits: {voltage_step: 0}", "out of range"),
        ("limits: {voltage_unbalance: low}", "not a number"),
        ("limits: {angle_shift_deg: 90}", "out of range"),
        ("limits: {existing_violations: eased}", "Did you mean 'ease'"),
        ("voltage_step: 0.03", "It belongs under limits"),
    ],
)
def test_a_bad_value_is_refused_with_its_line(tmp_path, line, words):
    with pytest.raises(InputError) as raised:
        loaded(tmp_path, f"version: 2\n{line}\n")
    [fault] = raised.value.faults
    assert (fault.file.name, fault.line) == ("s.yaml", 7)
    assert words in f"{fault.cause} {fault.remedy}"
