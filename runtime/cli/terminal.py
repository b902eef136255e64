"""Printing in which a user's text stays text: never markup, never a control code."""

import contextlib
import errno
import os
import re
import shutil
import sys
import textwrap
import threading
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextvars import ContextVar
from typing import TYPE_CHECKING, TextIO

from grideco.runtime.text import plain

if TYPE_CHECKING:
    from rich.console import Console
    from rich.table import Table

_LONGEST_WARNING = 2000  # characters; one may name every lot of a city
SCREEN_WIDTH, _WIDTH_OF_A_LOG = 100, 200
_LABEL_WIDTH = 17

_is_narrow = ContextVar("is_narrow", default=False)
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
        for line in wrapped(f"warning: {warning}", "  ", sys.stderr):
            say(line, error=True)


def fact(label: str, text: str) -> None:
    """Print a labelled line, which wraps under itself."""
    for line in fact_lines(label, text):
        say(line)


def fact_lines(label: str, text: str) -> list[str]:
    return wrapped(f"{label:<{_LABEL_WIDTH - 1}} {text}", " " * _LABEL_WIDTH)


def wrapped(text: str, indent: str = "", stream: TextIO | None = None) -> list[str]:
    """The lines of `text`. In a log it stays whole, unless the command keeps to `SCREEN_WIDTH`."""
    if not (width := _width(stream or sys.stdout)):
        return [plain(text)]
    # A name in quotes stays on one line, where it can be searched for.
    joined = re.sub(
        r"(?<!\w)'[^']{1,40}'(?!\w)", lambda name: name[0].replace(" ", "\0"), plain(text)
    )
    lines = textwrap.wrap(
        joined,
        max(width, 40),
        subsequent_indent=indent,
        break_long_words=False,
        break_on_hyphens=False,
    )
    return [line.replace("\0", " ") for line in lines]


def _width(stream: TextIO) -> int | None:
    if stream.isatty():
        return min(shutil.get_terminal_size().columns, SCREEN_WIDTH)
    return SCREEN_WIDTH if _is_narrow.get() else None


@contextlib.contextmanager
def keeping_to_screen(is_wanted: bool = True) -> Iterator[None]:
    """Wrap text and tables at `SCREEN_WIDTH` in a log too."""
    token = _is_narrow.set(is_wanted)
    try:
        yield
    finally:
        _is_narrow.reset(token)


def facts(label: str, lines: Iterable[str]) -> None:
    """Print several lines under one label."""
    for number, line in enumerate(lines):
        fact("" if number else label, line)


def metres(length: float | None) -> str:
    return "" if length is None else f"{length:,.0f} m"


def console(*, error: bool = False) -> "Console":
    """Standard output or standard error for rich, which interprets nothing in a string."""
    from rich.console import Console

    stream = sys.stderr if error else sys.stdout
    width = _width(stream) if _is_narrow.get() else None if stream.isatty() else _WIDTH_OF_A_LOG
    return Console(stderr=error, markup=False, emoji=False, highlight=False, width=width)


def can_animate(stream: TextIO | None) -> bool:
    """Whether `stream` is a terminal that can redraw a line."""
    return bool(stream and stream.isatty()) and os.environ.get("TERM") not in ("dumb", "unknown")


@contextlib.contextmanager
def live_line(words: str, *, error: bool = False) -> Iterator[Callable[[str], None]]:
    """Show a spinner, a clock and `words`, then erase them. Yields a way to change the words."""
    from rich import progress

    text = progress.TextColumn("{task.description}", markup=False)
    with progress.Progress(
        progress.SpinnerColumn(),
        progress.TimeElapsedColumn(),
        text,
        console=console(error=error),
        transient=True,
        redirect_stdout=sys.stdout.isatty(),  # output that goes to a file must stay in it
    ) as live:
        task = live.add_task(plain(words), total=None)
        yield lambda words: live.update(task, description=plain(words))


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
    terminal = console()
    with terminal.capture() as captured:
        terminal.print(build_table(headings, rows))
    # Every cell is padded, and the padding of the last would wrap in a narrow window.
    _write("\n".join(line.rstrip() for line in captured.get().splitlines()), sys.stdout)


def show_columns(columns: Mapping[str, Sequence[object]]) -> None:
    """Print a table by its headings and their cells, without any column that would be empty."""
    shown = {heading: cells for heading, cells in columns.items() if any(cells)}
    show_table(list(shown), zip(*shown.values(), strict=True))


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
