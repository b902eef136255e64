"""What the readers say: a live line on a terminal while they work, and how they read an input."""

import contextlib
import sys
from collections.abc import Callable, Iterator
from functools import cache

from grideco.compiler.feeders.progress import LISTENER, NOTICES
from grideco.runtime.cli.terminal import can_animate, live_line, say


@contextlib.contextmanager
def showing_steps() -> Iterator[None]:
    """Show the reader's steps on standard error, if that is a terminal, and print its notices."""
    listener = LISTENER.set(_StatusLine())
    notices = NOTICES.set(cache(say))  # each once, though a command may read its inputs again
    try:
        yield
    finally:
        NOTICES.reset(notices)
        LISTENER.reset(listener)


class _StatusLine:
    """Starts a live line at the first step, and erases it after the last."""

    def __init__(self) -> None:
        self._stream, self._shown = sys.stderr, contextlib.ExitStack()
        self._update: Callable[[str], None] | None = None

    def __call__(self, words: str) -> None:
        if not words:
            self._shown.close()
            self._update = None
        elif self._update:
            self._update(words)
        # While the search has a live line of its own, rich has replaced standard error.
        elif sys.stderr is self._stream and can_animate(self._stream):
            self._update = self._shown.enter_context(live_line(words, error=True))
