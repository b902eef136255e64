import pickle
from pathlib import Path

import pytest
from pydantic import ValidationError

from grideco import scenarios
from grideco.spec import Scenario, load_scenario
from grideco.spec.scenario.load import ScenarioError
from tests.spec.helpers import assert_one_fault, faults_of

CLEAN = """\
version: 1
feeder:
  path: data/node.glm
  taps:
    reg: {A: 6, B: -2}
candidates: {path: sites.csv}
demand: {chargers: 149}
costs: {budget: 2000000, per_charger: 8600}
service_radius_m: 200
"""
FORMS = {
    "mark and CRLF": CLEAN.replace("\n", "\r\n").encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "tabs": CLEAN.replace("  ", "\t").replace(": ", ":\t"),
    "one tab": CLEAN.replace("  taps", "\ttaps"),
    "exponent": CLEAN.replace("2000000", "2e6"),
    "commas in braces": CLEAN.replace("2000000", "2,000,000").replace("8600", "$8,600.00"),
    "commas in a block": CLEAN.replace(
        "{budget: 2000000, per_charger: 8600}", "\n budget: 2,000,000\n per_charger: 8600"
    ),
    "decimal comma": CLEAN + "limits: {voltage_min: 0,95, voltage_max: 105%}\n",
    "backslashes": CLEAN.replace("data/node.glm", r".\data\node.glm"),
    "quoted backslashes": CLEAN.replace("data/node.glm", r'"data\node.glm"'),
    "doubled backslashes": CLEAN.replace("data/node.glm", r'"data\\node.glm"'),
    "curly quotes": CLEAN.replace("data/node.glm", "“data/node.glm”"),
    "empty groups": "---\n" + CLEAN + "limits:\nsnapshots:\n---\n",
    "letter case": CLEAN.replace("{A: 6", "{a: 6") + "priority: {method: Grid_Impact}\n",
    "anchor twice": CLEAN.replace("149", "&n 149").replace("8600", "&n 8600"),
    "merge": CLEAN.replace("{A: 6, B: -2}", "{<<: {A: 6, B: 1}, B: -2}"),
}


def test_defaults_and_absolute_paths(saved, tmp_path):
    scenario = load_scenario(saved(CLEAN))
    assert (scenario.name, scenario.feeder.path) == ("town", tmp_path / "data/node.glm")
    assert (scenario.charger.kw, scenario.charger.power_factor) == (7.2, 0.985)
    assert scenario.limits.model_dump() == {
        "voltage_min": 0.95,
        "voltage_max": 1.05,
        "transformer_loading": 1.0,
        "line_loading": 1.0,
        "default_line_amps": None,
        "voltage_step": None,
        "voltage_unbalance": None,
        "angle_shift_deg": None,
        "existing_violations": "hold",
    }
    with pytest.raises(ValidationError):
        scenario.costs.budget = 1


@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_clean_scenario(saved, form):
    assert load_scenario(saved(FORMS[form])) == load_scenario(saved(CLEAN))


def test_text_is_never_taken_for_a_boolean_or_a_number(saved):
    scenario = load_scenario(saved(CLEAN.replace("reg:", "010:") + "name: no\n"))
    assert (scenario.name, list(scenario.feeder.taps)) == ("no", ["010"])


def test_a_variable_expands(saved, tmp_path, monkeypatch):
    path = saved(CLEAN.replace("data/", "${FEEDERS}/"))
    monkeypatch.delenv("FEEDERS", raising=False)
    assert_one_fault(faults_of(load_scenario, path), "FEEDERS is not set", 3)
    monkeypatch.setenv("FEEDERS", str(tmp_path / "data"))
    assert load_scenario(path).feeder.path == tmp_path / "data/node.glm"
    in_braces = saved(CLEAN.replace("sites.csv", "${FEEDERS}/../sites.csv"))
    assert load_scenario(in_braces).candidates.path == tmp_path / "sites.csv"


@pytest.mark.parametrize(
    ("text", "words", "line"),
    [
        (CLEAN.replace("costs", "cost"), "Did you mean 'costs'", 8),
        (CLEAN + "voltage_min: 0.9\n", "belongs under limits", 10),
        (CLEAN + "service_radius_m: 1\n", "repeated (first on line 9)", 10),
        (CLEAN.replace(", per_charger: 8600", ""), "costs.per_charger: this key is missing", 8),
        (CLEAN.replace("149", "1.5"), "whole number", 7),
        (CLEAN.replace("149", "yes"), "not a number", 7),
        (CLEAN.replace("2000000", ".inf"), "not a number", 8),
        (CLEAN.replace("200\n", "-1\n"), "at least 0", 9),
        (CLEAN.replace("version: 1", "version: 4"), "reads version 1, 2 or 3", 1),
        (CLEAN.replace("node.glm", "Node.gml"), "Did you mean 'node.glm'", 3),
        (CLEAN.replace("B: -2", "D: 1"), "phases", 5),
        (CLEAN.replace("{chargers", "{source: candidates, chargers"), "no effect", 7),
        (CLEAN + "limits:\n  voltage_min: 1.1\n", "not below voltage_max", 11),
        (CLEAN + "limits: {voltage_max: 1,050}\n", "out of range", 10),
        (CLEAN + "solver: {strategy: miblp, backend: highs}\n", "scip or gurobi", 10),
        (CLEAN + "snapshots:\n- name: a\n- name: A\n", "repeated", 12),
        (CLEAN + "snapshots:\n- {name: a, charger_shar: 1}\n", "'charger_share'", 11),
        (CLEAN + "expect: {chargers: [5, 4]}\n", "above the maximum", 10),
        (CLEAN + "name: !!python/name:os.getcwd x\n", "tag", 10),
        (CLEAN + "name: a: b\n", "not valid YAML", 10),
        (CLEAN + "name: \x07\n", "control character", 10),
        (CLEAN + "---\nname: b\n", "second YAML document", 11),
        ("a:\n  b:\n\tc: 1\n", "tab", 3),
        ("a: &a [*a]\n", "no finished anchor", 1),
        ("a: " + "[" * 500 + "]" * 500, "20 levels", 1),
        (
            "a0: &a0 x\n" + "".join(f"a{n + 1}: &a{n + 1} [*a{n}]\n" for n in range(2000)),
            "20 levels",
            21,
        ),
        (
            "a0: &a0 x\n" + "".join(f"a{n + 1}: &a{n + 1} [{f'*a{n},' * 10}]\n" for n in range(12)),
            "100,000 values",
            6,
        ),
        ("#" * 1_000_001, "limit of 1 MB", None),
        ("# nothing\n", "empty", None),
    ],
    ids=lambda value: str(value)[-30:],
)
def test_a_fault_names_its_line_and_remedy(saved, text, words, line):
    assert_one_fault(faults_of(load_scenario, saved(text)), words, line)


def test_faults_come_at_once_with_what_can_still_be_checked(saved, tmp_path):
    text = (
        CLEAN.replace("taps", "tap").replace("149", "x") + "version: 1\nlimits: {line_loading: 0}\n"
    )
    with pytest.raises(ScenarioError) as caught:
        load_scenario(saved(text))
    assert [fault.line for fault in caught.value.faults] == [4, 7, 10, 11]
    assert caught.value.salvaged.candidates.path == tmp_path / "sites.csv"
    assert pickle.loads(pickle.dumps(caught.value)).faults == caught.value.faults


def test_a_key_can_be_blamed_before_and_after_a_round_trip(saved):
    path = saved(
        CLEAN + "snapshots: [{name: peak, capacitors: {c: ba}}]\nexpect: {chargers: [1, 2]}"
    )
    scenario = load_scenario(path)
    fault = scenario.fault(("feeder", "taps", "reg", "C"), "absent", "Add it.")
    assert (fault.file, fault.line, fault.cause) == (path, 5, "feeder.taps.reg.C: absent")
    again = Scenario.model_validate(scenario.model_dump(mode="json"))
    assert again == scenario == pickle.loads(pickle.dumps(scenario))
    assert (again.files, again.fault(("costs",), "x", "y").file) == ((), None)


@pytest.mark.parametrize("overrides", [[], ["demand.blocks=[01, b]", "expect.chargers=[1, 2]"]])
def test_every_section_survives_json(overrides):
    scenario = load_scenario(Path(scenarios.__file__).with_name("census.yaml"), overrides)
    assert Scenario.model_validate_json(scenario.model_dump_json()) == scenario
