from pathlib import Path
from typing import Annotated

import typer

from grideco.runtime.cli.options import DEFAULT_OUT, OutOption
from grideco.runtime.cli.terminal import say, show_table

_MOST_ROWS = 25
_HELP = "A result.json, or the folder that holds it."


def command(
    first: Annotated[Path, typer.Argument(metavar="A", help=_HELP)],
    second: Annotated[Path, typer.Argument(metavar="B", help=_HELP)],
    out: OutOption = DEFAULT_OUT,
) -> None:
    """Show two results side by side, and write compare.html to DIR."""
    from grideco.compiler.plan.files import read_record
    from grideco.runtime.output.files import RESULT_FILE, check_writable
    from grideco.runtime.output.report.compare import compared, comparison_page
    from grideco.runtime.result.models import Result
    from grideco.spec.diagnostics import Collecting, Fault, raise_faults
    from grideco.spec.io.files import write_atomically

    paths = [each / RESULT_FILE if each.is_dir() else each for each in (first, second)]
    results, faults, page = [], list[Fault](), out / "compare.html"
    for path in paths:
        with Collecting(faults):
            results.append(read_record(Result, path, "run"))
    raise_faults(faults)
    check_writable(out, [page.name], paths)
    labels = [str(first), str(second)]
    write_atomically(page, comparison_page(results, labels))
    for title, rows in compared(results).items():
        show_table([title, f"A: {labels[0]}", f"B: {labels[1]}"], rows[:_MOST_ROWS])
        if rows[_MOST_ROWS:]:
            say(f"and {len(rows) - _MOST_ROWS:,} more, on the page")
        say()
    say(f"Wrote {page}")
