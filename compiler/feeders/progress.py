"""Saying what a long read is busy with, to whoever listens."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

# Hears the words of each step as it begins or resumes, and "" when the last has ended.
LISTENER: ContextVar[Callable[[str], None]] = ContextVar("listener", default=lambda _: None)
# Hears a line that says how an input was read.
NOTICES: ContextVar[Callable[[str], None]] = ContextVar("notices", default=lambda _: None)
_CHECKPOINT: ContextVar[Callable[[], None]] = ContextVar("checkpoint", default=lambda: None)
_STEP: ContextVar[str] = ContextVar("step", default="")


@contextmanager
def step(words: str) -> Iterator[None]:
    """A part of the work, which may be inside another."""
    _CHECKPOINT.get()()
    token = _STEP.set(words)
    LISTENER.get()(words)
    try:
        yield
    finally:
        _STEP.reset(token)
        LISTENER.get()(_STEP.get())


@contextmanager
def stopping_at(checkpoint: Callable[[], None]) -> Iterator[None]:
    """Meanwhile each step first calls `checkpoint`, which may raise."""
    token = _CHECKPOINT.set(checkpoint)
    try:
        yield
    finally:
        _CHECKPOINT.reset(token)


def tell(words: str) -> None:
    """Say how an input was read, if a command is listening."""
    NOTICES.get()(words)
