"""Getting from a path to a scenario or a plan."""

import json
import tempfile
from collections.abc import Sequence
from pathlib import Path

from grideco.compiler.plan.compile import (
    compile_scenario,
    compile_territory,
    models_of,
    territory_of,
)
from grideco.compiler.plan.files import load_plan
from grideco.compiler.plan.hashes import check_inputs
from grideco.compiler.plan.models import Plan
from grideco.compiler.study.inputs import read_inputs
from grideco.compiler.territory.territory import read_territory
from grideco.runtime.workers.feeders import FeederWorkers
from grideco.spec import InputError, Scenario, load_scenario
from grideco.spec.io.text import read_text
from grideco.spec.scenario.layers import Overrides
from grideco.spec.scenario.load import ScenarioError


def open_scenario(path: Path, overrides: Overrides | None) -> Scenario:
    """A scenario. If it is faulty, the error also has the faults of the files that it names."""
    try:
        return load_scenario(path, overrides or ())
    except ScenarioError as error:
        if error.salvaged is not None:
            try:
                (read_territory if error.salvaged.feeders else read_inputs)(error.salvaged)
            except InputError as more:
                raise InputError(dict.fromkeys([*error.faults, *more.faults])) from error
        raise


def open_plan(
    source: Path | Scenario, overrides: Sequence[str] | None, scheduler: str | None = None
) -> tuple[Plan, FeederWorkers]:
    """The plan of a scenario, its file or a plan.json, with its models built within its time limit;
    and the workers that have read a territory's feeders.
    """
    if isinstance(source, Scenario):
        plan, scenario = None, source
    else:
        plan = load_plan(source) if _is_plan(source) else None
        scenario = plan.scenario if plan else open_scenario(source, overrides)
    if plan and overrides:
        check_inputs(plan.inputs)
        plan, scenario = None, _overridden(scenario, overrides)
    workers = FeederWorkers.of(scenario, scheduler)
    if plan is None and scenario.feeders:
        plan = compile_territory(scenario, workers)
    elif plan is None:
        plan = compile_scenario(scenario, timed=True)
    elif scenario.feeders:
        territory_of(plan, workers)
    else:
        models_of(plan, timed=True)
    return plan, workers


def _is_plan(path: Path) -> bool:
    """JSON is also YAML, so a scenario may be written in it: the keys tell which this is."""
    if path.suffix.lower() in (".yaml", ".yml"):
        return False
    text = read_text(path)
    try:
        data = json.loads(text)
    except (ValueError, RecursionError):
        return path.suffix.lower() == ".json"
    return isinstance(data, dict) and not data.keys() & {"feeder", "feeders", "extends"}


def _overridden(scenario: Scenario, overrides: Sequence[str]) -> Scenario:
    with tempfile.TemporaryDirectory() as folder:
        draft = Path(folder, "scenario.yaml")
        draft.write_text(json.dumps(scenario.written_keys(), ensure_ascii=False), encoding="utf-8")
        changed = open_scenario(draft, overrides)
    # Validating again forgets the draft, which is no input of the plan.
    return Scenario.model_validate(changed.model_dump())
