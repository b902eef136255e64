"""OpenDSS in a child process, which runs each line of a script before this process does."""

import atexit
import os
import pickle
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any, Concatenate, ParamSpec, TypeVar, cast

from grideco.compiler.feeders.opendss.engine.rehearsal import Rehearsal

_BATCH = 200  # commands; the child runs one batch while the next is being read
_MOST_KEPT = 30_000  # commands; a child that has run more keeps hundreds of megabytes
_P = ParamSpec("_P")
_T = TypeVar("_T")


class CrashError(RuntimeError):
    """The child process has ended."""


class DssProcess:
    """One child process."""

    def __init__(self) -> None:
        paths = os.pathsep.join(map(os.path.abspath, sys.path))
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", f"{__package__}.child"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            env={**os.environ, "PYTHONPATH": paths, "OPENBLAS_NUM_THREADS": "1"},
        )
        self._waiting: list[str] = []
        self.count = 0  # of the present script's commands

    def run(self, command: str) -> None:
        """Queue a command. A crash shows at some later call."""
        self._waiting.append(command)
        self.count += 1
        if len(self._waiting) >= _BATCH:
            self._flush()

    def ask(
        self, method: Callable[Concatenate[Rehearsal, _P], _T], *values: _P.args, **_: _P.kwargs
    ) -> _T:
        """Call a method of the child's engine, once it has run every command so far."""
        self._flush()
        return cast(_T, self._call(method, values, is_awaited=True))

    def restart(self) -> None:
        """Queue the change to a fresh engine."""
        self._waiting.clear()
        self.count = 0
        self._call(Rehearsal.restart, (), is_awaited=False)

    def close(self) -> None:
        self._process.kill()
        with suppress(OSError), self._process:  # closes the pipes, and waits
            pass

    def _flush(self) -> None:
        batch, self._waiting = self._waiting, []
        if batch:
            self._call(Rehearsal.perform, (batch,), is_awaited=False)

    def _call(self, method: Any, values: tuple[Any, ...], *, is_awaited: bool) -> Any:
        requests, answers = self._process.stdin, self._process.stdout
        assert requests is not None
        assert answers is not None
        try:
            pickle.dump((method, values, is_awaited), requests)
            requests.flush()
            return pickle.load(answers) if is_awaited else None
        except (OSError, EOFError, pickle.UnpicklingError) as error:
            raise CrashError from error


# Starting takes a tenth of a second, so a child is kept. The key keeps a fork from sharing it.
_idle: dict[int, DssProcess] = {}


@contextmanager
def process() -> Iterator[DssProcess]:
    """A child with a fresh engine. It is kept for the next script unless an exception ends this."""
    child = _idle.pop(os.getpid(), None) or DssProcess()
    try:
        yield child
        is_large = child.count > _MOST_KEPT
        child.restart()
    except BaseException:
        child.close()
        raise
    if is_large or _idle.setdefault(os.getpid(), child) is not child:
        child.close()


@atexit.register
def _close_idle() -> None:
    if child := _idle.pop(os.getpid(), None):
        child.close()
