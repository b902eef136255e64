from pathlib import Path
from typing import Annotated

import typer

from grideco.runtime.cli.exits import Exit
from grideco.runtime.cli.interrupts import catching_interrupts
from grideco.runtime.cli.options import DEFAULT_OUT, ForceOption, OutOption, SetOption
from grideco.runtime.cli.terminal import say, warn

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
) -> None:
    """Find the best plan, prove it and verify it.

    Writes result.json, report.html and stations.csv, .geojson and .dss to DIR. Ctrl-C or the time
    limit ends the search with the best plan so far.
    """
    from grideco.runtime.cli.loading import open_plan
    from grideco.runtime.cli.progress import showing_progress
    from grideco.runtime.cli.summary import show_result, show_scope
    from grideco.runtime.execution.conclude import VerificationError
    from grideco.runtime.execution.execute import execute
    from grideco.runtime.output import files
    from grideco.spec import InputError

    plan = open_plan(source, overrides)
    files.check_folder(out, plan.inputs)
    spare = files.refuse_edited(out, force)
    show_scope(plan)
    with catching_interrupts() as interrupt:  # until here, a signal stops the command at once
        try:
            with showing_progress() as listener:
                result = execute(
                    plan, listener=listener, interrupt=interrupt, alternatives=alternatives
                )
        except InputError:
            raise
        except VerificationError as error:
            files.clear_outputs(out, spare)
            say("error: the plan that was found failed verification, and is withheld", error=True)
            for violation in error.verification.violations:
                say(f"  {violation.message}", error=True)
            raise typer.Exit(Exit.FAULT) from error
        except Exception:
            files.clear_outputs(out, spare)
            raise
        is_empty = result.stopped_by == "interrupted" and not result.stations
        if is_empty and (out / files.RESULT_FILE).exists():
            say(f"Interrupted before any charger was placed. {out} is left as it was.")
            raise typer.Exit(Exit.INTERRUPTED)
        written = files.write_outputs(result, out, spare)
    show_result(result)
    shown = {each.message for each in result.stress_tests or ()}
    warn(each for each in result.warnings[len(plan.warnings) :] if each not in shown)
    for path in written:
        say(f"Wrote {path}")
    raise typer.Exit(_EXITS.get(result.status, Exit.SUCCESS))
