from pathlib import Path
from typing import Annotated

import typer

from grideco.runtime.cli.terminal import say


def command(
    source: Annotated[
        Path, typer.Argument(metavar="RESULT", help="A result.json, or the folder that holds it.")
    ],
    out: Annotated[
        Path | None,
        typer.Option(
            metavar="DIR|FILE.html",
            help="Where to write. By default, report.html beside the result.",
        ),
    ] = None,
) -> None:
    """Build report.html again from a result. The scenario's files are not needed."""
    from grideco.compiler.plan.files import read_record
    from grideco.runtime.output.files import REPORT_FILE, RESULT_FILE
    from grideco.runtime.output.folders import feeder_folders
    from grideco.runtime.output.report.report import report_page
    from grideco.runtime.result.models import Result
    from grideco.spec.io.files import refuse_to_replace, write_atomically

    path = source / RESULT_FILE if source.is_dir() else source
    result = read_record(Result, path, "run")
    page = out or path.parent
    if page.is_dir() or page.suffix.lower() not in (".html", ".htm"):
        page /= REPORT_FILE
    refuse_to_replace([page], [path])
    write_atomically(page, report_page(result))
    folders = feeder_folders(each.name for each in result.feeders)
    for name, part in result.parts.items():
        write_atomically(
            page.parent / folders[name] / REPORT_FILE, report_page(part, result, page.name)
        )
    say(f"Wrote {page}")
