"""Saying what a long read is busy with, to whoever listens."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

# Hears the words of each step as it begins or resumes, and "" when the last has ended.
LISTENER: ContextVar[Callable[[str], None]] = ContextVar("listener", default=lambda _: None)
_STEP: ContextVar[str] = ContextVar("step", default="")


@contextmanager
def step(words: str) -> Iterator[None]:
    """A part of the work, which may be inside another."""
    token = _STEP.set(words)
    LISTENER.get()(words)
    try:
        yield
    finally:
        _STEP.reset(token)
        LISTENER.get()(_STEP.get())
