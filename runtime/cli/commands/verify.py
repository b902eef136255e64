from pathlib import Path
from typing import Annotated

import typer

from grideco.runtime.cli.exits import Exit
from grideco.runtime.cli.options import ScenarioArgument, SetOption
from grideco.runtime.cli.terminal import say, warn


def command(
    source: ScenarioArgument,
    plan: Annotated[
        Path,
        typer.Argument(
            metavar="PLAN",
            help="A result.json, or a table or GIS layer with the columns site, chargers "
            "and, where there is a choice, phase, type, service, flexible, projects and "
            "replacements.",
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
) -> None:
    """Check any plan with OpenDSS and the siting rules, and list every violation.

    It follows the scenario's occupancy, controls and generation. Exits with 0 if the plan passes,
    and 1 if it does not.
    """
    from grideco.compiler.model.decisions.assets import Purchases
    from grideco.compiler.study.build import build_problem, with_projects
    from grideco.compiler.study.needs import unmet_warnings
    from grideco.runtime.checks.controls.acting import ActingCheck
    from grideco.runtime.checks.occupancy.certificate import UndecidedError, deadline
    from grideco.runtime.checks.stress.bench import Bench
    from grideco.runtime.checks.stress.suite import Stressed, stress
    from grideco.runtime.checks.verification.matching import (
        match_projects,
        match_replacements,
        match_stations,
        wrong_figures,
    )
    from grideco.runtime.checks.verification.occupancies import (
        CERTIFICATE_SECONDS,
        Occupancies,
        assess,
    )
    from grideco.runtime.checks.verification.plan_file import read_plan_file
    from grideco.runtime.checks.verification.simulator import Simulator
    from grideco.runtime.checks.verification.verify import verify_plan
    from grideco.runtime.cli.loading import open_scenario
    from grideco.runtime.cli.summary import show_verification
    from grideco.runtime.voltage_support.for_plans import with_proposals_of
    from grideco.spec.diagnostics import Collecting, Fault, InputError

    scenario, study, faults = None, None, list[Fault]()
    with Collecting(faults):
        study = build_problem(scenario := open_scenario(source, overrides))
    try:
        listing = read_plan_file(plan, scenario, study.sites if study else ())
    except InputError as error:
        raise InputError([*faults, *error.faults]) from error
    if scenario is None or study is None:
        raise InputError([*faults, *listing.table.faults])
    wanted = [*(project or ()), *(name for name, _ in listing.projects)]
    study = with_proposals_of(study, wanted, getattr(listing.table, "proposed", ()), plan)
    scenario = study.scenario
    warn([*study.warnings, *listing.table.warnings])
    taken = match_projects(scenario, ((name, None) for name in project or ()), None)
    with Collecting(listing.table.faults):  # to be raised with those of the stations
        taken += match_projects(scenario, listing.projects, plan)
    study = with_projects(study, [each for each in scenario.upgrades.projects if each in taken])
    bought: Purchases = ()
    with Collecting(listing.table.faults):
        bought = match_replacements(study, listing.replacements, plan)
    stations = match_stations(study, listing)
    figures = wrong_figures(study, listing)
    is_whole = is_certified = True
    if study.hourly:
        from grideco.runtime.checks.hours.check import with_worst_hours

        study, is_whole, is_certified = with_worst_hours(study, stations, bought)
    simulator = Simulator(study)
    seconds = scenario.solver.time_limit_s if scenario.any_occupancy else CERTIFICATE_SECONDS
    occupancies = Occupancies(study, stations, bought)
    found = assess(occupancies, simulator, deadline(seconds))
    found = found if is_certified else found.uncertified()
    verification = verify_plan(study, stations, simulator, [found.worst], bought)
    controls = None
    if scenario.controls == "acting" and verification.passed:
        checkpoint = deadline(scenario.solver.time_limit_s)
        try:
            acted = ActingCheck(study).simulate(occupancies, checkpoint, to_the_end=True)
        except UndecidedError:
            is_whole = False
        else:
            controls, broken = acted.described(study), tuple(acted.violations(study))
            verification = verification.model_copy(
                update={"passed": not broken, "violations": broken}
            )
    # A plan that fails is shown to fail, even where an edit or --set has outdated its figures.
    if figures and verification.passed:
        raise InputError(figures)
    warn(f"{plan.name}{f':{at.line}' * bool(at.line)}: {at.cause}" for at in figures)
    warn(unmet_warnings(scenario, study.needs, stations))
    bench = Bench(occupancies, found.cases, simulator, deadline(scenario.solver.time_limit_s))
    stressed = stress(bench) if verification.passed else Stressed()
    show_verification(
        study,
        stations,
        verification,
        found.occupancy,
        stressed,
        controls,
        is_whole=is_whole,
        bought=bought,
    )
    passes = verification.passed and is_whole and not found.occupancy.is_uncertified
    if passes and strict and not all(each.holds for each in stressed.tests):
        say("With --strict, that fails the check.")
        passes = False
    raise typer.Exit(Exit.SUCCESS if passes else Exit.FAULT)
