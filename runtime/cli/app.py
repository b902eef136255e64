"""Gathers the commands, and turns what they raise into messages and exit codes."""

import errno
import importlib
import io
import pkgutil
import sys
import traceback
from collections.abc import Sequence
from typing import Annotated

import typer

from grideco.runtime.cli import commands
from grideco.runtime.cli.exits import Exit
from grideco.runtime.cli.status import showing_steps
from grideco.runtime.cli.terminal import give_up_on, lost_output, say


def run_command_line(arguments: Sequence[str]) -> int:
    """Run one command and return its exit code."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    lost_output.clear()
    code = _run(arguments)
    return code or (Exit.BAD_INPUT if lost_output.is_set() else Exit.SUCCESS)


def _run(arguments: Sequence[str]) -> int:
    try:
        # --debug is taken out here so that it may stand before or after the command's name.
        with showing_steps():
            _build_app()([word for word in arguments if word != "--debug"], prog_name="grideco")
    except SystemExit as stop:
        return int(stop.code or 0)
    except KeyboardInterrupt:
        return Exit.INTERRUPTED
    except Exception as error:
        wants_help = not {"-h", "--help"}.isdisjoint(arguments)
        if wants_help and isinstance(error, OSError) and error.errno == errno.ENOSPC:
            give_up_on(sys.stdout, error)  # typer prints the help itself
            return Exit.BAD_INPUT
        return _report(error, debug="--debug" in arguments)
    return Exit.SUCCESS


def _build_app() -> typer.Typer:
    # Plain help spares the import of rich, which would double the start-up time.
    app = typer.Typer(
        add_completion=False,
        no_args_is_help=True,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    )
    app.callback()(_options)
    for found in pkgutil.iter_modules(commands.__path__):
        module = importlib.import_module(f"{commands.__name__}.{found.name}")
        app.command(found.name)(module.command)
    return app


def _show_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        say(f"grideco {version('grideco')}")
        raise typer.Exit


def _options(
    version: Annotated[
        bool,
        typer.Option("--version", help="Show the version.", callback=_show_version, is_eager=True),
    ] = False,
    debug: Annotated[bool, typer.Option("--debug", help="Show a fault's traceback.")] = False,
) -> None:
    """Find where EV charging stations go on a feeder, and prove that no better plan exists.

    Exit codes: 0 success, 1 internal fault or failed verification, 2 bad input, 3 proven
    infeasible, 4 stopped with no plan, 130 interrupted.
    """


def _report(error: Exception, debug: bool) -> Exit:
    from grideco.spec.diagnostics import OUT_OF_TIME, InputError

    if debug:
        for line in "".join(traceback.format_exception(error)).splitlines():
            say(line, error=True)
    if isinstance(error, InputError):
        for fault in error.shown():
            say(f"error: {fault.headline}", error=True)
            say(f"  {fault.remedy}", error=True)
        return Exit.NO_PLAN if error.faults[0].code == OUT_OF_TIME else Exit.BAD_INPUT
    say(f"internal fault: {type(error).__name__}: {error}", error=True)
    if not debug:
        say("  Run again with --debug for the traceback, and please report it.", error=True)
    return Exit.FAULT
