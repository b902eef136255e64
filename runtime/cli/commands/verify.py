from pathlib import Path
from typing import Annotated

import typer

from grideco.runtime.cli.exits import Exit
from grideco.runtime.cli.options import ScenarioArgument, SchedulerOption, SetOption
from grideco.runtime.cli.terminal import say, warn


def command(
    source: ScenarioArgument,
    plan: Annotated[
        Path,
        typer.Argument(
            metavar="PLAN",
            help="A result.json, or a table or GIS layer with the columns site, chargers "
            "and, where there is a choice, feeder, phase, type, service, flexible, projects "
            "and replacements.",
        ),
    ],
    overrides: SetOption = None,
    project: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME",
            help="A project that the plan takes, besides any in its file. May be repeated.",
        ),
    ] = None,
    strict: Annotated[
        bool, typer.Option("--strict", help="Also fail a plan that does not pass a stress test.")
    ] = False,
    scheduler: SchedulerOption = None,
) -> None:
    """Check any plan with OpenDSS and the siting rules, and list every violation.

    It follows the scenario's occupancy, controls and generation. Exits with 0 if the plan passes,
    and 1 if it does not.
    """
    from grideco.compiler.study.build import build_problem
    from grideco.compiler.study.needs import unmet_warnings
    from grideco.compiler.territory.territory import read_territory
    from grideco.runtime.checks.verification.plan_file import read_plan_file
    from grideco.runtime.cli.loading import open_scenario
    from grideco.runtime.cli.summary import show_verification
    from grideco.runtime.execution.given_plan import check_given_plan
    from grideco.runtime.territory.given_plan import check_territory_plan
    from grideco.runtime.voltage_support.for_plans import with_proposals_of
    from grideco.runtime.workers.feeders import FeederWorkers
    from grideco.spec.diagnostics import Collecting, Fault, InputError

    scenario, study, territory, faults = None, None, None, list[Fault]()
    with Collecting(faults):
        scenario = open_scenario(source, overrides)
        workers = FeederWorkers.of(scenario, scheduler)
        if scenario.feeders:
            territory = read_territory(scenario, workers)
        else:
            study = build_problem(scenario)
    try:
        read = study or territory
        listing = read_plan_file(plan, scenario, read.sites if read else ())
    except InputError as error:
        raise InputError([*faults, *error.faults]) from error
    if territory:
        warn([*territory.warnings, *listing.table.warnings])
        checked, stations = check_territory_plan(territory, workers, listing, project or (), plan)
        scenario, wants = territory.scenario, territory.wants
    elif study:
        wanted = [*(project or ()), *(name for name, _ in listing.projects)]
        study = with_proposals_of(study, wanted, getattr(listing.table, "proposed", ()), plan)
        warn([*study.warnings, *listing.table.warnings])
        checked, stations = check_given_plan(study, listing, project or (), plan)
        scenario, wants = study.scenario, study.inputs.wants
    else:
        raise InputError([*faults, *listing.table.faults])
    # A plan that fails is shown to fail, even where an edit or --set has outdated its figures.
    if checked.wrong_figures and checked.verification.passed:
        raise InputError(checked.wrong_figures)
    warn(f"{plan.name}{f':{at.line}' * bool(at.line)}: {at.cause}" for at in checked.wrong_figures)
    warn(unmet_warnings(scenario, wants.needs, stations))
    show_verification(scenario, wants, stations, checked)
    passes = checked.passes
    if passes and strict and not all(each.holds for each in checked.stress_tests):
        say("With --strict, that fails the check.")
        passes = False
    raise typer.Exit(Exit.SUCCESS if passes else Exit.FAULT)
