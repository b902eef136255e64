from pathlib import Path
from typing import Annotated

import typer

from grideco.runtime.cli.options import FeederOption, FeederOrScenario, ForceOption, SetOption
from grideco.runtime.cli.terminal import say, warn


def command(
    source: FeederOrScenario,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The CSV file of voltages to write.")
    ] = None,
    overrides: SetOption = None,
    force: ForceOption = False,
    feeder: FeederOption = None,
) -> None:
    """Solve a feeder's base case, with no chargers, and list the limits that it breaks."""
    from grideco.compiler.study.base_case import load_base_case
    from grideco.runtime.output.powerflow import summary_lines, violation_lines, voltages_csv
    from grideco.spec.io.files import refuse_to_replace, write_unless_edited

    case = load_base_case(source, overrides or (), feeder)
    warn(case.warnings)
    if out is not None:
        refuse_to_replace([out], case.files)
        write_unless_edited({out: voltages_csv(case.feeder)}, force)
    for line in (*summary_lines(case.feeder), *violation_lines(case.feeder, case.limits)):
        say(line)
    if out is not None:
        say(f"Wrote {out}")
