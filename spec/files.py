"""Writing files so that a reader never sees half of one, and a user loses no work."""

import contextlib
import os
import uuid
import zlib
from collections.abc import Iterable, Mapping
from pathlib import Path

from grideco.spec.diagnostics import Fault, InputError

# A file is sealed by a checksum of its content in the last tenth of a second of its modification
# time. Saving it again breaks the seal, and no record has to lie in the user's folder.
_TICK_NS = 100  # the finest that Windows keeps
_SEALS = 1_000_000


def write_atomically(path: Path, content: str | bytes) -> None:
    """Replace `path` in one step, creating its folder. Text is written as UTF-8, unchanged."""
    draft = path.parent / f".{uuid.uuid4().hex}.tmp"
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        draft.write_bytes(data := _as_bytes(content))
        _seal(draft, data)
        draft.replace(path)
    except OSError as error:
        cause = f"cannot write this file: {error.strerror}"
        raise InputError(Fault(cause, "Choose a place that you can write to.", path)) from error
    finally:
        with contextlib.suppress(OSError):
            draft.unlink(missing_ok=True)


def refuse_to_replace(outputs: Iterable[Path], inputs: Iterable[Path]) -> None:
    """Raise InputError if writing one of `outputs` would destroy one of `inputs`."""
    kept = {path.resolve() for path in inputs}
    cause, remedy = "this is an input, and would be overwritten", "Choose another place with --out."
    if faults := [Fault(cause, remedy, path) for path in outputs if path.resolve() in kept]:
        raise InputError(faults)


def refuse_to_lose_edits(outputs: Mapping[Path, str | bytes | None], force: bool) -> None:
    """Unless forced, raise InputError if writing `outputs` would destroy a user's work.

    Each path maps to its new content, or to None if that is not known yet. Nothing is lost with a
    file that is empty, has that content already, or is as `write_atomically` left it.
    """
    cause = "this file was edited, or put here by something else, and would be overwritten"
    remedy = "Choose another place with --out, or replace it with --force."
    edited = (path for path, content in outputs.items() if _is_edited(path, content))
    if not force and (faults := [Fault(cause, remedy, path) for path in edited]):
        raise InputError(faults)


def _is_edited(path: Path, content: str | bytes | None) -> bool:
    try:
        if not path.is_file():
            return False
        data, ticks = path.read_bytes(), path.stat().st_mtime_ns // _TICK_NS
    except OSError as error:  # a bad path is left for the write to report
        return isinstance(error, PermissionError) and os.access(path, os.F_OK)
    return data not in (b"", _as_bytes(content or "")) and (ticks - zlib.crc32(data)) % _SEALS != 0


def _seal(path: Path, data: bytes) -> None:
    with contextlib.suppress(OSError):  # unsealed, the file merely counts as the user's
        status = path.stat()
        ticks = status.st_mtime_ns // _TICK_NS
        ticks -= (ticks - zlib.crc32(data)) % _SEALS
        os.utime(path, ns=(status.st_atime_ns, ticks * _TICK_NS))


def _as_bytes(content: str | bytes) -> bytes:
    return content.encode() if isinstance(content, str) else content
