from pathlib import Path
from typing import Annotated

import typer

from grideco.runtime.cli.exits import Exit
from grideco.runtime.cli.interrupts import catching_interrupts
from grideco.runtime.cli.options import (
    DEFAULT_OUT,
    ForceOption,
    OutOption,
    SchedulerOption,
    SetOption,
)
from grideco.runtime.cli.terminal import keeping_to_screen, say, warn

_EXITS = {"infeasible": Exit.INFEASIBLE, "no_solution": Exit.NO_PLAN}


def command(
    source: Annotated[
        Path, typer.Argument(metavar="SCENARIO", help="The scenario's YAML file, or a plan.json.")
    ],
    out: OutOption = DEFAULT_OUT,
    overrides: SetOption = None,
    force: ForceOption = False,
    alternatives: Annotated[
        bool,
        typer.Option("--alternatives", help="Also find the best plan without each open site."),
    ] = False,
    scheduler: SchedulerOption = None,
    verbose: Annotated[
        bool, typer.Option("--verbose", "-v", help="Also print the details that the report has.")
    ] = False,
) -> None:
    """Find the best plan, prove it and verify it.

    Writes report.html, result.json, stations.csv, stations.dss and GIS layers to DIR. Ctrl-C or the
    time limit ends the search with the best plan so far. For a territory, the same command then
    goes on from there.
    """
    with keeping_to_screen(not verbose):
        _run(source, out, overrides, force, alternatives, scheduler, verbose)


def _run(
    source: Path,
    out: Path,
    overrides: list[str] | None,
    force: bool,
    alternatives: bool,
    scheduler: str | None,
    verbose: bool,
) -> None:
    from grideco.runtime.api.loading import open_plan
    from grideco.runtime.cli.closing import show_closing
    from grideco.runtime.cli.progress import showing_progress
    from grideco.runtime.cli.purchases import show_alternatives
    from grideco.runtime.cli.summary import show_details, show_scope
    from grideco.runtime.execution.conclude import VerificationError
    from grideco.runtime.output import files
    from grideco.runtime.territory.execute import execute_with
    from grideco.runtime.territory.journal import JOURNAL_FILE
    from grideco.runtime.workers.isolation import JobError
    from grideco.spec import InputError

    plan, workers = open_plan(source, overrides, scheduler)
    files.check_folder(out, plan.inputs)
    spare = files.refuse_edited(out, force)
    show_scope(plan)
    with catching_interrupts() as interrupt:  # until here, a signal stops the command at once
        try:
            with showing_progress() as listener:
                result = execute_with(plan, workers, listener, interrupt, alternatives, out)
        except InputError:
            raise
        except VerificationError as error:
            files.clear_outputs(out, spare)
            say("error: the plan that was found failed verification, and is withheld", error=True)
            for violation in error.verification.violations:
                say(f"  {violation.message}", error=True)
            raise typer.Exit(Exit.FAULT) from error
        except JobError as error:
            files.clear_outputs(out, spare)
            say(f"error: {error}", error=True)
            say("  The same command goes on from the feeders' answers so far.", error=True)
            raise typer.Exit(Exit.FAULT) from error
        except Exception:
            files.clear_outputs(out, spare)
            raise
        is_empty = result.stopped_by == "interrupted" and not result.stations
        if is_empty and (out / files.RESULT_FILE).exists():
            say(f"Interrupted before any charger was placed. {out} is left as it was.")
            raise typer.Exit(Exit.INTERRUPTED)
        written = files.write_outputs(result, out, spare)
        can_resume = plan.scenario.feeders and result.stopped_by in ("interrupted", "time_limit")
        if not can_resume:
            (out / JOURNAL_FILE).unlink(missing_ok=True)
    shown = {each.message for each in result.stress_tests or ()}
    warn(each for each in result.warnings[len(plan.warnings) :] if each not in shown)
    if verbose:
        show_details(result)
        for path in written:
            say(f"Wrote {path}")
    show_alternatives(result)
    with keeping_to_screen():
        show_closing(result, written)
    if can_resume:
        say("Run the same command again to go on from here.")
    raise typer.Exit(_EXITS.get(result.status, Exit.SUCCESS))
