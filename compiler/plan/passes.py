"""Which stages each strategy has, and running those that belong to the compiler."""

import importlib.util
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple, TypeVar

from grideco.compiler.algebra.program import ModelSize
from grideco.compiler.passes import decompose, emit, lift, project, relax
from grideco.compiler.study.study import Study
from grideco.spec import Scenario

StrategyModel = project.Projected | relax.Relaxation | decompose.Deviation
Source = TypeVar("Source")
Model = TypeVar("Model", bound=StrategyModel | emit.PassModel)


class Step(NamedTuple):
    """A stage: the one whose output it reads, and what it does."""

    reads: str
    note: str


PASSES = {
    "emit": Step("scenario", "the siting rules and the AC physics as an MINLP"),
    "lift": Step("emit", "squared voltages as variables, which makes it bilinear"),
    "decompose": Step("lift", "voltages as deviations from the base case"),
    "project": Step("scenario", "the network eliminated, leaving the charger counts"),
    "relax": Step("decompose", "McCormick envelopes over a derived box"),
}


@dataclass(frozen=True)
class Compiled:
    """What compiling leaves in memory. It plays no part in whether two plans are equal."""

    study: Study = field(compare=False)
    deviation: decompose.Deviation = field(compare=False)  # which leads back to the earlier models
    model: StrategyModel = field(compare=False)
    sizes: dict[str, ModelSize] = field(compare=False)  # by pass
    seconds: dict[str, float] = field(compare=False)  # by stage


def run_passes(study: Study) -> Compiled:
    """Build the exact models, and then the one that the scenario's strategy takes."""
    sizes: dict[str, ModelSize] = {}
    seconds: dict[str, float] = {}

    def run(name: str, apply: Callable[[Source], Model], source: Source) -> Model:
        started = time.monotonic()
        model = apply(source)
        sizes[name] = model.size
        seconds[name] = time.monotonic() - started
        return model

    minlp = run("emit", emit.apply, study.problem)
    miblp = run("lift", lift.apply, minlp)
    deviation = run("decompose", decompose.apply, miblp)
    model: StrategyModel = deviation
    if study.scenario.solver.strategy == "projected":
        model = run("project", project.apply, study.problem)
    elif study.scenario.solver.strategy == "s-miblp":
        model = run("relax", relax.apply, deviation)
    return Compiled(study, deviation, model, sizes, seconds)


def project_stage(scenario: Scenario) -> dict[str, Step]:
    """The stages that come before the strategy's where there are projects."""
    proposing = Step("scenario", "write projects for the voltage limits that bind, if any do")
    stages = {"propose": proposing} if scenario.upgrades.voltage_support.items else {}
    note = (
        f"good plans among the {2 ** len(scenario.upgrades.projects):,} subsets of the projects; "
        "the later stages then run on each that its cost does not rule out"
    )
    return stages | ({"projects": Step("scenario", note)} if scenario.upgrades.projects else {})


def territory_stages(scenario: Scenario) -> dict[str, Step]:
    cheapest = Step("solve", "the same again, for the cheapest plan that is as good")
    return {
        "read": Step(
            "scenario", "read each feeder, connect its sites, and weigh them all together"
        ),
        "solve": Step("read", "search the feeders apart, at prices and shares that a MILP sets"),
        **({"cheapest": cheapest} if scenario.is_for_people else {}),
        "verify": Step(
            "solve", "OpenDSS confirms each feeder's plan, and the shared rules are checked"
        ),
    }


def runtime_stages(scenario: Scenario) -> dict[str, Step]:
    """The stages that follow the passes."""
    check = "OpenDSS confirms the plan, and its power flow must solve every pass's model"
    solver, verify = scenario.solver, {"verify": Step("solve", check)}
    if scenario.profile:
        note = "check the plan in every hour, and search again with the worst that it fails in"
        verify = {"hours": Step("solve", note), "verify": Step("hours", check)}
    if scenario.is_for_people:
        note = "search again, by the projected strategy, for the cheapest plan that is as good"
        verify = {"cheapest": Step("solve", note), **verify}
    if solver.strategy == "projected":
        return {
            "sbt": Step("project", "tighten the counts' bounds by linear programs (HiGHS)"),
            "solve": Step("sbt", "branch and tighten on the counts (HiGHS)"),
            **verify,
        }
    backend = {"scip": "SCIP", "gurobi": "Gurobi"}.get(solver.backend, "SCIP or Gurobi")
    solve = f"spatial branch and bound on the bilinear model ({backend})"
    if solver.strategy == "miblp":
        return {"solve": Step("decompose", solve), **verify}
    has_ipopt = importlib.util.find_spec("cyipopt") is not None
    start = "Ipopt" if has_ipopt else "power-flow repair (the ipopt extra is absent)"
    return {
        "incumbent": Step("relax", f"a first feasible plan, by {start}"),
        "sbt": Step("incumbent", "tighten the deviations' bounds over the relaxation (HiGHS)"),
        "solve": Step("sbt", solve),
        **verify,
    }
