"""The matrix's progress: a live table on a terminal, and one line for each run anywhere else."""

import contextlib
import sys
import time
from collections.abc import Iterator

from rich.console import Group
from rich.live import Live
from rich.text import Text

from grideco.runtime.cli.terminal import build_table, can_animate, console, say, show_table
from grideco.runtime.matrix.rows import RunRow, tally
from grideco.runtime.matrix.runner import Watcher
from grideco.runtime.output.report.markup import gap_figure
from grideco.runtime.text import plain
from grideco.spec.diagnostics import counted
from grideco.spec.matrix.load import Matrix

_SECONDS_BETWEEN_FRAMES = 0.2
_NO_WORKERS = "Waiting for the cluster to have a worker."


@contextlib.contextmanager
def showing_runs(rows: list[RunRow]) -> Iterator[Watcher]:
    """A watcher for `MatrixRunner.run`."""
    if not can_animate(sys.stdout):
        yield _LoggedRuns(len(rows))
        return
    terminal = console()
    started = due = time.monotonic()

    def draw(_: list[RunRow], slots: int) -> None:
        nonlocal due
        if (now := time.monotonic()) < due:
            return
        due = now + _SECONDS_BETWEEN_FRAMES
        shown = _busiest(rows, max(terminal.height - 6, 1))
        cells = [[_label(row), _state(row), *_figures(row)[:2]] for row in shown]
        table = build_table(["Run", "Status", ">Chargers", ">Gap"], cells)
        for column in table.columns:
            column.no_wrap, column.overflow = True, "ellipsis"
        table.columns[0].max_width = max(terminal.width - 48, 16)
        footer = f"{tally(rows)}, {now - started:.0f} s" if slots else _NO_WORKERS
        live.update(Group(table, Text(plain(footer))), refresh=True)

    with Live(console=terminal, transient=True, auto_refresh=False) as live:
        yield draw


def show_rows(matrix: Matrix, rows: list[RunRow]) -> None:
    """The closing table, and then why each failed run failed."""
    ends = [key.rpartition(".")[2] for key in matrix.keys]
    keys = ends if len(set(ends)) == len(ends) else matrix.keys
    headings = ["Scenario", *keys, "Status", ">Chargers", ">Gap", ">Cost", ">Seconds"]
    headings += ["Projects"] * any(row.projects for row in rows)
    cells = []
    for row in rows:
        values = (row.run.values.get(key, "") for key in matrix.keys)
        state = _state(row) + ", UNSAFE" * (row.holds is False)
        state += f", fails {counted(len(row.failed_tests), 'stress test')}" * bool(row.failed_tests)
        cells.append([row.run.name, *values, state, *_figures(row), ", ".join(row.projects)])
    show_table(headings, (line[: len(headings)] for line in cells))
    say()
    for row in rows:
        if row.message:
            say(f"failed: {row.run.title}", error=True)
            for line in row.message.split("\n"):
                say(f"  {line}", error=True)
    say(tally(rows))


def _busiest(rows: list[RunRow], room: int) -> list[RunRow]:
    """As many rows as fit, in order: those that run, and their neighbours."""
    running = [position for position, row in enumerate(rows) if row.status == "running"]
    centre = running[-1] if running else sum(row.is_over for row in rows)
    first = max(min(centre - room // 2, len(rows) - room), 0)
    near = sorted(range(first, min(first + room, len(rows))), key=lambda at: abs(at - centre))
    return [rows[position] for position in sorted(list(dict.fromkeys(running + near))[:room])]


def _label(row: RunRow) -> str:
    return " ".join([row.run.name, *row.run.values.values()])


def _state(row: RunRow) -> str:
    if row.status == "running":
        return row.message
    return f"{row.status}, FAILED" if row.has_result and not row.passed else row.status


def _figures(row: RunRow) -> list[str]:
    seconds = "" if row.seconds is None else f"{row.seconds:.1f}"
    if row.gap is None:
        return ["", "", "", seconds]
    return [f"{row.chargers:,}", gap_figure(row.gap), f"{row.cost:,.0f}", seconds]


class _LoggedRuns:
    def __init__(self, total: int) -> None:
        self._total, self._count, self._had_slots = total, 0, True

    def __call__(self, ended: list[RunRow], slots: int) -> None:
        if self._had_slots and not slots:
            say(_NO_WORKERS)
        self._had_slots = bool(slots)
        for row in ended:
            self._count += 1
            remark = " (unchanged, skipped)" if row.is_reused else ""
            say(f"[{self._count}/{self._total}] {row.run.title}: {_state(row)}{remark}")
