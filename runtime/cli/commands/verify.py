"""`grideco verify`."""

from pathlib import Path
from typing import Annotated

import typer

from grideco.runtime.cli.exits import Exit
from grideco.runtime.cli.options import ScenarioArgument, SetOption
from grideco.runtime.cli.terminal import warn


def command(
    source: ScenarioArgument,
    plan: Annotated[
        Path,
        typer.Argument(
            metavar="PLAN",
            help="A result.json, a stations.geojson, or a table with the columns site, chargers "
            "and, where there is a choice, phase, type, service and projects.",
            show_default=False,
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
) -> None:
    """Check any plan with OpenDSS and the siting rules, and list every violation.

    It follows the scenario's occupancy. Exits with 0 if the plan passes, and 1 if it does not.
    """
    from grideco.compiler.study.build import build_problem, with_projects
    from grideco.runtime.cli.facts import fact
    from grideco.runtime.cli.loading import open_scenario
    from grideco.runtime.cli.summary import show_verification
    from grideco.runtime.occupancy.certificate import deadline
    from grideco.runtime.verification.matching import match_projects, match_stations
    from grideco.runtime.verification.occupancies import Occupancies
    from grideco.runtime.verification.plan_file import PlanFile, read_plan_file
    from grideco.runtime.verification.simulator import Simulator
    from grideco.runtime.verification.verify import verify_plan
    from grideco.runtime.verification.worst_case import CERTIFICATE_SECONDS, assess
    from grideco.spec import Fault, InputError
    from grideco.spec.spelling import quoted

    scenario, faults = None, list[Fault]()
    try:
        scenario = open_scenario(source, overrides)
        # Weights play no part in a check, and grid impact weights cost a power flow each.
        uniform = scenario.priority.model_copy(update={"method": "uniform"})
        study = build_problem(scenario.model_copy(update={"priority": uniform}))
    except InputError as error:
        faults += error.faults
    try:
        listing = read_plan_file(plan, scenario)
    except InputError as error:
        listing = PlanFile(plan, (), error.faults)
    if faults or scenario is None:
        raise InputError([*faults, *listing.faults])
    warn([*study.warnings, *listing.warnings])
    taken = match_projects(scenario, ((name, None) for name in project or ()), None)
    taken += match_projects(scenario, listing.projects, plan)
    study = with_projects(study, [each for each in scenario.upgrades.projects if each in taken])
    stations = match_stations(study, listing)
    is_whole = is_certified = True
    if study.year:
        from grideco.runtime.hours.listed import with_worst_hours

        study, is_whole, is_certified = with_worst_hours(study, stations)
    simulator = Simulator(study)
    seconds = scenario.solver.time_limit_s if scenario.occupancy == "any" else CERTIFICATE_SECONDS
    found = assess(Occupancies(study, stations), simulator, deadline(seconds))
    found = found if is_certified else found.in_doubt()
    verification = verify_plan(study, stations, simulator, [found.worst])
    if scenario.upgrades.projects:
        fact("Projects", ", ".join(quoted(each.name) for each in study.projects) or "none")
    show_verification(study, stations, verification, found.occupancy, is_whole=is_whole)
    passes = verification.passed and is_whole and not found.occupancy.is_uncertified
    raise typer.Exit(Exit.SUCCESS if passes else Exit.FAULT)
