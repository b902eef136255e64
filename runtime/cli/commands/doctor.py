import typer

from grideco.runtime.cli.exits import Exit
from grideco.runtime.cli.terminal import show_table


def command() -> None:
    """Try each solver on a tiny model.

    The exit code is 1 if a solver of the default install does not work.
    """
    from grideco.runtime.spatial.self_test import check_solvers

    findings = check_solvers()
    rows = (
        (each.solver, each.package, "optional" if each.is_optional else "yes", each.remark)
        for each in findings
    )
    show_table(("Solver", "Package", "Needed", "Result"), rows)
    if not all(each.works or each.is_optional for each in findings):
        raise typer.Exit(Exit.FAULT)
