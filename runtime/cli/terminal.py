"""Printing in which a user's text stays text: never markup, never a control code."""

import errno
import os
import sys
import threading
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, TextIO

from grideco.runtime.text import plain

if TYPE_CHECKING:
    from rich.console import Console
    from rich.table import Table

_LONGEST_WARNING = 2000  # characters; one may name every lot of a city
_WIDTH_OF_A_LOG = 200

lost_output = threading.Event()
TWO_HOURS = "the profile's peak and lightest hours only"


def say(text: object = "", *, error: bool = False) -> None:
    """Print one line."""
    _write(plain(text), sys.stderr if error else sys.stdout)


def say_lines(text: str) -> None:
    """Print text that holds nothing of a user's, as it is."""
    _write(text.removesuffix("\n"), sys.stdout)


def warn(warnings: Iterable[str]) -> None:
    """Print each warning on standard error."""
    for warning in warnings:
        if len(warning) > _LONGEST_WARNING:
            start = warning[:_LONGEST_WARNING].rsplit(", ", 1)[0]
            warning = f"{start} ... (a run's result.json and report have the rest)"
        say(f"warning: {warning}", error=True)


def metres(length: float | None) -> str:
    return "" if length is None else f"{length:,.0f} m"


def console() -> "Console":
    """Standard output for rich, which interprets nothing in a string."""
    from rich.console import Console

    width = None if sys.stdout.isatty() else _WIDTH_OF_A_LOG
    return Console(markup=False, emoji=False, highlight=False, width=width)


def build_table(headings: Sequence[str], rows: Iterable[Sequence[object]]) -> "Table":
    """A table for rich. A heading that starts with ">" aligns its column to the right."""
    from rich import box
    from rich.table import Table
    from rich.text import Text

    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for heading in headings:
        table.add_column(
            Text(plain(heading.removeprefix(">"))),
            justify="right" if heading.startswith(">") else "left",
            overflow="fold",
        )
    for row in rows:
        table.add_row(*(Text(plain(cell)) for cell in row))
    return table


def show_table(headings: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print `build_table`."""
    rows = list(rows)
    lines = _logged_table(headings, rows) or _drawn_table(headings, rows)
    # Every cell is padded, and the padding of the last would wrap in a narrow window.
    _write("\n".join(line.rstrip() for line in lines), sys.stdout)


def _drawn_table(headings: Sequence[str], rows: Sequence[Sequence[object]]) -> list[str]:
    terminal = console()
    with terminal.capture() as captured:
        terminal.print(build_table(headings, rows))
    return captured.get().splitlines()


def _logged_table(headings: Sequence[str], rows: Sequence[Sequence[object]]) -> list[str] | None:
    """The same lines without importing rich, where there is nothing to fold, measure or style."""
    cells: list[Sequence[object]] = [[heading.removeprefix(">") for heading in headings], *rows]
    texts = [[plain(cell) for cell in row] for row in cells]
    is_simple = all(len(row) == len(headings) and "".join(row).isascii() for row in texts)
    if not is_simple or sys.stdout.isatty() or (sys.stdout.encoding or "").lower() != "utf-8":
        return None
    widths = [max(1, *map(len, column)) for column in zip(*texts, strict=True)]
    pads = [str.rjust if heading.startswith(">") else str.ljust for heading in headings]
    head, *body = (
        "   ".join(pad(text, width) for pad, text, width in zip(pads, row, widths, strict=True))
        for row in texts
    )
    return [head, "─" * len(head), *body] if len(head) <= _WIDTH_OF_A_LOG else None


def _write(text: str, stream: TextIO) -> None:
    try:
        print(text, file=stream, flush=True)
    except OSError as error:  # the command still has its files to write
        give_up_on(stream, error)


def give_up_on(stream: TextIO, error: OSError) -> None:
    """Discard all further output, and say so unless its reader has only left, as `head` does."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
    # Windows reports a closed pipe as an invalid argument.
    if stream is sys.stdout and error.errno not in (errno.EPIPE, errno.EINVAL):
        lost_output.set()
        say(f"error: cannot write to standard output: {error.strerror}", error=True)
        say("  Make room there, or send the output elsewhere.", error=True)
