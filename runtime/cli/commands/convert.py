"""`grideco convert`."""

from pathlib import Path
from typing import Annotated

import typer

from grideco.runtime.cli.terminal import say, warn


def command(
    feeder: Annotated[
        Path, typer.Argument(metavar="FEEDER", help="The .glm file.", show_default=False)
    ],
    out: Annotated[
        Path,
        typer.Option("--out", metavar="FILE", help="The .dss file to write.", show_default=False),
    ],
) -> None:
    """Translate a GridLAB-D feeder to an OpenDSS script."""
    from grideco.compiler.feeders.glm.export import export_warnings, standalone_script
    from grideco.compiler.feeders.glm.translate import translate_glm
    from grideco.spec.diagnostics import Fault, InputError
    from grideco.spec.files import write_atomically

    faults = [
        Fault(f"{role} must be a {suffix} file", f"Give a name that ends in {suffix}.", path)
        for role, path, suffix in (("the feeder", feeder, ".glm"), ("--out", out, ".dss"))
        if path.suffix.lower() != suffix
    ]
    if faults:
        raise InputError(faults)
    script = translate_glm(feeder)
    write_atomically(out, standalone_script(script))
    warn(export_warnings(script))
    say(f"Wrote {out}: {len(script.elements):,} elements.")
