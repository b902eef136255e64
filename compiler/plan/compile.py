"""Compiling a scenario into a plan, and getting back the models of a plan that was saved."""

import math
import time
from dataclasses import asdict
from importlib.metadata import version

from grideco.compiler.feeders.progress import step
from grideco.compiler.parallel import using_workers
from grideco.compiler.plan.hashes import check_inputs, record_inputs
from grideco.compiler.plan.models import Plan, Scope, Size, Stage
from grideco.compiler.plan.passes import (
    PASSES,
    Compiled,
    Step,
    project_stage,
    run_passes,
    runtime_stages,
    territory_stages,
)
from grideco.compiler.study.build import build_problem
from grideco.compiler.study.study import Study
from grideco.compiler.territory.territory import Runner, Territory, read_territory, run_here
from grideco.spec import Scenario


@step("building the model")
def compile_scenario(scenario: Scenario, *, timed: bool = False) -> Plan:
    """Validate a scenario, build its models and schedule their solution.

        plan = compile_scenario(load_scenario("scenarios/small.yaml"))

    Raises InputError for bad input. If `timed`, it also does so once settling the controls in a
    profile's hours has used up `solver.time_limit_s`.
    """
    if scenario.feeders:
        return compile_territory(scenario)
    started = time.monotonic()
    with using_workers(scenario.solver.workers):
        study = build_problem(scenario, seconds=scenario.solver.time_limit_s if timed else math.inf)
    reading = time.monotonic() - started
    compiled = run_passes(study)
    compiled.seconds["read"] = reading
    return plan_for(scenario, compiled)


def plan_for(scenario: Scenario, compiled: Compiled) -> Plan:
    study = compiled.study
    sizes = {name: Size(**asdict(size)) for name, size in compiled.sizes.items()}
    steps = {name: PASSES[name] for name in sizes}
    steps |= project_stage(scenario) | runtime_stages(scenario)
    scope = Scope(**study.sizes, sites=len(study.sites), demand=study.demand.chargers)
    plan = _plan(scenario, study, scope, steps, sizes)
    plan._compiled = compiled
    return plan


def compile_territory(scenario: Scenario, run: Runner = run_here) -> Plan:
    """The plan of a scenario with `feeders`, which `run` reads. Raises InputError."""
    territory = read_territory(scenario, run)
    surveys = [each.survey for each in territory.members]
    sizes = {key: [each.sizes.get(key, 0) for each in surveys] for key in Scope.model_fields}
    scope = Scope(
        nodes=sum(each.nodes for each in surveys),
        sites=len(territory.sites),
        options=sum(sizes["options"]),
        snapshots=max(sizes["snapshots"]),
        limits=sum(sizes["limits"]),
        demand=territory.wants.demand.chargers,
        hours=max(sizes["hours"]),
        feeders=len(surveys),
    )
    plan = _plan(scenario, territory, scope, territory_stages(scenario), {})
    plan._territory = territory
    return plan


def _plan(
    scenario: Scenario,
    read: Study | Territory,
    scope: Scope,
    steps: dict[str, Step],
    sizes: dict[str, Size],
) -> Plan:
    return Plan(
        version=1,
        grideco=version("grideco"),
        scenario=scenario,
        inputs=record_inputs([*scenario.files, *read.files]),
        scope=scope,
        stages=tuple(
            Stage(name=name, **step._asdict(), size=sizes.get(name)) for name, step in steps.items()
        ),
        warnings=read.warnings,
    )


def territory_of(plan: Plan, run: Runner = run_here) -> Territory:
    """As `models_of`, for the plan of a territory."""
    if plan._territory is None or plan._territory.scenario != plan.scenario:
        check_inputs(plan.inputs)
        plan._territory = read_territory(plan.scenario, run)
    return plan._territory


def models_of(plan: Plan, *, timed: bool = False) -> Compiled:
    """A plan's models, built again if it came from a file. Raises InputError if it is stale."""
    _ = plan.scenario.sole_feeder  # which refuses a territory
    if plan._compiled is None or plan._compiled.study.scenario != plan.scenario:
        check_inputs(plan.inputs)
        plan._compiled = compile_scenario(plan.scenario, timed=timed)._compiled
    assert plan._compiled is not None
    return plan._compiled
