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
    from grideco.runtime.api.verify import check_plan
    from grideco.runtime.cli.summary import show_verification

    found = check_plan(source, overrides or (), plan, project or (), scheduler, warn)
    show_verification(*found)
    checked = found.plan
    passes = checked.passes
    if passes and strict and not all(each.holds for each in checked.stress_tests):
        say("With --strict, that fails the check.")
        passes = False
    raise typer.Exit(Exit.SUCCESS if passes else Exit.FAULT)
