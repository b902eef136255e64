import json
from pathlib import Path

import jsonschema
import pytest
import yaml

from grideco.runtime.cli.app import run_command_line
from grideco.spec.scenario.reference import renewed
from tests.support.examples import DEPOT

ROOT = Path(__file__).resolve().parents[3]


@pytest.mark.parametrize("kind", ["scenario", "matrix", "plan", "result"])
def test_the_schemas_are_current(capsys, kind):
    assert run_command_line(["schema", kind]) == 0
    schema = json.loads(capsys.readouterr().out)
    jsonschema.Draft202012Validator.check_schema(schema)
    kept = json.loads((ROOT / f"schemas/{kind}.schema.json").read_text(encoding="utf-8"))
    assert kept == schema, "stale: run `grideco schema --out schemas`"


def test_out_writes_every_schema(tmp_path):
    assert run_command_line(["schema", "--out", str(tmp_path)]) == 0
    assert {path.name for path in tmp_path.iterdir()} <= {p.name for p in ROOT.glob("schemas/*")}
    assert (tmp_path / "result.schema.json").is_file()


def test_the_reference_page_is_current():
    page = (ROOT / "docs/scenario.md").read_text(encoding="utf-8")
    assert page == renewed(page), "stale: run the command that the page's marker names"


def test_an_editor_accepts_the_examples_and_flags_mistakes():
    schema = json.loads((ROOT / "schemas/scenario.schema.json").read_text(encoding="utf-8"))
    validator = jsonschema.Draft202012Validator(schema)
    for path in ROOT.glob("scenarios/*.yaml"):
        validator.validate(yaml.safe_load(path.read_text(encoding="utf-8")))
    good = yaml.safe_load((ROOT / "scenarios/census.yaml").read_text(encoding="utf-8"))
    for change in ({"limit": {}}, {"costs": {"budget": 1}}, {"limits": {"line_loading": -1}}):
        assert not validator.is_valid(good | change)
    depot = yaml.safe_load(DEPOT.read_text(encoding="utf-8"))
    del depot["costs"]
    assert validator.is_valid(depot)
    assert not validator.is_valid(depot | {"objective": "most_chargers"})
    assert validator.is_valid({"extends": "census.yaml", "costs": {"budget": 1}})
