from pathlib import Path
from typing import Annotated

import typer

from grideco.runtime.cli.options import ForceOption
from grideco.runtime.cli.terminal import say, warn


def command(
    feeder: Annotated[Path, typer.Argument(metavar="FEEDER", help="The .glm file.")],
    out: Annotated[Path, typer.Option(metavar="FILE", help="The .dss file to write.")],
    schedules: Annotated[
        str,
        typer.Option(metavar="TIME", help="When to read schedules: peak, start, or a time."),
    ] = "peak",
    force: ForceOption = False,
) -> None:
    """Translate a GridLAB-D feeder to an OpenDSS script."""
    from grideco.compiler.feeders.gridlabd.export import export_warnings, standalone_script
    from grideco.compiler.feeders.gridlabd.translate import translate_glm
    from grideco.spec.diagnostics import Fault, raise_faults
    from grideco.spec.io.files import write_unless_edited
    from grideco.spec.scenario.fields import Refusal
    from grideco.spec.scenario.grid import schedule_time

    faults = [
        Fault(f"{role} must be a {suffix} file", f"Give a name that ends in {suffix}.", path)
        for role, path, suffix in (("the feeder", feeder, ".glm"), ("--out", out, ".dss"))
        if path.suffix.lower() != suffix
    ]
    try:
        schedules = schedule_time(schedules)
    except Refusal as refusal:
        faults.append(Fault(f"--schedules: {refusal.cause}", refusal.remedy))
    raise_faults(faults)
    script = translate_glm(feeder, schedules)
    text = standalone_script(script)
    write_unless_edited({out: text}, force)
    warn(export_warnings(script))
    say(f"Wrote {out}: {len(script.elements):,} elements.")
