import contextlib
import glob
from pathlib import Path
from typing import Annotated

import typer

from grideco.runtime.cli.exits import Exit
from grideco.runtime.cli.interrupts import catching_interrupts
from grideco.runtime.cli.options import DEFAULT_OUT, OutOption, SetOption
from grideco.runtime.cli.terminal import say


def command(
    sources: Annotated[
        list[Path], typer.Argument(metavar="SCENARIO", help="Scenario files, or matrix files.")
    ],
    vary: Annotated[
        list[str] | None,
        typer.Option(metavar="KEY.PATH=A,B,C", help="Run with each value. May be repeated."),
    ] = None,
    overrides: SetOption = None,
    out: OutOption = DEFAULT_OUT,
    junit: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Also write JUnit XML, for CI.")
    ] = None,
    workers: Annotated[
        int | None,
        typer.Option(min=1, metavar="N", help="Runs at once here. By default, one for each core."),
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask cluster instead.")
    ] = None,
    timeout: Annotated[
        float | None,
        typer.Option(
            metavar="SECONDS",
            help="Kill a run after this long. By default, 1.25 times its time limit plus 120 s.",
        ),
    ] = None,
    force: Annotated[bool, typer.Option("--force", help="Run again what is finished.")] = False,
) -> None:
    """Run every combination of scenarios and values, and compare the answers.

    Writes DIR/summary.csv, DIR/index.html and a folder for each run. Running it again skips what
    is finished and unchanged.

    Exit codes: 0 every run has an answer that meets its `expect` block, 1 a run failed or missed
    it, 2 bad input, 130 interrupted.
    """
    from grideco.runtime.cli.matrix_display import show_rows, showing_runs
    from grideco.runtime.matrix.comparison import write_comparison
    from grideco.runtime.matrix.runner import MatrixRunner
    from grideco.runtime.matrix.summary import write_junit, write_summary
    from grideco.runtime.output.files import check_folder
    from grideco.runtime.workers.pools import ClusterPool, LocalPool
    from grideco.spec.io.files import refuse_to_replace
    from grideco.spec.matrix.load import load_matrix

    _check_options(workers, scheduler, timeout, junit)
    matrix = load_matrix(_expanded(sources), vary or (), overrides or ())
    outputs = [(out / "summary.csv", write_summary), (out / "index.html", write_comparison)]
    outputs += [(junit, write_junit)] if junit else []
    refuse_to_replace((path for path, _ in outputs), matrix.files)
    runner = MatrixRunner(matrix, out, timeout, force)
    pool = (
        LocalPool(runner.report, workers)
        if scheduler is None
        else ClusterPool(runner.report, scheduler)
    )
    rows = runner.rows
    with catching_interrupts() as interrupt:
        with contextlib.closing(pool):
            for path, _ in outputs:
                check_folder(path.parent)
            for path, write in outputs:  # so that an earlier matrix's never pass for this one's
                write(matrix, rows, path)
            with showing_runs(rows) as watcher:
                runner.run(pool, watcher, interrupt)
        for path, write in outputs:
            write(matrix, rows, path)
    show_rows(matrix, rows)
    for path, _ in outputs:
        say(f"Wrote {path}")
    if not all(row.is_over for row in rows):
        say("Interrupted. Run the same command again to resume.")
        raise typer.Exit(Exit.INTERRUPTED)
    if any(row.status == "invalid" for row in rows):
        raise typer.Exit(Exit.BAD_INPUT)
    raise typer.Exit(Exit.SUCCESS if all(row.passed for row in rows) else Exit.FAULT)


def _expanded(sources: list[Path]) -> list[Path]:
    """Windows shells leave wildcards to the program. One that matches nothing stays, as a fault."""
    found: list[Path] = []
    for source in sources:
        names = [] if source.exists() else glob.glob(str(source), recursive=True)  # noqa: PTH207
        found += sorted(map(Path, names)) or [source]
    return found


def _check_options(
    workers: int | None, scheduler: str | None, timeout: float | None, junit: Path | None
) -> None:
    from grideco.spec.diagnostics import Fault, raise_faults

    faults = []
    if workers and scheduler is not None:
        remedy = "Leave out --workers: a cluster takes one run for each of its threads."
        faults.append(Fault("--workers does not apply with --scheduler", remedy))
    if timeout is not None and not timeout > 0:
        faults.append(Fault(f"--timeout {timeout:g} leaves no time", "Give seconds above 0."))
    if junit and junit.suffix.lower() in (".yaml", ".yml", ".dss", ".glm", ".csv"):
        faults.append(
            Fault("--junit would write XML here", "Give it a name like junit.xml.", junit)
        )
    raise_faults(faults)
