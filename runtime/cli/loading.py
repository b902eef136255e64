"""Getting from a command's argument to a scenario or a plan."""

import json
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from grideco.compiler.feeders.opendss.engine.process import start_early
from grideco.runtime.cli.startup import making_lasting_objects, overlap_imports
from grideco.spec import InputError, Scenario, load_scenario
from grideco.spec.io.text import read_text
from grideco.spec.scenario.load import ScenarioError, load_grid_study

if TYPE_CHECKING:  # the compiler is imported late, while OpenDSS starts here and in its child
    from grideco.compiler.plan.models import Plan

_COMPILER = "grideco.compiler.plan.compile"


def open_scenario(path: Path, overrides: Sequence[str] | None) -> Scenario:
    """A scenario. If it is faulty, the error also has the faults of the files that it names."""
    try:
        scenario = load_scenario(path, overrides or ())
    except ScenarioError as error:
        if error.salvaged is not None:
            from grideco.compiler.study.inputs import read_inputs

            try:
                read_inputs(error.salvaged)
            except InputError as more:
                raise InputError(dict.fromkeys([*error.faults, *more.faults])) from error
        raise
    return _warming_up(scenario, _COMPILER)


def open_grid_study(path: Path, overrides: Sequence[str] | None, module: str) -> Scenario:
    """A scenario or a bare feeder, for a command that will import `module`."""
    return _warming_up(load_grid_study(path, overrides or ()), module)


def _warming_up(scenario: Scenario, module: str) -> Scenario:
    if scenario.feeder.path.suffix.lower() != ".glm" or scenario.upgrades.projects:
        start_early()
    overlap_imports(module)
    return scenario


@making_lasting_objects()
def open_plan(path: Path, overrides: Sequence[str] | None) -> "Plan":
    """The plan of a scenario file or a plan.json, with its models built."""
    scenario = None if _is_plan(path) else open_scenario(path, overrides)
    overlap_imports(_COMPILER)
    from grideco.compiler.plan.compile import compile_scenario, models_of
    from grideco.compiler.plan.files import load_plan
    from grideco.compiler.plan.hashes import check_inputs

    if scenario:
        return compile_scenario(scenario)
    plan = load_plan(path)
    if not overrides:
        models_of(plan)
        return plan
    check_inputs(plan.inputs)
    return compile_scenario(_overridden(plan.scenario, overrides))


def _is_plan(path: Path) -> bool:
    """JSON is also YAML, so a scenario may be written in it: the keys tell which this is."""
    if path.suffix.lower() in (".yaml", ".yml"):
        return False
    text = read_text(path)
    try:
        data = json.loads(text)
    except (ValueError, RecursionError):
        return path.suffix.lower() == ".json"
    return isinstance(data, dict) and not data.keys() & {"feeder", "extends"}


def _overridden(scenario: Scenario, overrides: Sequence[str]) -> Scenario:
    with tempfile.TemporaryDirectory() as folder:
        draft = Path(folder, "scenario.yaml")
        draft.write_text(json.dumps(scenario.written_keys(), ensure_ascii=False), encoding="utf-8")
        changed = open_scenario(draft, overrides)
    # Validating again forgets the draft, which is no input of the plan.
    return Scenario.model_validate(changed.model_dump())
