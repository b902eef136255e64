"""Keeping two runs from mixing their files in one folder."""

import contextlib
import time
from collections.abc import Iterator
from pathlib import Path

STALE_SECONDS = 120  # a lock this old belongs to a run that was killed
POLL_SECONDS = 0.05


@contextlib.contextmanager
def locked(folder: Path) -> Iterator[None]:
    """The lock is a folder, since making one is atomic on every file system and leaves no trace."""
    lock, patience = folder / ".grideco-writing", time.monotonic() + STALE_SECONDS
    while not _take(lock) and time.monotonic() < patience:
        time.sleep(POLL_SECONDS)
    try:
        yield
    finally:
        with contextlib.suppress(OSError):
            lock.rmdir()


def _take(lock: Path) -> bool:
    try:
        lock.mkdir()
    except FileExistsError:
        with contextlib.suppress(OSError):
            if time.time() - lock.stat().st_mtime > STALE_SECONDS:
                lock.rmdir()
        return False
    except OSError:
        pass  # writing will say what is wrong with the folder
    return True
