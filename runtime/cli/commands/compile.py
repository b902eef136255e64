"""`grideco compile`."""

from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from grideco.runtime.cli.options import DEFAULT_OUT, OutOption, ScenarioArgument, SetOption
from grideco.runtime.cli.terminal import TWO_HOURS, say, warn

if TYPE_CHECKING:
    from grideco.compiler.plan.models import Plan
    from grideco.compiler.study.study import Study
    from grideco.spec import Scenario

_FULL_ONLY = (
    "the written models hold the limits with every station full; the patterns of `occupancy: any` "
    "are found during a run, and only the tightened model has the first of them, so another "
    "solver's plan needs `grideco verify`"
)


class Form(StrEnum):
    MINLP = "minlp"
    MIBLP = "miblp"
    RELAXATION = "relaxation"
    TIGHTENED = "tightened"


def command(
    scenario: ScenarioArgument,
    out: OutOption = DEFAULT_OUT,
    overrides: SetOption = None,
    emit: Annotated[
        list[Form] | None,
        typer.Option(help="Also write this model for other solvers. May be repeated."),
    ] = None,
    project: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME", help="Build this project in the written models. May be repeated."
        ),
    ] = None,
) -> None:
    """Check a scenario and show how it will be solved.

    Writes DIR/plan.json, which `grideco run` accepts. Solves nothing, except that
    `--emit tightened` runs the bound tightening of the `s-miblp` strategy.
    """
    from grideco.compiler.plan.compile import compile_scenario, models_of
    from grideco.compiler.plan.files import write_record
    from grideco.runtime.api.loading import open_scenario
    from grideco.runtime.cli.summary import show_scope

    if (loaded := open_scenario(scenario, overrides)).feeders:
        return _compile_territory(loaded, out, wants_models=bool(emit or project))
    plan = compile_scenario(loaded)
    study, written = models_of(plan).study, []
    if project:
        from grideco.compiler.study.build import with_projects
        from grideco.runtime.checks.verification.matching import match_projects

        names = ((name, None) for name in project)
        study = with_projects(study, match_projects(plan.scenario, names, None))
    for form in dict.fromkeys(emit or ()):
        written += _write(form, study, out)
    write_record(plan, out / "plan.json")
    show_scope(plan)
    if emit and plan.scenario.any_occupancy:
        warn([_FULL_ONLY])
    if emit and plan.scenario.controls == "acting":
        warn(
            ["the written models keep the controls frozen; a plan of theirs needs `grideco verify`"]
        )
    if emit and any(each.priced and len(each.priced.quantity) for each in study.problem.points):
        warn(
            [
                "the written models have the widest limits that any plan could have, with every "
                "replacement free; a plan of theirs needs `grideco verify`"
            ]
        )
    if emit and plan.scenario.profile:
        warn([f"the written models hold {TWO_HOURS}; a plan of theirs needs `grideco verify`"])
    if emit and plan.scenario.upgrades.projects:
        built = ", ".join(repr(each.name) for each in study.projects)
        feeder = f"the feeder with {built} built and paid for" if built else "today's feeder"
        warn([f"the written models hold {feeder}, and choose no projects; see --project"])
    elif project:
        warn(["--project changes only the models that --emit writes"])
    return _show(plan, [out / "plan.json", *written])


def _compile_territory(scenario: "Scenario", out: Path, *, wants_models: bool) -> None:
    from grideco.compiler.plan.compile import compile_territory
    from grideco.compiler.plan.files import write_record
    from grideco.runtime.cli.summary import show_scope
    from grideco.runtime.workers.feeders import FeederWorkers
    from grideco.spec import Fault, InputError

    if wants_models:
        cause = (
            "--emit and --project write the model of one feeder, and a territory has no one model"
        )
        raise InputError(Fault(cause, "Give a scenario with 'feeder' alone."))
    plan = compile_territory(scenario, FeederWorkers.of(scenario))
    write_record(plan, out / "plan.json")
    show_scope(plan)
    _show(plan, [out / "plan.json"])


def _show(plan: "Plan", written: list[Path]) -> None:
    from grideco.runtime.cli.summary import show_stages

    say()
    show_stages(plan)
    say()
    for path in written:
        say(f"Wrote {path}")


def _write(form: Form, study: "Study", out: Path) -> list[Path]:
    from grideco.compiler.export import write_model, write_programs

    if form != Form.TIGHTENED:
        return write_model(study.problem, form.value, out)

    from grideco.compiler.parallel import using_workers
    from grideco.runtime.search.state import Search
    from grideco.runtime.spatial.strategy import tightened_program

    problem, solver = study.problem, study.scenario.solver
    search = Search(problem, solver.gap, solver.time_limit_s)
    with using_workers(solver.workers):
        try:
            program = tightened_program(problem, solver, search)
        finally:
            search.interrupt.set()  # or Ctrl-C would wait for the threads to finish their round
    if search.counts is not None:
        best = problem.siting.reported(search.value)
        warn([f"the tightened model may leave out plans with an objective worse than {best:,.9g}"])
    return write_programs({form.value: program}, out)
