"""What the readers say: a live line on a terminal while they work, and how they read an input."""

import contextlib
import os
import shutil
import sys
import threading
import time
from collections.abc import Iterator
from functools import cache

from grideco.compiler.feeders.progress import LISTENER, NOTICES
from grideco.runtime.cli.terminal import say

_QUIET_SECONDS = 1.0  # a small feeder shows nothing
_REFRESH_SECONDS = 0.2


@contextlib.contextmanager
def showing_steps() -> Iterator[None]:
    """Show the reader's steps on standard error, if that is a terminal."""
    if not (sys.stderr and sys.stderr.isatty()) or os.environ.get("TERM") == "dumb":
        yield
        return
    token = LISTENER.set(_StatusLine())
    try:
        yield
    finally:
        LISTENER.reset(token)


@contextlib.contextmanager
def showing_notices() -> Iterator[None]:
    """Print each notice once, though a command may read its inputs several times."""
    token = NOTICES.set(cache(say))
    try:
        yield
    finally:
        NOTICES.reset(token)


class _StatusLine:
    def __init__(self) -> None:
        self._stream, self._words = sys.stderr, ""
        self._ended = threading.Event()
        self._painter: threading.Thread | None = None

    def __call__(self, words: str) -> None:
        self._words = words
        # A live display of rich's puts a stream of its own in the place of ours.
        if words and not self._painter and sys.stderr is self._stream:
            self._ended.clear()
            self._painter = threading.Thread(target=self._paint, daemon=True)
            self._painter.start()
        elif not words and self._painter:
            self._ended.set()
            self._painter.join()
            self._painter = None

    def _paint(self) -> None:
        started, width, pause = time.monotonic(), 0, _QUIET_SECONDS
        with contextlib.suppress(OSError):
            while not self._ended.wait(pause):
                line = f"{time.monotonic() - started:5.0f} s  {self._words}".ljust(width)
                line = line[: shutil.get_terminal_size().columns - 1]
                print(f"\r{line}", end="", file=self._stream, flush=True)
                width, pause = len(line), _REFRESH_SECONDS
            if width:
                print(f"\r{' ' * width}\r", end="", file=self._stream, flush=True)
